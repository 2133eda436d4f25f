# A made-up site for traces/site.csv. docs/site.md explains each key.
version: 1
servers:
  - {gpu_type: v100, count: 2, gpus: 4, partitions: [gpu]}
  - {gpu_type: a100, count: 2, gpus: 4, features: [ib], partitions: [gpu]}
  - {gpu_type: a100, count: 1, gpus: 4, features: [ib], partitions: [condo, scavenger]}
partitions:
  gpu: {}
  condo: {tier: 10}
  scavenger: {preempt: requeue}
qos:
  normal: {gpus_per_user: 8}
  free: {}
