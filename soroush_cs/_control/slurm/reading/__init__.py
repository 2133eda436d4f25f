"""Slurm's answers as plain records. An answer that cannot be read raises `SlurmError`."""
