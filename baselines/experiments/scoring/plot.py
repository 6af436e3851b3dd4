"""The mean gap against the time a case."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cfenv.drawing.style import label

from ..runs.figures import figure_at, label_as_times, legend_of, looks
from .cells import percent
from .scores import Score


def _mark(axes: Axes, score: Score, colour: tuple[float, ...], marker: str) -> Line2D:
    if score.mean_gap is None or score.mean_seconds is None:
        return Line2D([], [], linestyle="none")
    seconds = max(score.mean_seconds, 1e-6)
    if score.gap_low is not None and score.gap_high is not None:
        axes.plot([seconds] * 2, [100 * score.gap_low, 100 * score.gap_high], c=colour, lw=1.2)
    if (score.unproved or score.undecided) and score.mean_gap_to_bound is not None:
        gaps = [100 * score.mean_gap, 100 * score.mean_gap_to_bound]
        axes.plot([seconds] * 2, gaps, ":", marker="_", markevery=[1], ms=9, c=colour, lw=1.2)
    face = colour if score.feasible == score.cases else "white"
    (line,) = axes.plot(
        seconds, 100 * score.mean_gap, marker, ms=7, mew=1.4, mec=colour, mfc=face, clip_on=False
    )
    return line


def _scale(axes: Axes, scores: Mapping[str, Score]) -> None:
    times = [max(each.mean_seconds or 0, 1e-6) for each in scores.values() if each.feasible]
    axes.set_xscale("log")
    axes.set_xlim(min(times, default=1e-3) / 3.5, max(times, default=1) * 3.5)
    label_as_times(axes.xaxis)
    low, high = (axes.dataLim.y0, axes.dataLim.y1) if times else (0, 0)
    axes.set_yscale("symlog", linthresh=1, linscale=0.6)
    steps = [0.5, *(base * 10**power for power in range(6) for base in (1, 2, 5))]
    axes.set_yticks([*(-step for step in reversed(steps)), 0, *steps])
    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g} %"))
    axes.set_ylim(min(1.3 * low, 0) - 0.1, max(1.3 * high, 1))


def draw_gap_against_time(
    title: str, scores: Mapping[str, Score], path: Path, served: Sequence[float | None] = ()
) -> None:
    """A hollow mark is a method that left cases unsolved, which its mean gap does not show.

    The legend has each method's share of demands `served` if that is given, or else of cases.
    """
    shares = served or [score.feasible_share for score in scores.values()]
    heading = (
        "Demands served (hollow: cases missing)" if served else "Share feasible (hollow: not all)"
    )
    with figure_at(path, 8.4, max(4.4, 1.3 + 0.24 * len(scores))) as figure:
        axes = figure.subplots()
        marks = {
            f"{name}: {percent(share)}": _mark(axes, scores[name], *look)
            for name, share, look in zip(scores, shares, looks(len(scores)), strict=True)
        }
        _scale(axes, scores)
        unproved = any(score.unproved for score in scores.values())
        goal = "the best known plan" if unproved else "the optimum"
        ylabel = f"Mean gap to {goal}, with 95 % interval"
        ylabel += "\nDotted: up to the gap to the bound" * unproved
        axes.set(xlabel="Mean time a case", ylabel=ylabel)
        axes.set_title(label(title, 90))
        legend_of(
            axes,
            marks,
            title=heading,
            alignment="left",
            loc="upper left",
            bbox_to_anchor=(1.01, 0.98),
        )
