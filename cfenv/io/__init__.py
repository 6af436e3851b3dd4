"""Read and write networks, timelines, plans and configurations.

`loading` picks a reader by a file's content: `archive` for cfenv's own .npz, `matlab`, or `tables`
for sites with gains or tracks. Each reader returns `reading.Contents`, and lists what it assumed in
the networks' `notes`. `saving` turns what it is given into `records.Record`s for the writers.
"""

from cfenv.checks import InputWarning
from cfenv.io.loading import (
    NetworkSource,
    TimelineSource,
    load,
    load_all,
    load_problem,
    load_timeline,
    networks_from,
    timelines_from,
)
from cfenv.io.radio_maps import load_radio_map
from cfenv.io.saving import save

__all__ = [
    "InputWarning",
    "NetworkSource",
    "TimelineSource",
    "load",
    "load_all",
    "load_problem",
    "load_radio_map",
    "load_timeline",
    "networks_from",
    "save",
    "timelines_from",
]
