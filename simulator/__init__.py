"""Replays a workload on a cluster of mixed GPUs. Its interface is the command line: `python -m simulator --help`."""
