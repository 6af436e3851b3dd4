# SHIM
from ..report.figures import figure_at

__all__ = ["figure_at"]
