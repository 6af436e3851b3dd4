"""Tables as plain text, in Markdown and in LaTeX. Names stay text in each."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ...kinds.kind import Table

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
    """A table with what stands above and below it."""

    title: str
    table: Table
    notes: Sequence[str] = ()


def _aligned(table: Table, escape: Callable[[str], str] = str) -> list[list[str]]:
    rows = [[escape(str(cell)) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    align = [str.ljust if n in table.left else str.rjust for n in range(len(widths))]
    return [[align[n](cell, widths[n]) for n, cell in enumerate(row)] for row in rows]


def as_text(sections: Iterable[Section]) -> str:
    """In plain columns."""
    return "\n\n".join(
        "\n".join([title, "", *map("  ".join, _aligned(table)), "", *notes]).rstrip()
        for title, table, notes in sections
    )


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#^@]|:(?=//|[\w+-]+:)|(?<=www)\.", r"\\\g<0>", text)


def as_markdown(sections: Iterable[Section]) -> str:
    """In GitHub's dialect."""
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
    """Floating tables for the booktabs package."""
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
