"""What both a replay and a controller read: YAML, teams, clusters, the catalogues of speeds, and presets."""
