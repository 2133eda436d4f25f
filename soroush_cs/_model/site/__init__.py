"""A site's rules: partitions with tiers, QOS with caps, and the servers that a job may use."""
