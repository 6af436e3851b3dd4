"""Open a file as timelines: its set-ups are the slots."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from cfenv.checks import seconds
from cfenv.io.atomic import PathLike
from cfenv.io.configs import ConfigLike, load_config
from cfenv.io.doubts import doubt, warn_of, without_repeats
from cfenv.io.loading import check_index, gathered, opened
from cfenv.io.reading import Columns, Contents, Options, TrackSource
from cfenv.model.limits import check_slots
from cfenv.model.problem import Problem
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.timeline import Timeline

TimelineSource = PathLike | Timeline | Iterable[PathLike | Timeline]
_TIMING = {"slots", "slot_s"}


def _spans(contents: Contents) -> list[range]:
    """The networks of each timeline. A file that was not saved as timelines is one."""
    spans, start = [], 0
    while start < contents.size:
        end = start + (contents.parameters(start).get("slots") or contents.size)
        if end > contents.size:
            raise ValueError("its last timeline lacks slots: it is damaged, or holds networks too")
        spans.append(range(start, end))
        start = end
    return spans


def _timeline(contents: Contents, span: range, options: Options) -> Timeline:
    first, stored = contents.network(span[0]), contents.parameters(span[0])
    check_slots(len(span), first.config.ues, first.config.aps)
    networks = list(without_repeats([first, *map(contents.network, span[1:])]))
    if len({network.config.wrap_around for network in networks}) > 1:  # Only pictures show it.
        flat = [network.config.replace(wrap_around=False) for network in networks]
        networks = [dataclasses.replace(n, config=c) for n, c in zip(networks, flat, strict=True)]
    places = [n.ap_position_m for n in networks if n.ap_position_m is not None]
    if "slots" not in stored and any(not np.array_equal(places[0], each) for each in places):
        text = doubt("the APs move between slots: are the set-ups unrelated drops?")
        networks[0] = dataclasses.replace(networks[0], notes=[*first.notes, text])
    chosen = "slot_s" in options.config.model_fields_set
    return Timeline(networks, slot_s=options.config.slot_s if chosen else stored.get("slot_s"))


def read_timelines(
    path: PathLike,
    index: int | None = None,
    config: ConfigLike = None,
    seed: int = 0,
    *,
    tracks: TrackSource | None = None,
    columns: Columns | None = None,
    max_gap_s: float | None = None,
    encoding: str | None = None,
) -> tuple[list[Timeline], int]:
    """One timeline of a file, or with no index all of them; and how many the file holds."""
    if tracks is None and (columns is not None or max_gap_s is not None):
        raise ValueError("columns and max_gap_s describe tracks: give tracks (--tracks) too")
    if max_gap_s not in (None, math.inf):
        max_gap_s = seconds("max_gap_s", max_gap_s)
    options = Options(
        load_config(config),
        seed,
        tracks=tracks,
        encoding=encoding,
        over_time=True,
        columns=columns,
        max_gap_s=max_gap_s,
    )
    with opened(path, options) as contents:
        spans = _spans(contents)
        wanted = spans if index is None else [spans[check_index(index, len(spans), "timeline")]]
        timelines = [_timeline(contents, span, options) for span in wanted]
    warn_of(path, timelines, options.tracks_name)
    return timelines, len(spans)


def load_timeline(
    path: PathLike,
    index: int = 0,
    *,
    tracks: TrackSource | None = None,
    columns: Columns | None = None,
    max_gap_s: float | None = None,
    config: ConfigLike = None,
    seed: int = 0,
    slot_s: float | None = None,
    encoding: str | None = None,
) -> Timeline:
    """A timeline from a file. Its `notes` say how it was read and what was assumed.

    Args:
        path: A MATLAB file whose set-ups are the slots, what `cfenv.save` wrote, or with `tracks`
            a table of sites.
        index: Which timeline, if the file was saved with several.
        tracks: A table with a row for each time and UE, as a file, a DataFrame or a dict of
            arrays; or a file of SUMO's floating-car data, of ns-2 movements or of GPX.
        columns: Where the tracks' columns are, by heading or by number from 0, such as
            `{"ue": "taxi", "time": 1}`; or their names in order.
        max_gap_s: A UE is absent between two of its rows that are further apart. By default
            that is five usual steps of a regular log, and waypoints are always joined.
        config: The parameters that the files do not give.
        seed: Fixes whatever has to be drawn: shadowing, and the statistics' Monte Carlo run.
        slot_s: The length of a slot. By default the configuration's, else the file's, else 10.
        encoding: The tables' code page, such as "cp1254". By default it is recognised.
    """
    if slot_s is not None:
        config = load_config(config).replace(slot_s=slot_s)
    return read_timelines(
        path,
        index,
        config,
        seed,
        tracks=tracks,
        columns=columns,
        max_gap_s=max_gap_s,
        encoding=encoding,
    )[0][0]


def timelines_from(
    source: TimelineSource,
    *,
    config: ConfigLike = None,
    seed: int = 0,
    tracks: TrackSource | None = None,
    columns: Columns | None = None,
    max_gap_s: float | None = None,
    encoding: str | None = None,
) -> list[Timeline]:
    """The timelines in a path, a `Timeline` or a sequence of either; the options apply to files."""
    return gathered(
        source,
        Timeline,
        lambda path: read_timelines(
            path,
            None,
            config,
            seed,
            tracks=tracks,
            columns=columns,
            max_gap_s=max_gap_s,
            encoding=encoding,
        )[0],
    )


def load_problem(path: PathLike, index: int = 0) -> Problem | TimelineProblem:
    """The problem that was saved: with its targets, its scenario, and its objective or prices."""
    options = Options(load_config())
    with opened(path, options) as contents:
        if "slots" not in contents.parameters(0):
            index = check_index(index, contents.size, "network")
            network = contents.network(index)
            warn_of(path, [network])
            return Problem(network, **contents.parameters(index))
        spans = _spans(contents)
        span = spans[check_index(index, len(spans), "timeline")]
        timeline, stored = _timeline(contents, span, options), contents.parameters(span[0])
        warn_of(path, [timeline])
        return TimelineProblem(timeline, **{k: stored[k] for k in stored.keys() - _TIMING})
