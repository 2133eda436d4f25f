# The equi-depth binner with fixed boundaries.
version: 1
allocator: eb-multibin
options: {bins: 5, epsilon: 0.03}
