"""What a replay may do without, so that it need not be compiled: see `jit.references`."""

# Some job cannot be preempted.
WITH_QUEUE = True
# There are teams, limits, caps or tiers, or some job is kept to certain servers or to so many workers on each.
WITH_SITE = True
