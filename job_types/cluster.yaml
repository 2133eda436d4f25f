# An example for --cluster; docs/inputs.md has the GPU types that are known, and how to describe others.
#
# count: how many such servers there are. gpus, cores and memory_gb are those of one server.
# cores: count them as your log does. Slurm's cpu= counts hardware threads, so give CPUTot of `scontrol show node`:
#   128 for 64 cores with two threads each.
version: 1
servers:
  - {gpu_type: h100, count: 1, gpus: 4, cores: 64, memory_gb: 1024}
  - {gpu_type: a100, count: 1, gpus: 8, cores: 128, memory_gb: 1024}
  - {gpu_type: v100, count: 2, gpus: 4, cores: 32, memory_gb: 384}
