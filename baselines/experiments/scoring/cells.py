"""Scores and differences as the cells and footnotes of tables."""

from collections.abc import Mapping
from typing import Any

from cfenv.text import counted

from ...kinds.kind import Figure, Kind, Table
from ..runs.intervals import Interval
from .differences import Difference
from .scores import Score

DIFFERENCE_HEADER = ("Pairs", "Wins", "Losses", "Difference (95 %)", "Relative (95 %)")
DIFFERENCE_NOTE = (
    "Pairs are the cases in which both have a feasible plan. An interval below 0 is a win."
)
FORESIGHT_NOTE = (
    "A causal method sees only the past and the present. A clairvoyant one sees later slots, or "
    "picks its best rollout. The optimum is in hindsight, so a causal method's gap is a regret."
)
SERVED_NOTE = "Served is the mean share of a timeline's demands that got their target."

Details = Mapping[str, Mapping[str, Any]]


def percent(share: float | None) -> str:
    """A share that reads 0 or 100 % only if it is exactly that."""
    if share is None:
        return "-"
    return f"{100 * (min(max(share, 0.001), 0.999) if 0 < share < 1 else share):.1f} %"


def _gap(gap: float | None, unit: str = " %") -> str:
    return "-" if gap is None else f"{100 * gap:.2f}{unit}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    value, unit = (seconds, "s") if seconds >= 0.9995 else (1000 * seconds, "ms")
    return f"{value:.{0 if value >= 99.95 else 1 if value >= 9.995 else 2}f} {unit}"


def with_interval(interval: Interval, spec: str, unit: str = "", scale: float = 1) -> str:
    """Such as "3.1 W (2.0 to 4.2)"."""
    value, low, high = (None if each is None else format(scale * each, spec) for each in interval)
    if value is None:
        return "-"
    return f"{value} {unit}".strip() + ("" if low is None else f" ({low} to {high})")


def labelled(name: str, details: Mapping[str, Any]) -> str:
    """A method's name, which says so if it sees the future."""
    return f"{name} (clairvoyant)" if details.get("foresight") == "clairvoyant" else name


def of_scores(scores: Mapping[str, Score], details: Details) -> Table:
    """The leaderboard."""
    over_time = "foresight" in next(iter(details.values()))
    unproved = any(score.unproved or score.undecided for score in scores.values())
    limited = any(score.effort_limited for score in scores.values())
    rows = []
    for name, score in scores.items():
        row = {"Method": name}
        if over_time:
            row["Foresight"] = details[name]["foresight"]
            row["Served"] = percent(details[name]["served_share"])
        else:
            row["Feasible"] = percent(score.feasible_share)
        row["Optimal"] = percent(score.optimal_share)
        row["Gap to best known" if unproved else "Mean gap"] = _gap(score.mean_gap)
        interval = f"{_gap(score.gap_low, '')} to {_gap(score.gap_high)}"
        row["95 % interval"] = "-" if score.gap_low is None else interval
        if unproved:
            row["Gap to bound"] = _gap(score.mean_gap_to_bound)
        row |= {"Worst gap": _gap(score.worst_gap), "Time": duration(score.mean_seconds)}
        if limited:
            row["Effort limited"] = f"{score.effort_limited:,}"
        rows.append(row | {"Failed": f"{score.failed:,}"})
    return Table(list(rows[0]), [list(row.values()) for row in rows], range(1 + over_time))


def of_terms(details: Details, kind: Kind) -> Table:
    """Each method's figure, split into its terms."""
    rows = []
    for name, found in details.items():
        means = [found[term] for term in kind.terms]
        means.append(None if None in means else sum(means))
        rows.append([labelled(name, found), *("-" if m is None else f"{m:,.0f}" for m in means)])
    return Table(["Method", *kind.terms.values(), "Total"], rows)


def of_difference(each: Difference, unit: str) -> list[str]:
    """Under `DIFFERENCE_HEADER`."""
    return [
        *(f"{count:,}" for count in (each.pairs, each.wins, each.losses)),
        with_interval(each.difference, "+,.1f", unit),
        with_interval(each.relative, "+.2f", "%", 100),
    ]


def footnotes(scores: Mapping[str, Score], kind: Kind, figure: Figure) -> list[str]:
    """What a reader of the leaderboard must know."""
    common = next(iter(scores.values()))
    apart = {"no feasible plan": common.impossible, "neither a plan nor a proof": common.undecided}
    return [
        f"Gaps are in the {figure.words}, which is what is minimised.",
        f"Shares and mean times are over the {counted(common.cases, 'case')} with a known "
        "feasible plan, and gaps over each method's feasible plans.",
        *(f"Counted apart: {counted(n, 'case')} with {what}." for what, n in apart.items() if n),
        *caveats(scores, kind),
    ]


def caveats(scores: Mapping[str, Score], kind: Kind) -> list[str]:
    """Where a gap is not what it seems."""
    lines = [FORESIGHT_NOTE, SERVED_NOTE] if kind.over_time else []
    if unproved := next(iter(scores.values())).unproved:
        lines.append(
            f"In {counted(unproved, 'case')} no optimum is proved: gaps there are to the best "
            "known plan, and no plan counts as optimal. The true gap lies between that and the "
            "gap to the bound."
        )
    for name, score in scores.items():
        if kind.over_time and (missing := score.cases - score.feasible):
            lines.append(
                f"No whole schedule: {name}, in {counted(missing, 'case')}, which its share "
                "served, costs and gaps leave out."
            )
        if score.stopped:
            lines.append(
                f"Stopped at the time limit, with its best plan so far: {name}, in "
                f"{counted(score.stopped, 'case')}."
            )
        if score.effort_limited:
            lines.append(
                f"A search stopped at its limit of effort (effort_limited): {name}, in "
                f"{counted(score.effort_limited, 'case')}."
            )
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
