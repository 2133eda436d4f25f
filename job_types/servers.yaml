# The servers that are assumed when only GPU counts are given. They are Azure's NC24s_v3, NC24s_v2 and
# NC24, from Microsoft's documentation of those series. Its vCPUs count as cores, and its GiB as GB.
version: 1
shapes:
  v100: {gpus: 4, cores: 24, memory_gb: 448}
  p100: {gpus: 4, cores: 24, memory_gb: 448}
  k80: {gpus: 4, cores: 24, memory_gb: 224}
# Assumed for any other GPU type.
other: {gpus: 4, cores: 24, memory_gb: 448}
