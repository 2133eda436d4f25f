# The approximate waterfiller: one pass, the quickest and the least fair.
version: 1
allocator: approx
