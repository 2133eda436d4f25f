# An example for --cluster. Its multiples are illustrations, not measurements.
version: 1
gpu_types:
  a100: {like: v100, times: 2.5}
  h100: {like: a100, times: 2}
servers:
  - {gpu_type: h100, count: 1, gpus: 4, cores: 64, memory_gb: 1024}
  - {gpu_type: a100, count: 1, gpus: 8, cores: 128, memory_gb: 1024}
  - {gpu_type: v100, count: 2, gpus: 4, cores: 32, memory_gb: 384}
