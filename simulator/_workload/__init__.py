"""What is simulated: a trace of jobs, the catalogue of job types and the cluster, joined into arrays."""
