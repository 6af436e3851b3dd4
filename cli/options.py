"""Options that mean the same in every subcommand. Use as `seed: options.Seed = 0`."""

from pathlib import Path
from typing import Annotated

import typer

from cfenv.model.config import PRESETS

from .output import only_json


def _reserve_stdout(context: typer.Context, wanted: bool) -> bool:
    if wanted:
        context.with_resource(only_json())
    return wanted


Json = Annotated[
    bool,
    typer.Option(
        "--json", callback=_reserve_stdout, help="Print one JSON document and nothing else."
    ),
]
Seed = Annotated[int, typer.Option("--seed", min=0, metavar="S", help="Fixes every random draw.")]
Config = Annotated[
    str | None,
    typer.Option("--config", metavar="C", help=f"A preset ({', '.join(PRESETS)}) or a TOML file."),
]
Scenario = Annotated[
    str,
    typer.Option(
        "--scenario",
        metavar="fixed|flexible",
        help="Keep each UE at its home operator, or let any operator take it.",
    ),
]
TimeLimit = Annotated[
    float | None,
    typer.Option(
        "--time-limit", min=0, metavar="SECONDS", help="Stop then, with the best plan so far."
    ),
]
Gains = Annotated[
    Path | None,
    typer.Option(
        "--gains",
        metavar="FILE",
        help="Path gains in dB for a site table, in place of the model's.",
    ),
]
Plot = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", help="Save the picture: .png, .pdf or .svg."),
]
