"""`bench`: run methods on cases, and score them."""

import dataclasses
import functools
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

from cfenv.checks import seconds, whole
from cfenv.io import NetworkSource, networks_from
from cfenv.io.atomic import PathLike
from cfenv.io.configs import ConfigLike, load_config

from ...suites.suite import Case, Suite, load_suite
from ..runs import checks
from ..runs.driver import Execution, Work, carry_out
from ..runs.seeds import method_seed
from ..runs.workers import Task
from . import sources
from .judging import CaseRow, judge
from .leaderboard import Leaderboard
from .methods import Method, resolve
from .sandbox import close_sandboxes, sandbox_for


@dataclasses.dataclass(frozen=True)
class _Contest:
    """What every worker must know."""

    run: str
    methods: Sequence[Method]
    seed: int
    time_limit: float

    def play(self, number: int, recipe: Callable[[], Case]) -> list[CaseRow]:
        case, rows = recipe(), []
        seed = method_seed(self.seed, case.network)
        for method in self.methods:
            with sandbox_for(self.run, method) as sandbox:
                answer = sandbox.ask(method, case.problem, seed, self.time_limit)
            rows.append(judge(method.name, number, case, seed, answer))
        return rows


class _Cases(Work[CaseRow]):
    row_type = CaseRow
    unit = "cases"

    def __init__(self, contest: _Contest, source: sources.Source) -> None:
        self._contest, self._source, self.total = contest, source, source.size
        self.tidy = functools.partial(close_sandboxes, contest.run)

    def key(self, row: CaseRow) -> Hashable:
        return row.case, row.method

    def wanted(self) -> Sequence[Hashable]:
        return [(self.done, method.name) for method in self._contest.methods]

    def tasks(self) -> Iterator[Task[list[CaseRow]]]:
        for number in range(self.done, self.total):
            yield functools.partial(self._contest.play, number, self._source.recipe(number))


def _tried(run: str, method: Method) -> Method:
    """Load it once before the run, so that a typo is one error and not one per case."""
    if method.kind == "solver" and method.target != "gurobi":  # Only that one may be absent.
        return method
    with sandbox_for(run, method) as sandbox:
        return dataclasses.replace(method, fingerprint=sandbox.fingerprint(method))


def bench(
    methods: Any,
    suite: PathLike | Suite | None = None,
    *,
    networks: NetworkSource | None = None,
    draw: int | None = None,
    config: ConfigLike = None,
    gains: PathLike | None = None,
    scenario: checks.Scenarios = None,
    se: checks.Targets = None,
    first: int | None = None,
    seed: int = 0,
    time_limit: float = 60,
    reference_limit: float = 60,
    env: str = "cfenv/CellFree-v0",
    out: PathLike | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
) -> Leaderboard:
    """Score methods against the optimum. docs/benchmarking.md has the details.

    Args:
        methods: One method, a list, or a dict from the names to show. A method is a solver's name,
            "agent", "agent@16", a trained run, "module:function", "file.py:function", a function
            `problem -> links`, a policy `(obs, info) -> action`, or an object with `solve`.
        suite: A frozen suite or its name; "paper" if no other cases are given.
        networks: Your own networks instead: files or `Network`s.
        draw: Or so many freshly drawn networks.
        config: The parameters of those two.
        gains: Path gains for a site table.
        scenario: "fixed" or "flexible"; by default both.
        se: A target, or several to run in turn. By default the suite's, or the networks' own.
        first: Only the first so many networks.
        seed: Fixes the methods' seeds, drawn networks and a site table's shadowing.
        time_limit: For one method on one case, in seconds.
        reference_limit: For proving one optimum that no suite has stored.
        env: The environment that policies play, unless they have an attribute `env_id`.
        out: A folder for the rows, tables and plot. The same call resumes the run in it.
        overwrite: Replace the run in `out`.
        jobs: How many processes; -1 for every core.
        scheduler: The address of a Dask scheduler, in place of `jobs`.
        progress: Whether to show it, on standard error.
    """
    how = Execution(jobs, scheduler, overwrite, progress)
    seed, time_limit = whole("seed", seed, 0), seconds("time_limit", time_limit)
    limit = seconds("reference_limit", reference_limit)
    first = None if first is None else whole("first", first, 1)
    entrants = resolve(methods, env)
    if sum(each is not None for each in (suite, networks, draw)) > 1:
        raise ValueError("give only one of suite, networks and draw")
    if gains is not None and networks is None:
        raise ValueError("gains apply to a table of sites: give one as networks")
    if networks is not None:
        given = networks_from(networks, config=config, seed=seed, gains=gains)
        source = sources.from_networks(given[:first], scenario, se, limit)
    elif draw is not None:
        count = min(whole("draw", draw, 1), first or draw)
        source = sources.from_drops(load_config(config), count, seed, scenario, se, limit)
    elif config is not None:
        raise ValueError("a frozen suite has its own config: give draw or networks with yours")
    else:
        frozen = suite if isinstance(suite, Suite) else load_suite(suite or "paper")
        source = sources.from_suite(frozen.select(scenario, se, first))

    board, run = Leaderboard(source.title, source.notes, out), uuid.uuid4().hex
    try:
        entrants = [_tried(run, method) for method in entrants]
        if jobs != 1 or scheduler is not None:
            close_sandboxes(run)
        settings = {
            "command": "bench",
            "methods": [method.name for method in entrants],
            "definitions": {method.name: method.settings() for method in entrants},
            "seed": seed,
            "time_limit": time_limit,
            "env": env,
            **source.settings,
        }
        work = _Cases(_Contest(run, entrants, seed, time_limit), source)
        carry_out(work, board._store, settings, how)
    finally:
        close_sandboxes(run)
    return board
