"""Decides when and where the jobs start that cannot be preempted. While there are none, none of this runs.

They stand in one queue with the preemptible jobs. A *pass* goes down that queue at each event: `starts` is its top.
"""
