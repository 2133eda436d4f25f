"""Learns jobs' speeds from their reports. docs/methods.md has the model.

A *cell* is a GPU type with a size. Speeds are kept as their logarithms throughout.
"""
