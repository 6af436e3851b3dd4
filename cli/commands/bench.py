"""`cfenv bench`."""

from typing import Annotated

import typer

from .. import options
from ..output import note, print_json, print_sections
from . import _runs


def command(
    methods: _runs.Methods = None,
    suite: Annotated[
        str | None,
        typer.Option("--suite", metavar="NAME", help="A frozen suite; by default paper."),
    ] = None,
    networks: _runs.Networks = None,
    draw: Annotated[
        int | None, typer.Option("--draw", min=1, metavar="N", help="Or N freshly drawn networks.")
    ] = None,
    config: options.Config = None,
    gains: options.Gains = None,
    encoding: options.Encoding = None,
    scenario: Annotated[
        str | None, typer.Option("--scenario", metavar="fixed|flexible", help="By default both.")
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
    first: Annotated[
        int | None, typer.Option("--first", min=1, metavar="N", help="Only the first N networks.")
    ] = None,
    against: Annotated[
        str | None,
        typer.Option("--against", metavar="NAME", help="Show paired differences from this method."),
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
    """Score methods against the optimum."""
    arguments = _runs.as_arguments(**locals())
    from cfenv.baselines import bench

    board = bench(**arguments)
    if json:
        details = board.details()
        scores = {name: score._asdict() | details[name] for name, score in board.scores().items()}
        paired = {"against": against, "differences": against and board.differences()}
        said = {"notes": board.notes(), "out": out}
        print_json({"title": board.title, "scores": scores, **paired, **said})
    else:
        print_sections(board.sections(board.notes()))
    note(f"The results are in {out}" if out else "Add --out DIR to keep the rows, tables and plot.")
