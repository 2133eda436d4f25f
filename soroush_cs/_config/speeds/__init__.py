"""How fast each type of job runs on each type of GPU, and what sites call those GPUs."""
