"""`cfenv reproduce`."""

from typing import TYPE_CHECKING, Annotated

import typer

from cfenv.text import counted

from .. import options
from ..output import note, number, print_json, print_table, say
from . import _runs

if TYPE_CHECKING:
    from cfenv.baselines.experiments.paper.points import Point


def _print_points(points: "list[Point]", drops: int) -> None:
    rows = []
    for pair in zip(points[::2], points[1::2], strict=True):
        shares = [number(each.feasible.value, ".1%").replace("%", " %") for each in pair]
        powers = [
            number(each.mean[name].value, ".1f")
            for name in ("max_power_w", "total_power_w")
            for each in pair
        ]
        rows.append([f"{pair[0].se:g}", f"{pair[0].drawn:,}", *shares, *powers])
    kinds = ("Feasible", "Max W", "Total W")
    header = [f"{kind} {scenario}" for kind in kinds for scenario in ("fixed", "flexible")]
    print_table(["SE", "Drawn", *header], rows, left=())
    say()
    say(f"Powers are means over {counted(drops, 'drop')} that are feasible in both scenarios.")
    for point in points[::2]:
        if point.drops < drops:
            say(f"At SE {point.se:g} only {point.drops:,} were found; --max-draws allows more.")
    if unproved := sum(point.unproved for point in points):
        say(f"{counted(unproved, 'solve')} ended without a proof.")


def command(
    out: _runs.Out = None,
    drops: Annotated[
        int,
        typer.Option(
            "--drops", min=1, metavar="N", help="Drops a point that are feasible in both scenarios."
        ),
    ] = 35,
    se: _runs.Targets = None,
    config: options.Config = None,
    solver: Annotated[
        str, typer.Option("--solver", metavar="NAME", help="Any that `cfenv solve` takes.")
    ] = "auto",
    time_limit: Annotated[
        float, typer.Option("--time-limit", metavar="SECONDS", help="For one solve.")
    ] = 60,
    max_draws: Annotated[
        int | None,
        typer.Option(
            "--max-draws", metavar="N", help="Give up on a target then. By default 100 a drop."
        ),
    ] = None,
    seed: options.Seed = 0,
    overwrite: _runs.Overwrite = False,
    jobs: _runs.Jobs = 1,
    scheduler: _runs.Scheduler = None,
    json: options.Json = False,
) -> None:
    """Redraw the paper's two figures, at SE 0.25 to 3 unless --se says otherwise."""
    from cfenv.baselines.experiments.paper.reproduction import PAPER_SE, reproduce
    from cfenv.baselines.experiments.runs.folder import notes_in

    chosen = options.targets(se)
    points = reproduce(
        out,
        drops=drops,
        se=PAPER_SE if chosen is None else chosen,
        config=config,
        solver=solver,
        time_limit=time_limit,
        max_draws=max_draws,
        seed=seed,
        overwrite=overwrite,
        jobs=jobs,
        scheduler=scheduler,
    )
    notes = [] if out is None else notes_in(out)
    if json:
        print_json({"points": list(map(vars, points)), "notes": notes, "out": out})
    else:
        _print_points(points, drops)
        for line in notes:
            say(line)
    note(f"The figures and their tables are in {out}" if out else "Add --out DIR for the figures.")
