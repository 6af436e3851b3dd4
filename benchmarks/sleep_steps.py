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
from benchmarks.environments import playing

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


def speed(rounds: int) -> None:
    given = [cfenv.generate_timeline({"idle_ues": "excluded"}, seed) for seed in range(TIMELINES)]
    replayed = {"fresh_demand": False, "episodes_per_timeline": 8}
    warnings.simplefilter("ignore")  # The peer fails Gymnasium's passive checks.
    jobs = {
        "mobile-env": playing(gymnasium.make("mobile_env:mobile-small-central-v0"), 200),
        "given timelines": playing(gymnasium.make(SLEEP, timelines=given), 20 * STEPS),
        "fresh, 16 APs": playing(gymnasium.make(SLEEP), STEPS),
        "fresh, 16 APs, 100 realisations": playing(
            gymnasium.make(SLEEP, config={"realisations": 100}), STEPS
        ),
        "fresh, 16 APs, each played 8 times": playing(gymnasium.make(SLEEP, **replayed), 8 * STEPS),
        "fresh, 64 APs": playing(gymnasium.make(SLEEP, config="large"), STEPS),
    }
    times = defaultdict[str, list[float]](list)
    for _ in range(rounds + 1):
        for name, (call, count) in jobs.items():
            started = time.process_time()
            call()
            times[name].append((time.process_time() - started) / count)
    # The first round loads the kernels.
    each_s = {name: statistics.median(values[1:]) for name, values in times.items()}
    for name, step_s in each_s.items():
        ratio = each_s["mobile-env"] / step_s
        print(f"{name}: {1e3 * step_s:.2f} ms, {1 / step_s:,.0f} steps/s, {ratio:.2f}× mobile-env")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5, help="the median of these is shown")
    parser.add_argument("--episodes", type=int, default=200, help="for the memory")
    arguments = parser.parse_args()
    memory(arguments.episodes)  # First, since the peak of the larger network would hide it.
    speed(arguments.rounds)


if __name__ == "__main__":
    main()
