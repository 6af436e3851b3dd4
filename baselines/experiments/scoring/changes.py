"""Notice that a method has changed, so that its old and new results never share a table.

The record of a run has a digest of each file that a method's process was seen to read. For what is
read unseen, the first cases are run again: a method that gives other plans than before, and keeps
to them, has changed. One whose plans vary is unseeded, and is judged by its files alone.
"""

import datetime
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...kinds import kind_of
from ...methods.answers import FAILURES
from ...methods.origins import Method
from ..runs.folder import ADVICE, Folder
from ..runs.rows import read_rows
from .inputs import Digests, file_digest
from .judging import measures
from .sandbox import Sandbox
from .sources import Source

_MOST_CASES, _MOST_SECONDS = 24, 5.0
"""How much of a run is replayed, at most."""
_PROCESSES, _REPEATS = 4, 12
"""In how many fresh processes, and how often in each, another plan must come up to count."""
_VARIED = "changed during the run"


class Changes:
    """What a run's record holds of its methods, under "inputs".

    Args:
        methods: The run's.
        folder: The run's.
        here: Whether the methods run on this machine, so that all their files are here.
    """

    def __init__(self, methods: Sequence[Method], folder: Folder, here: bool) -> None:
        self._methods = [method for method in methods if method.origin != "solver"]
        self._folder, self._here = folder, here

    def record(self, inputs: Mapping[str, Digests]) -> None:
        """Take note of files that were read, before the rows that rest on them are written."""
        for method in self._methods:
            entries = self._folder.record.setdefault("inputs", {})
            if method.name in entries and not inputs[method.name]:
                continue
            entry = entries.setdefault(method.name, {"contents": method.contents, "files": {}})
            entry["folder"], files = method.folder, entry["files"]
            for path, digest in inputs[method.name].items():
                key = _short(path, method.folder)
                old = files.setdefault(key, digest)
                if old != digest:
                    files[key] = old and digest and _VARIED
                if files[key] == _VARIED:
                    self._folder.note(f"WARNING: {key}, which {method.name} reads, {_VARIED}.")
            self._folder.save_record()

    def refuse_any(self, source: Source, row_type: Any, done: int, limit: float) -> None:
        """Raise an error if a method is not what it was in the `done` cases of the folder."""
        for method in self._methods:
            entry = self._folder.record.get("inputs", {}).get(method.name)
            change = entry and self._in_files(method, entry)
            if not change and self._here:
                rows = read_rows(row_type, self._folder.rows)
                own = (row for row in rows if row.method == method.name)
                first = _quick(list(itertools.islice(own, min(done, _MOST_CASES))), limit)
                change = self._in_replay(method, entry, source, first, limit)
            if change and self._folder.is_older:  # The cause may be our own solvers' progress.
                self._folder.note(f"WARNING: {method.name} may have changed: {change}.")
            elif change:
                raise ValueError(
                    f"{self._folder.path} holds results of {method.name}, which has changed since: "
                    f"{change}.\n{ADVICE}"
                )

    def _in_files(self, method: Method, entry: Mapping[str, Any]) -> str | None:
        if entry["contents"] != method.contents and not self._folder.is_older:
            return "its code, or a value that it holds, differs"
        for name, old in entry["files"].items():
            # The project may have moved, or the command may be given from elsewhere.
            places = [Path(method.folder, name), Path(entry["folder"], name)]
            new = old and next(filter(None, map(file_digest, places)), None)
            if new != old and (new or self._here):
                return f"{name} {_VARIED if old == _VARIED else 'differs' if new else 'is gone'}"
        return None

    def _in_replay(
        self, method: Method, entry: Any, source: Source, rows: Sequence[Any], limit: float
    ) -> str | None:
        cases = [(source.case(row.case).problem(), row.seed) for row in rows]
        stored = [[getattr(row, name) for name in source.kind.columns] for row in rows]
        other: dict[int, Any] = {}
        for attempt in range(_PROCESSES):
            sandbox = Sandbox()
            try:
                found = [_replayed(sandbox, method, *case, limit) for case in cases]
                if entry and (name := self._new_file(method, entry, sandbox.newly_read())):
                    return f"it now reads {name}"
                now = {n: each for n, each in enumerate(found) if not _alike(each, stored[n])}
                if not now or None in found or (attempt and now != other):
                    return None
                other, n = now, min(now)
                for _ in range(min(_REPEATS, math.ceil(_MOST_SECONDS / (rows[n].seconds + 1e-9)))):
                    if _replayed(sandbox, method, *cases[n], limit) != other[n]:
                        return None
            finally:
                sandbox.close()
        return f"it now gives another plan for case {rows[min(other)].case}"

    def _new_file(self, method: Method, entry: Mapping[str, Any], read: Digests) -> str | None:
        """Such as a later checkpoint, for a method that takes the newest."""
        started = datetime.datetime.fromisoformat(self._folder.record["started"]).timestamp()
        known = {Path(each, name) for name in entry["files"] for each in (entry["folder"], ".")}
        for path, digest in read.items():
            name = _short(path, method.folder)
            unknown = digest and name not in entry["files"] and Path(path) not in known
            if unknown and os.path.lexists(path) and Path(path).lstat().st_ctime > started:
                return name
        return None


def _short(path: str, folder: str) -> str:
    return Path(path).relative_to(folder).as_posix() if Path(path).is_relative_to(folder) else path


def _quick(rows: Sequence[Any], limit: float) -> Sequence[Any]:
    """The first rows, as far as they were quick, and no failure or time limit had a part."""
    spent = 0.0
    for n, row in enumerate(rows):
        spent += row.seconds or 0
        if row.outcome in FAILURES or row.seconds > limit / 2 or spent > _MOST_SECONDS:
            return rows[:n]
    return rows


def _replayed(sandbox: Sandbox, method: Method, problem: Any, seed: int, limit: float) -> Any:
    """The columns of the method's plan; None if time ran out or the process died."""
    answer, kind = sandbox.ask(method, problem, seed, limit), kind_of(problem)
    if answer.outcome in ("timeout", "crash"):
        return None
    return list(measures(kind, answer.plan and kind.evaluate(problem, answer.plan)).values())


def _alike(found: Sequence[Any] | None, stored: Sequence[Any]) -> bool:
    return found is not None and all(
        a == b or (None not in (a, b) and math.isclose(a, b))
        for a, b in zip(found, stored, strict=True)
    )
