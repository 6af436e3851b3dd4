"""A finished benchmark, and the reports made of it."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from cfenv.io.atomic import PathLike

from ..runs import checks
from ..runs.folder import Folder, Reports
from ..runs.rows import read_rows, to_csv
from . import tables
from .answers import FAILURES
from .judging import CaseRow
from .scores import Score, scores_by


def _ranked(rows: Iterable[CaseRow]) -> dict[str, Score]:
    def rank(item: tuple[str, Score]) -> tuple[float, float]:
        score = item[1]
        return -score.feasible, math.inf if score.mean_gap is None else score.mean_gap

    return dict(sorted(scores_by(rows, lambda row: row.method).items(), key=rank))


class Leaderboard:
    """What `bench` returns. Printing it gives the table.

    Attributes:
        title: Which cases were run.
        folder: Where the files are, or None if the run was not kept.
    """

    def __init__(self, title: str, notes: Sequence[str], out: PathLike | None) -> None:
        reports: Reports = {
            "summary.csv": self._write_summary,
            "table.md": functools.partial(self._write_table, tables.as_markdown),
            "table.tex": functools.partial(self._write_table, tables.as_latex),
            "gap_time.pdf": self._draw,
            "gap_time.png": self._draw,
        }
        self.title, self._input_notes = title, notes
        self._store = Folder(out, "cases.csv", reports)
        self.folder = None if out is None else self._store.path

    def __repr__(self) -> str:
        return tables.as_text(self.title, self.scores(), self.notes())

    def rows(self) -> Iterator[CaseRow]:
        """The rows of cases.csv as named tuples, read one at a time."""
        yield from read_rows(CaseRow, self._store.rows)

    @functools.cached_property
    def _overall(self) -> dict[str, Score]:
        return _ranked(self.rows())

    def scores(
        self, scenario: checks.Scenarios = None, se: checks.Targets = None
    ) -> dict[str, Score]:
        """Each method's figures, over all cases or some: most often feasible first, then by gap."""
        if scenario is None and se is None:
            return dict(self._overall)
        scenarios, targets = checks.scenarios(scenario), None if se is None else checks.targets(se)
        scores = _ranked(
            row
            for row in self.rows()
            if row.scenario in scenarios and (targets is None or row.se in targets)
        )
        if not scores:
            raise ValueError(f"no case has scenario={scenario!r} and se={se!r}: ran {self.title}")
        return scores

    def notes(self) -> list[str]:
        """The table's footnotes, how the networks were read, and each method's first failure."""
        lines = [*tables.footnotes(self._overall), *self._input_notes]
        failing = {name for name, score in self._overall.items() if score.failed}
        for row in self.rows():
            if not failing:
                break
            if row.method in failing and row.outcome in FAILURES:
                failing.remove(row.method)
                lines.append(f"First failure of {row.method}, in case {row.case}: {row.reason}")
        return lines

    def _write_summary(self, path: Path) -> None:
        parts = scores_by(self.rows(), lambda row: (row.method, row.scenario, row.se))
        rows = [(name, "all", "all", *score) for name, score in self._overall.items()]
        rows += [(*key, *score) for key, score in parts.items()]  # type: ignore[misc]
        header = ("method", "scenario", "se", *Score._fields)
        path.write_bytes(to_csv([header, *rows]).encode())

    def _write_table(self, render: Callable[..., str], path: Path) -> None:
        path.write_bytes(
            render(self.title, self._overall, tables.footnotes(self._overall)).encode()
        )

    def _draw(self, path: Path) -> None:
        from .plot import draw_gap_against_time

        draw_gap_against_time(self.title, self._overall, path)
