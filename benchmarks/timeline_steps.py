"""Steps on timelines, beside the mobile-env package and beside filling a slot's full cost tables.

pip install mobile-env; python -m benchmarks.timeline_steps
"""

import argparse
import statistics
import time
import warnings
from collections import defaultdict

import gymnasium

import cfenv
from benchmarks.environments import Job, playing
from cfenv.timeline.tables import full_cost_table

EDITS, ONE_SHOT, PRICES = (f"cfenv/CellFreeTimeline{kind}-v0" for kind in ("", "OneShot", "Prices"))
TIMELINES = 8


def pricing(timeline: cfenv.Timeline, width: float) -> Job:
    """One episode, with its reset, at random prices up to `width`."""
    env = gymnasium.make(PRICES, timelines=[timeline])
    env.action_space.seed(0)

    def play() -> None:
        env.reset(seed=0)
        for _ in range(len(timeline)):
            env.step(width * env.action_space.sample())

    return play, len(timeline)


def filling(timeline: cfenv.Timeline) -> Job:
    problem = cfenv.TimelineProblem(timeline)
    slots = [problem.costs(t) for t in range(len(timeline))]

    def fill() -> None:
        for costs in slots:
            for group in costs.groups or ():
                full_cost_table(costs, group)

    return fill, len(slots)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=7, help="the median of these is shown")
    rounds = parser.parse_args().rounds
    given = [cfenv.generate_timeline(seed=seed) for seed in range(TIMELINES)]
    long = [cfenv.generate_timeline({"slots": 600}, seed=0)]
    warnings.simplefilter("ignore")  # The peer fails Gymnasium's passive checks.
    steady = {
        "mobile-env": playing(gymnasium.make("mobile_env:mobile-small-central-v0"), 200),
        "edits": playing(gymnasium.make(EDITS, timelines=given), 10_000),
        "one-shot": playing(gymnasium.make(ONE_SHOT, timelines=given), 3_000),
        "one-shot, 600 slots": playing(gymnasium.make(ONE_SHOT, timelines=long), 3_000),
    }
    times = defaultdict[str, list[float]](list)
    for seed in range(TIMELINES, TIMELINES + rounds + 1):
        jobs = steady | {  # Each gets its own draw of the timeline, so that nothing is cached.
            "prices, random": pricing(cfenv.generate_timeline(seed=seed), 1.0),
            "prices, zero": pricing(cfenv.generate_timeline(seed=seed), 0.0),
            "full cost tables": filling(cfenv.generate_timeline(seed=seed)),
        }
        for name, (call, count) in jobs.items():
            started = time.process_time()
            call()
            times[name].append((time.process_time() - started) / count)
    # The first round loads the kernels.
    each_us = {name: 1e6 * statistics.median(values[1:]) for name, values in times.items()}
    for name, beside in (
        ("edits", "mobile-env"),
        ("one-shot", "mobile-env"),
        ("one-shot, 600 slots", "one-shot"),
        ("prices, random", "full cost tables"),
        ("prices, zero", "full cost tables"),
    ):
        own_us, peer_us = each_us[name], each_us[beside]
        print(f"{name}: {own_us:,.1f} µs; {beside}: {peer_us:,.1f} µs; {peer_us / own_us:.1f}×")


if __name__ == "__main__":
    main()
