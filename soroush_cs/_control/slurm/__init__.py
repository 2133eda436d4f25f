"""A live Slurm, through its commands: what it holds now, what would be fair, and the controller that steers it."""
