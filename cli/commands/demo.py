"""`cfenv demo`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import gymnasium
import typer

import cfenv
from cfenv.model.problem import SCENARIOS
from cfenv.text import sized

from .. import options, report
from ..output import INTERRUPTED, note, number, print_json, print_table, say

if TYPE_CHECKING:
    from cfenv.baselines import Result
    from cfenv.baselines.policies import Policy


def _in_words(action: int, problem: cfenv.Problem, info: dict[str, Any]) -> str:
    network = problem.network
    ues, aps, operators = network.size
    if action < aps:
        return f"switch {network.ap_names[action]} {'on' if info['active'][action] else 'off'}"
    ue, operator = divmod(action - aps, operators)
    if ue == ues:
        return "stop"
    return f"move {network.ue_names[ue]} to {network.operator_names[operator]}"


def _play(policy: "Policy", problem: cfenv.Problem, aloud: bool = False) -> cfenv.Evaluation:
    with gymnasium.make("cfenv/CellFree-v0", scenario=problem.scenario) as env:
        obs, info = env.reset(options={"problem": problem})
        ended = False
        while not ended:
            action = policy(obs, info)
            obs, _, ended, _, info = env.step(action)
            if aloud:
                served = int(cfenv.observation_tables(obs).ues["meets_target"].sum())
                state = f"{info['max_power_w']:6.1f} W, {served} of {len(problem.se)} UEs on target"
                say(f"  {_in_words(action, problem, info):<26}{state}")
    return problem.evaluate(info["links"], info["active"])


def _agent() -> Callable[[cfenv.Problem], "Result"] | None:
    try:
        from cfenv import agents
    except ImportError:
        return None
    return agents.load().solve


def _row(name: str, plan: cfenv.Evaluation | None, optimum: "Result") -> dict[str, Any]:
    feasible = plan is not None and plan.feasible
    least_w = optimum.max_power_w
    return {
        "method": name,
        "feasible": feasible,
        "max_power_w": plan and plan.max_power_w,
        "total_power_w": plan and plan.total_power_w,
        "gap": plan.max_power_w / least_w - 1 if plan and feasible and least_w else None,
    }


def _print(rows: list[dict[str, Any]]) -> None:
    cells = [
        (
            row["scenario"],
            row["method"],
            "yes" if row["feasible"] else "no",
            number(row["max_power_w"], ".1f"),
            number(row["total_power_w"], ".1f"),
            number(row["gap"], ".1%"),
        )
        for row in rows
    ]
    header = ["Scenario", "Method", "Feasible", "Busiest operator W", "Total W", "Gap"]
    print_table(header, cells, left=(0, 1, 2))


def command(
    seed: options.Seed = 1,
    se: Annotated[float, typer.Option("--se", metavar="SE", help="The target in bit/s/Hz.")] = 1.5,
    plot: options.Plot = Path("demo.png"),
    json: options.Json = False,
) -> int:
    """Let policies play a paper-size network, and score them against its proved optimum."""
    from cfenv.baselines import solve
    from cfenv.baselines.policies import greedy_policy, random_policy
    from cfenv.drawing.figure import check_picture_path

    assert plot is not None
    check_picture_path(plot)
    network = cfenv.generate(seed=seed)
    problems = [cfenv.Problem(network, se, scenario) for scenario in SCENARIOS]
    say(f"Network: drawn with seed {seed}: {sized(*network.size)}, SE {se:g} bit/s/Hz")
    agent = _agent()
    rows: list[dict[str, Any]] = []
    for problem in problems:
        if aloud := problem.scenario == "flexible" and not json:
            say("The greedy policy plays cfenv/CellFree-v0 in the flexible scenario:")
        plans: dict[str, cfenv.Evaluation | None] = {
            "random policy": _play(random_policy(seed), problem),
            "greedy policy": _play(greedy_policy, problem, aloud),
        }
        if agent is not None:
            plans["trained agent"] = agent(problem).evaluation
        optimum = solve(problem)
        if optimum.interrupted:
            return INTERRUPTED
        plans["optimum" if optimum.evaluation else "no plan exists"] = optimum.evaluation
        rows += ({"scenario": problem.scenario, **_row(*each, optimum)} for each in plans.items())
    report.save_plot(problem, optimum, plot)
    if json:
        print_json({"format_version": 1, "seed": seed, "se": se, "rows": rows, "picture": plot})
    else:
        say()
        _print(rows)
        say()
    note(f"Saved the picture to {plot}")
    if agent is None:
        note('A trained agent joins the table once its extra is there: pip install ".[agents]"')
    return 0
