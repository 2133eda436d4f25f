# What the generator draws from: the cluster scenario of the Soroush paper (NSDI '24, appendix G.2).
# The worker counts are those of Microsoft's Philly trace (msr-fiddle/philly-traces, CC BY 4.0), as
# Gavel's generator summarises them. The durations are that generator's too (stanford-futuredata/gavel, MIT).
version: 1
workers: {1: 0.70, 2: 0.10, 4: 0.15, 8: 0.05}
priorities: {1: 0.25, 2: 0.25, 4: 0.25, 8: 0.25}
# A job that has its GPUs to itself takes 10^x minutes, with x uniform in one of these ranges.
durations:
  - {chance: 0.8, from: 1.5, to: 3}
  - {chance: 0.2, from: 3, to: 4}
