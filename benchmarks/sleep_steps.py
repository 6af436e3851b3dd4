"""Steps of the sleep task beside the mobile-env package, and its memory over many episodes.

pip install mobile-env; python -m benchmarks.sleep_steps
"""

import argparse
import resource
import statistics
import sys
import time
import warnings
from collections import defaultdict

import gymnasium

import cfenv
from benchmarks.environments import Job, playing

SLEEP = "cfenv/CellFreeSleep-v0"
STEPS = 59  # of one episode
TIMELINES = 8


def peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def memory(episodes: int) -> None:
    """Each episode draws a new timeline. Few realisations make that quick."""
    play, _ = playing(gymnasium.make(SLEEP, config={"realisations": 20}), STEPS)
    for episode in range(1, episodes + 1):
        play()
        if episode in (episodes // 10, episodes):
            print(f"peak memory after {episode} episodes: {peak_mb():.1f} MB")


def mean_s(jobs: dict[str, Job], rounds: int) -> dict[str, float]:
    """The CPU time of a step of each job. They take turns, so that they meet the same load."""
    times = defaultdict[str, list[float]](list)
    for _ in range(rounds + 1):
        for name, (call, count) in jobs.items():
            started = time.process_time()
            call()
            times[name].append((time.process_time() - started) / count)
    # The first round loads the kernels.
    return {name: statistics.fmean(values[1:]) for name, values in times.items()}


def given(rounds: int) -> None:
    drawn = [cfenv.generate_timeline({"idle_ues": "excluded"}, seed) for seed in range(TIMELINES)]
    warnings.simplefilter("ignore")  # The peer fails Gymnasium's passive checks.
    jobs = {
        "peer": playing(gymnasium.make("mobile_env:mobile-small-central-v0"), 100),
        "own": playing(gymnasium.make(SLEEP, timelines=drawn), TIMELINES * STEPS),
    }
    peer_s, own_s = mean_s(jobs, rounds).values()
    print(f"given: {1e3 * own_s:.2f} ms; mobile-env: {1e3 * peer_s:.2f} ms; {peer_s / own_s:.1f}×")


def fresh(rounds: int) -> None:
    replaying = gymnasium.make(SLEEP, fresh_demand=False, episodes_per_timeline=8)
    jobs = {
        "16 APs": playing(gymnasium.make(SLEEP), STEPS),
        "100 realisations": playing(gymnasium.make(SLEEP, config={"realisations": 100}), STEPS),
        "each played 8 times": playing(replaying, 8 * STEPS),
        "64 APs": playing(gymnasium.make(SLEEP, config="large"), STEPS),
    }
    for name, step_s in mean_s(jobs, rounds).items():
        print(f"fresh, {name}: {1 / step_s:,.0f} steps/s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=3, help="the mean of these is shown")
    parser.add_argument("--episodes", type=int, default=100, help="for the memory")
    arguments = parser.parse_args()
    memory(arguments.episodes)  # First, since the peak of the larger network would hide it.
    given(10 * arguments.rounds)
    fresh(arguments.rounds)


if __name__ == "__main__":
    main()
