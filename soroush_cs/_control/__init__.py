"""Steers a live cluster, through the public `Scheduler` alone.

The modules here know no cluster manager. Each of those has a folder, with one class that is a `backend.Backend`.
"""
