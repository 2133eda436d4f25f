# Waterfilling with K = 1, each path filled as a demand of its own.
version: 1
allocator: k-waterfilling
