"""What the results of `bench` and `sweep` share: their rows, footnotes and paired differences."""

import abc
import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from cfenv.text import counted

from ...problem_type import Metric
from ..report import tables
from ..runs.folder import Folder, Reports
from ..runs.rows import Field, read_rows, row_type
from .case_rows import SERVICE
from .cases import CaseSet
from .scores import Difference, Means, Tally

_Key = TypeVar("_Key", bound=Hashable)
_Value = TypeVar("_Value")
_Rows = Sequence[tuple[Mapping[str, str], _Value]]
"""Values for a table, each after the cells that say whose it is."""

_OVER_TIME_NOTES = (
    "A causal method sees only the past and the present. A clairvoyant one sees later slots, or "
    "picks its best rollout. The optimum is in hindsight, so a causal method's gap is a regret.",
    "Served is the mean share of a timeline's demands that got their target.",
)


def method_label(name: str, foresight: str | None) -> str:
    """Return a method's name, with a remark if it sees the future."""
    return f"{name} (clairvoyant)" if foresight == "clairvoyant" else name


class ScoredRun(abc.ABC):
    """A finished run of methods on cases. Printing it gives its tables.

    Attributes:
        title: Which cases were run.
    """

    title: str
    _folder: Folder

    def __init__(
        self, cases: CaseSet, fields: tuple[Field, ...], metrics: Sequence[Metric]
    ) -> None:
        """Case n has the metric `metrics[n % len(metrics)]`."""
        self.title, self._input_notes = cases.title, cases.notes
        self._problem_type, self._fields, self._metrics = cases.problem_type, fields, metrics

    def __repr__(self) -> str:
        return tables.as_text(self.sections())

    def rows(self) -> Iterator[Any]:
        """Yield the rows of cases.csv as named tuples: one for each case and method."""
        yield from read_rows(row_type("CaseRow", self._fields), self._folder.rows)

    def notes(self) -> list[str]:
        """Return the footnotes, how the user's files were read, and each method's first failure."""
        failures = [each.first_failure for each in self._by_method.values() if each.first_failure]
        return [*self._footnotes(), *self._input_notes, *failures]

    @abc.abstractmethod
    def sections(self, notes: Sequence[str] | None = None) -> list[tables.Section]:
        """Return the tables. The first has these footnotes, by default `notes()`. Internal."""

    @abc.abstractmethod
    def _draw(self, name: str, path: Path) -> None:
        """Draw the figure of this name. Only this imports matplotlib."""

    def _figures(self, names: Iterable[str]) -> Reports:
        """Return the files of these figures."""
        files = ((name, f"{name}.{suffix}") for name in names for suffix in ("pdf", "png"))
        return {file: functools.partial(self._draw, name) for name, file in files}

    def _metric(self, row: Any) -> Metric:
        return self._metrics[int(row.case) % len(self._metrics)]

    def _tallies(
        self, rows: Iterable[Any], key: Callable[[Any], _Key], tally: type[Tally] = Tally
    ) -> dict[_Key, Any]:
        """Tally each group of rows, in the order in which the groups first appear."""
        tallies: dict[_Key, Tally] = {}
        for row in rows:
            if key(row) not in tallies:
                tallies[key(row)] = tally(self._problem_type, self._metric(row))
            tallies[key(row)].add(row)
        return tallies

    @functools.cached_property
    def _by_method(self) -> dict[str, Tally]:
        return self._tallies(self.rows(), lambda row: row.method)

    def _footnotes(self) -> list[str]:
        over_time = self._problem_type.over_time
        lines = _caveats(self._by_method, over_time)
        if over_time and (cases := {r.case for r in self.rows() if r.gap != r.untightened_gap}):
            lines.append(
                f"In {counted(len(cases), 'case')} the best known schedule was tightened with a "
                "method's own, and all gaps there are to that."
            )
        return [*lines, *self._folder.notes]

    def _caption(self, note: str) -> str:
        """Return the text below a figure."""
        intervals = "With 95\N{NO-BREAK SPACE}% intervals."
        return " ".join([f"{self.title}.", note, intervals, *self._folder.notes])

    @property
    def _is_unproved(self) -> bool:
        """Whether any case has a reference that is not proved."""
        return bool(
            next(iter(self._by_method.values())).references.keys() & {"feasible", "unknown"}
        )

    def _with_optimum(self, means: Mapping[str, Means]) -> dict[str, Means]:
        """Add the reference's energy and service to those of methods on the same timelines."""
        first = next(iter(means.values()))
        name = f"{'Best found' if self._is_unproved else 'Optimum'} in hindsight"
        return {**means, name: {own: first[column] for own, column in SERVICE.items()}}

    def _service_section(self, found: _Rows[Means]) -> tables.Section:
        """Tabulate energy and service."""
        rows = [
            {**cells, "Served": tables.percent(means["served_share"], 2)} for cells, means in found
        ]
        for heading, name in (("Energy in kWh", "energy_kwh"), ("Mbit/J", "mbit_per_j")):
            column = [means[name] for _, means in found]
            for row, each in zip(rows, column, strict=True):
                row[heading] = tables.estimate(each, tables.four_digits(column), "")
        title = "The mean service and energy of a timeline, with 95 % intervals"
        return tables.Section(title, tables.table_of(rows))

    def _difference_section(self, title: str, found: _Rows[Difference]) -> tables.Section:
        """Tabulate paired differences."""
        metric = self._metrics[0]
        spec = f",.{max(metric.decimals, 1)}f"
        rows = [
            {
                **cells,
                "Pairs": f"{each.pairs:,}",
                "Wins": f"{each.wins:,}",
                "Losses": f"{each.losses:,}",
                "Difference (95 %)": tables.estimate(each.difference, spec, metric.unit, "+"),
                "Relative (95 %)": tables.estimate(each.relative, sign="+"),
            }
            for cells, each in found
        ]
        note = (
            "Pairs are the cases in which both have a feasible plan. An interval "
            f"{'above' if metric.maximised else 'below'} 0 is a win."
        )
        return tables.Section(title, tables.table_of(rows), [note])


def _caveats(tallies: Mapping[str, Tally], over_time: bool) -> list[str]:
    """List what a reader must know in order not to misread the methods' gaps."""
    lines = list(_OVER_TIME_NOTES) if over_time else []
    scores = {name: each.score() for name, each in tallies.items()}
    if unproved := next(iter(scores.values())).unproved:
        bounded = any(score.mean_gap_to_bound is not None for score in scores.values())
        lines.append(
            f"In {counted(unproved, 'case')} no optimum is proved: gaps there are to the best "
            "known plan, and no plan counts as optimal."
            + " The true gap lies between that and the gap to the bound."
            * bounded
        )
    for name, score in scores.items():
        if over_time and (missing := score.cases - score.feasible):
            lines.append(
                f"No whole schedule: {name}, in {counted(missing, 'case')}, which its share "
                "served, costs and gaps leave out."
            )
        remarks = {
            "Stopped at the time limit, with its best plan so far": score.stopped,
            "A search stopped at its limit of effort (effort_limited)": score.effort_limited,
        }
        lines += [f"{text}: {name}, in {counted(n, 'case')}." for text, n in remarks.items() if n]
        if score.improved:
            most = tallies[name].improvement
            lines.append(
                f"Better than the reference: {name}, in {counted(score.improved, 'case')}"
                + (f", by up to {tables.estimate(most)}." if most else ".")
            )
        if score.contradictions:
            lines.append(
                f"WARNING: {name} beat a proved bound in {counted(score.contradictions, 'case')}. "
                "That is a bug in cfenv: please report it."
            )
    return lines
