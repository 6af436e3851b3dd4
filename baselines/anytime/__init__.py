"""The exact search, taking turns with annealing, which finds good plans long before a proof."""

from .turns import solve_anytime

__all__ = ["solve_anytime"]
