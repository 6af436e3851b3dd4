"""Options of the subcommands that make long runs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .. import options

Out = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="DIR", help="Keep the results here. The same command resumes the run."
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the run that is in DIR.")]
Jobs = Annotated[
    int, typer.Option("--jobs", "-j", metavar="N", help="How many processes; -1 for every core.")
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler."),
]
Targets = Annotated[
    list[str] | None,
    typer.Option(
        "--se", metavar="SE[,SE...]", help="The targets to run in turn, in bit/s/Hz. May repeat."
    ),
]
Methods = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[METHOD]...",
        help="A solver's name, agent, agent@16, a trained run, module:function, "
        "file.py:function, or a Stable-Baselines3 .zip, which runs code when it is loaded. "
        "NAME=METHOD renames it. By default, all the heuristics.",
    ),
]
Networks = Annotated[
    list[Path] | None,
    typer.Option("--networks", metavar="FILE", help="Your own cases instead. May repeat."),
]
TimeLimit = Annotated[
    float, typer.Option("--time-limit", metavar="SECONDS", help="For one method on one case.")
]
ReferenceLimit = Annotated[
    float,
    typer.Option(
        "--reference-limit", metavar="SECONDS", help="For proving an optimum outside a suite."
    ),
]
Env = Annotated[
    str,
    typer.Option(
        "--env",
        metavar="ID",
        help="The environment that policies play, or file.py:function that wraps it.",
    ),
]
VecNormalize = Annotated[
    Path | None,
    typer.Option(
        "--vec-normalize",
        metavar="FILE",
        help="A zip's VecNormalize, if it is not where RL Zoo keeps it; or none.",
    ),
]


def as_arguments(
    methods: list[str] | None, networks: list[Path] | None, timeline: bool, json: bool, **given: Any
) -> dict[str, Any]:
    """The options of `bench` or `sweep` as the arguments of the function of that name."""
    endings = (
        ".mat",
        ".npz",
        ".csv",
        ".xlsx",
    )  # In `--timeline walk.mat`, it is among the methods.
    files = [each for each in methods or [] if timeline and each.lower().endswith(endings)]
    slot_s = given.pop("slot_s")
    return given | {
        "config": options.with_slot_s(given["config"], slot_s),
        "methods": [each for each in methods or [] if each not in files] or None,
        "networks": [*(networks or []), *map(Path, files)] or None,
        "kind": options.kind_name(given["kind"], timeline, given["tracks"]),
        "se": options.targets(given["se"]),
    }
