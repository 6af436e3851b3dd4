"""`cfenv sweep`."""

from typing import Annotated

import typer

from .. import options
from ..output import note, print_json, print_sections
from . import _runs


def command(
    methods: _runs.Methods = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="KEY=A,B,...",
            help="A key of the configuration, se, scenario, objective or a timeline's price. "
            "Given twice, it makes a grid.",
        ),
    ] = None,
    draw: Annotated[
        int | None, typer.Option("--draw", min=1, metavar="N", help="Drops a point; by default 30.")
    ] = None,
    networks: _runs.Networks = None,
    config: options.Config = None,
    gains: options.Gains = None,
    encoding: options.Encoding = None,
    scenario: Annotated[
        str | None,
        typer.Option("--scenario", metavar="fixed|flexible|both", help="By default flexible."),
    ] = None,
    se: _runs.Targets = None,
    objective: options.Objective = None,
    timeline: options.Timeline = False,
    kind: options.Kind = None,
    tracks: options.Tracks = None,
    columns: options.Columns = None,
    max_gap_s: options.MaxGapS = None,
    slot_s: options.SlotS = None,
    wake_j: options.WakeJ = None,
    handover_j: options.HandoverJ = None,
    outage_j: options.OutageJ = None,
    against: Annotated[
        str | None,
        typer.Option(
            "--against",
            metavar="NAME|KEY=VALUE",
            help="Paired differences are from this method, by default the first, or this value.",
        ),
    ] = None,
    seed: options.Seed = 0,
    time_limit: _runs.TimeLimit = 60,
    reference_limit: _runs.ReferenceLimit = 60,
    env: _runs.Env = "cfenv/CellFree-v0",
    vec_normalize: _runs.VecNormalize = None,
    out: _runs.Out = None,
    overwrite: _runs.Overwrite = False,
    jobs: _runs.Jobs = 1,
    scheduler: _runs.Scheduler = None,
    json: options.Json = False,
) -> None:
    """Plot power, gap and more against a parameter, for each method."""
    arguments = _runs.as_arguments(**locals())
    from cfenv.baselines import sweep

    study = sweep(**arguments)
    if json:
        found = {"summaries": list(map(vars, study.summaries())), "against": study.against}
        print_json({"title": study.title, **found, "notes": study.notes(), "out": out})
    else:
        print_sections(study.sections())
    note(f"The results are in {out}" if out else "Add --out DIR to keep the rows and the figures.")
