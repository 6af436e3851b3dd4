"""`cfenv bench`."""

from pathlib import Path
from typing import Annotated

import typer

from cfenv.baselines.kinds.snapshot import SOLVERS

from .. import options
from ..output import note, print_json, print_table, say
from . import _runs


def command(
    methods: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[METHOD]...",
            help="A solver's name, agent, agent@16, a trained run, module:function or "
            "file.py:function; NAME=METHOD renames it. By default, all the heuristics.",
        ),
    ] = None,
    suite: Annotated[
        str | None,
        typer.Option("--suite", metavar="NAME", help="paper (the default), medium or large."),
    ] = None,
    networks: Annotated[
        list[Path] | None,
        typer.Option("--networks", metavar="FILE", help="Your own networks instead. May repeat."),
    ] = None,
    draw: Annotated[
        int | None, typer.Option("--draw", min=1, metavar="N", help="Or N freshly drawn networks.")
    ] = None,
    config: options.Config = None,
    gains: options.Gains = None,
    scenario: Annotated[
        str | None, typer.Option("--scenario", metavar="fixed|flexible", help="By default both.")
    ] = None,
    se: _runs.Targets = None,
    first: Annotated[
        int | None, typer.Option("--first", min=1, metavar="N", help="Only the first N networks.")
    ] = None,
    seed: options.Seed = 0,
    time_limit: Annotated[
        float,
        typer.Option("--time-limit", metavar="SECONDS", help="For one method on one case."),
    ] = 60,
    reference_limit: Annotated[
        float,
        typer.Option(
            "--reference-limit", metavar="SECONDS", help="For proving an optimum outside a suite."
        ),
    ] = 60,
    env: Annotated[
        str, typer.Option("--env", metavar="ID", help="The environment that policies play.")
    ] = "cfenv/CellFree-v0",
    out: _runs.Out = None,
    overwrite: _runs.Overwrite = False,
    jobs: _runs.Jobs = 1,
    scheduler: _runs.Scheduler = None,
    json: options.Json = False,
) -> None:
    """Score methods against the optimum."""
    from cfenv.baselines import bench
    from cfenv.baselines.experiments.scoring.tables import HEADER, cells

    board = bench(
        methods or [name for name, each in SOLVERS.items() if not each.exact],
        suite,
        networks=networks or None,
        draw=draw,
        config=config,
        gains=gains,
        scenario=scenario,
        se=_runs.targets(se),
        first=first,
        seed=seed,
        time_limit=time_limit,
        reference_limit=reference_limit,
        env=env,
        out=out,
        overwrite=overwrite,
        jobs=jobs,
        scheduler=scheduler,
    )
    if json:
        scores = {name: score._asdict() for name, score in board.scores().items()}
        print_json({"title": board.title, "scores": scores, "notes": board.notes(), "out": out})
    else:
        say(board.title)
        say()
        print_table(HEADER, cells(board.scores()))
        for line in ["", *board.notes()]:
            say(line)
    note(f"The results are in {out}" if out else "Add --out DIR to keep the rows, tables and plot.")
