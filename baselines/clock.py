"""Forwards old names."""  # SHIM

from .deadline import COMPILING, clock

__all__ = ["COMPILING", "clock"]
