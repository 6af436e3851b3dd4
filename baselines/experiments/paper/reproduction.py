# SHIM
from ..reproduce import PAPER_SE, reproduce

__all__ = ["PAPER_SE", "reproduce"]
