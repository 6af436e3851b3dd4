"""Run methods on a source's cases, for `bench` and `sweep` alike."""

import dataclasses
import functools
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

from ...kinds import DEFAULT, kind_of
from ...methods.origins import Method
from ...suites.reference import find_reference
from ...suites.suite import Case
from ..runs.driver import Execution, Work, execute
from ..runs.folder import Folder
from ..runs.rows import Field, row_type
from ..runs.seeds import method_seed
from ..runs.workers import Task
from .changes import Changes
from .inputs import Digests
from .judging import STOPPED, judge
from .sandbox import close_sandboxes, sandbox_for
from .sources import CaseSpec, Source, given_digest
from .upgrading import upgrade_rows

_Outcome = tuple[list[Any], dict[str, Digests]]


@dataclasses.dataclass(frozen=True)
class RunSpec:
    """What every worker must know.

    Attributes:
        methods: Those to run on each case.
        fields: The columns of a row.
        seed: Fixes the methods' seeds.
        time_limit: For one method on one case.
        reference_limit: For finding one reference.
        run: Tells this run's child processes from those of others.
    """

    methods: Sequence[Method]
    fields: tuple[Field, ...]
    seed: int
    time_limit: float
    reference_limit: float
    run: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)

    def run_case(self, number: int, case: CaseSpec, given: Mapping[str, Any]) -> _Outcome:
        """A case's rows, and the files that the methods have newly read."""
        problem, seed = case.problem(), method_seed(self.seed, case.network)
        reference = case.reference or find_reference(problem, self.reference_limit)
        names, rows, inputs = [name for name, _ in self.fields], [], {}
        for method in self.methods:
            with sandbox_for(self.run, method) as sandbox:
                answer = sandbox.ask(method, problem, seed, self.time_limit)
                causal = sandbox.causal.get(method.name)
                inputs[method.name] = sandbox.newly_read()
            row, plan = judge(Case(case.network, problem, reference), answer)
            row |= {**given, "method": method.name, "case": number, "seed": seed}
            if plan is not None and not row["reason"] and row["seconds"] >= self.time_limit:
                row["reason"] = STOPPED
            row["foresight"] = "causal" if causal else "clairvoyant"
            if "ue_se" in names:
                achieved = () if plan is None else kind_of(problem).achieved_se(plan)
                row["ue_se"] = " ".join(f"{each:.4f}" for each in achieved)
            rows.append(row_type("CaseRow", self.fields)(*map(row.get, names)))
        return rows, inputs


class _Cases(Work[Any]):
    unit = "cases"

    def __init__(
        self,
        spec: RunSpec,
        source: Source,
        given: Callable[[int], Mapping[str, Any]],
        changes: Changes,
        folder: Folder,
    ) -> None:
        self._folder = folder
        self._spec, self._source, self._given, self._changes = spec, source, given, changes
        self.row_type, self.total = row_type("CaseRow", spec.fields), source.size
        self.tidy = functools.partial(close_sandboxes, spec.run)

    def key(self, row: Any) -> Hashable:
        return row.case, row.method

    def wanted(self) -> Sequence[Hashable]:
        return [(self.done, method.name) for method in self._spec.methods]

    def tasks(self) -> Iterator[Task[_Outcome]]:
        for n in range(self.done, self.total):
            yield functools.partial(self._spec.run_case, n, self._source.case(n), self._given(n))

    def upgrade(self, folder: Folder) -> None:
        upgrade_rows(folder, self._spec.fields, self._source, self._spec.time_limit)

    def begin(self) -> None:
        if self.done:
            self._changes.refuse_any(self._source, self.row_type, self.done, self._spec.time_limit)
        for method in self._spec.methods:
            for note in method.notes:
                self._folder.note(note)

    def rows_in(self, result: _Outcome) -> list[Any]:
        rows, inputs = result
        self._changes.record(inputs)
        return rows


def run_cases(
    spec: RunSpec,
    source: Source,
    folder: Folder,
    how: Execution,
    settings: Mapping[str, Any],
    given: Callable[[int], Mapping[str, Any]] = lambda number: {},
) -> None:
    """Do what is left of a run. `given(n)` holds further columns for the rows of case n."""
    try:
        methods = [_load_once(spec.run, method) for method in spec.methods]
        if how.jobs != 1 or how.scheduler is not None:
            close_sandboxes(spec.run)
        spec = dataclasses.replace(spec, methods=methods)
        settings = {
            **settings,
            "kind": None if source.kind is DEFAULT else source.kind.name,
            "methods": [method.name for method in methods],
            "definitions": {method.name: method.settings() for method in methods},
            "seed": spec.seed,
            "time_limit": spec.time_limit,
            **source.settings,
            **source.parameters,
        }
        stored = folder.stored_settings().get("networks_digest")
        differs = stored not in (None, settings.get("networks_digest"))
        if differs and stored == given_digest(source.kind, source.given, portable=False):
            settings["networks_digest"] = stored
        changes = Changes(methods, folder, here=how.scheduler is None)
        execute(_Cases(spec, source, given, changes, folder), folder, settings, how)
    finally:
        close_sandboxes(spec.run)


def _load_once(run: str, method: Method) -> Method:
    """Load it once before the run, so that a typo is one error and not one per case."""
    if method.origin == "solver" and method.target != "gurobi":  # Only that one may be absent.
        return method
    with sandbox_for(run, method) as sandbox:
        return sandbox.loaded(method)
