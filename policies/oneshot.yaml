# One LP with a sorting network: exact, for at most six kinds of job.
version: 1
allocator: oneshot
