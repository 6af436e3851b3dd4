"""Scores as a table: for the terminal, in Markdown and in LaTeX. Names stay text in each."""

import re
from collections.abc import Mapping, Sequence

from cfenv.text import counted

from .scores import Score

HEADER = (
    "Method",
    "Feasible",
    "Optimal",
    "Mean gap",
    "95 % interval",
    "Worst gap",
    "Time",
    "Failed",
)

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


def percent(share: float | None) -> str:
    """A share that reads 0 or 100 % only if it is exactly that."""
    if share is None:
        return "-"
    return f"{100 * (min(max(share, 0.001), 0.999) if 0 < share < 1 else share):.1f} %"


def _gap(gap: float | None, unit: str = " %") -> str:
    return "-" if gap is None else f"{100 * gap:.2f}{unit}"


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    value, unit = (seconds, "s") if seconds >= 0.9995 else (1000 * seconds, "ms")
    return f"{value:.{0 if value >= 99.95 else 1 if value >= 9.995 else 2}f} {unit}"


def cells(scores: Mapping[str, Score]) -> list[list[str]]:
    """The rows under `HEADER`."""
    return [
        [
            name,
            percent(score.feasible_share),
            percent(score.optimal_share),
            _gap(score.mean_gap),
            "-"
            if score.gap_low is None
            else f"{_gap(score.gap_low, '')} to {_gap(score.gap_high)}",
            _gap(score.worst_gap),
            _duration(score.mean_seconds),
            f"{score.failed:,}",
        ]
        for name, score in scores.items()
    ]


def footnotes(scores: Mapping[str, Score]) -> list[str]:
    """What a reader of the table must know."""
    common = next(iter(scores.values()))
    lines = [
        f"Shares and mean times are over the {counted(common.cases, 'case')} with a known "
        "feasible plan, and gaps over each method's feasible plans."
    ]
    if common.impossible:
        lines.append(f"Counted apart: {counted(common.impossible, 'case')} with no feasible plan.")
    if common.undecided:
        lines.append(
            f"Counted apart: {counted(common.undecided, 'case')} with neither a plan nor a proof."
        )
    if common.unproved:
        lines.append(
            f"In {counted(common.unproved, 'case')} no optimum is proved: gaps there are to the "
            "best known plan, and the share optimal leaves them out."
        )
    for name, score in scores.items():
        if score.improved:
            lines.append(
                f"Better than any known plan: {name}, in {counted(score.improved, 'case')}."
            )
        if score.contradictions:
            lines.append(
                f"WARNING: {name} beat a proved bound in {counted(score.contradictions, 'case')}. "
                "That is a bug in cfenv: please report it."
            )
    return lines


def _aligned(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        [name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])] for name, *figures in rows
    ]


def as_text(title: str, scores: Mapping[str, Score], notes: Sequence[str]) -> str:
    """In plain columns."""
    rows = ["  ".join(row) for row in _aligned([HEADER, *cells(scores)])]
    return "\n".join([title, "", *rows, "", *notes])


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#^@]|:(?=//|[\w+-]+:)|(?<=www)\.", r"\\\g<0>", text)


def as_markdown(title: str, scores: Mapping[str, Score], notes: Sequence[str]) -> str:
    """In GitHub's dialect."""
    header, *rows = _aligned([list(map(_markdown, row)) for row in (HEADER, *cells(scores))])
    rule = ["-" * len(header[0]), *("-" * (len(each) - 1) + ":" for each in header[1:])]
    table = [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
    return "\n".join([f"{_markdown(title)}.", "", *table, "", *map(_markdown, notes)]) + "\n"


def _latex(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", "".join(_LATEX.get(char, char) for char in text))


def as_latex(title: str, scores: Mapping[str, Score], notes: Sequence[str]) -> str:
    """A floating table for the booktabs package."""
    table = _aligned([list(map(_latex, row)) for row in (HEADER, *cells(scores))])
    header, *rows = (" & ".join(row) + r" \\" for row in table)
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table*}",
        r"\centering",
        rf"\caption{{{_latex(' '.join([f'{title}.', *notes]))}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(HEADER) - 1)}}}",
        r"\toprule",
        header,
        r"\midrule",
        *rows,
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"
