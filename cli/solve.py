"""`cfenv solve`: solve one problem, and show the plan."""

import sys
from pathlib import Path
from typing import Any

import cfenv
from cfenv import baselines
from cfenv.baselines.problem_type import AnyProblemType
from cfenv.baselines.registry import changed_parameters, type_named
from cfenv.io.reading import existing
from cfenv.io.saving import check_save_path

from . import options
from .options import argument, flag
from .output import INTERRUPTED, note, number, print_json, print_table, say

_STATUS_WORDS = {
    "optimal": "proved",
    "feasible": "not proved optimal",
    "infeasible": "proved: there is no plan",
    "unknown": "no plan was found, and none is ruled out",
}


@options.with_flags(
    argument(
        "file",
        Path,
        "FILE",
        "Networks (.mat, .npz) or a table of sites (.csv, .xlsx). Without it, a network is drawn.",
    ),
    flag("index", int, "I", "Which network in FILE to solve, from 0.", 0, min=0),
    options.SEED,
    options.CONFIG,
    *options.PROBLEM_TYPE,
    flag(
        "se",
        list[str],
        "SE[,SE...]",
        "The target spectral efficiency in bit/s/Hz, for all UEs or for each. 0 makes a UE idle. "
        "By default the file's targets, or else 1.5.",
    ),
    *options.parameter_flags(),
    *options.CONFIG_KEYS,
    *options.SITE_TABLE,
    flag("solver", str, "NAME", "A built-in solver, or any method that bench takes.", "auto"),
    flag("time_limit", float, "SECONDS", "Stop after this time, with the best plan so far.", min=0),
    flag(
        "plot", Path, "FILE", "Save a picture (.png, .pdf, .svg), or a timeline's animation (.gif)."
    ),
    flag("out", Path, "FILE", "Save the network and its plan: .mat or .npz."),
    flag("export_milp", Path, "FILE", "Also save the MILP: .mps or .lp."),
    options.JSON,
)
def solve(
    file: Path | None,
    index: int,
    seed: int,
    config: str | None,
    timeline: bool,
    kind: str | None,
    se: list[str] | None,
    solver: str,
    time_limit: float | None,
    plot: Path | None,
    out: Path | None,
    export_milp: Path | None,
    json: bool,
    **flags: Any,
) -> int:
    """Find the best plan for one network or timeline.

    By default that is the plan that meets every UE's target with the least power. With --kind rates
    it is the transmit powers that give the highest spectral efficiencies. Ctrl-C stops the search
    and prints the best plan so far.
    """
    problem_type = type_named(options.type_name(kind, timeline, flags["tracks"], flags["sleep"]))
    instances, reporting = problem_type.instances, problem_type.reporting
    radio_map = flags["radio_map"]
    settings = options.take_config(config, flags, problem_type)
    file = file or options.map_as_sites(settings, flags["tracks"])
    reading, targets = options.take(flags, options.SITE_TABLE), options.ue_targets(se)
    parameters = changed_parameters(problem_type, **flags)
    if targets is not None and problem_type.targets is None:
        raise ValueError(f"se does not apply to problems of the kind {problem_type.name!r}")
    _check_outputs([file, *reading.values()], plot, out)

    if file is not None:
        instance, count = instances.load_one(file, index, settings, seed, **reading)
        source = f"{file}, index {index} of 0 to {count - 1}" if count > 1 else str(file)
    elif index or reading:
        name = "index" if index else next(iter(reading))
        raise ValueError(f"{options.spelling(name)} needs a FILE to apply to")
    else:
        drawn_from = problem_type.config_for(cfenv.load_config(settings), parameters)
        instance = instances.draw(drawn_from, seed)
        place = f" on the map {radio_map}" if radio_map else ""
        source = f"{config or 'paper'}{place}, drawn with seed {seed}"
    notes = list(instance.notes)
    if targets is not None:
        parameters["se"] = targets
        if file is not None and instance.se is not None:
            notes.append("--se takes the place of the file's targets.")
    problem = problem_type.problem(instance, **parameters)

    if export_milp is not None:
        _export_milp(problem, export_milp)
    if not json:
        say(f"{instances.noun.capitalize()}: {source}: {instances.size(instance)}")
        for text in notes:
            say(f"  {text}")
        say(f"Problem: {reporting.describe(problem)}")
        sys.stdout.flush()
    result = baselines.solve(problem, solver, time_limit, seed)
    try:
        if json:
            print_json(_document(problem_type, problem, result, source, notes))
        else:
            _print_result(problem_type, problem, result)
    finally:  # The files are wanted even if the output's reader has gone, as after `| head`.
        if out is not None:
            reporting.save(out, problem, result)
            plan = "and its plan" if result.evaluation else "without a plan"
            note(f"Saved the {instances.noun} {plan} to {out}")
        if plot is not None:
            reporting.draw(plot, problem, result)
            note(f"Saved the picture to {plot}")
    return INTERRUPTED if result.interrupted else 0


def _check_outputs(inputs: list[Any], plot: Path | None, out: Path | None) -> None:
    """Refuse an output path that cannot be used, before time is spent on the solve."""
    if plot is not None:
        from cfenv.drawing.figure import check_picture_path

        check_picture_path(plot)
    if out is not None:
        check_save_path(out)
        target, files = out.expanduser(), [each for each in inputs if isinstance(each, Path)]
        if target.exists() and any(existing(each).samefile(target) for each in files):
            raise ValueError(f"--out {out} would replace the input file: choose another name")


def _export_milp(problem: Any, path: Path) -> None:
    try:
        baselines.export_milp(problem, path)
    except TypeError as error:
        raise ValueError(f"--export-milp is for a snapshot: {error}") from None
    note(f"Saved the MILP to {path}")


def _print_result(problem_type: AnyProblemType, problem: Any, result: Any) -> None:
    how = f"{_STATUS_WORDS[result.status]}; {result.solver}, {result.seconds:.3f} s"
    say(f"Status:  {result.status} ({how})")
    for text in result.notes:
        say(f"  {text}")
    bound, metric = getattr(result, problem_type.bound_key), problem_type.metric(problem.parameters)
    if result.status in ("feasible", "unknown") and bound is not None:
        side = "above" if metric.maximised else "below"
        shown = number(bound, f".{metric.decimals + 1}f")
        say(f"Bound:   no plan has a {metric.words} {side} {shown} {metric.unit}")
    if result.evaluation is not None:
        for part in problem_type.reporting.summary(problem, result.evaluation):
            if isinstance(part, str):
                say(part)
            else:
                say()
                print_table(part.header, part.rows, left=part.left)


def _document(
    problem_type: AnyProblemType, problem: Any, result: Any, source: str, notes: list[str]
) -> dict[str, Any]:
    """Build the output of --json. Its keys depend only on the type of problem."""
    return {
        "format_version": 1,
        "cfenv_version": cfenv.__version__,
        "kind": problem_type.name,
        "status": result.status,
        "solver": result.solver,
        "seconds": result.seconds,
        "interrupted": result.interrupted,
        "source": source,
        **problem_type.reporting.document(problem, result),
        "notes": [*notes, *result.notes],
    }
