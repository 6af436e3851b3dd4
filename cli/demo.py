"""`cfenv demo`: a snapshot, power control and the sleep task, each against its optimum."""

import contextlib
import functools
import os
import signal
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import cfenv
from cfenv.baselines import Result
from cfenv.baselines.registry import type_of
from cfenv.baselines.solve import solve_in_full
from cfenv.model.objectives import OBJECTIVES, gap
from cfenv.model.problem import OBJECTIVE, SCENARIOS
from cfenv.text import sized
from cfenv.timeline.problem import TERMS

from . import options
from .options import flag
from .output import note, number, print_json, print_table, say

Policy = Callable[[Mapping[str, Any], Mapping[str, Any]], int]
Row = dict[str, Any]

_SLOTS = 20
_TIMELINE_POLICIES = ("all-on", "snapshot", "myopic", "hysteresis", "coverage")
_SLEEP_POLICIES = ("all-on", "persistence", "margin")
_FIGURES = (*TERMS, "total_j", "energy_kwh", "served_share", "mbit_per_j")


def _random_policy(seed: int) -> Policy:
    """Make a policy that picks any allowed action with equal probability."""
    rng = np.random.default_rng(seed)
    return lambda obs, info: int(rng.choice(np.flatnonzero(info["action_mask"])))


def _greedy_policy(obs: Mapping[str, Any], info: Mapping[str, Any]) -> int:
    """Move each UE to its strongest AP's operator, then add APs for the UE furthest off target."""
    aps, ues, links, operators, _ = cfenv.observation_tables(obs)
    allowed, count = info["action_mask"] > 0, len(operators.values)
    stop, first_move = len(allowed) - 1, len(aps.values)
    if info["feasible"]:
        return stop
    owner = np.rint(aps["operator"] * count).astype(int)
    moves = first_move + count * np.arange(len(ues.values)) + owner[links["gain"].argmax(axis=1)]
    if allowed[moves].any():
        return int(moves[allowed[moves]][0])
    neediest = ues["shortfall"].argmax()
    off = np.flatnonzero((aps["active"] == 0) & (aps["operator"] == ues["operator"][neediest]))
    return int(off[links["gain"][neediest, off].argmax()]) if off.size else stop


def _describe_action(action: int, problem: cfenv.Problem, info: dict[str, Any]) -> str:
    network = problem.network
    ues, aps, operators = network.size
    if action < aps:
        return f"switch {network.ap_names[action]} {'on' if info['active'][action] else 'off'}"
    ue, operator = divmod(action - aps, operators)
    if ue == ues:
        return "stop"
    return f"move {network.ue_names[ue]} to {network.operator_names[operator]}"


def _play(policy: Policy, problem: cfenv.Problem, aloud: bool = False) -> cfenv.Evaluation:
    """Play one episode and evaluate its last state. If `aloud`, print every step."""
    with type_of(problem).episodes.make("cfenv/CellFree-v0", problem) as env:
        obs, info = env.reset(options={"problem": problem})
        ended = False
        while not ended:
            action = policy(obs, info)
            obs, _, ended, _, info = env.step(action)
            if aloud:
                served = int(cfenv.observation_tables(obs).ues["meets_target"].sum())
                power_w = problem.criterion.value_w(problem.evaluate(info["links"], info["active"]))
                state = f"{power_w:6.1f} W, {served} of {(~problem.idle).sum()} UEs on target"
                say(f"  {_describe_action(action, problem, info):<26}{state}")
    return problem.evaluate(info["links"], info["active"])


def _shipped_agent(name: str | None = None) -> Callable[[Any], Any] | None:
    try:
        from cfenv import agents
    except ImportError:
        return None
    return agents.load(name).solve


def _snapshot_row(
    problem: cfenv.Problem, name: str, plan: cfenv.Evaluation | None, optimum: Result
) -> Row:
    feasible, to_best = plan is not None and plan.feasible, None
    if plan and feasible and (best := optimum.evaluation):
        value_w = problem.criterion.value_w
        to_best = gap(value_w(plan), value_w(best))
    return {
        "scenario": problem.scenario,
        "method": name,
        "feasible": feasible,
        "max_power_w": plan and plan.max_power_w,
        "total_power_w": plan and plan.total_power_w,
        "gap": to_best,
    }


def _print_snapshot_rows(rows: list[Row], objective: str) -> None:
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
    powers = {"max": "Busiest operator W", "total": "Total W"}
    titles = [title + " (minimised)" * (name == objective) for name, title in powers.items()]
    print_table(["Scenario", "Method", "Feasible", *titles, "Gap"], cells, left=(0, 1, 2))
    say()
    say(f"The gap is in the {OBJECTIVES[objective].label}, which is what is minimised here.")
    if objective == "max":
        say("So another plan may have a lower total: --objective total minimises that instead.")


def _power_control_rows(problems: list[cfenv.Problem]) -> list[Row]:
    """Solve each problem with the paper's fixed powers, and with powers that are optimised too."""
    rows = []
    for problem in problems:
        fixed = solve_in_full(problem).evaluation
        controlled = solve_in_full(problem.replace(power="controlled"), "search").evaluation
        rows += [
            {
                "scenario": problem.scenario,
                "power": power,
                "active_aps": plan and int(plan.active.sum()),
                "optimum_w": plan and problem.criterion.value_w(plan),
            }
            for power, plan in (("fixed", fixed), ("controlled", controlled))
        ]
    return rows


def _print_power_control_rows(rows: list[Row], objective: str) -> None:
    cells = [
        (
            row["scenario"],
            row["power"],
            number(row["active_aps"], "d"),
            number(row["optimum_w"], ".1f"),
        )
        for row in rows
    ]
    least = f"Least {OBJECTIVES[objective].label}, W"
    print_table(["Scenario", "Transmit powers", "APs on", least], cells, left=(0, 1))


def _schedule_rows(problem: cfenv.TimelineProblem, results: dict[str, Any]) -> list[Row]:
    """Score the results of causal policies against the optimum in hindsight."""
    best = solve_in_full(problem)
    results[f"{'optimum' if best.status == 'optimal' else 'best found'} in hindsight"] = best
    return [
        {
            "method": name,
            **{key: getattr(result.evaluation, key) for key in _FIGURES},
            "gap": gap(result.total_j, best.total_j),
        }
        for name, result in results.items()
    ]


def _timeline_rows(seed: int) -> list[Row]:
    """Play a short timeline whose APs wake at once. Only the JSON document holds these rows."""
    problem = cfenv.TimelineProblem(cfenv.generate_timeline({"slots": _SLOTS}, seed))
    results = {name: solve_in_full(problem, name) for name in _TIMELINE_POLICIES}
    return _schedule_rows(problem, results)


def _sleep_rows(seed: int) -> list[Row]:
    """Play a short timeline under deep sleep."""
    timeline = cfenv.generate_timeline({"slots": _SLOTS, "idle_ues": "excluded"}, seed)
    problem = cfenv.TimelineProblem(timeline, sleep="deep")
    results = {name: solve_in_full(problem, name) for name in _SLEEP_POLICIES}
    if agent := _shipped_agent("sleep"):
        results["trained agent"] = agent(problem)
    return _schedule_rows(problem, results)


def _start_worker(parent: int) -> None:
    from cfenv.baselines.experiments.runs.workers import exit_with_parent

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_with_parent(parent)


@contextlib.contextmanager
def _sleep_rows_in_background(seed: int) -> Iterator[Callable[[], list[Row]]]:
    """Start `_sleep_rows` on a second core, if any, and yield a function that returns them.

    On a first run both halves of the demo compile kernels, and this lets them do so at once.
    """
    from joblib.externals import loky

    if loky.cpu_count() < 2:
        yield functools.partial(_sleep_rows, seed)
        return
    worker = loky.ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(),))
    try:
        yield worker.submit(_sleep_rows, seed).result
    finally:
        worker.shutdown(kill_workers=True)


def _print_sleep_rows(rows: list[Row]) -> None:
    formats = {"energy_kwh": ".4f", "served_share": ".1%", "total_j": ",.0f", "gap": ".1%"}
    cells = [(row["method"], *(f"{row[key]:{to}}" for key, to in formats.items())) for row in rows]
    print_table(["Policy", "Energy kWh", "Demands served", "Cost J (minimised)", "Gap"], cells)
    say()
    say("The cost adds wakes and outages to the energy. Only the optimum knows the future.")


def _snapshot_rows(problems: list[cfenv.Problem], seed: int, plot: Path, aloud: bool) -> list[Row]:
    """Score the policies and the agent on each problem, and draw the last problem's optimum."""
    agent, rows = _shipped_agent(), []
    for problem in problems:
        if narrate := aloud and problem.scenario == "flexible":
            say("The greedy policy plays cfenv/CellFree-v0 in the flexible scenario:")
        plans: dict[str, cfenv.Evaluation | None] = {
            "random policy": _play(_random_policy(seed), problem),
            "greedy policy": _play(_greedy_policy, problem, narrate),
        }
        if agent is not None:
            plans["trained agent"] = agent(problem).evaluation
        optimum = solve_in_full(problem)
        plans["optimum" if optimum.evaluation else "no plan exists"] = optimum.evaluation
        rows += [_snapshot_row(problem, name, plan, optimum) for name, plan in plans.items()]
    type_of(problem).reporting.draw(plot, problem, optimum)
    note(f"Saved the picture to {plot}")
    if agent is None:
        note('To add a trained agent to the table, install its extra: pip install ".[agents]"')
    return rows


@options.with_flags(
    options.SEED.replace(default=1),
    flag("se", float, "SE", "The target spectral efficiency in bit/s/Hz.", 1.5),
    flag("objective", str, "|".join(OBJECTIVES), f"{OBJECTIVE.help} By default max."),
    flag("plot", Path, "FILE", "Where to save the picture: .png, .pdf or .svg.", Path("demo.png")),
    options.JSON,
)
def demo(seed: int, se: float, objective: str | None, plot: Path, json: bool) -> None:
    """Compare simple policies with the proved optimum.

    It shows a network of the paper's size, power control on it, and then the sleep task.
    """
    from cfenv.drawing.figure import check_picture_path

    check_picture_path(plot)
    network, objective = cfenv.generate(seed=seed), objective or "max"
    problems = [cfenv.Problem(network, se, scenario, objective) for scenario in SCENARIOS]
    with _sleep_rows_in_background(seed) as sleep_rows:
        say(f"Network: drawn with seed {seed}: {sized(*network.size)}, SE {se:g} bit/s/Hz")
        rows = _snapshot_rows(problems, seed, plot, aloud=not json)
        if json:
            asked = {"seed": seed, "se": se, "objective": problems[0].objective}
            snapshot = {"rows": rows, "power_control": _power_control_rows(problems)}
            over_time = {"sleep": sleep_rows(), "timeline": _timeline_rows(seed)}
            print_json({"format_version": 1, **asked, **snapshot, "picture": plot, **over_time})
            return
        say()
        _print_snapshot_rows(rows, problems[0].objective)
        say()
        say("Power control: the optimum if each link's transmit power is chosen too")
        say()
        _print_power_control_rows(_power_control_rows(problems), objective)
        say()
        say(f"Sleep: {_SLOTS} slots in which UEs walk, come and go, and an AP takes a slot to wake")
        say()
        _print_sleep_rows(sleep_rows())
