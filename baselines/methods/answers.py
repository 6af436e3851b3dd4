# SHIM
from .calling import FAILURES, Answer, read_answer
from .calling import has_flag as said

__all__ = ["FAILURES", "Answer", "read_answer", "said"]
