# traces/site.yaml with its V100s exchanged for L40Ss, and a higher cap.
version: 1
servers:
  - {gpu_type: l40s, count: 2, gpus: 4, partitions: [gpu]}
  - {gpu_type: a100, count: 2, gpus: 4, features: [ib], partitions: [gpu]}
  - {gpu_type: a100, count: 1, gpus: 4, features: [ib], partitions: [condo, scavenger]}
partitions:
  gpu: {}
  condo: {tier: 10}
  scavenger: {preempt: requeue}
qos:
  normal: {gpus_per_user: 12}
  free: {}
