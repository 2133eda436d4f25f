"""The simulation. SimPy orders the rare events, and a `mechanism` runs compiled loops between them.

The mechanisms are `credit`, which is ours, `gavel`, and the baselines' `queue`. They share the other modules.
"""
