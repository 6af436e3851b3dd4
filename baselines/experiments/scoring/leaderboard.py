"""A finished benchmark, and the reports made of it."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from cfenv.checks import one_of
from cfenv.io.atomic import PathLike

from ... import selection
from ...kinds.kind import Table
from ...methods.origins import Method
from ..runs import tables
from ..runs.folder import Folder, Reports
from ..runs.rows import read_rows, row_type, write_csv
from . import cells
from .differences import COLUMNS, Difference, paired
from .judging import case_fields
from .scores import Score, Tally, tallies_by
from .sources import Source


def _ranked(tallies: dict[str, Tally]) -> dict[str, Score]:
    def rank(item: tuple[str, Score]) -> tuple[float, float]:
        score = item[1]
        return -score.feasible, math.inf if score.mean_gap is None else score.mean_gap

    return dict(sorted(((name, each.score()) for name, each in tallies.items()), key=rank))


class Leaderboard:
    """What `bench` returns. Printing it gives the table.

    Attributes:
        title: Which cases were run.
        folder: Where the files are, or None if the run was not kept.
        against: The method that the table sets the others against, if any.
    """

    def __init__(
        self, source: Source, methods: Sequence[Method], against: str | None, out: PathLike | None
    ) -> None:
        self.title, self._methods = source.title, [method.name for method in methods]
        self._input_notes = source.notes
        self._kind, self._figure = source.kind, source.kind.figure(source.parameters)
        self.against = None if against is None else one_of("against", against, self._methods)
        compared: Reports = {
            "table.md": functools.partial(self._write_tables, tables.as_markdown),
            "table.tex": functools.partial(self._write_tables, tables.as_latex),
            "differences.csv": self._write_differences,
        }
        reports: Reports = {
            "summary.csv": self._write_summary,
            **compared,
            "gap_time.pdf": self._draw,
            "gap_time.png": self._draw,
        }
        self._store = Folder(out, "cases.csv", reports, choice=(self.against, compared))
        self.folder = None if out is None else self._store.path

    def __repr__(self) -> str:
        return tables.as_text(self.sections(self.notes()))

    def rows(self) -> Iterator[Any]:
        """The rows of cases.csv as named tuples, read one at a time."""
        yield from read_rows(row_type("CaseRow", case_fields(self._kind)), self._store.rows)

    def _by_method(self, rows: Iterable[Any]) -> dict[str, Tally]:
        return tallies_by(rows, lambda row: row.method, self._kind, self._figure)

    @functools.cached_property
    def _overall(self) -> dict[str, Tally]:
        return self._by_method(self.rows())

    def scores(
        self, scenario: selection.Scenarios = None, se: selection.Targets = None
    ) -> dict[str, Score]:
        """Each method's figures, over all cases or some: most often feasible first, then by gap."""
        if scenario is None and se is None:
            return _ranked(self._overall)
        scenarios, targets = (
            selection.scenarios(scenario),
            () if se is None else selection.targets(se),
        )
        rows = (row for row in self.rows() if row.scenario in scenarios)
        scores = _ranked(self._by_method(r for r in rows if se is None or r.se in targets))
        if not scores:
            raise ValueError(f"no case has scenario={scenario!r} and se={se!r}: ran {self.title}")
        return scores

    def details(self) -> dict[str, dict[str, Any]]:
        """For timelines, each method's "foresight", "served_share" and mean terms of its cost."""
        return {name: self._overall[name].details() for name in self.scores()}

    def differences(self, against: str | None = None) -> dict[str, Difference]:
        """Each other method less one, case by case. By default `against`, or else the first."""
        chosen = one_of("against", against or self.against or self._methods[0], self._methods)
        return paired(
            self.rows(),
            key=lambda row: row.method,
            partner=lambda row: (row.case, chosen),
            figure=lambda row: self._figure.of,
        )

    def _footnotes(self) -> list[str]:
        return [*cells.footnotes(self.scores(), self._kind, self._figure), *self._store.notes]

    def notes(self) -> list[str]:
        """The table's footnotes, how the networks were read, and each method's first failure."""
        failures = [each.first_failure for each in self._overall.values() if each.first_failure]
        return [*self._footnotes(), *self._input_notes, *failures]

    def sections(self, notes: Sequence[str]) -> list[tables.Section]:
        """The tables, each with its title and notes. Internal."""
        scores, unit = self.scores(), self._figure.unit
        found = [tables.Section(self.title, cells.of_scores(scores, self.details()), notes)]
        if self._kind.terms:
            table = cells.of_terms(self.details(), self._kind)
            title = f"The mean {self._figure.words} in {unit}, over each method's feasible plans"
            found.append(tables.Section(title, table))
        if self.against is not None and len(self._methods) > 1:
            differences = self.differences()
            rows = [
                [name, *cells.of_difference(differences[name], unit)]
                for name in scores
                if name != self.against
            ]
            table = Table(["Method", *cells.DIFFERENCE_HEADER], rows)
            title = f"Each method's {self._figure.words} less that of {self.against}"
            found.append(tables.Section(title, table, [cells.DIFFERENCE_NOTE]))
        return found

    def _write_summary(self, path: Path) -> None:
        parts = tallies_by(
            self.rows(), lambda row: (row.method, row.scenario, row.se), self._kind, self._figure
        )
        tallies = {(name, "all", "all"): self._overall[name] for name in self.scores()} | parts
        rows = [(*key, *each.score(), *each.details().values()) for key, each in tallies.items()]
        details = next(iter(parts.values())).details()
        write_csv(path, ("method", "scenario", "se", *Score._fields, *details), rows)

    def _write_differences(self, path: Path) -> None:
        chosen = self.against or self._methods[0]
        rows = [(name, chosen, *each.cells()) for name, each in self.differences().items()]
        write_csv(path, ("method", "against", *COLUMNS), rows)

    def _write_tables(self, render: Callable[[list[tables.Section]], str], path: Path) -> None:
        path.write_bytes(render(self.sections(self._footnotes())).encode())

    def _draw(self, path: Path) -> None:
        from .plot import draw_gap_against_time

        details = self.details()
        scores = {cells.labelled(name, details[name]): s for name, s in self.scores().items()}
        served = [each["served_share"] for each in details.values() if "served_share" in each]
        draw_gap_against_time(self.title, scores, path, served)
