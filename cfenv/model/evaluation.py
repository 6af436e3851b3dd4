"""Pickles written by version 0.1 name this module as the home of `Evaluation`."""

from cfenv.model.problem import Evaluation

__all__ = ["Evaluation"]
