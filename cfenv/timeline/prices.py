"""Pickles written by version 0.2 name this module as the home of `State` and `Penalties`."""

from cfenv.timeline.costs import Penalties as Prices
from cfenv.timeline.costs import State

__all__ = ["Prices", "State"]
