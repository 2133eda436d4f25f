# The equi-depth binner: one LP over bins that the adaptive waterfiller estimates.
version: 1
allocator: eb
options: {bins: 5, epsilon: 0.03}
