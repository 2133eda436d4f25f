"""The tree of teams, as our files or Slurm give it, and the place of a team and a user in it."""
