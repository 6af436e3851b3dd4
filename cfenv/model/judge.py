"""Forwards old names."""  # SHIM

from cfenv.model.evaluator import Constraints as Rules

__all__ = ["Rules"]
