"""Measure what radio maps and long timelines cost.

python -m benchmarks.radio_maps draw    # drawing on a map, over drawing without one
python -m benchmarks.radio_maps day     # the busy share against the daily profile
python -m benchmarks.radio_maps week    # the memory to draw and play a day and a week
"""

import argparse
import time
import tracemalloc

import gymnasium
import numpy as np

import cfenv
from cfenv.timeline.demand import DAY_PROFILES, draw_demand


def block_city(aps: int, cells: int) -> cfenv.RadioMap:
    """A square of cells of 1 m, with blocks of 80 m between streets of 20 m."""
    centre_m = np.arange(cells, dtype=np.float32) + 0.5
    sites = np.random.default_rng(0).uniform(0, cells, (aps, 2)).astype(np.float32)
    gain_db = [
        -30.5 - 36.7 * np.log10(10 + np.hypot(centre_m - x, centre_m[:, None] - y))
        for x, y in sites
    ]
    street = centre_m % 100 < 20
    return cfenv.RadioMap(gain_db, sites, 1, walkable=street | street[:, None])


def cpu_s(config: cfenv.Config, seed: int) -> float:
    start = time.process_time()
    cfenv.generate_timeline(config, seed)
    return time.process_time() - start


def draw() -> None:
    hourly = {"slots": 24, "slot_s": 3600, "session_s": 7200, "pause_s": 3600}
    cases = {
        "munich": (lambda: cfenv.load_config("munich"), 5),
        "munich-day": (lambda: cfenv.load_config("munich-day"), 1),
        "munich-day, hourly": (lambda: cfenv.load_config("munich-day").replace(**hourly), 1),
        "16 APs, 300 × 300 cells": (lambda: cfenv.Config(radio_map=block_city(16, 300)), 3),
        "16 APs, 1000 × 1000 cells": (lambda: cfenv.Config(radio_map=block_city(16, 1000)), 3),
        "100 APs, 1000 × 1000 cells": (
            lambda: cfenv.Config(radio_map=block_city(100, 1000), dus=34),
            1,
        ),
    }
    print("| Map | On the map, s | Without, s | Ratio |\n|---|---|---|---|")
    for name, (make, count) in cases.items():
        config = make()
        pair = config, config.replace(radio_map=None)
        for each in pair:  # Kernels are loaded and the graph is built once in a process.
            cpu_s(each.replace(slots=1), 0)
        on, off = np.mean([[cpu_s(each, seed) for each in pair] for seed in range(count)], axis=0)
        print(f"| {name} | {on:.2f} | {off:.2f} | {on / off:.2f} |", flush=True)


def day(draws: int = 2000) -> None:
    config = cfenv.load_config("munich-day")
    many = config.replace(ues=500, ue_operator=None)  # UEs are independent, so this pools draws.
    rng, batches = np.random.default_rng(0), draws * config.ues // many.ues
    busy = np.mean(
        [(draw_demand(many, config.slots, rng) > 0).mean(axis=1) for _ in range(batches)], axis=0
    )
    hour = config.start_hour + np.arange(config.slots) * config.slot_s / 3600
    load = np.interp(hour, range(24), DAY_PROFILES["earth"], period=24) / 100
    error = abs(busy - load * config.session_s / (config.session_s + config.pause_s))
    print(f"Over {draws} days, the worst slot's busy share is {100 * error.max():.1f} points off")


def week() -> None:
    # The realisations take time, but no memory that outlasts a slot.
    config = cfenv.load_config("munich-day").replace(realisations=20)

    def play(slots: int) -> None:
        env = gymnasium.make("cfenv/CellFreeTimelineOneShot-v0", config=config.replace(slots=slots))
        env.reset(seed=0)
        while not env.step(np.ones(env.action_space.shape, np.int64))[2]:
            pass

    play(2)
    print("| Days | Slots | Peak, MB | kB a slot |\n|---|---|---|---|")
    for days in (1, 7):
        tracemalloc.start()
        play(slots := days * config.slots)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {days} | {slots} | {peak / 1e6:.0f} | {peak / slots / 1e3:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["draw", "day", "week"])
    {"draw": draw, "day": day, "week": week}[parser.parse_args().what]()
