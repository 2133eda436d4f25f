"""Our rule for the weights of the adaptive waterfiller.

A *fill* is one run of the waterfiller. A route's *gain* is the level that its demand would have with all of its time
there. The *typical* level is the mean over the demands that could use more. After each fill the rule changes:

1. each resource's price, which falls while the resource has room;
2. each demand's *boost*, which scales all of its weights: at half the typical level, it grows about 2.4 times;
3. each demand's *time price*, which rises while even all of its time would not get it to the typical level;
4. the split of a demand's weight, towards routes with much gain for their cost in resources and time.
"""

from .rule import LEAST_WEIGHT, Rebalancer

__all__ = ["LEAST_WEIGHT", "Rebalancer"]
