"""Kubernetes as a back end.

A Job is stopped by suspending it. It is started by resuming it with a scheduling gate in its template, and then pinning
each of its pods to a node as the gate is lifted. kube-scheduler still binds them, so a lost race only means waiting.
"""
