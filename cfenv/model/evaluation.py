"""Where the pickles of version 0.1 look for `Evaluation`."""

from cfenv.model.problem import Evaluation

__all__ = ["Evaluation"]
