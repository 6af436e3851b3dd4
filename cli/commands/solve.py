"""`cfenv solve`."""

import re
from pathlib import Path
from typing import Annotated

import typer

import cfenv
from cfenv.io.loading import load_one_of
from cfenv.io.reading import existing
from cfenv.io.records import solved
from cfenv.io.saving import check_save_path, save_records

from .. import options, report
from ..output import INTERRUPTED, note, print_json


def _targets(given: list[str] | None) -> float | list[float] | None:
    if not given:
        return None
    text = ",".join(given)
    try:
        values = [float(part) for part in re.split(r"\s*[,;]\s*|\s+", text.strip("[] "))]
    except ValueError:
        raise ValueError(
            f"--se must be one number, or one per UE with commas between them, not {text!r}"
        ) from None
    return values[0] if len(values) == 1 else values


def _check_outputs(inputs: list[Path | None], plot: Path | None, out: Path | None) -> None:
    """Fail before the solve, not after it."""
    if plot is not None:
        from cfenv.drawing.figure import check_picture_path

        check_picture_path(plot)
    if out is not None:
        check_save_path(out)
        target = out.expanduser()
        if target.exists() and any(each and existing(each).samefile(target) for each in inputs):
            raise ValueError(f"--out {out} would replace the input and all else in it: rename it")


def _network(
    file: Path | None, index: int, config: str | None, seed: int, gains: Path | None
) -> tuple[cfenv.Network, str]:
    """The network, and where it came from in words."""
    if file is not None:
        network, count = load_one_of(file, index, config, seed, gains)
        return network, f"{file}{f', index {index} of 0 to {count - 1}' if count > 1 else ''}"
    if index or gains is not None:
        raise ValueError(f"{'--index' if index else '--gains'} needs a FILE to apply to")
    return cfenv.generate(config, seed), f"{config or 'paper'}, drawn with seed {seed}"


def command(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]",
            help="Networks (.mat, .npz) or sites (.csv, .xlsx). Without it, a network is drawn.",
        ),
    ] = None,
    index: Annotated[
        int,
        typer.Option("--index", min=0, metavar="I", help="Which network of the file, from 0."),
    ] = 0,
    seed: options.Seed = 0,
    config: options.Config = None,
    gains: options.Gains = None,
    se: Annotated[
        list[str] | None,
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
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="Save the network and its plan: .mat or .npz."),
    ] = None,
    export_milp: Annotated[
        Path | None,
        typer.Option("--export-milp", metavar="FILE", help="Save the MILP first: .mps or .lp."),
    ] = None,
    json: options.Json = False,
) -> int:
    """Find the plan that meets every target with the least power.

    Ctrl-C stops the search and prints the best plan so far.
    """
    import cfenv.baselines as baselines

    targets = _targets(se)
    _check_outputs([file, gains], plot, out)
    network, source = _network(file, index, config, seed, gains)
    problem = cfenv.Problem(network, targets, scenario)
    notes = list(network.notes)
    if targets is not None and network.se is not None:
        notes.append("--se takes the place of the file's targets.")
    if not json:
        report.print_problem(problem, source, notes)
    if export_milp is not None:
        baselines.export_milp(problem, export_milp)
        note(f"Saved the MILP to {export_milp}")
    result = baselines.solve(problem, solver, time_limit, seed)
    try:
        if json:
            print_json(report.document(problem, result, source, notes))
        else:
            report.print_result(problem, result)
    finally:  # The files are wanted even if the output's reader has gone, as after `| head`.
        if out is not None:
            save_records(out, [solved(problem, result.status, result.evaluation)])
            note(
                f"Saved the network {'and its' if result.evaluation else 'without a'} plan to {out}"
            )
        if plot is not None:
            report.save_plot(problem, result, plot)
            note(f"Saved the picture to {plot}")
    return INTERRUPTED if result.interrupted else 0
