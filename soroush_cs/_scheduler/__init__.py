"""Turns fractions of time into whole jobs on servers. docs/methods.md explains the method and its words.

`scheduler` is the public class, and `replay` is the simulator's entry. Both drive the same compiled code.
"""
