# B4's greedy filling: each demand takes its best path until that is full, then its next.
version: 1
allocator: b4
