"""`cfenv solve`."""

import re
from pathlib import Path
from typing import Annotated

import typer

import cfenv
from cfenv.cli import options, report
from cfenv.cli.output import INTERRUPTED, note, print_json
from cfenv.io.atomic import check_writable


def _targets(text: str | None) -> float | list[float] | None:
    if text is None:
        return None
    try:
        values = [float(part) for part in re.split(r"\s*[,;]\s*|\s+", text.strip("[] "))]
    except ValueError:
        raise ValueError(
            f"--se must be one number, or one per UE with commas between them, not {text!r}"
        ) from None
    return values[0] if len(values) == 1 else values


def _check_outputs(inputs: list[Path | None], plot: Path | None, milp: Path | None) -> None:
    """Fail before the solve, not after it."""
    if plot is not None:
        from cfenv.drawing.figure import check_picture_path

        check_picture_path(plot)
    if milp is not None:
        check_writable(milp)


def command(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]",
            help="Networks (.mat, .npz) or a table of sites (.csv, .xlsx). Without it, one is drawn.",
        ),
    ] = None,
    index: Annotated[
        int | None,
        typer.Option("--index", min=0, metavar="I", help="Which network of the file, from 0."),
    ] = None,
    seed: options.Seed = 0,
    config: options.Config = None,
    gains: options.Gains = None,
    se: Annotated[
        str | None,
        typer.Option(
            "--se",
            metavar="SE[,SE...]",
            help="The target in bit/s/Hz, or one per UE. By default the file's, else 1.5.",
        ),
    ] = None,
    scenario: options.Scenario = "flexible",
    solver: Annotated[
        str,
        typer.Option(
            "--solver", metavar="NAME", help="auto, search, gurobi, highs or a heuristic's name."
        ),
    ] = "auto",
    time_limit: options.TimeLimit = None,
    plot: options.Plot = None,
    json: options.Json = False,
) -> int:
    """Find the plan that meets every target with the least power.

    Ctrl-C stops the search and prints the best plan so far.
    """
    from cfenv.baselines import solve

    targets = _targets(se)
    _check_outputs([file, gains], plot, None)
    if file is not None:
        network = cfenv.load(file, index or 0, config=config, seed=seed, gains=gains)
    elif index or gains is not None:
        raise ValueError(f"{'--index' if index else '--gains'} needs a FILE to apply to")
    else:
        network = cfenv.generate(config, seed)
    problem = cfenv.Problem(network, targets, scenario)
    source = f"{file}" if file else f"{config or 'paper'}, drawn with seed {seed}"
    if not json:
        report.print_problem(problem, source, network.notes)
    result = solve(problem, solver, time_limit, seed)
    if json:
        print_json(report.document(problem, result, network.notes))
    else:
        report.print_result(problem, result)
    if plot is not None:
        report.save_plot(problem, result, plot)
        note(f"Saved the picture to {plot}")
    return INTERRUPTED if result.interrupted else 0
