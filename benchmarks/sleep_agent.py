"""The shipped agent for sleep against the rules, at the defaults and away from them.

python -m benchmarks.sleep_agent [SETTING ...] [--timelines N] [--policies NAME ...] [--out DIR]

`margin` is tuned again for each setting, on other timelines. Every episode is kept in the folder,
so a second call plays only what is missing. Delete the folder after changing a policy.
"""

import argparse
import dataclasses
import functools
import json
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

import cfenv
from cfenv import agents
from cfenv.baselines import solve
from cfenv.baselines.experiments.report.figures import Axis, Curve, Panel, as_array, save_figure
from cfenv.baselines.experiments.report.intervals import Interval, Mean
from cfenv.baselines.timeline.sleep_policies import MARGINS
from cfenv.io.configs import excluding_idle_ues

from . import sleep_tuning

FIRST_SEED = 20_000
POLICIES = ["agent", "munich-agent", "sampled", "margin", "static"]
FACTORS = (0, 0.15, 0.35, 0.65, 1, 1.5, 2.2, 3.3)
STATIC_TIMELINES = 20
"""The most timelines for `static`."""


class Setting(NamedTuple):
    """A variant of the task, and how much to play on it."""

    timelines: int
    tuning: int = 0  # The timelines for tuning `margin`. With 0 it keeps its tuned defaults.
    sampled: int = 0  # The timelines for `sampled`
    preset: str = "paper"
    changes: Mapping[str, Any] = {}
    parameters: Mapping[str, Any] = {}
    positions: bool = True

    def problem(self, seed: int, **changes: Any) -> cfenv.TimelineProblem:
        config = cfenv.load_config(self.preset).replace(**{**self.changes, **changes})
        timeline = cfenv.generate_timeline(excluding_idle_ues(config), seed)
        if not self.positions:
            nowhere = [dataclasses.replace(each, ue_position_m=None) for each in timeline.networks]
            timeline = cfenv.Timeline(nowhere, timeline.se, timeline.slot_s)
        return cfenv.TimelineProblem(timeline, sleep="deep", **self.parameters)

    def margins(self) -> dict[str, float]:
        """Scale both defaults of `margin` by one of `FACTORS`, going on while the cost falls.

        The tuning timelines have 30 slots, and start at hours that are spread over the day.
        """
        if not self.tuning:
            return {}
        problems = [
            self.problem(sleep_tuning.FIRST_SEED + n, slots=30, start_hour=24 * n / self.tuning)
            for n in range(self.tuning)
        ]
        usual = dict(zip(("margin_se", "reserve_se"), MARGINS["excluded"], strict=True))
        ladder = [{key: round(factor * se, 2) for key, se in usual.items()} for factor in FACTORS]

        @functools.cache
        def cost_j(rung: int) -> float:
            total_j = sum(solve(each, "margin", **ladder[rung]).total_j for each in problems)
            print(f"{ladder[rung]}: {total_j / len(problems):,.0f} J")
            return total_j

        best = FACTORS.index(1)
        for step in (1, -1):
            while 0 <= best + step < len(ladder) and cost_j(best + step) < cost_j(best):
                best += step
        return ladder[best]


SETTINGS = {
    "default": Setting(200, sampled=8),
    "counted": Setting(200, sampled=8, changes={"idle_ues": "counted"}),
    "fixed": Setting(20, 8, parameters={"scenario": "fixed"}),
    "no-positions": Setting(20, positions=False),
    "fast": Setting(20, 8, changes={"min_speed_m_per_s": 10, "max_speed_m_per_s": 10}),
    "cheap": Setting(20, 8, parameters={"outage_j": 1_000}),
    "dear": Setting(20, 12, parameters={"outage_j": 100_000}),
    "medium": Setting(8, 4, preset="medium"),
    "large": Setting(4, 2, preset="large"),
    "munich-day": Setting(2, 12, preset="munich-day"),
}


def trained_on_munich(out: Path, start: str) -> agents.Agent:
    """Go on training on short pieces of the day, which show more places than a few whole days."""

    def piece(rng: np.random.Generator) -> cfenv.Timeline:
        config = cfenv.load_config("munich-day").replace(slots=15, start_hour=rng.uniform(0, 24))
        return cfenv.generate_timeline(config, rng)

    options = {"learning_rate": 1e-3, "uses_per_slot": 8}
    return agents.train(
        out, init=start, timelines=piece, steps=3000, options=options, validation=10
    )


class Store:
    """The results so far, as a file with a line of JSON for each."""

    def __init__(self, path: Path) -> None:
        self._path = path
        lines = path.read_text().splitlines() if path.exists() else []
        self.known: dict[str, Any] = dict(map(json.loads, lines))

    def get(self, key: str, compute: Callable[[], Any]) -> Any:
        if key not in self.known:
            self.known[key] = compute()
            with self._path.open("a") as file:
                print(json.dumps([key, self.known[key]]), file=file)
        return self.known[key]

    def column(self, setting: str, policy: str, figure: str) -> np.ndarray:
        """Return a figure for each timeline that the policy has played."""
        values: list[float] = []
        while (key := f"{setting} {policy} {len(values)}") in self.known:
            values.append(self.known[key][figure])
        return np.array(values)


def episode(problem: Callable[[], cfenv.TimelineProblem], method: Any, **options: Any) -> Any:
    """Play one episode, and return its figures."""
    made, started = problem(), time.process_time()
    report = solve(made, method, **options).evaluation
    figures = {name: getattr(report, name) for name in ("total_j", "energy_kwh", "served_share")}
    return figures | {"cpu_s": time.process_time() - started}


def play(store: Store, name: str, setting: Setting, methods: dict[str, Any]) -> None:
    counts = {"static": STATIC_TIMELINES, "sampled": setting.sampled}
    counts["munich-agent"] = setting.timelines if name == "munich-day" else 0
    options = {"sampled": {"samples": 64}}
    if "margin" in methods:
        options["margin"] = store.get(f"{name} tuning", setting.margins)
    for n in range(setting.timelines):
        problem = functools.cache(functools.partial(setting.problem, FIRST_SEED + n))
        for policy, method in methods.items():
            if n < counts.get(policy, setting.timelines):
                run = functools.partial(episode, problem, method, **options.get(policy, {}))
                store.get(f"{name} {policy} {n}", run)


def interval(values: np.ndarray) -> Interval:
    mean = Mean()
    for n, value in enumerate(values):
        mean.add(value, n)
    return mean.interval()


def report(store: Store, name: str, policies: list[str]) -> None:
    """Print each policy's means, and what each agent saves against it on the same timelines."""
    print(f"\n{name} {store.known.get(f'{name} tuning') or ''}")
    costs_j = {policy: store.column(name, policy, "total_j") for policy in policies}
    for policy, cost_j in ((key, each) for key, each in costs_j.items() if len(each)):
        kwh, served, cpu_s = (
            store.column(name, policy, each).mean()
            for each in ("energy_kwh", "served_share", "cpu_s")
        )
        print(
            f"  {policy}, {len(cost_j)} timelines: {cost_j.mean() / 1000:,.1f} kJ, {kwh:.4f} kWh, "
            f"{served:.2%} served, {cpu_s:.2f} s"
        )
        for own in {"agent", "munich-agent"} & costs_j.keys() - {policy}:
            if (count := min(len(cost_j), len(costs_j[own]))) > 1:
                saving = interval(1 - costs_j[own][:count] / cost_j[:count])
                print("    {} saves {:.1%} ({:.1%} to {:.1%})".format(own, *saving))


def draw_prices(store: Store, path: Path) -> None:
    """Draw energy against outages at the three prices, on the timelines that they share."""
    names, curves = ("dear", "default", "cheap"), []
    for policy in ("agent", "margin", "static"):
        if (count := min(len(store.column(name, policy, "total_j")) for name in names)) > 1:
            served, kwh = (
                [store.column(name, policy, figure)[:count] for name in names]
                for figure in ("served_share", "energy_kwh")
            )
            unserved = as_array([interval(100 - 100 * each).within(0) for each in served])
            curves.append(Curve(policy, unserved, as_array([*map(interval, kwh)])))
    if curves:
        panel = Panel("", Axis("Demands not served (%)"), Axis("Energy (kWh)"), curves)
        save_figure(path, [panel], "From the left, an outage costs 100, 10 and 1 kJ.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("settings", nargs="*", default=SETTINGS, help=", ".join(SETTINGS))
    parser.add_argument("--timelines", type=int, help="by default each setting's own number")
    parser.add_argument("--policies", nargs="*", default=POLICIES)
    parser.add_argument("--agent", default="sleep", help="a run's folder")
    parser.add_argument("--out", type=Path, default=Path("runs/sleep-agent"))
    given = parser.parse_args()
    torch.set_num_threads(1)
    given.out.mkdir(parents=True, exist_ok=True)
    store, methods = Store(given.out / "episodes.jsonl"), {each: each for each in given.policies}
    if "agent" in methods:
        methods["agent"] = agents.load(given.agent)
    if "munich-agent" in methods and "munich-day" in given.settings:
        methods["munich-agent"] = trained_on_munich(given.out / "munich", given.agent)
    for name in given.settings:
        setting = SETTINGS[name]._replace(timelines=given.timelines or SETTINGS[name].timelines)
        play(store, name, setting, methods)
        report(store, name, POLICIES)
    draw_prices(store, given.out / "prices.png")


if __name__ == "__main__":
    main()
