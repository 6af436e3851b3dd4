"""Options that mean the same in every subcommand. Use as `seed: options.Seed = 0`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from cfenv.io.configs import ConfigLike, load_config
from cfenv.model.config import PRESETS
from cfenv.model.objectives import OBJECTIVES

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
Encoding = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="The tables' code page, such as cp1254."),
]
Plot = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", help="Save the picture: .png, .pdf or .svg."),
]
Objective = Annotated[
    str | None,
    typer.Option(
        "--objective",
        metavar="|".join(OBJECTIVES),
        help="Minimise the busiest operator's power, the default, or that of all together.",
    ),
]
Timeline = Annotated[
    bool, typer.Option("--timeline", help="Networks over time: a file's set-ups are the slots.")
]
Kind = Annotated[
    str | None,
    typer.Option("--kind", metavar="NAME", help="Any kind of problem, by its name.", hidden=True),
]
Tracks = Annotated[
    Path | None,
    typer.Option("--tracks", metavar="FILE", help="Where a site table's UEs are over time."),
]
Columns = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="NAME=COLUMN,...",
        help="The tracks' columns, by heading or by number from 0: ue=taxi,time=1,lon=2,lat=3.",
    ),
]
MaxGapS = Annotated[
    float | None,
    typer.Option(
        "--max-gap-s", metavar="SECONDS", help="A UE is absent during a longer gap in its track."
    ),
]
SlotS = Annotated[
    float | None,
    typer.Option("--slot-s", metavar="SECONDS", help="The length of a timeline's slots."),
]


def _price(flag: str, what: str) -> Any:
    return typer.Option(flag, metavar="J", help=f"In a timeline, the price of {what}.")


WakeJ = Annotated[float | None, _price("--wake-j", "waking an AP")]
HandoverJ = Annotated[float | None, _price("--handover-j", "a UE's change of operator")]
OutageJ = Annotated[float | None, _price("--outage-j", "a UE unserved for a slot")]


def kind_name(kind: str | None, timeline: bool, tracks: Path | None = None) -> str | None:
    """What --kind, --timeline and --tracks ask for together."""
    return kind or ("timeline" if timeline or tracks else None)


def with_slot_s(config: str | None, slot_s: float | None) -> ConfigLike:
    """What --config and --slot-s ask for together."""
    return config if slot_s is None else load_config(config).replace(slot_s=slot_s)


def targets(given: list[str] | None) -> list[float] | None:
    """The numbers in every --se."""
    if not given:
        return None
    text = ",".join(given)
    try:
        return [float(part) for part in re.split(r"\s*[,;]\s*|\s+", text.strip("[], "))]
    except ValueError:
        raise ValueError(
            f"--se must be one number, or several with commas between them, not {text!r}"
        ) from None
