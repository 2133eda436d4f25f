"""All that changes anything in Slurm."""
