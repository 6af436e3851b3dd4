"""Format numbers and tables as plain text, Markdown and LaTeX. Users' names are escaped."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from ...problem_type import TextTable
from .intervals import Interval

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    **{char: f"\\{char}" for char in "&%$#_{}"},
    # After a line break, LaTeX would read these as its arguments.
    **{char: f"{{{char}}}" for char in "[]*"},
}


class Section(NamedTuple):
    """A table with its title and footnotes."""

    title: str
    table: TextTable
    notes: Sequence[str] = ()


def table_of(rows: Sequence[Mapping[str, str | None]], optional: Collection[str] = ()) -> TextTable:
    """Make a table from rows that map headings to cells.

    A column is left out if its cells are all None, or if it is `optional` and all are "0" or "-".
    """
    header = [
        name
        for name in rows[0]
        if {row[name] for row in rows} - ({None, "0", "-"} if name in optional else {None})
    ]
    left = [n for n, name in enumerate(header) if name in ("Method", "Foresight")]
    return TextTable(header, [[row[name] for name in header] for row in rows], left)


def percent(share: Interval | float | None, decimals: int = 1) -> str:
    """Format a share, so that it reads 0 or 100 % only if it is exactly that."""
    step, parts = 0.01 / 10**decimals, share if isinstance(share, Interval) else [share]
    kept = (min(max(each, step), 1 - step) if each and each < 1 else each for each in parts)
    return estimate(Interval(*kept), f".{decimals}f")


def four_digits(column: Iterable[Interval]) -> str:
    """Return the format that shows a column's largest value to four significant digits."""
    largest = max((x for x, _, _ in column if x and math.isfinite(x)), default=1)
    return f",.{max(3 - math.floor(math.log10(largest)), 0)}f"


def duration(seconds: float | None) -> str:
    """Format a time in seconds or milliseconds, with three significant digits."""
    if seconds is None:
        return "-"
    value, unit = (seconds, "s") if seconds >= 0.9995 else (1000 * seconds, "ms")
    return f"{value:.{0 if value >= 99.95 else 1 if value >= 9.995 else 2}f} {unit}"


def estimate(
    value: Interval | float | None, digits: str = ".2f", unit: str = "%", sign: str = ""
) -> str:
    """Format a number with its interval, if it has one, as in "3.1 W (2.0 to 4.2)".

    If the unit is "%", the number is a fraction and is multiplied by 100. A number that rounds to
    zero has no minus sign.
    """
    interval = value if isinstance(value, Interval) else Interval(value)
    scale, spec = 100 if unit == "%" else 1, f"{sign}z{digits}"
    mean, low, high = (None if each is None else format(scale * each, spec) for each in interval)
    if mean is None:
        return "-"
    return f"{mean} {unit}".strip() + ("" if low is None else f" ({low} to {high})")


def _aligned(table: TextTable, escape: Callable[[str], str] = str) -> list[list[str]]:
    rows = [[escape(str(cell)) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    align = [str.ljust if n in table.left else str.rjust for n in range(len(widths))]
    return [[align[n](cell, widths[n]) for n, cell in enumerate(row)] for row in rows]


def as_text(sections: Iterable[Section]) -> str:
    """Render sections in aligned columns."""
    return "\n\n".join(
        "\n".join([title, "", *map("  ".join, _aligned(table)), "", *notes]).rstrip()
        for title, table, notes in sections
    )


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#^@]|:(?=//|[\w+-]+:)|(?<=www)\.", r"\\\g<0>", text)


def as_markdown(sections: Iterable[Section]) -> str:
    """Render sections in GitHub's Markdown."""
    lines = []
    for title, table, notes in sections:
        header, *rows = _aligned(table, _markdown)
        rule = [
            "-" * max(len(each) - 1, 1) + ("-" if n in table.left else ":")
            for n, each in enumerate(header)
        ]
        lines += [f"{_markdown(title)}.", ""]
        lines += [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
        lines += ["", *map(_markdown, notes), ""] if notes else [""]
    return "\n".join(lines)


def _latex(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", "".join(_LATEX.get(char, char) for char in text))


def as_latex(sections: Iterable[Section]) -> str:
    """Render sections as floating LaTeX tables, for the booktabs package."""
    lines = [r"% Needs \usepackage{booktabs}."]
    for title, table, notes in sections:
        header, *rows = (" & ".join(row) + r" \\" for row in _aligned(table, _latex))
        columns = "".join("l" if n in table.left else "r" for n in range(len(table.header)))
        lines += [
            r"\begin{table*}",
            r"\centering",
            rf"\caption{{{_latex(' '.join([f'{title}.', *notes]))}}}",
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            header,
            r"\midrule",
            *rows,
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table*}",
        ]
    return "\n".join(lines) + "\n"
