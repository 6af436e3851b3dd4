"""Run methods on cases, for `bench` and `sweep` alike."""

import dataclasses
import functools
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

from ...methods.loading import Method
from ...registry import DEFAULT_TYPE, type_of
from ...solve import solve_in_full
from ..methods import at_point, definitions
from ..runs.folder import Folder
from ..runs.rows import Field, row_type
from ..runs.runner import Execution, Work, execute
from ..runs.seeds import method_seed
from ..runs.workers import Task
from .case_rows import STOPPED, score_answer, tighten, upgrade_rows
from .cases import CaseSet, PendingCase
from .changes import ChangeDetector
from .inputs import Digests
from .sandbox import close_sandboxes, sandbox_for

_CaseResult = tuple[list[Any], dict[str, Digests]]
_PointCells = Callable[[int], Mapping[str, Any]]


@dataclasses.dataclass(frozen=True)
class RunSpec:
    """All that a worker needs in order to run a case.

    Attributes:
        methods: The methods to run on each case.
        fields: The columns of a row.
        seed: Fixes the methods' seeds.
        time_limit: The seconds for one method on one case.
        reference_limit: The seconds for finding one reference.
        run_id: Tells this run's child processes from those of other runs.
    """

    methods: Sequence[Method]
    fields: tuple[Field, ...]
    seed: int
    time_limit: float
    reference_limit: float
    run_id: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)

    def run_case(self, number: int, case: PendingCase, cells: Mapping[str, Any]) -> _CaseResult:
        """Return a case's rows, which include `cells`, and the files that each method read."""
        problem, seed = case.problem(), method_seed(self.seed, case.network)
        reference = case.reference or solve_in_full(problem, "auto", self.reference_limit)
        names, rows, inputs = [name for name, _ in self.fields], [], {}
        for method in self.methods:
            with sandbox_for(self.run_id, method) as sandbox:
                variant = at_point(method, cells)
                answer = sandbox.ask(variant, problem, seed, self.time_limit)
                causal = sandbox.causal.get(variant.name)
                inputs[method.name] = sandbox.newly_read()
            row, plan = score_answer(problem, reference, answer)
            row |= cells
            row |= {"method": method.name, "case": number, "network": case.network, "seed": seed}
            if plan is not None and not row["reason"] and row["seconds"] >= self.time_limit:
                row["reason"] = STOPPED
            row["foresight"] = "causal" if causal else "clairvoyant"
            if "ue_se" in names:
                achieved = () if plan is None else type_of(problem).reporting.ue_se(plan)
                row["ue_se"] = " ".join(f"{each:.4f}" for each in achieved)
            rows.append(row)
        tighten(problem, rows)
        return [row_type("CaseRow", self.fields)(*map(row.get, names)) for row in rows], inputs


class _CaseWork(Work[Any]):
    """One task for each case, which gives a row for each method."""

    unit = "cases"

    def __init__(
        self, spec: RunSpec, cases: CaseSet, cells: _PointCells, folder: Folder, local: bool
    ) -> None:
        self._spec, self._cases, self._cells, self._folder = spec, cases, cells, folder
        self._changes = ChangeDetector(spec.methods, folder, local)
        self.row_type, self.total = row_type("CaseRow", spec.fields), cases.size
        self.cleanup = functools.partial(close_sandboxes, spec.run_id)

    def key(self, row: Any) -> Hashable:
        return row.case, row.method

    def wanted(self) -> Sequence[Hashable]:
        return [(self.done, method.name) for method in self._spec.methods]

    def tasks(self) -> Iterator[Task[_CaseResult]]:
        for n in range(self.done, self.total):
            yield functools.partial(self._spec.run_case, n, self._cases.case(n), self._cells(n))

    def upgrade(self, folder: Folder) -> None:
        upgrade_rows(folder, self._spec.fields, self._cases, self._spec.time_limit)

    def begin(self) -> None:
        if self.done:
            self._changes.check(self._cases, self.row_type, self.done, self._spec.time_limit)
        for method in self._spec.methods:
            for note in method.notes:
                self._folder.note(note)

    def rows_in(self, result: _CaseResult) -> list[Any]:
        rows, inputs = result
        self._changes.record(inputs)
        return rows


def run_cases(
    spec: RunSpec,
    cases: CaseSet,
    folder: Folder,
    execution: Execution,
    settings: Mapping[str, Any],
    cells: _PointCells = lambda number: {},
) -> None:
    """Start or resume a run, and finish it. `cells(n)` gives further columns for case n."""
    try:
        methods = [_load_once(spec.run_id, method) for method in spec.methods]
        if execution.jobs != 1 or execution.scheduler is not None:
            close_sandboxes(spec.run_id)
        problem_type, stored = cases.problem_type, folder.stored_settings()
        settings = {
            **settings,
            "kind": None if problem_type is DEFAULT_TYPE else problem_type.name,
            "methods": [method.name for method in methods],
            "definitions": definitions(methods, stored),
            "seed": spec.seed,
            "time_limit": spec.time_limit,
            **cases.settings,
            **cases.parameters,
        }
        digest = stored.get("networks_digest")  # Version 0.2.0 stored one that is not portable.
        differs = digest not in (None, settings.get("networks_digest"))
        if differs and digest == problem_type.instances.digest_all(cases.given, portable=False):
            settings["networks_digest"] = digest
        spec, local = dataclasses.replace(spec, methods=methods), execution.scheduler is None
        execute(_CaseWork(spec, cases, cells, folder, local), folder, settings, execution)
    finally:
        close_sandboxes(spec.run_id)


def _load_once(run_id: str, method: Method) -> Method:
    """Load a method before the run, so that a typo gives one error and not one for each case."""
    if method.origin == "solver" and method.target != "gurobi":  # Only that one may be absent.
        return method
    with sandbox_for(run_id, method) as sandbox:
        return sandbox.loaded(method)
