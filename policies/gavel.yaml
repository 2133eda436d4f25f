# Gavel's max-min LP, which raises only the smallest level.
version: 1
allocator: gavel
options: {solver: ECOS}
