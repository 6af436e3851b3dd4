"""A finished sweep, and the reports made of it."""

import collections
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfenv.io.atomic import PathLike

from ...kinds.kind import Table
from ...methods.origins import Method
from ..runs import tables
from ..runs.folder import Folder, Reports
from ..runs.intervals import Cdf, flat, flat_names
from ..runs.rows import read_rows, row_type, write_csv
from ..scoring import cells
from ..scoring.differences import COLUMNS, Difference, paired
from ..scoring.judging import case_fields
from ..scoring.scores import Tally, tallies_by
from ..scoring.sources import Source
from .grid import Grid, shown
from .summaries import Summary

MEANS_NOTE = (
    "The share feasible and the time are over all drops. Other means are over each method's "
    "feasible plans alone, and so over easier drops where that share is below 100 %."
)
_COUNTS = ("drops", "impossible", "unproved", "failed")


class Study:
    """What `sweep` returns. Printing it gives the table.

    Attributes:
        title: Which cases were run.
        folder: Where the files are, or None if the run was not kept.
        against: The method, or the "KEY=VALUE", that differences are from.
    """

    def __init__(
        self,
        source: Source,
        grid: Grid,
        resolved: Sequence[Method],
        against: str | None,
        out: PathLike | None,
    ) -> None:
        self.title, methods = source.title, [method.name for method in resolved]
        self._input_notes = source.notes
        self._grid, self._methods, self._kind = grid, methods, grid.kind
        self._figures = [grid.kind.figure(grid.parameters(at)) for at in grid.points]
        self.against = methods[0] if against is None else against
        if self.against not in methods and "=" not in self.against:
            raise ValueError(
                f"against must be one of {', '.join(methods)}, or KEY=VALUE, not {against!r}"
            )
        self._partners = None if self.against in methods else grid.partners(self.against)
        self._compares = self._partners is not None or len(methods) > 1
        of_case = case_fields(grid.kind, ("ue_se", str))
        of_point = [field for field in grid.fields() if field[0] not in dict(of_case)]
        self.fields = (*of_point, *of_case)

        titled = [name for name, column in grid.kind.columns.items() if column.title]
        names = [self._figures[0].name, "gap", "feasible", *titled, "time", "se_cdf"]
        reports: Reports = {
            "summary.csv": self._write_summary,
            "differences.csv": self._write_differences,
            **{
                f"{name}.{end}": functools.partial(self._draw, name)
                for name in names + ["difference"] * self._compares
                for end in ("pdf", "png")
            },
        }
        compared = ("differences.csv", "difference.pdf", "difference.png")
        self._store = Folder(out, "cases.csv", reports, choice=(self.against, compared))
        self.folder = None if out is None else self._store.path

    def __repr__(self) -> str:
        return tables.as_text(self.sections())

    def rows(self) -> Iterator[Any]:
        """The rows of cases.csv as named tuples, read one at a time."""
        yield from read_rows(row_type("CaseRow", self.fields), self._store.rows)

    def _cell(self, row: Any) -> tuple[int, str]:
        return row.case % len(self._grid.points), row.method

    def _partner(self, row: Any) -> tuple[int, str]:
        if self._partners is None:
            return row.case, self.against
        point, method = self._cell(row)
        return row.case - point + self._partners[point], method

    @functools.cached_property
    def _tallies(self) -> dict[tuple[int, str], Tally]:
        tallies = {
            (point, method): Tally(self._kind, figure)
            for point, figure in enumerate(self._figures)
            for method in self._methods
        }
        for row in self.rows():
            tallies[self._cell(row)].add(row)
        return tallies

    @functools.cached_property
    def _differences(self) -> dict[tuple[int, str], Difference]:
        return paired(
            self.rows(), self._cell, self._partner, lambda row: self._figures[self._cell(row)[0]].of
        )

    def summaries(self) -> list[Summary]:
        """One for each point and method, in that order."""
        return [
            Summary.of(self._grid.points[cell[0]], cell[1], tally, self._differences.get(cell))
            for cell, tally in self._tallies.items()
        ]

    def notes(self) -> list[str]:
        """What a reader of the table must know, and each method's first failure."""
        overall = tallies_by(self.rows(), lambda row: row.method, self._kind, self._figures[0])
        scores = {name: each.score() for name, each in overall.items()}
        failures = [each.first_failure for each in overall.values() if each.first_failure]
        caveats = cells.caveats(scores, self._kind)
        means = [] if self._kind.over_time else [MEANS_NOTE]
        return [*means, *caveats, *self._store.notes, *self._input_notes, *failures]

    @property
    def _words(self) -> str:
        """What is minimised, which may differ from point to point."""
        words = {figure.words for figure in self._figures}
        return words.pop() if len(words) == 1 else f"minimised {self._figures[0].name}"

    def sections(self) -> list[tables.Section]:
        """The tables, each with its title and notes. Internal."""
        figure, keys, terms = self._figures[0], list(self._grid.axes), self._kind.terms
        left, spec, summaries = [len(keys)], ",.0f" if terms else ",.1f", self.summaries()
        unproved, limited, failed = (
            any(getattr(each, count) for each in summaries)
            for count in ("unproved", "effort_limited", "failed")
        )
        rows, differences = [], []
        for each in summaries:
            lead = [*map(shown, each.at.values()), cells.labelled(each.method, vars(each))]
            if self._kind.over_time:
                row = {"Served": cells.percent(each.mean["served_share"].value)}
            else:
                row = {"Feasible": cells.percent(each.feasible.value)}
            value = cells.with_interval(each.mean[figure.name], spec, figure.unit)
            row[f"{self._words.capitalize()} (95 %)"] = value
            for term, heading in terms.items():
                mean = each.mean[term]._replace(low=None)
                row[f"{heading} {figure.unit}"] = cells.with_interval(mean, spec)
            gap = cells.with_interval(each.mean["gap"], ".2f", "%", 100)
            row["Gap to best known (95 %)" if unproved else "Gap (95 %)"] = gap
            if unproved:
                mean = each.mean["gap_to_bound"]._replace(low=None)
                row["Gap to bound"] = cells.with_interval(mean, ".2f", "%", 100)
            row["Time"] = cells.duration(each.mean["seconds"].value)
            if limited:
                row["Effort limited"] = f"{each.effort_limited:,}"
            if failed:
                row["Failed"] = f"{each.failed:,}"
            rows.append([*lead, *row.values()])
            if each.difference is not None:
                differences.append([*lead, *cells.of_difference(each.difference, figure.unit)])
        table = Table([*keys, "Method", *row], rows, left)
        found = [tables.Section(self.title, table, self.notes())]
        if differences:
            table = Table([*keys, "Method", *cells.DIFFERENCE_HEADER], differences, left)
            title = f"The {self._words} less that of {self.against}, drop by drop"
            found.append(tables.Section(title, table, [cells.DIFFERENCE_NOTE]))
        return found

    def _write_summary(self, path: Path) -> None:
        found, labels = self.summaries(), ["method", *["foresight"] * self._kind.over_time]
        rows = [
            [
                *self._grid.cells(each.at).values(),
                *(getattr(each, name) for name in (*labels, *_COUNTS)),
                *flat([each.feasible, *each.mean.values()]),
                each.effort_limited,
            ]
            for each in found
        ]
        header = [*dict(self._grid.fields()), *labels, *_COUNTS]
        header += [*flat_names(["feasible", *found[0].mean]), "effort_limited"]
        write_csv(path, header, rows)

    def _write_differences(self, path: Path) -> None:
        rows = [
            [*self._grid.cells(each.at).values(), each.method, self.against, *found.cells()]
            for each in self.summaries()
            if (found := each.difference) is not None
        ]
        write_csv(path, [*dict(self._grid.fields()), "method", "against", *COLUMNS], rows)

    @functools.cached_property
    def _cdfs(self) -> list[Cdf]:
        """Of the UEs' SE, in the order of the summaries."""
        top = max((max(map(float, row.ue_se.split()), default=0) for row in self.rows()), default=0)
        steps = np.linspace(0, 1.02 * top or 1, 400)
        found: dict[tuple[int, str], Cdf] = collections.defaultdict(lambda: Cdf(steps))
        for row in self.rows():
            found[self._cell(row)].add(np.array(row.ue_se.split(), dtype=np.float64))
        return [found[cell] for cell in self._tallies]

    def _draw(self, name: str, path: Path) -> None:
        from . import figures

        chart = figures.Chart(self._grid, self.summaries(), self.title, self._store.notes)
        if name == "se_cdf":
            chart.draw_cdfs(self._cdfs, path)
        else:
            words = self._words, self._figures[0].unit, self.against
            chart.draw(figures.quantity(name, self._kind, *words), path)
