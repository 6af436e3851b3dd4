"""`cfenv bench`, `sweep` and `reproduce`. Each passes its flags to the function of its name."""

from pathlib import Path
from typing import Any

from cfenv import baselines
from cfenv.baselines.registry import DEFAULT_TYPE, type_named, type_of_env
from cfenv.text import counted

from . import options
from .options import argument, flag
from .output import note, number, print_json, print_sections, print_table, say

_NETWORK_FILES = (".mat", ".npz", ".csv", ".xlsx")
_METHODS = argument(
    "methods",
    list[str],
    "METHOD",
    "A built-in solver, perhaps with options as in lookahead:horizon=3; agent, the shipped one, "
    "or agent@16 for its best of 16 rollouts; the "
    "folder of a training run; module:function; file.py:function; or a Stable-Baselines3 .zip, "
    "which runs code when it is loaded. NAME=METHOD sets the name in tables, and bench pools the "
    "training seeds that share one. By default, all the heuristics that suit the problem.",
)
_SE = flag("se", list[str], "SE[,SE...]", "The targets to run in turn, in bit/s/Hz. May repeat.")
_RUN = [
    options.SEED,
    options.OUT_FOLDER,
    options.OVERWRITE,
    flag("jobs", int, "N", "The number of processes; -1 for every core.", 1, alias="-j"),
    flag("scheduler", str, "ADDRESS", "Run on the workers of this Dask scheduler."),
    options.JSON,
]
_SCORING = [
    flag("networks", list[Path], "FILE", "Score on your own networks or timelines. May repeat."),
    options.CONFIG,
    *options.PROBLEM_TYPE,
    _SE,
    *options.parameter_flags(),
    *options.CONFIG_KEYS,
    *options.SITE_TABLE,
    flag("time_limit", float, "SECONDS", "The time for one method on one case.", 60),
    flag(
        "reference_limit", float, "SECONDS", "The time to prove an optimum that is not stored.", 60
    ),
    flag(
        "env",
        str,
        "ID",
        "The environment that policies play, or a file.py:function that wraps it.",
        DEFAULT_TYPE.episodes.env_ids[0],
    ),
    flag(
        "vec_normalize",
        Path,
        "FILE",
        "The VecNormalize statistics of a .zip, if they are not where RL Zoo saves them. "
        "'none' says that it was trained without.",
    ),
    *_RUN,
]
"""The flags that `bench` and `sweep` share."""


def _scoring_arguments(methods: list[str] | None, timeline: bool, **flags: Any) -> dict[str, Any]:
    """Convert the flags of `bench` or `sweep` to the function's arguments."""
    # --timeline takes no value, so in `--timeline walk.mat` the file arrives among the methods.
    files = [each for each in methods or [] if timeline and each.lower().endswith(_NETWORK_FILES)]
    kind = options.type_name(flags["kind"], timeline, flags["tracks"], flags["sleep"])
    problem_type = type_named(kind) if kind else type_of_env(flags["env"])
    config = options.take_config(flags["config"], flags, problem_type)
    sites = options.map_as_sites(config, flags["tracks"])
    return flags | {
        "methods": [each for each in methods or [] if each not in files] or None,
        "networks": [*(flags["networks"] or []), *map(Path, files)] or sites,
        "kind": kind,
        "config": config,
        "se": options.targets(flags["se"]),
    }


@options.with_flags(
    _METHODS,
    flag(
        "suite",
        str,
        "NAME",
        "A frozen suite. By default paper, timeline or sleep, as suits the problem.",
    ),
    flag("draw", int, "N", "Score on N newly drawn networks instead of a suite.", min=1),
    flag("first", int, "N", "Use only the first N networks.", min=1),
    flag("against", str, "NAME", "Show each method's paired difference from this one."),
    flag("scenario", str, "fixed|flexible|both", "The scenarios to run. By default both."),
    *_SCORING,
)
def bench(out: Path | None, against: str | None, json: bool, **flags: Any) -> None:
    """Score methods against the optimum."""
    board = baselines.bench(out=out, against=against, **_scoring_arguments(**flags))
    if json:
        details = board.details()
        scores = {name: score._asdict() | details[name] for name, score in board.scores().items()}
        paired = {"against": against, "differences": against and board.differences()}
        remarks = {"notes": board.notes(), "out": out}
        print_json({"title": board.title, "scores": scores, **paired, **remarks})
    else:
        print_sections(board.sections())
    note(f"The results are in {out}" if out else "Add --out DIR to keep the rows, tables and plot.")


@options.with_flags(
    _METHODS,
    flag(
        "vary",
        list[str],
        "KEY=A,B,...",
        "The values to run, of se, a key of the configuration, a problem parameter such as "
        "wake_j, or a solver's option such as horizon. Give it twice for a grid.",
    ),
    flag("draw", int, "N", "The number of networks to draw at each value. By default 30.", min=1),
    flag(
        "against",
        str,
        "NAME|KEY=VALUE",
        "Show paired differences from this method, by default the first, or from this value.",
    ),
    flag("scenario", str, "fixed|flexible|both", "The scenarios to run. By default flexible."),
    *_SCORING,
)
def sweep(out: Path | None, json: bool, **flags: Any) -> None:
    """Score and plot methods at each value of a parameter."""
    study = baselines.sweep(out=out, **_scoring_arguments(**flags))
    if json:
        found = {"summaries": list(map(vars, study.summaries())), "against": study.against}
        print_json({"title": study.title, **found, "notes": study.notes(), "out": out})
    else:
        print_sections(study.sections())
    note(f"The results are in {out}" if out else "Add --out DIR to keep the rows and the figures.")


@options.with_flags(
    flag(
        "drops", int, "N", "Networks at each target that are feasible in both scenarios.", 35, min=1
    ),
    flag("max_draws", int, "N", "Give up on a target after N draws. By default 100 times --drops."),
    _SE,
    options.CONFIG,
    flag("solver", str, "NAME", "Any solver that solve takes.", "auto"),
    flag("time_limit", float, "SECONDS", "The time for one solve.", 60),
    *_RUN,
)
def reproduce(out: Path | None, drops: int, se: list[str] | None, json: bool, **flags: Any) -> None:
    """Reproduce the paper's two figures.

    They cover targets from 0.25 to 3 bit/s/Hz, unless --se gives others.
    """
    from cfenv.baselines.experiments.runs.folder import notes_in

    if targets := options.targets(se):
        flags["se"] = targets
    points = baselines.reproduce(out, drops=drops, **flags)
    notes = [] if out is None else notes_in(out)
    if json:
        print_json({"points": list(map(vars, points)), "notes": notes, "out": out})
    else:
        _print_points(points, drops)
        for line in notes:
            say(line)
    note(f"The figures and their tables are in {out}" if out else "Add --out DIR for the figures.")


def _print_points(points: list[Any], drops: int) -> None:
    """Print a row for each target. `points` alternate between the fixed and flexible scenario."""
    rows = []
    for pair in zip(points[::2], points[1::2], strict=True):
        shares = [number(each.feasible.value, ".1%").replace("%", " %") for each in pair]
        powers = [
            number(each.mean[name].value, ".1f")
            for name in ("max_power_w", "total_power_w")
            for each in pair
        ]
        rows.append([f"{pair[0].se:g}", f"{pair[0].drawn:,}", *shares, *powers])
    titles = ("Feasible", "Max W", "Total W")
    header = [f"{title} {scenario}" for title in titles for scenario in ("fixed", "flexible")]
    print_table(["SE", "Drawn", *header], rows, left=())
    say()
    say(f"Powers are means over {counted(drops, 'drop')} that are feasible in both scenarios.")
    for point in points[::2]:
        if point.drops < drops:
            say(f"At SE {point.se:g} only {point.drops:,} were found; --max-draws allows more.")
    if unproved := sum(point.unproved for point in points):
        say(f"{counted(unproved, 'solve')} ended without a proof.")
