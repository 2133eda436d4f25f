# SWAN: an LP for each geometric bin, with the same promises as gb.
version: 1
allocator: swan
options: {alpha: 2}
