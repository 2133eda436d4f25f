"""Our rule for the weights of the adaptive waterfiller."""

from .rule import LEAST_WEIGHT, Rebalancer

__all__ = ["LEAST_WEIGHT", "Rebalancer"]
