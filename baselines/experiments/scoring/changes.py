"""Detect that a method has changed, so that its old and new results never share a table.

A run's record holds a digest of each file that a method's process was seen to read. Other inputs,
such as environment variables, are caught by replaying the first cases: a method has changed if it
consistently gives other plans than before. A method whose plans vary from call to call is
unseeded, and only its files are compared.
"""

import datetime
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...methods.calling import FAILURES
from ...methods.loading import Method
from ...problem_type import AnyProblemType
from ...registry import type_of
from ..runs.folder import ADVICE, Folder
from ..runs.rows import read_rows
from .case_rows import NEWER_COLUMNS, plan_columns
from .cases import CaseSet
from .inputs import Digests, file_digest
from .sandbox import Sandbox

_MAX_CASES, _MAX_SECONDS = 24, 5.0
"""Limits on the part of a run that is replayed."""
_PROCESSES, _REPEATS = 4, 12
"""A different plan counts only if it recurs in this many fresh processes, this often in each."""
_VARIED = "changed during the run"


class ChangeDetector:
    """Keeps the "inputs" part of a run's record, and checks it when the run resumes.

    Args:
        methods: The run's methods.
        folder: The run's folder.
        local: Whether the methods run on this machine, so that all their files are here.
    """

    def __init__(self, methods: Sequence[Method], folder: Folder, local: bool) -> None:
        self._methods = [method for method in methods if method.origin != "solver"]
        self._folder, self._local = folder, local

    def record(self, inputs: Mapping[str, Digests]) -> None:
        """Record the files that were read. Call this before writing the rows that used them."""
        for method in self._methods:
            entries = self._folder.record.setdefault("inputs", {})
            if method.name in entries and not inputs[method.name]:
                continue
            entry = entries.setdefault(method.name, {"contents": method.contents, "files": {}})
            entry["folder"], files = method.folder, entry["files"]
            for path, digest in inputs[method.name].items():
                key = _relative(path, method.folder)
                old = files.setdefault(key, digest)
                if old != digest:
                    files[key] = old and digest and _VARIED
                if files[key] == _VARIED:
                    self._folder.note(f"WARNING: {key}, which {method.name} reads, {_VARIED}.")
            self._folder.save_record()

    def check(self, cases: CaseSet, row_type: Any, done: int, limit: float) -> None:
        """Raise ValueError if a method has changed since the `done` stored cases were run."""
        for method in self._methods:
            entry = self._folder.record.get("inputs", {}).get(method.name)
            change = entry and self._change_in_files(method, entry)
            if not change and self._local:
                rows = read_rows(row_type, self._folder.rows)
                own = (row for row in rows if row.method == method.name)
                first = _replayable(list(itertools.islice(own, min(done, _MAX_CASES))), limit)
                change = self._change_in_replay(method, entry, cases, first, limit)
            if change and self._folder.is_older:  # The cause may be a change in our own solvers.
                self._folder.note(f"WARNING: {method.name} may have changed: {change}.")
            elif change:
                raise ValueError(
                    f"{self._folder.path} holds results of {method.name}, which has changed since: "
                    f"{change}.\n{ADVICE}"
                )

    def _change_in_files(self, method: Method, entry: Mapping[str, Any]) -> str | None:
        if entry["contents"] != method.contents and not self._folder.is_older:
            return "its code, or a value that it holds, differs"
        for name, old in entry["files"].items():
            # The project may have moved, or the command may be given from elsewhere.
            places = [Path(method.folder, name), Path(entry["folder"], name)]
            new = old and next(filter(None, map(file_digest, places)), None)
            if new != old and (new or self._local):
                return f"{name} {_VARIED if old == _VARIED else 'differs' if new else 'is gone'}"
        return None

    def _change_in_replay(
        self, method: Method, entry: Any, cases: CaseSet, rows: Sequence[Any], limit: float
    ) -> str | None:
        replays = [(cases.case(row.case).problem(), row.seed) for row in rows]
        stored = [_compared(cases.problem_type, row._asdict()) for row in rows]
        other: dict[int, Any] = {}
        for attempt in range(_PROCESSES):
            sandbox = Sandbox()
            try:
                found = [_replayed(sandbox, method, *case, limit) for case in replays]
                if entry and (name := self._new_file(method, entry, sandbox.newly_read())):
                    return f"it now reads {name}"
                now = {n: each for n, each in enumerate(found) if not _all_close(each, stored[n])}
                if not now or None in found or (attempt and now != other):
                    return None
                other, n = now, min(now)
                for _ in range(min(_REPEATS, math.ceil(_MAX_SECONDS / (rows[n].seconds + 1e-9)))):
                    if _replayed(sandbox, method, *replays[n], limit) != other[n]:
                        return None
            finally:
                sandbox.close()
        return f"it now gives another plan for case {rows[min(other)].case}"

    def _new_file(self, method: Method, entry: Mapping[str, Any], read: Digests) -> str | None:
        """Find a file that is newer than the run and is now read, such as a later checkpoint."""
        started = datetime.datetime.fromisoformat(self._folder.record["started"]).timestamp()
        known = {Path(each, name) for name in entry["files"] for each in (entry["folder"], ".")}
        for path, digest in read.items():
            name = _relative(path, method.folder)
            unknown = digest and name not in entry["files"] and Path(path) not in known
            if unknown and os.path.lexists(path) and Path(path).lstat().st_ctime > started:
                return name
        return None


def _relative(path: str, folder: str) -> str:
    return Path(path).relative_to(folder).as_posix() if Path(path).is_relative_to(folder) else path


def _replayable(rows: Sequence[Any], limit: float) -> Sequence[Any]:
    """Return the first rows, until they fail, near the time limit or take too long in all."""
    spent = 0.0
    for n, row in enumerate(rows):
        spent += row.seconds or 0
        if row.outcome in FAILURES or row.seconds > limit / 2 or spent > _MAX_SECONDS:
            return rows[:n]
    return rows


def _replayed(sandbox: Sandbox, method: Method, problem: Any, seed: int, limit: float) -> Any:
    """Run a case again. Return its plan's columns, or None after a timeout or a crash."""
    answer, problem_type = sandbox.ask(method, problem, seed, limit), type_of(problem)
    if answer.outcome in ("timeout", "crash"):
        return None
    evaluation = answer.plan and problem_type.evaluate(problem, answer.plan)
    return _compared(problem_type, plan_columns(problem_type, evaluation))


def _compared(problem_type: AnyProblemType, cells: Mapping[str, Any]) -> list[Any]:
    """Pick the columns that describe a plan, and that the rows of every version have."""
    return [cells[name] for name in problem_type.reporting.columns if name not in NEWER_COLUMNS]


def _all_close(found: Sequence[Any] | None, stored: Sequence[Any]) -> bool:
    return found is not None and all(
        a == b or (None not in (a, b) and math.isclose(a, b))
        for a, b in zip(found, stored, strict=True)
    )
