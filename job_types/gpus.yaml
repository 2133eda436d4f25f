# What is known of GPUs besides the measured speeds. All figures are from NVIDIA's data sheets and its MIG user guide.
version: 1
# The memory of each, in GB. A name that states its own, such as v100-32gb or 1g.10gb, goes by that.
memory_gb: {k80: 12, p100: 16, v100: 16, t4: 16, a10: 24, a30: 24, l4: 24, rtx3090: 24, rtx4090: 24, a100-40gb: 40,
            a40: 48, a6000: 48, l40s: 48, rtx8000: 48, rtx6000ada: 48, a100: 80, h100: 80, h100-pcie: 80, h200: 141,
            b200: 180}
# GPUs that were not measured. Each is as fast as a measured one, `like`, times the geometric mean of two ratios: that
# of their dense FP16 tensor TFLOPS, and that of their memory bandwidth in GB/s. Of each pair, the second is that one's.
estimated:
  l40s: {like: rtx6000ada, tflops: [362, 364], bandwidth: [864, 960]}
  l4: {like: a10, tflops: [121, 125], bandwidth: [300, 600]}
  a40: {like: a6000, tflops: [149.7, 154.8], bandwidth: [696, 768]}
  a30: {like: a100-40gb, tflops: [165, 312], bandwidth: [933, 1555]}
  t4: {like: v100, tflops: [65, 125], bandwidth: [320, 900]}
# A MIG slice such as 3g.40gb has 3 of its GPU's `slices` of compute, and is taken to have that part of its speed.
# Where its name does not say which GPU that is, it is the first here that has such a profile, or else the first of all.
mig:
  a100: {slices: 7, profiles: [1g.10gb, 1g.20gb, 2g.20gb, 3g.40gb, 4g.40gb, 7g.80gb]}
  a100-40gb: {slices: 7, profiles: [1g.5gb, 2g.10gb, 3g.20gb, 4g.20gb, 7g.40gb]}
  a30: {slices: 4, profiles: [1g.6gb, 2g.12gb, 4g.24gb]}
  h100: {slices: 7, profiles: [1g.12gb, 1g.24gb, 2g.24gb, 3g.47gb, 4g.47gb, 7g.94gb]}
  h200: {slices: 7, profiles: [1g.18gb, 1g.35gb, 2g.35gb, 3g.71gb, 4g.71gb, 7g.141gb]}
