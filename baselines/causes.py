"""Forwards old names."""  # SHIM

from .snapshot.infeasibility import causes

__all__ = ["causes"]
