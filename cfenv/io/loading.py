"""Load networks, timelines and problems from a file, in whichever format its content shows."""

import contextlib
import dataclasses
import functools
import math
import os
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cfenv.checks import seconds, whole
from cfenv.io.archive import HEADER, read_archive
from cfenv.io.atomic import PathLike
from cfenv.io.configs import ConfigLike, load_config, with_user_costs
from cfenv.io.decoding import ZIP, check_encoding, tables_in
from cfenv.io.plausibility import (
    emit_warnings,
    with_physics_warnings,
    with_warnings,
    without_repeated_warnings,
)
from cfenv.io.reading import (
    Columns,
    Contents,
    Options,
    TrackSource,
    existing,
    first_bytes,
    naming,
    parsing,
)
from cfenv.maps.files import SHIPPED
from cfenv.model.config import check_slots
from cfenv.model.network import Network
from cfenv.model.problem import Problem
from cfenv.model.rates import RATE_OBJECTIVE, RateProblem
from cfenv.text import counted
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.timeline import Timeline

NetworkSource = PathLike | Network | Iterable[PathLike | Network]
_Loaded = TypeVar("_Loaded")
TimelineSource = PathLike | Timeline | Iterable[PathLike | Timeline]


def _with_physics_checks(contents: Contents, options: Options) -> Contents:
    return contents._replace(
        network=lambda i: with_physics_warnings(contents.network(i), options.config, contents)
    )


def _unless_table(file: Path, options: Options, stack: contextlib.ExitStack) -> Contents | None:
    """Open a MATLAB file or cfenv's own .npz. Return None for what may be a table."""
    head = first_bytes(file)
    if not head:
        raise ValueError("the file is empty")
    if head.startswith(ZIP):
        with parsing("file"):
            archive = stack.enter_context(zipfile.ZipFile(file))
        if HEADER in archive.namelist():
            ours = read_archive(archive)
            return ours._replace(network=lambda i: with_user_costs(ours.network(i), options.config))
        workbook = "[Content_Types].xml" in archive.namelist() or file.suffix.lower() == ".ods"
        if workbook or tables_in(archive) or "path_gain_db.npy" in archive.namelist():
            return None
        raise ValueError(f"it has no {HEADER}, so it is damaged or cfenv did not write it")
    from cfenv.io import matlab  # The readers load on demand, which keeps `import cfenv` quick.

    if matlab.is_matlab(head) or file.suffix.lower() == ".mat":
        if options.config.radio_map is not None:
            raise ValueError("it brings its own gains, so radio_map (--radio-map) does not apply")
        return _with_physics_checks(matlab.read_matlab(file, options), options)
    if file.suffix.lower() == ".npz":
        raise ValueError("it is not a zip archive, so it is damaged or cfenv did not write it")
    if file.suffix.lower() == ".toml":
        raise ValueError("it is a configuration, not a network: pass it as config (--config)")
    return None


@contextlib.contextmanager
def _open(path: PathLike, options: Options) -> Iterator[Contents]:
    """Yield a file's contents. A ValueError in the block gets the file's name."""
    is_shipped = options.tracks is not None and isinstance(path, str) and path in SHIPPED
    file = existing(SHIPPED[str(path)] if is_shipped else path)
    whole("seed", options.seed, 0)
    check_encoding(options.encoding)
    with naming(path), contextlib.ExitStack() as stack:
        contents = _unless_table(file, options, stack)
        if contents is None:
            from cfenv.io import tables

            contents = _with_physics_checks(tables.read_tables(file, options), options)
        elif options.gains is not None or options.tracks is not None:
            other = "tracks" if options.gains is None else "gains"
            raise ValueError(f"it brings its own gains; a {other} file goes with a table of sites")
        yield contents


def _checked_index(index: int, size: int, noun: str) -> int:
    """Return the index of a network or a timeline, if the file has that many."""
    if whole("index", index, 0) >= size:
        raise ValueError(
            f"index {index} is out of range: the file holds {counted(size, noun)}, "
            f"so the index must be from 0 to {size - 1}"
        )
    return int(index)


def load_one_of(
    path: PathLike,
    index: int,
    config: ConfigLike,
    seed: int,
    gains: PathLike | None = None,
    encoding: str | None = None,
) -> tuple[Network, int]:
    """Return what `load` does, and the number of networks in the file."""
    with _open(path, Options(load_config(config), seed, gains, encoding=encoding)) as contents:
        network = contents.network(_checked_index(index, contents.size, "network"))
    emit_warnings(path, [network], gains)
    return network, contents.size


def load(
    path: PathLike,
    index: int = 0,
    *,
    config: ConfigLike = None,
    seed: int = 0,
    gains: PathLike | None = None,
    encoding: str | None = None,
) -> Network:
    """Load one network from a file.

    Args:
        path: A MATLAB or Octave file, a table of sites (CSV or .xlsx), or a file from `cfenv.save`.
        index: Which of the file's networks, counted from 0.
        config: The parameters that the file does not give, in any form that `load_config` takes.
        seed: Seeds whatever has to be drawn: the shadowing and the statistics' Monte Carlo run.
        gains: With a table of sites, a file of path gains in dB that replace the path-loss model.
            It has a row for each UE and AP, or is a (K, L) or (L, K) matrix.
        encoding: The tables' code page, such as "cp1254". By default it is detected.

    Returns:
        The network. Its `notes` say how the file was read and what was assumed.

    Raises:
        ValueError: If the file is damaged, ambiguous or too large. The message names the cause.
            Values that are only implausible raise an `InputWarning`.

    Example:
        >>> from pathlib import Path
        >>> import cfenv
        >>> rows = ["kind,x_m,y_m,operator", "ap,0,0,Red", "ap,200,0,Blue", "ue,60,40,Red"]
        >>> _ = Path("sites.csv").write_text("\\n".join(rows))
        >>> cfenv.load("sites.csv").operator_names
        ('Red', 'Blue')
    """
    return load_one_of(path, index, config, seed, gains, encoding)[0]


def load_all(
    path: PathLike,
    *,
    config: ConfigLike = None,
    seed: int = 0,
    gains: PathLike | None = None,
    encoding: str | None = None,
) -> list[Network]:
    """Load every network in a file. The arguments are those of `load`.

    Returns:
        The networks, in the file's order.

    Example:
        >>> import cfenv
        >>> cfenv.save("drops.npz", [cfenv.generate(seed=seed) for seed in range(3)])
        >>> len(cfenv.load_all("drops.npz"))
        3
    """
    with _open(path, Options(load_config(config), seed, gains, encoding=encoding)) as contents:
        networks = [contents.network(index) for index in range(contents.size)]
    emit_warnings(path, networks, gains)
    return networks


def _collect(
    source: Any, kind: type[_Loaded], read: Callable[[PathLike], list[_Loaded]]
) -> list[_Loaded]:
    """Return all networks or timelines in a path, in one such object, or in a list of either."""
    if isinstance(source, str) or not isinstance(source, Iterable):
        source = [source]
    found, name = [], kind.__name__
    for item in source:
        if isinstance(item, kind):
            found.append(item)
        elif isinstance(item, str | os.PathLike):
            found += read(item)
        else:
            raise TypeError(f"{name.lower()}s must be files or {name}s, not {type(item).__name__}")
    if not found:
        raise ValueError(f"{name.lower()}s is empty: give at least one file or {name}")
    return found


def networks_from(
    source: NetworkSource,
    *,
    config: ConfigLike = None,
    seed: int = 0,
    gains: PathLike | None = None,
    encoding: str | None = None,
) -> list[Network]:
    """Collect the networks that a `networks` argument stands for.

    Args:
        source: A path, a `Network`, or a sequence of either. Files are read with `load_all`, and
            the other arguments are those of `load`.

    Returns:
        All the networks, in order.

    Example:
        >>> import cfenv
        >>> cfenv.save("drop.npz", cfenv.generate(seed=0))
        >>> len(cfenv.io.networks_from(["drop.npz", cfenv.generate(seed=1)]))
        2
    """
    read = functools.partial(load_all, config=config, seed=seed, gains=gains, encoding=encoding)
    return _collect(source, Network, read)


def _spans(contents: Contents) -> list[range]:
    """Return the network indices of each timeline. A file not saved as timelines holds one."""
    spans, start = [], 0
    while start < contents.size:
        end = start + (contents.parameters(start).get("slots") or contents.size)
        if end > contents.size:
            raise ValueError("its last timeline lacks slots: it is damaged, or holds networks too")
        spans.append(range(start, end))
        start = end
    return spans


def _timeline(contents: Contents, span: range, options: Options) -> Timeline:
    """Build the timeline whose slots are the networks with these indices."""
    first, stored = contents.network(span[0]), contents.parameters(span[0])
    check_slots(len(span), first.config.ues, first.config.aps)
    networks = list(without_repeated_warnings([first, *map(contents.network, span[1:])]))
    if len({network.config.wrap_around for network in networks}) > 1:  # Only pictures show it.
        flat = [network.config.replace(wrap_around=False) for network in networks]
        networks = [dataclasses.replace(n, config=c) for n, c in zip(networks, flat, strict=True)]
    places = [n.ap_position_m for n in networks if n.ap_position_m is not None]
    if "slots" not in stored and any(not np.array_equal(places[0], each) for each in places):
        text = "the APs move between slots: are the set-ups unrelated drops?"
        networks[0] = with_warnings(networks[0], [text])
    is_set = "slot_s" in options.config.model_fields_set
    return Timeline(networks, slot_s=options.config.slot_s if is_set else stored.get("slot_s"))


def read_timelines(
    path: PathLike, index: int | None = None, config: ConfigLike = None, seed: int = 0, **given: Any
) -> tuple[list[Timeline], int]:
    """Return one timeline of a file, or all if `index` is None, and the number in the file.

    The keywords are `tracks`, `columns`, `max_gap_s` and `encoding`, as for `load_timeline`.
    """
    options = Options(load_config(config), seed, over_time=True, **given)
    if options.tracks is None and (options.columns is not None or options.max_gap_s is not None):
        raise ValueError("columns and max_gap_s describe tracks: give tracks (--tracks) too")
    if options.max_gap_s not in (None, math.inf):
        seconds("max_gap_s", options.max_gap_s)
    with _open(path, options) as contents:
        spans = _spans(contents)
        wanted = spans if index is None else [spans[_checked_index(index, len(spans), "timeline")]]
        timelines = [_timeline(contents, span, options) for span in wanted]
    emit_warnings(path, timelines, options.tracks_name)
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
    """Load a timeline from a file, or make one from a table of sites and the UEs' tracks.

    With tracks, the slots start at the earliest time, and a UE moves in a straight line between its
    positions. Outside its track it is absent: it takes no pilot, no precoder and no power.

    Args:
        path: A MATLAB file whose set-ups are the slots, a file from `cfenv.save`, or with `tracks`
            a table of sites or a radio map's file or name.
        index: Which timeline, counted from 0, if the file was saved with several.
        tracks: A table with a row for each time and UE, as a file, a DataFrame or a dict of 1-D
            arrays. A file may also hold SUMO's floating-car data, ns-2 movements or GPX.
        columns: Where the tracks' columns are, by heading or by number from 0, such as
            `{"ue": "taxi", "time": 1}`, or a list of their names in order. The names are time,
            date, ue, x_m, y_m, lat, lon, se and operator.
        max_gap_s: A UE is absent between two of its rows that are more than this many seconds
            apart. By default the limit is five usual steps in a regular log, and waypoints at
            irregular times are always joined.
        config: The parameters that the files do not give, in any form that `load_config` takes.
        seed: Seeds whatever has to be drawn: the shadowing and the statistics' Monte Carlo run.
        slot_s: A slot's length in seconds. By default the config's, else the file's, else 10.
        encoding: The tables' code page, such as "cp1254". By default it is detected.

    Returns:
        The timeline. Its `notes` say how the files were read and what was assumed. Many UEs that
        come and go may share columns, and each slot's `ue_names` then say who is in which.

    Raises:
        ValueError: If a file is damaged, ambiguous or too large. The message names the cause.

    Example:
        >>> from pathlib import Path
        >>> import cfenv
        >>> _ = Path("masts.csv").write_text("x_m,y_m,operator\\n0,0,Red\\n200,0,Blue\\n")
        >>> tracks = {"time": [0, 20], "ue": ["bus", "bus"], "x_m": [0, 100], "y_m": [40, 40]}
        >>> timeline = cfenv.load_timeline("masts.csv", tracks=tracks, slot_s=10)
        >>> [network.ue_position_m.tolist() for network in timeline.networks]
        [[[0.0, 40.0]], [[50.0, 40.0]], [[100.0, 40.0]]]
    """
    if slot_s is not None:
        config = load_config(config).replace(slot_s=slot_s)
    given = {"tracks": tracks, "columns": columns, "max_gap_s": max_gap_s, "encoding": encoding}
    return read_timelines(path, index, config, seed, **given)[0][0]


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
    """Collect the timelines that a `timelines` argument stands for.

    Args:
        source: A path, a `Timeline`, or a sequence of either. Every timeline in a file is read,
            and the other arguments are those of `load_timeline`.

    Returns:
        All the timelines, in order.

    Example:
        >>> import cfenv
        >>> cfenv.save("walks.npz", [cfenv.generate_timeline({"slots": 2}, seed=s) for s in (0, 1)])
        >>> [len(timeline) for timeline in cfenv.io.timelines_from("walks.npz")]
        [2, 2]
    """
    given = {"tracks": tracks, "columns": columns, "max_gap_s": max_gap_s, "encoding": encoding}
    return _collect(source, Timeline, lambda p: read_timelines(p, None, config, seed, **given)[0])


def _keywords(
    problem: type[Problem | RateProblem | TimelineProblem], stored: dict[str, Any]
) -> dict[str, Any]:
    """Return the stored parameters for the problem's constructor, which must know them all."""
    keywords = {name: value for name, value in stored.items() if name not in ("slots", "slot_s")}
    if unknown := sorted(keywords.keys() - {each.name for each in problem.PARAMETERS}):
        raise ValueError(f"it has the unknown parameter {unknown[0]!r}: upgrade cellfree-env")
    return keywords


def load_problem(path: PathLike, index: int = 0) -> Problem | RateProblem | TimelineProblem:
    """Load a saved problem, with its targets or allowed links, and with its parameters.

    Args:
        path: A file to which `cfenv.save` wrote a problem, an evaluation or a solver's result. A
            file of plain networks or timelines gives problems with the default parameters.
        index: Which of the file's problems, counted from 0.

    Returns:
        A `TimelineProblem` if the file was saved from timelines, a `RateProblem` if it was saved
        from one, and otherwise a `Problem`.

    Example:
        >>> import cfenv
        >>> cfenv.save("problem.npz", cfenv.Problem(cfenv.generate(seed=0), 0.5, "fixed"))
        >>> cfenv.io.load_problem("problem.npz").scenario
        'fixed'
    """
    options = Options(load_config())
    with _open(path, options) as contents:
        if "slots" not in contents.parameters(0):
            index = _checked_index(index, contents.size, "network")
            network, stored = contents.network(index), contents.parameters(index)
            emit_warnings(path, [network])
            if stored.get("objective") in RATE_OBJECTIVE.choices:
                links = contents.allowed_links(index)
                return RateProblem(network, links=links, **_keywords(RateProblem, stored))
            return Problem(network, **_keywords(Problem, stored))
        spans = _spans(contents)
        span = spans[_checked_index(index, len(spans), "timeline")]
        timeline, stored = _timeline(contents, span, options), contents.parameters(span[0])
        emit_warnings(path, [timeline])
        return TimelineProblem(timeline, **_keywords(TimelineProblem, stored))
