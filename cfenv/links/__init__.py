"""The exact search for one operator's links, shared by the environments and the solvers."""

from cfenv.links.service import Completer, Completion

__all__ = ["Completer", "Completion"]
