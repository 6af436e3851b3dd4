"""Drawing networks and stepping environments, beside plain NumPy and the mobile-env package.

pip install mobile-env; python -m benchmarks.environments
"""

import argparse
import functools
import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

import cfenv
from tests import plain_numpy

ID = "cfenv/CellFree-v0"
COPIES = 256
Job = tuple[Callable[[], object], int]
"""A call to time, and how many networks or steps it makes."""


def drawing(draw: Callable[[cfenv.Config, int], cfenv.Network]) -> Job:
    return lambda: [draw(cfenv.Config(), seed) for seed in range(10)], 10


def playing(env: Any, steps: int) -> Job:
    """Gymnasium's usual loop: `env.step(env.action_space.sample())`, with its resets."""
    vector = isinstance(env, gymnasium.vector.VectorEnv)
    env.action_space.seed(0)
    env.reset(seed=0)

    def play() -> None:
        for _ in range(steps):
            _, _, terminated, truncated, _ = env.step(env.action_space.sample())
            if not vector and (terminated or truncated):
                env.reset()

    return play, steps * getattr(env, "num_envs", 1)


def replaying(env: Any, steps: int) -> Job:
    """Only allowed actions, recorded once so that choosing them is not timed."""
    vector, actions = isinstance(env, gymnasium.vector.VectorEnv), list[Any]()
    rng = np.random.default_rng(0)
    info = env.reset(seed=0)[1]
    for _ in range(steps):
        mask = info["action_mask"]
        actions.append((rng.random(mask.shape) * mask).argmax(axis=-1))
        *_, terminated, truncated, info = env.step(actions[-1])
        if not vector and (terminated or truncated):
            info = env.reset()[1]

    def replay() -> None:
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not vector and (terminated or truncated):
                env.reset()

    return replay, steps * getattr(env, "num_envs", 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=7, help="the median of these is shown")
    rounds = parser.parse_args().rounds
    networks = [cfenv.generate(seed=seed) for seed in range(200)]
    make, make_vec = gymnasium.make, functools.partial(gymnasium.make_vec, num_envs=COPIES)
    warnings.simplefilter("ignore")  # The peer fails Gymnasium's passive checks.
    jobs = {
        "draw": drawing(cfenv.generate),
        "draw, plain NumPy": drawing(plain_numpy.draw_network),
        "mobile-env": playing(make("mobile_env:mobile-small-central-v0"), 200),
        "single, given networks": playing(make(ID, networks=networks), 30_000),
        "vector, given networks": playing(make_vec(ID, networks=networks), 300),
        "single, replayed": replaying(make(ID, networks=networks), 30_000),
        "vector, replayed": replaying(make_vec(ID, networks=networks), 300),
        "single, default source": playing(make(ID), 10_000),
        "vector, default source": playing(make_vec(ID), 400),
    }
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):  # Taking turns lets a change in the machine's speed hit all alike.
        for name, (call, count) in jobs.items():
            started = time.perf_counter()
            call()
            times[name].append((time.perf_counter() - started) / count)
    each_s = {name: statistics.median(values) for name, values in times.items()}
    for name, beside in (
        ("draw", "draw, plain NumPy"),
        ("single, given networks", "mobile-env"),
        ("single, default source", "mobile-env"),
        ("vector, given networks", "single, given networks"),
        ("vector, replayed", "single, replayed"),
        ("vector, default source", "single, default source"),
    ):
        own_us, peer_us = 1e6 * each_s[name], 1e6 * each_s[beside]
        print(f"{name}: {own_us:,.1f} µs; {beside}: {peer_us:,.1f} µs; {peer_us / own_us:.1f}×")


if __name__ == "__main__":
    main()
