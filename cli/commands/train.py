"""`cfenv train`."""

import json as json_format
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import options
from ..output import note, number, print_json, print_table
from . import _runs


def _changes(pairs: list[str]) -> dict[str, Any]:
    changes = {}
    for pair in pairs:
        name, _, text = pair.partition("=")
        try:
            changes[name.strip().replace("-", "_")] = json_format.loads(text.lower())
        except ValueError:
            raise ValueError(
                f"--set takes NAME=VALUE with a number, true or false, not {pair!r}"
            ) from None
    return changes


def command(
    out: _runs.Out = None,
    env: Annotated[
        str | None,
        typer.Option(
            "--env", metavar="ID", help="Such as CellFree-v0 or CellFreeTimelinePrices-v0."
        ),
    ] = None,
    algorithm: Annotated[
        str | None,
        typer.Option(
            "--algorithm",
            "--algo",
            metavar="NAME",
            help="maskable-ppo, ppo, dqn, sac, imitation or policy-iteration. "
            "By default, the environment's.",
        ),
    ] = None,
    policy: Annotated[
        str | None,
        typer.Option("--policy", metavar="set|mlp", help="One for any size, or the stock one."),
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option("--steps", min=1, metavar="N", help="In all. By default, the recipe's."),
    ] = None,
    seed: options.Seed = 0,
    init: Annotated[
        str | None,
        typer.Option(
            "--init",
            metavar="RUN",
            help="Start from a run, a file of weights, or the shipped 'agent' or 'timeline'.",
        ),
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change the recipe. May repeat."),
    ] = None,
    scenario: options.Scenario = "flexible",
    objective: options.Objective = None,
    se: Annotated[
        list[str] | None,
        typer.Option(
            "--se", metavar="SE", help="In bit/s/Hz: one target, or one per UE. 0 is an idle UE."
        ),
    ] = None,
    se_range: Annotated[
        tuple[float, float] | None,
        typer.Option(
            "--se-range",
            metavar="LOW HIGH",
            help="Or targets from a range. By default the networks' own, or 1 2.5.",
        ),
    ] = None,
    config: options.Config = None,
    networks: Annotated[
        list[Path] | None,
        typer.Option("--networks", metavar="FILE", help="Train on your own networks. May repeat."),
    ] = None,
    gains: options.Gains = None,
    encoding: options.Encoding = None,
    timelines: Annotated[
        list[Path] | None,
        typer.Option(
            "--timelines", metavar="FILE", help="Train on your own timelines. May repeat."
        ),
    ] = None,
    tracks: options.Tracks = None,
    columns: options.Columns = None,
    max_gap_s: options.MaxGapS = None,
    slot_s: options.SlotS = None,
    wake_j: options.WakeJ = None,
    handover_j: options.HandoverJ = None,
    outage_j: options.OutageJ = None,
    validation: Annotated[
        int,
        typer.Option(
            "--validation",
            min=1,
            metavar="N",
            help="Problems to validate on. A timeline counts as ten.",
        ),
    ] = 200,
    device: Annotated[
        str, typer.Option("--device", metavar="D", help="cpu, auto, or one such as cuda:0.")
    ] = "cpu",
    threads: Annotated[int, typer.Option("--threads", min=1, metavar="N", help="For torch.")] = 1,
    overwrite: _runs.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Train an agent with Stable-Baselines3, by imitation, or by policy iteration."""
    recipe_changes, targets = _changes(changes or []), options.targets(se)
    from cfenv import agents
    from cfenv.agents.agent import shipped
    from cfenv.agents.training.recipes import find
    from cfenv.baselines.kinds import kind_played_in

    env_id, name = find(env, algorithm)
    start = None
    if init is not None:
        start = shipped(kind_played_in(env_id).name) if init == "agent" else agents.load(init)
        if kind_played_in(start.env).over_time:  # Runs on snapshots keep their released names.
            env_id, name = find(env, algorithm, start.stored.design)
    if out is None:
        out = Path("runs", f"{env_id.partition('/')[2]}-{name}-{seed}")
    agent = agents.train(
        out,
        env=env,
        algorithm=algorithm,
        policy=policy,
        steps=steps,
        seed=seed,
        init=start,
        options=recipe_changes,
        scenario=scenario,
        objective=objective,
        se=targets[0] if targets and len(targets) == 1 else targets,
        se_range=se_range,
        config=options.with_slot_s(config, slot_s),
        networks=networks or None,
        gains=gains,
        encoding=encoding,
        timelines=timelines or None,
        tracks=tracks,
        columns=columns,
        max_gap_s=max_gap_s,
        wake_j=wake_j,
        handover_j=handover_j,
        outage_j=outage_j,
        validation=validation,
        device=device,
        threads=threads,
        overwrite=overwrite,
    )
    record, last = agent.record, agent.record["validation"]
    if json:
        print_json({"out": out, **record})
    else:
        figures = [number(last["feasible_share"], ".1%"), number(last["mean_gap"], ".2%")]
        row = [record["settings"]["algorithm"], agent.env, f"{record['steps']:,}"]
        print_table(
            ["algorithm", "environment", "steps", "seconds", "feasible", "mean gap"],
            [[*row, number(record["seconds"], ".0f"), *figures]],
            left=(0, 1),
        )
    note(f"The agent, its learning curve and its logs are in {out}")
