"""Forwards old names."""  # SHIM

from .snapshot.auto import solve_auto

__all__ = ["solve_auto"]
