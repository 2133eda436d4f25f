# The max-min fair allocation by a sequence of LPs.
version: 1
allocator: danna
