"""`sweep`: `bench` at each point of a grid, on shared drops."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from cfenv.checks import seconds, whole
from cfenv.io import NetworkSource
from cfenv.io.atomic import PathLike
from cfenv.io.configs import ConfigLike, load_config
from cfenv.io.reading import Columns, TrackSource
from cfenv.model.config import Config
from cfenv.text import counted

from ... import selection
from ...methods.naming import resolve
from ..runs.driver import Execution
from ..scoring import sources
from ..scoring.running import RunSpec, run_cases
from .grid import Grid, read_axes, with_lists
from .study import Study

DEFAULT_DRAW = 30


def _source(
    grid: Grid,
    request: selection.Request,
    config: ConfigLike,
    count: int | None,
    seed: int,
    fixed: dict[str, Any],
) -> sources.Source:
    """Every point on the first drop, then every point on the second, and so on."""
    kind, points = grid.kind, grid.points

    @functools.cache
    def drop(at_point: Config) -> sources.Drop:
        kind.draw(at_point.replace(realisations=2), 0)  # What cannot be drawn is refused now.
        return sources.Drop(at_point, seed)

    @functools.cache
    def loaded(*changes: tuple[str, Any]) -> list[Any]:
        found = request.load(grid.config(dict(changes)) if changes else config, seed)[:count]
        for key, value in changes:
            if any(getattr(each.config, key) != value for each in found):
                raise ValueError(f"{key} cannot be varied on the given {kind.noun}s, which fix it")
        return found

    settings: dict[str, Any] = {"config": load_config(config).model_dump()}
    instances: list[Any]
    if request.own is None:
        instances, notes = [drop(grid.config(at)) for at in points], []
        count, settings["numpy"] = count or DEFAULT_DRAW, np.__version__
    else:
        instances = [loaded(*grid.changes(at).items()) for at in points]
        for at, given in zip(points, instances, strict=True):
            for each in given:
                kind.problem(each, **grid.parameters(at))
        count, notes = len(instances[0]), sources.notes_of(instances[0])
        settings["networks_digest"] = sources.given_digest(kind, instances[0])

    def case(n: int) -> sources.CaseSpec:
        number, point = divmod(n, len(points))
        instance = instances[point] if request.own is None else instances[point][number]
        return sources.spec_of(kind, instance, number, grid.parameters(points[point]))

    what = counted(count, f"{'drawn' if request.own is None else 'given'} {kind.noun}") + " a point"
    others = {key: value for key, value in fixed.items() if key not in ("scenario", "se")}
    scenarios = [] if "scenario" in grid.axes else [fixed["scenario"]]
    se = [] if "se" in grid.axes else [fixed.get("se")]
    title = sources.title_of(kind, what, scenarios, se, others)
    settings |= {"networks": count, "vary": list(grid.axes.items())}
    given = [] if request.own is None else instances[0]
    return sources.Source(kind, title, count * len(points), case, settings, fixed, notes, given)


def sweep(
    methods: Any,
    vary: Any,
    *,
    draw: int | None = None,
    networks: NetworkSource | None = None,
    timelines: Any = None,
    kind: str | None = None,
    config: ConfigLike = None,
    gains: PathLike | None = None,
    tracks: TrackSource | None = None,
    columns: Columns | None = None,
    max_gap_s: float | None = None,
    encoding: str | None = None,
    scenario: selection.Scenarios = None,
    se: selection.Targets = None,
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
) -> Study:
    """Score methods at each value of a parameter. Arguments not listed here are as in `bench`.

    Args:
        methods: As in `bench`.
        vary: Such as {"ues": [4, 6, 8]} or "ues=4,6,8". A key is one of the configuration's, "se",
            "scenario", "objective" or a timeline's price. Several keys make a grid.
        draw: How many drops at each point; by default 30. Drop n has one seed at all points.
        scenario: By default "flexible". Both together are one more key of the grid.
        se: A target. Several are one more key of the grid.
        against: What the paired differences are from: a method's name, by default the first, or
            one value of a key, such as "scenario=fixed".
    """
    how = Execution(jobs, scheduler, overwrite, progress)
    seed, time_limit = whole("seed", seed, 0), seconds("time_limit", time_limit)
    limit = seconds("reference_limit", reference_limit)
    if sum(each is not None for each in (networks, timelines, draw)) > 1:
        raise ValueError("give only one of networks and draw")
    request = selection.Request.of(
        kind,
        None,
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
    axes, fixed = with_lists(read_axes(vary), scenario, se)
    if both := [key for key in axes if parameters.get(key) is not None]:
        raise ValueError(f"{both[0]} is varied, and so cannot be given as well")
    usual = {"scenario": "flexible", "se": request.kind.drawn_se if request.own is None else None}
    fixed = usual | fixed | selection.parameters(request.kind, **parameters)
    grid = Grid(request.kind, axes, load_config(config), fixed)
    count = None if draw is None else whole("draw", draw, 1)
    source = _source(grid, request, config, count, seed, fixed)

    study = Study(source, grid, resolved, against, out)
    run_cases(
        RunSpec(resolved, study.fields, seed, time_limit, limit),
        source,
        study._store,
        how,
        {"command": "sweep", "env": request.env, "reference_limit": limit},
        given=lambda n: grid.cells(grid.points[n % len(grid.points)]),
    )
    return study
