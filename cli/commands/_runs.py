"""Options of the subcommands that make long runs."""

from pathlib import Path
from typing import Annotated

import typer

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


def targets(given: list[str] | None) -> list[float] | None:
    """The numbers in every --se."""
    if not given:
        return None
    try:
        return [float(part) for text in given for part in text.replace(",", " ").split()]
    except ValueError:
        raise ValueError(
            f"--se must be numbers with commas between them, not {' '.join(given)!r}"
        ) from None
