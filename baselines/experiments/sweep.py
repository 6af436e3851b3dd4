"""`sweep`: score methods at each point of a grid of settings, on shared drops."""

import collections
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfenv.checks import seconds, whole
from cfenv.io import NetworkSource
from cfenv.io.atomic import PathLike
from cfenv.io.configs import ConfigLike, load_config
from cfenv.io.reading import Columns, TrackSource
from cfenv.model.config import Config, Group, keys_of

from ..problem_type import digest_of
from . import selection
from .grid import Grid, read_axes
from .methods import resolve_methods, with_varied
from .report import tables
from .report.intervals import Cdf, flat, flat_names, share
from .runs.folder import Folder, Reports
from .runs.rows import write_csv
from .runs.runner import Execution
from .scoring.case_rows import case_fields
from .scoring.cases import DEFAULT_ENV, CaseSet, Drops, Request, cases_at
from .scoring.results import ScoredRun, method_label
from .scoring.running import RunSpec, run_cases
from .scoring.scores import DIFFERENCE_COLUMNS, Means, Summary, ceilings, paired_differences

DEFAULT_DRAW = 30
_MEANS_NOTE = (
    "The share feasible and the time are over all drops. Other means are over each method's "
    "feasible plans alone, and so over easier drops where that share is below 100 %."
)
_COUNTS = ("drops", "impossible", "unproved", "failed")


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
    env: str | Callable[[Any], Any] = DEFAULT_ENV,
    vec_normalize: PathLike | None = None,
    against: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
    **parameters: Any,
) -> "Study":
    """Score methods at each value of a setting, or at each point of a grid of settings.

    All points use the same seeds for their networks, so differences between points are paired.
    The arguments that are not listed here are those of `bench`.

    Args:
        methods: As in `bench`.
        vary: The values of each key, such as {"ues": [4, 6, 8]} or "ues=4,6,8". A key is "se", a
            key of `Config`, a keyword of `Problem` or `TimelineProblem`, or an option of some of
            the solvers, such as "horizon". Several make a grid.
        draw: The number of random networks at each point. The default is 30.
        scenario: "fixed" or "flexible", the default. "both" adds the scenario to the grid.
        se: A target in bit/s/Hz. Several add the target to the grid.
        against: What paired differences are taken from: a method's name, by default the first, or
            one value of a key, such as "scenario=fixed".

    Returns:
        A `Study`. Print it for the table, or call `summaries()` for the numbers.

    Raises:
        ValueError: If a key is unknown or a value invalid, and as `bench` does.

    Example:
        >>> from cfenv.baselines import sweep
        >>> study = sweep("greedy", {"ues": [2, 4]}, se=1, draw=2, progress=False)
        >>> [(each.at, each.drops) for each in study.summaries()]
        [({'ues': 2}, 2), ({'ues': 4}, 2)]
    """
    execution = Execution(jobs, scheduler, overwrite, progress)
    seed, time_limit = whole("seed", seed, 0), seconds("time_limit", time_limit)
    limit = seconds("reference_limit", reference_limit)
    if sum(each is not None for each in (networks, timelines, draw)) > 1:
        raise ValueError("give only one of networks and draw")
    options = {"gains": gains, "tracks": tracks, "columns": columns, "max_gap_s": max_gap_s}
    request = Request.of(
        kind, None, env, networks, parameters, timelines=timelines, **options, encoding=encoding
    )
    problem_type = request.problem_type
    axes, selected = read_axes(vary), selection.selected_values(problem_type, scenario, se)
    if both := [key for key in axes if (selected | parameters).get(key) is not None]:
        raise ValueError(f"{both[0]} is varied, and so cannot be given as well")
    axes |= {key: list(values) for key, values in selected.items() if len(values) > 1}
    shared = selection.default_values(problem_type, drawn=request.source is None)
    shared |= {key: values[0] for key, values in selected.items() if len(values) == 1}
    grid = Grid(
        problem_type, axes, load_config(config), shared, request.with_env_defaults(parameters)
    )
    # One list of methods serves all points, so a point that needs its own environment decides.
    usual = problem_type.default_env({})
    hardest = max(
        map(grid.parameters, grid.points), key=lambda p: problem_type.default_env(p) != usual
    )
    env = request.env_for(hardest)
    resolved = resolve_methods(methods, problem_type, env, request.wrapper, vec_normalize, hardest)
    resolved = with_varied(resolved, {key: grid.axes[key] for key in grid.options})
    count = DEFAULT_DRAW if draw is None else whole("draw", draw, 1)
    cases, most = _cases_on(grid, request, config, count, seed)

    study = Study(cases, grid, most, [method.name for method in resolved], against, out)
    run_cases(
        RunSpec(resolved, study._fields, seed, time_limit, limit),
        cases,
        study._folder,
        execution,
        {"command": "sweep", "env": env, "reference_limit": limit},
        cells=lambda n: grid.cells(grid.points[n % len(grid.points)]),
    )
    return study


def _drawn_parts(instance: Any) -> str:
    """Hash the parts of a network or a timeline that the keys of gains and of time act on."""
    networks = getattr(instance, "networks", [])
    parts = [each.statistics.signal for each in networks or [instance]]
    parts += [instance.se, np.float64(instance.slot_s)] if networks else []
    return digest_of(*(each.tobytes() for each in parts))


def _check_effects(grid: Grid, instances: Sequence[Sequence[Any]]) -> None:
    """Refuse a key that changes nothing in one of the user's instances, given for each point."""
    keys = keys_of(Group.GAINS, Group.STATISTICS, Group.TIME)
    for key in (key for key, values in grid.axes.items() if key in keys and len(values) > 1):
        others = [tuple((point | {key: None}).values()) for point in grid.points]
        for versions in zip(*instances, strict=True):
            if len(set(zip(others, map(_drawn_parts, versions), strict=True))) == len(set(others)):
                raise ValueError(
                    f"{key} cannot be varied on the given {grid.problem_type.instances.noun}s, "
                    "which bring their own gains, statistics or demand: it would not change them"
                )


def _cases_on(
    grid: Grid, request: Request, config: ConfigLike, count: int, seed: int
) -> tuple[CaseSet, list[dict[str, float]]]:
    """Return the cases, ordered by drop and then by point, and the `ceilings` of each point.

    Settings that make no problem are refused now.
    """
    problem_type, points, noun = grid.problem_type, grid.points, grid.problem_type.instances.noun

    @functools.lru_cache(maxsize=1)
    def trial_drop(drawn_from: Config) -> list[Any]:
        return [problem_type.instances.draw(drawn_from.replace(realisations=2), 0)]

    @functools.cache
    def loaded(*changes: tuple[str, Any]) -> list[Any]:
        found = request.load(grid.config(dict(changes)) if changes else config, seed)
        for key, value in changes:
            if any(getattr(each.config, key) != value for each in found):
                raise ValueError(f"{key} cannot be varied on the given {noun}s, which fix it")
        return found

    sources: list[Any] = []
    most = []
    for point in points:
        parameters = grid.parameters(point)
        if request.source is None:
            drops = Drops(problem_type.config_for(grid.config(point), parameters), seed)
            trials = trial_drop(drops.config)
        else:
            trials = loaded(*grid.config_changes(point).items())
        for each in trials:
            problem_type.problem(each, **parameters)
        sources.append(drops if request.source is None else trials)
        limits = list(map(ceilings, trials))
        most.append({name: max(each[name] for each in limits) for name in limits[0]})

    if request.source is not None:
        _check_effects(grid, sources)
    cases = cases_at(
        problem_type, [*zip(sources, map(grid.parameters, points), strict=True)], count
    )
    cases.settings.update(config=load_config(config).model_dump(), vary=list(grid.axes.items()))
    others = {key: value for key, value in grid.fixed.items() if key not in grid.axes}
    values: dict[str, Any] = {key: [others.pop(key)] for key in ("scenario", "se") if key in others}
    title = selection.title_of(problem_type, f"{cases.title} a point", values, others)
    return cases._replace(title=title, parameters=grid.fixed), most


def _lead(point: Mapping[str, Any], method: str) -> dict[str, str]:
    """Return the first cells of a row of a table."""
    return {key: selection.shown(value) for key, value in point.items()} | {"Method": method}


class Study(ScoredRun):
    """The result of `sweep`. Printing it gives the table.

    Attributes:
        title: Which cases were run.
        folder: Where the files are, or None if the run was not kept.
        against: The method, or the "KEY=VALUE", that paired differences are taken from.
    """

    def __init__(
        self,
        cases: CaseSet,
        grid: Grid,
        most: Sequence[Mapping[str, float]],
        methods: Sequence[str],
        against: str | None,
        out: PathLike | None,
    ) -> None:
        problem_type, self._grid, self._most = cases.problem_type, grid, most
        of_case = case_fields(problem_type, ("ue_se", str))
        of_point = [field for field in grid.fields() if field[0] not in dict(of_case)]
        metrics = [problem_type.metric(grid.parameters(point)) for point in grid.points]
        super().__init__(cases, (*of_point, *of_case), metrics)
        self.against = methods[0] if against is None else against
        if self.against not in methods and "=" not in self.against:
            raise ValueError(
                f"against must be one of {', '.join(methods)}, or KEY=VALUE, not {against!r}"
            )
        self._partners = None if self.against in methods else grid.partners(self.against)

        titled = [name for name, each in problem_type.reporting.columns.items() if each.title]
        figures = [metrics[0].name, "gap", "feasible", *titled, "time", "se_cdf"]
        if self._partners is not None or len(methods) > 1:
            figures.append("difference")
        figures += ["energy_outage"] * problem_type.over_time
        reports: Reports = {
            "summary.csv": self._write_summary,
            "differences.csv": self._write_differences,
            **self._figures(figures),
        }
        comparisons = [name for name in reports if name.startswith("difference")]
        self._folder = Folder(out, "cases.csv", reports, self.against, comparisons)
        self.folder = None if out is None else self._folder.path

    def _group(self, row: Any) -> tuple[int, str]:
        """Return the number of a row's point, and its method."""
        return row.case % len(self._grid.points), row.method

    def _partner(self, row: Any) -> tuple[int, str]:
        if self._partners is None:
            return row.case, self.against
        point, method = self._group(row)
        return row.case - point + self._partners[point], method

    @functools.cached_property
    def _summaries(self) -> list[Summary]:
        differences = paired_differences(self.rows(), self._group, self._partner, self._metric)
        found = []
        for (n, method), tally in self._tallies(self.rows(), self._group).items():
            score, drops = tally.score(), tally.outcomes.total()
            labels = self._grid.points[n], method, tally.foresight
            counts = drops, score.impossible, score.unproved + score.undecided, score.failed
            feasible = share(tally.outcomes["optimal"] + tally.outcomes["feasible"], drops)
            means = feasible, tally.intervals(self._most[n]), differences.get((n, method))
            found.append(Summary(*labels, *counts, *means, score.effort_limited))
        return found

    def summaries(self) -> list[Summary]:
        """Return a `Summary` for each point and method, ordered by point."""
        return list(self._summaries)

    def _service(self) -> list[dict[str, Means]]:
        """Return, for each point, the means of each method and of the optimum in hindsight."""
        points = itertools.groupby(self._summaries, lambda each: each.at)
        return [
            self._with_optimum(
                {method_label(each.method, each.foresight): each.mean for each in at}
            )
            for _, at in points
        ]

    def _footnotes(self) -> list[str]:
        return [*([] if self._problem_type.over_time else [_MEANS_NOTE]), *super()._footnotes()]

    @property
    def _metric_words(self) -> str:
        """The metric in words. A sweep over the objective has several, and gets a general name."""
        first, *others = self._metrics
        if all(each.words == first.words for each in others):
            return first.words
        return f"{'maximised' if first.maximised else 'minimised'} {first.name}"

    def sections(self, notes: Sequence[str] | None = None) -> list[tables.Section]:
        """Return the tables of means and that of paired differences. Internal."""
        metric, words = self._metrics[0], self._metric_words
        spec, over_time = f",.{metric.decimals}f", self._problem_type.over_time
        rows, differences, unproved = [], [], self._is_unproved
        for each in self._summaries:
            lead, mean = _lead(each.at, method_label(each.method, each.foresight)), each.mean
            row = {
                **lead,
                "Served": tables.percent(mean["served_share"].value) if over_time else None,
                "Feasible": None if over_time else tables.percent(each.feasible.value),
                f"{selection.capitalised(words)} (95 %)": tables.estimate(
                    mean[metric.name], spec, metric.unit
                ),
                **{
                    f"{heading} {metric.unit}": tables.estimate(mean[term].value, spec, "")
                    for term, heading in self._problem_type.reporting.terms.items()
                },
                f"Gap {'to best known ' * unproved}(95 %)": tables.estimate(mean["gap"]),
                "Gap to bound": tables.estimate(mean["gap_to_bound"].value) if unproved else None,
                "Time": tables.duration(mean["seconds"].value),
                "Effort limited": f"{each.effort_limited:,}",
                "Failed": f"{each.failed:,}",
            }
            rows.append(row)
            if each.difference is not None:
                differences.append((lead, each.difference))
        table = tables.table_of(rows, optional=["Gap to bound", "Effort limited", "Failed"])
        found = [tables.Section(self.title, table, self.notes() if notes is None else notes)]
        if over_time:
            points = zip(self._grid.points, self._service(), strict=True)
            service = [(_lead(at, n), mean) for at, means in points for n, mean in means.items()]
            found.append(self._service_section(service))
        if differences:
            title = f"The {words} less that of {self.against}, drop by drop"
            found.append(self._difference_section(title, differences))
        return found

    def _write_summary(self, path: Path) -> None:
        labels = ["method", *["foresight"] * self._problem_type.over_time, *_COUNTS]
        rows = [
            [
                *self._grid.cells(each.at).values(),
                *(getattr(each, name) for name in labels),
                *flat([each.feasible, *each.mean.values()]),
                each.effort_limited,
            ]
            for each in self._summaries
        ]
        means = flat_names(["feasible", *self._summaries[0].mean])
        write_csv(path, [*dict(self._grid.fields()), *labels, *means, "effort_limited"], rows)

    def _write_differences(self, path: Path) -> None:
        rows = [
            [*self._grid.cells(each.at).values(), each.method, self.against, *found.cells()]
            for each in self._summaries
            if (found := each.difference) is not None
        ]
        header = [*dict(self._grid.fields()), "method", "against", *DIFFERENCE_COLUMNS]
        write_csv(path, header, rows)

    @functools.cached_property
    def _cdfs(self) -> list[Cdf]:
        """The CDFs of the UEs' SE, in the order of the summaries."""
        top = max((max(map(float, row.ue_se.split()), default=0) for row in self.rows()), default=0)
        steps = np.linspace(0, 1.02 * top or 1, 400)
        found: dict[tuple[int, str], Cdf] = collections.defaultdict(lambda: Cdf(steps))
        for row in self.rows():
            found[self._group(row)].add(np.array(row.ue_se.split(), dtype=np.float64))
        return list(found.values())

    def _draw(self, name: str, path: Path) -> None:
        from .plots import SweepFigures

        figures = SweepFigures(self._grid, self._summaries, self._caption)
        if name == "se_cdf":
            figures.draw_cdfs(self._cdfs, path)
        elif name == "energy_outage":
            figures.draw_energy_outage(self._service(), path)
        else:
            figures.draw(name, self._metric_words, self._metrics[0].unit, self.against, path)
