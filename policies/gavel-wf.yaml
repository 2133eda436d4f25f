# Gavel's max-min LP with waterfilling: exact and slow.
version: 1
allocator: gavel-wf
options: {solver: ECOS}
