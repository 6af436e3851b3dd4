"""Pickles written by version 0.2 name this module as the home of `TimelineEvaluation`."""

from cfenv.timeline.problem import TimelineEvaluation

__all__ = ["TimelineEvaluation"]
