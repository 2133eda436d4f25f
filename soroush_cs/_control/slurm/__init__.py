"""The back end for Slurm, through its commands. `view` reads, and `backend` steers."""
