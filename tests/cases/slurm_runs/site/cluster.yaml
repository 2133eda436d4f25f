version: 1
# From sinfo, with nodes that are down. cores are hardware threads, as in Slurm's log.
servers:
  - {gpu_type: v100, count: 1, gpus: 4, cores: 16, partitions: [condo, gpu, scavenger], nodes: c1}
  - {gpu_type: v100, count: 2, gpus: 4, cores: 16, partitions: [gpu, main], nodes: 'v[1-2]'}
# The GPU type of a job whose row and nodes do not tell.
logged_on: v100
partitions:
  condo: {tier: 10}
  gpu: {preempt: requeue}
  main: {}
  scavenger: {preempt: requeue}
qos:
  normal: {gpus_per_user: 4}
  free: {}
# Rules of this site that a replay does not follow.
not_modelled:
  - 'other factors of priority than fair share, PriorityWeightAge=1000 (100% of the GPU-hours).'
