"""Fairness among teams. docs/methods.md explains the method.

Two teams of equal weight share 6 GPUs: A has one 1-GPU job, and B has ten. A growing *total* is *poured* in at the
root of the tree. At a total of 1 each team has 0.5. At 2, A's job is at its *cap*, so all beyond that goes to B. At 6
the GPUs run out, which *stops* B's jobs at 0.5 each. The jobs' levels as a function of the total are the *trajectory*.

To find where a resource runs out, a *trial* takes the levels at some total, and finds by what factor, the *stretch*,
they could all be multiplied. A stretch below 1 says that the total was too high.
"""
