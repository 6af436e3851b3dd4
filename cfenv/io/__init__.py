"""Reading and writing files."""

from cfenv.checks import InputWarning
from cfenv.io.loading import NetworkSource, load, load_all, networks_from
from cfenv.io.saving import save
from cfenv.io.timelines import TimelineSource, load_problem, load_timeline, timelines_from

__all__ = [
    "InputWarning",
    "NetworkSource",
    "TimelineSource",
    "load",
    "load_all",
    "load_problem",
    "load_timeline",
    "networks_from",
    "save",
    "timelines_from",
]
