"""Stored specs, as in Minari data sets, name the wrapper `cfenv.baselines.optimum:WithOptimum`."""

from .wrappers import WithOptimum

__all__ = ["WithOptimum"]
