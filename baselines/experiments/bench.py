"""`bench`: score methods against the optimum, and rank them."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cfenv.checks import one_of, seconds, whole
from cfenv.io import NetworkSource
from cfenv.io.atomic import PathLike
from cfenv.io.configs import ConfigLike, load_config
from cfenv.io.reading import Columns, TrackSource
from cfenv.text import counted

from ..problem_type import TextTable
from ..registry import changed_parameters
from . import selection
from .methods import resolve_methods
from .report import tables
from .runs.folder import Folder, Reports
from .runs.rows import write_csv
from .runs.runner import Execution
from .scoring.case_rows import case_fields
from .scoring.cases import DEFAULT_ENV, CaseSet, Drops, Request, from_instances, from_suite
from .scoring.groups import GroupTally
from .scoring.results import ScoredRun, method_label
from .scoring.running import RunSpec, run_cases
from .scoring.scores import DIFFERENCE_COLUMNS, Difference, Means, Score, Tally, paired_differences
from .suites import Suite, default_suite, load_suite

_GROUPS_NOTE = (
    "A method's runs are pooled. IQM is the interquartile mean. Intervals are from a bootstrap "
    "over runs and networks, and are too narrow with fewer than about 10 of either."
)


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
    env: str | Callable[[Any], Any] = DEFAULT_ENV,
    vec_normalize: PathLike | None = None,
    against: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
    **parameters: Any,
) -> "Leaderboard":
    """Run methods on a set of cases, and score each plan by its gap to the optimum.

    Each method runs in a process of its own, and cfenv's evaluator checks every plan. The cases
    come from one of `suite`, `networks`, `timelines` and `draw`.

    Args:
        methods: One method, a list, or a dict from names to methods. A method is a solver's name,
            "agent", "agent@16", a trained run, "module:function", "file.py:function", a function
            `problem -> links`, a policy `(obs, info) -> action`, or an object with `solve`. For
            rates and under `power="controlled"`, a function may return powers (K, L) in mW.
            Options may follow a solver's name, as in "margin:margin_se=1,reserve_se=2".
            It may also be a Stable-Baselines3 model or its .zip; loading a zip runs code in it.
            None means the solvers that are not exact and suit the problem. A list in the dict, or a
            repeated "NAME=METHOD", groups runs with different training seeds as one method.
        suite: A frozen suite or its name. The default is "paper", "timeline" for timelines, and
            "sleep" with `sleep="deep"`.
        networks: Your own networks, as files or `Network`s.
        timelines: Your own timelines, as files or `Timeline`s.
        draw: The number of random networks or timelines to draw.
        kind: "snapshot", "timeline" or "rates", if neither the cases nor `env` decide that.
        config: The configuration of drawn networks and of your own.
        gains: A file of path gains in dB, for a table of sites.
        tracks: The UEs' tracks, which turn a table of sites into a timeline.
        columns: Names or numbers the columns of the tracks, as in `cfenv.load_timeline`.
        max_gap_s: The longest gap in a track that is bridged, as in `cfenv.load_timeline`.
        encoding: The code page of the tables, such as "cp1254".
        scenario: "fixed" or "flexible". By default both are run.
        se: A target in bit/s/Hz, or several to run in turn. By default the targets are the
            suite's, or the networks' own.
        first: Use only this many networks, from the first.
        seed: Fixes the methods' seeds, the drawn networks, and the shadowing of a table of sites.
        time_limit: The seconds for one method on one case.
        reference_limit: The seconds for proving an optimum that no suite has stored.
        env: The id of the environment that policies play, or a function that wraps it. A policy's
            own attribute `env_id` takes precedence. "parallel-operators" and "parallel-sites" name
            `cfenv.multi_agent.parallel_env`, for a policy of many agents.
        vec_normalize: The file of a Stable-Baselines3 model's `VecNormalize`. Models that were
            trained without one ignore it. "none" states that all were.
        against: A method's name. The table then shows each other method's paired difference to it.
        out: A folder for the rows, the tables and the figure. The same call resumes the run there.
        overwrite: Replace the run in `out`.
        jobs: The number of processes, or -1 for every core.
        scheduler: The address of a Dask scheduler, in place of `jobs`.
        progress: Whether to show progress on standard error.
        **parameters: Further keywords of the problem's class, such as `objective` and `power`.

    Returns:
        A `Leaderboard`. Print it for the table, or call `scores()` for the numbers.

    Raises:
        ValueError: If an argument is invalid, a method cannot be loaded, or `out` holds a run with
            other settings or with a method that has since changed.

    Example:
        >>> from cfenv.baselines import bench
        >>> board = bench(["search", "greedy"], scenario="flexible", se=1, first=2, progress=False)
        >>> board.scores()["search"].mean_gap
        0.0
    """
    execution = Execution(jobs, scheduler, overwrite, progress)
    seed, time_limit = whole("seed", seed, 0), seconds("time_limit", time_limit)
    limit = seconds("reference_limit", reference_limit)
    first = None if first is None else whole("first", first, 1)
    if sum(each is not None for each in (suite, networks, timelines, draw)) > 1:
        raise ValueError("give only one of suite, networks and draw")
    if suite is not None and not isinstance(suite, Suite):
        suite = load_suite(suite)
    options = {"gains": gains, "tracks": tracks, "columns": columns, "max_gap_s": max_gap_s}
    request = Request.of(
        kind, suite, env, networks, parameters, timelines=timelines, **options, encoding=encoding
    )
    problem_type, parameters = request.problem_type, request.with_env_defaults(parameters)
    if suite is not None:
        suite = suite.of_type(problem_type)
        parameters = {**suite.parameters, **parameters}
    parameters = changed_parameters(problem_type, **parameters)
    env = request.env_for(parameters)
    resolved = resolve_methods(
        methods, problem_type, env, request.wrapper, vec_normalize, parameters
    )
    selected = selection.selected_values(problem_type, scenario, se)
    if request.source is not None:
        given = request.load(config, seed)[:first]
        cases = from_instances(problem_type, given, len(given), selected, parameters, limit)
    elif draw is not None:
        count = min(whole("draw", draw, 1), first or draw)
        drops = Drops(problem_type.config_for(load_config(config), parameters), seed)
        cases = from_instances(problem_type, drops, count, selected, parameters, limit)
    elif config is not None:
        raise ValueError("a frozen suite has its own config: give draw or networks with yours")
    else:
        if suite is None:
            if (name := default_suite(problem_type, parameters)) is None:
                raise ValueError(f"there is no suite of the kind {problem_type.name!r}: give draw")
            suite = load_suite(name, kind=problem_type.name)
        cases = from_suite(suite.select(scenario, se, first), parameters, limit)

    names = {method.name: method.group or method.name for method in resolved}
    board = Leaderboard(cases, names, against, out)
    spec = RunSpec(resolved, board._fields, seed, time_limit, limit)
    run_cases(spec, cases, board._folder, execution, {"command": "bench", "env": env})
    return board


def _ranked(tallies: dict[str, Any]) -> dict[str, Any]:
    def rank(name: str) -> tuple[float, float]:
        score = tallies[name].score()
        return -(score.feasible_share or 0), math.inf if score.mean_gap is None else score.mean_gap

    return {name: tallies[name] for name in sorted(tallies, key=rank)}


class Leaderboard(ScoredRun):
    """The result of `bench`. Printing it gives the table.

    Attributes:
        title: Which cases were run.
        folder: Where the files are, or None if the run was not kept.
        against: The method to which the table shows paired differences, if any.
    """

    def __init__(
        self, cases: CaseSet, names: Mapping[str, str], against: str | None, out: PathLike | None
    ) -> None:
        """`names` maps the name of each run to that of its method, which differs in a group."""
        metric = cases.problem_type.metric(cases.parameters)
        super().__init__(cases, case_fields(cases.problem_type), [metric])
        self._names, self._methods = names, list(dict.fromkeys(names.values()))
        self._has_groups = len(self._methods) < len(names)
        self.against = None if against is None else one_of("against", against, self._methods)
        comparisons: Reports = {
            "table.md": functools.partial(self._write_tables, tables.as_markdown),
            "table.tex": functools.partial(self._write_tables, tables.as_latex),
            "differences.csv": self._write_differences,
        }
        drawn = ["gap_time", *["energy_outage"] * cases.problem_type.over_time]
        figures = self._figures([*drawn, *["profile"] * self._has_groups])
        reports: Reports = {"summary.csv": self._write_summary, **comparisons, **figures}
        self._folder = Folder(out, "cases.csv", reports, self.against, comparisons)
        self.folder = None if out is None else self._folder.path

    def _pooled(self, rows: Iterable[Any], *columns: str) -> dict[Any, Any]:
        """Tally the rows by method and by these columns. The runs of a group are one method."""

        def key(row: Any) -> Any:
            name = self._names[row.method]
            return (name, *(getattr(row, each) for each in columns)) if columns else name

        return self._tallies(rows, key, GroupTally if self._has_groups else Tally)

    @functools.cached_property
    def _ranking(self) -> dict[str, Any]:
        """Each method's tally, the best first."""
        return _ranked(self._pooled(self.rows()) if self._has_groups else self._by_method)

    def scores(
        self, scenario: selection.Scenarios = None, se: selection.Targets = None
    ) -> dict[str, Score]:
        """Return each method's `Score`: the most often feasible first, and then by mean gap.

        Args:
            scenario: Count only the cases in this scenario.
            se: Count only the cases at this target in bit/s/Hz, or at these.

        Raises:
            ValueError: If no case matches.
        """
        selected = selection.selected_values(self._problem_type, scenario, se)
        rows = (r for r in self.rows() if all(getattr(r, k) in v for k, v in selected.items()))
        if not (tallies := _ranked(self._pooled(rows)) if selected else self._ranking):
            raise ValueError(f"no case has scenario={scenario!r} and se={se!r}: ran {self.title}")
        return {name: each.score() for name, each in tallies.items()}

    def details(self) -> dict[str, dict[str, Any]]:
        """For timelines, return each method's "foresight" and its means.

        Those are of the cost's terms in joules, "served_share", "energy_kwh" and "mbit_per_j".
        If any runs are grouped, every method also has its number of "runs", and the interquartile
        mean of its gaps: "iqm_gap", with the 95 % limits "iqm_low" and "iqm_high".
        """
        return {name: each.details() for name, each in self._ranking.items()}

    def differences(self, against: str | None = None) -> dict[str, Difference]:
        """Return each other method's paired `Difference` to one method.

        A group's value in a case is the mean of its runs, if all of them have a feasible plan.

        Args:
            against: That method's name. The default is the run's `against`, or else the first.
        """
        chosen = one_of("against", against or self.against or self._methods[0], self._methods)
        if self._has_groups:
            base = self._ranking[chosen]
            return {n: self._ranking[n].minus(base) for n in self._methods if n != chosen}
        return paired_differences(
            self.rows(), lambda row: row.method, lambda row: (row.case, chosen), self._metric
        )

    @functools.cached_property
    def _means(self) -> dict[str, Means]:
        """Each method's means, by its label and in the order of the ranking."""
        return {method_label(n, t.foresight): t.intervals() for n, t in self._ranking.items()}

    @functools.cached_property
    def _service_rows(self) -> list[tuple[dict[str, str], Means]]:
        """Each method's means and the optimum's, for each scenario apart."""
        tallies, rows = self._pooled(self.rows(), "scenario"), []
        scenarios = sorted({scenario for _, scenario in tallies})
        for scenario in scenarios:
            own = {n: tallies[n, scenario] for n in self._ranking if (n, scenario) in tallies}
            means = {method_label(n, t.foresight): t.intervals() for n, t in own.items()}
            lead = {"Operators": scenario} if len(scenarios) > 1 else {}
            rows += [({"Method": n, **lead}, each) for n, each in self._with_optimum(means).items()]
        return rows

    def _footnotes(self) -> list[str]:
        score, metric = next(iter(self._by_method.values())).score(), self._metrics[0]
        apart = {
            "no feasible plan": score.impossible,
            "neither a plan nor a proof": score.undecided,
        }
        goal = "maximised" if metric.maximised else "minimised"
        return [
            f"Gaps are in the {metric.words}, which is what is {goal}.",
            f"Shares and mean times are over the {counted(score.cases, 'case')} with a known "
            "feasible plan, and gaps over each method's feasible plans.",
            *(
                f"Counted apart: {counted(n, 'case')} with {what}."
                for what, n in apart.items()
                if n
            ),
            *[_GROUPS_NOTE] * self._has_groups,
            *super()._footnotes(),
        ]

    def sections(self, notes: Sequence[str] | None = None) -> list[tables.Section]:
        """Return the ranking, the cost's terms, the energy and the differences. Internal."""
        ranking, metric = _ranking_table(self._ranking, self._is_unproved), self._metrics[0]
        found = [tables.Section(self.title, ranking, self.notes() if notes is None else notes)]
        if terms := self._problem_type.reporting.terms:
            rows, headings, spec = [], {**terms, metric.name: "Total"}, f",.{metric.decimals}f"
            for name, means in self._means.items():
                cells = {h: tables.estimate(means[n].value, spec, "") for n, h in headings.items()}
                rows.append({"Method": name, **cells})
            title = f"The mean {metric.words} in {metric.unit}, over each method's feasible plans"
            found.append(tables.Section(title, tables.table_of(rows)))
        if self._problem_type.over_time:
            found.append(self._service_section(self._service_rows))
        if self.against is not None and (differences := self.differences()):
            title = f"Each method's {metric.words} less that of {self.against}"
            pairs = [({"Method": n}, differences[n]) for n in self._ranking if n in differences]
            found.append(self._difference_section(title, pairs))
        return found

    def _write_summary(self, path: Path) -> None:
        runs = {name: each for name, each in self._by_method.items() if name not in self._methods}
        tallies = {(name, "all", "all"): each for name, each in (self._ranking | runs).items()}
        if self._problem_type.targets is not None:
            tallies |= self._pooled(self.rows(), "scenario", "se")
        details = next(iter(tallies.values())).details()
        rows = [(*key, *t.score(), *map(t.details().get, details)) for key, t in tallies.items()]
        write_csv(path, ("method", "scenario", "se", *Score._fields, *details), rows)

    def _write_differences(self, path: Path) -> None:
        chosen = self.against or self._methods[0]
        rows = [(name, chosen, *each.cells()) for name, each in self.differences().items()]
        write_csv(path, ("method", "against", *DIFFERENCE_COLUMNS), rows)

    def _write_tables(self, render: Callable[[list[tables.Section]], str], path: Path) -> None:
        path.write_bytes(render(self.sections(self._footnotes())).encode())

    def _draw(self, name: str, path: Path) -> None:
        from . import plots

        if name == "energy_outage":
            return plots.draw_energy_outage(
                {"": [self._with_optimum(self._means)]}, self._caption, path
            )
        tallies = dict(zip(self._means, self._ranking.values(), strict=True))
        reference = "best known plan" if self._is_unproved else "optimum"
        draw = plots.draw_profile if name == "profile" else plots.draw_gap_time
        return draw(tallies, reference, self._caption, path)


def _ranking_table(ranking: Mapping[str, Tally], unproved: bool) -> TextTable:
    rows = []
    for name, tally in ranking.items():
        score, means, over_time = tally.score(), tally.intervals(), tally.foresight is not None
        low, high = tables.estimate(score.gap_low), tables.estimate(score.gap_high)
        runs = tally.details().get("runs")
        row = {
            "Method": name,
            "Runs": runs and str(runs),
            "Foresight": tally.foresight,
            "Served": tables.percent(means["served_share"].value) if over_time else None,
            "Feasible": None if over_time else tables.percent(score.feasible_share),
            "Optimal": tables.percent(score.optimal_share),
            "Gap to best known" if unproved else "Mean gap": tables.estimate(score.mean_gap),
            "95 % interval": "-" if low == "-" else f"{low.removesuffix(' %')} to {high}",
            "IQM (95 %)": runs and tables.estimate(means["iqm_gap"]),
            "Gap to bound": tables.estimate(score.mean_gap_to_bound) if unproved else None,
            "Worst gap": tables.estimate(score.worst_gap),
            "Time": tables.duration(score.mean_seconds),
            "Effort limited": f"{score.effort_limited:,}",
            "Failed": f"{score.failed:,}",
        }
        rows.append(row)
    return tables.table_of(rows, optional=["Gap to bound", "Effort limited"])
