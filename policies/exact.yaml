# The max-min fair allocation.
version: 1
allocator: exact
