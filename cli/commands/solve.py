"""`cfenv solve`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import cfenv
from cfenv.baselines import selection
from cfenv.baselines.kinds import kind_named
from cfenv.baselines.kinds.kind import Kind
from cfenv.io.reading import existing
from cfenv.io.saving import check_save_path

from .. import options, report
from ..output import INTERRUPTED, note, print_json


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


def _instance(
    kind: Kind,
    file: Path | None,
    index: int,
    config: str | None,
    slot_s: float | None,
    seed: int,
    **files: Any,
) -> tuple[Any, str]:
    """The network or the timeline, and where it came from in words."""
    given = {name: path for name, path in files.items() if path is not None}
    if slot_s is not None and not kind.over_time:
        raise ValueError("--slot-s is for a timeline: add --timeline or --tracks")
    settings = options.with_slot_s(config, slot_s)
    if file is not None:
        instance, count = kind.load_one(file, index, settings, seed, **given)
        return instance, f"{file}{f', index {index} of 0 to {count - 1}' if count > 1 else ''}"
    if index or given:
        flag = "index" if index else next(iter(given)).replace("_", "-")
        raise ValueError(f"--{flag} needs a FILE to apply to")
    return kind.draw(
        cfenv.load_config(settings), seed
    ), f"{config or 'paper'}, drawn with seed {seed}"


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
    encoding: options.Encoding = None,
    se: Annotated[
        list[str] | None,
        typer.Option(
            "--se",
            metavar="SE[,SE...]",
            help="In bit/s/Hz, or one per UE, where 0 is idle. By default the file's, else 1.5.",
        ),
    ] = None,
    scenario: options.Scenario = "flexible",
    objective: options.Objective = None,
    timeline: options.Timeline = False,
    kind_name: options.Kind = None,
    tracks: options.Tracks = None,
    columns: options.Columns = None,
    max_gap_s: options.MaxGapS = None,
    slot_s: options.SlotS = None,
    wake_j: options.WakeJ = None,
    handover_j: options.HandoverJ = None,
    outage_j: options.OutageJ = None,
    solver: Annotated[
        str,
        typer.Option(
            "--solver", metavar="NAME", help="auto, another solver, or any method of bench."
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

    kind, targets = kind_named(options.kind_name(kind_name, timeline, tracks)), options.targets(se)
    prices = {"wake_j": wake_j, "handover_j": handover_j, "outage_j": outage_j}
    parameters = selection.parameters(kind, objective=objective, **prices)
    if export_milp is not None and kind.over_time:
        raise ValueError("--export-milp is for a snapshot: a timeline has no MILP here")
    _check_outputs([file, gains, tracks], plot, out)
    instance, source = _instance(
        kind,
        file,
        index,
        config,
        slot_s,
        seed,
        gains=gains,
        tracks=tracks,
        columns=columns,
        max_gap_s=max_gap_s,
        encoding=encoding,
    )
    one_or_each = targets[0] if targets and len(targets) == 1 else targets
    problem = kind.problem(instance, scenario=scenario, se=one_or_each, **parameters)
    notes = list(instance.notes)
    if targets is not None and file is not None and instance.se is not None:
        notes.append("--se takes the place of the file's targets.")
    if not json:
        report.print_problem(instance, problem, source, notes)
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
            kind.save_result(out, problem, result)
            plan = "and its plan" if result.evaluation else "without a plan"
            note(f"Saved the {kind.noun} {plan} to {out}")
        if plot is not None:
            kind.draw_result(plot, problem, result)
            note(f"Saved the picture to {plot}")
    return INTERRUPTED if result.interrupted else 0
