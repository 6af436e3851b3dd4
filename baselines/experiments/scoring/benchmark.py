"""`bench`: run methods on cases, and score them."""

from collections.abc import Callable
from typing import Any

from cfenv.checks import seconds, whole
from cfenv.io import NetworkSource
from cfenv.io.atomic import PathLike
from cfenv.io.configs import ConfigLike, load_config
from cfenv.io.reading import Columns, TrackSource

from ... import selection
from ...methods.naming import resolve
from ...suites.suite import Suite, load_suite
from ..runs.driver import Execution
from . import sources
from .judging import case_fields
from .leaderboard import Leaderboard
from .running import RunSpec, run_cases


def bench(
    methods: Any,
    suite: PathLike | Suite | None = None,
    *,
    networks: NetworkSource | None = None,
    timelines: Any = None,
    draw: int | None = None,
    kind: str | None = None,
    config: ConfigLike = None,
    gains: PathLike | None = None,
    tracks: TrackSource | None = None,
    columns: Columns | None = None,
    max_gap_s: float | None = None,
    encoding: str | None = None,
    scenario: selection.Scenarios = None,
    se: selection.Targets = None,
    first: int | None = None,
    seed: int = 0,
    time_limit: float = 60,
    reference_limit: float = 60,
    env: str | Callable[[Any], Any] = selection.DEFAULT_ENV,
    vec_normalize: PathLike | None = None,
    against: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
    **parameters: Any,
) -> Leaderboard:
    """Score methods against the optimum. docs/benchmarking.md has the details.

    Args:
        methods: One method, a list, or a dict from the names to show. A method is a solver's name,
            "agent", "agent@16", a trained run, "module:function", "file.py:function", a function
            `problem -> links`, a policy `(obs, info) -> action`, or an object with `solve`.
            A Stable-Baselines3 model or its .zip serves too; loading a zip runs code in it.
            None means all the solvers that are not exact.
        suite: A frozen suite or its name; the kind's first if no other cases are given.
        networks: Your own networks instead: files or `Network`s.
        timelines: Or your own timelines: files or `Timeline`s.
        draw: Or so many freshly drawn ones.
        kind: "snapshot" or "timeline", where the cases and `env` leave that open.
        config: The parameters of drawn networks and of your own.
        gains: Path gains for a site table.
        tracks: The UEs' tracks for a site table, which make it a timeline.
        columns: Where the tracks' columns are, as for `cfenv.load_timeline`.
        max_gap_s: The longest gap in a track that is bridged, as for `cfenv.load_timeline`.
        encoding: The tables' code page, such as "cp1254".
        scenario: "fixed" or "flexible"; by default both.
        se: A target, or several to run in turn. By default the suite's, or the networks' own.
        first: Only the first so many networks.
        seed: Fixes the methods' seeds, drawn networks and a site table's shadowing.
        time_limit: For one method on one case, in seconds.
        reference_limit: For proving one optimum that no suite has stored.
        env: The environment that policies play, unless they have an attribute `env_id`; or a
            function that wraps it.
        vec_normalize: The file of a Stable-Baselines3 model's `VecNormalize`. Models that were
            trained without one ignore it. "none" says that all were.
        against: A method's name. The table then shows the others' paired differences from it.
        out: A folder for the rows, tables and plot. The same call resumes the run in it.
        overwrite: Replace the run in `out`.
        jobs: How many processes; -1 for every core.
        scheduler: The address of a Dask scheduler, in place of `jobs`.
        progress: Whether to show it, on standard error.
        **parameters: Of the problems: `objective`, or `wake_j`, `handover_j` and `outage_j`.
    """
    how = Execution(jobs, scheduler, overwrite, progress)
    seed, time_limit = whole("seed", seed, 0), seconds("time_limit", time_limit)
    limit = seconds("reference_limit", reference_limit)
    first = None if first is None else whole("first", first, 1)
    if sum(each is not None for each in (suite, networks, timelines, draw)) > 1:
        raise ValueError("give only one of suite, networks and draw")
    if suite is not None and not isinstance(suite, Suite):
        suite = load_suite(suite)
    request = selection.Request.of(
        kind,
        suite,
        env,
        networks,
        timelines,
        gains=gains,
        tracks=tracks,
        columns=columns,
        max_gap_s=max_gap_s,
        encoding=encoding,
    )
    resolved = resolve(methods, request.kind, request.env, request.wrap, vec_normalize)
    if suite is not None:
        parameters = {**suite.parameters, **{k: v for k, v in parameters.items() if v is not None}}
    changed = selection.parameters(request.kind, **parameters)
    if request.own is not None:
        given = request.load(config, seed)[:first]
        source = sources.from_instances(
            request.kind, given, len(given), scenario, se, changed, limit
        )
    elif draw is not None:
        count = min(whole("draw", draw, 1), first or draw)
        drop = sources.Drop(load_config(config), seed)
        source = sources.from_instances(request.kind, drop, count, scenario, se, changed, limit)
    elif config is not None:
        raise ValueError("a frozen suite has its own config: give draw or networks with yours")
    elif suite is None and not request.kind.suites:
        raise ValueError(f"there is no suite of the kind {request.kind.name!r}: give draw")
    else:
        frozen = load_suite(next(iter(request.kind.suites))) if suite is None else suite
        source = sources.from_suite(frozen.select(scenario, se, first), changed, limit)

    board = Leaderboard(source, resolved, against, out)
    rules = RunSpec(resolved, case_fields(request.kind), seed, time_limit, limit)
    run_cases(rules, source, board._store, how, {"command": "bench", "env": request.env})
    return board
