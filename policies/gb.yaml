# The geometric binner: one LP, with promises within a factor alpha.
version: 1
allocator: gb
options: {alpha: 2}
