"""The optimum in hindsight beside a cache-blocked dense recursion; growth; drawing. Needs Unix.

python -m benchmarks.timeline_optimum [--reach]
"""

import argparse
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

import cfenv
from cfenv.arrays import Floats
from cfenv.baselines import solve
from cfenv.timeline.tables import full_cost_table

REACH = [
    (16, 10, 2, "flexible", "instant"),
    (16, 12, 2, "flexible", "instant"),
    (18, 8, 3, "flexible", "instant"),
    (20, 10, 2, "flexible", "instant"),
    (16, 12, 2, "flexible", "deep"),
    (16, 16, 2, "flexible", "deep"),
    (22, 10, 2, "flexible", "deep"),
    (6, 28, 2, "fixed", "instant"),
]
"""APs, UEs, operators, scenario and sleep, at the paper's density of APs."""


def seconds(call: Callable[..., object], *arguments: object) -> float:
    started = time.process_time()
    call(*arguments)
    return time.process_time() - started


@numba.njit(inline="always")
def relax(low_j: float, high_j: float, up_j: float, down_j: float) -> tuple[float, float]:
    from_high_j, from_low_j = high_j + down_j, low_j + up_j
    return (
        low_j if low_j < from_high_j else from_high_j,
        high_j if high_j < from_low_j else from_low_j,
    )


@numba.njit(_nrt=False, forceinline=True)
def relax_two_bits(value_j: Floats, stride: int, up_j: float, down_j: float) -> None:
    """The passes for two neighbouring bits at once, which halves the loads and stores."""
    for start in range(0, len(value_j), 4 * stride):
        a, b = value_j[start:], value_j[start + stride :]
        c, d = value_j[start + 2 * stride :], value_j[start + 3 * stride :]
        for i in range(stride):
            (a_j, b_j), (c_j, d_j) = (
                relax(a[i], b[i], up_j, down_j),
                relax(c[i], d[i], up_j, down_j),
            )
            a[i], c[i] = relax(a_j, c_j, up_j, down_j)
            b[i], d[i] = relax(b_j, d_j, up_j, down_j)


@numba.njit(_nrt=False)
def dense_slot(value_j: Floats, table_j: Floats, wake_j: float, handover_j: float) -> None:
    """V ← cost + min(V + switching), in a pass for each of 8 UEs and 16 APs.

    The APs' passes run on one block of 65,536 states at a time, which stays in the cache.
    """
    for bit in range(16, 24, 2):
        relax_two_bits(value_j, 1 << bit, handover_j, handover_j)
    for at_second in range(256):
        block = value_j[at_second << 16 : at_second + 1 << 16]
        for bit in range(8, 16, 2):
            relax_two_bits(block, 1 << bit, wake_j, 0.0)
        for second in range(256):
            row = block[second << 8 : second + 1 << 8]
            relax_two_bits(row, 1, wake_j, 0.0)  # Constant strides let the compiler unroll.
            relax_two_bits(row, 4, wake_j, 0.0)
            relax_two_bits(row, 16, wake_j, 0.0)
            relax_two_bits(row, 64, wake_j, 0.0)
            first_j, second_j = table_j[0, 255 - at_second], table_j[1, at_second, second]
            for first in range(256):
                row[first] += first_j[first] + second_j


def dense_optimum(problem: cfenv.TimelineProblem) -> tuple[float, float]:
    """The cost, and the time of the recursion alone: no tables, and no schedule."""
    value_j, spent_s = np.full(2**24, np.inf), 0.0
    value_j[int(problem.start.ue_operator @ (1 << np.arange(8))) << 16] = 0
    for t in range(len(problem.timeline)):
        costs = problem.costs(t)
        (group,) = costs.groups or ()
        rows = (np.arange(256)[:, None] >> group.ues & 1) @ (1 << np.arange(len(group.ues)))
        table_j = np.ascontiguousarray(full_cost_table(costs, group)[0][:, rows])
        spent_s += seconds(dense_slot, value_j, table_j, problem.wake_j, problem.handover_j)
    return value_j.min(), spent_s


def drawn(seed: int, **config: float) -> cfenv.TimelineProblem:
    return cfenv.TimelineProblem(cfenv.generate_timeline(config, seed))


def in_a_fresh_process(config: dict[str, float], parameters: dict[str, Any]) -> str:
    solve(cfenv.TimelineProblem(drawn(0, slots=3).timeline, **parameters))
    started = time.process_time()
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(config, 0), **parameters)
    drawing_s, result = time.process_time() - started, solve(problem)
    solving_s = time.process_time() - started - drawing_s
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (
        f"drawn in {drawing_s:.2f} s, {result.status} in {solving_s:.1f} s, "
        f"at most {(problem.timeline.se > 0).sum(axis=1).max()} busy UEs, "
        f"peak {peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB"
    )


def report_alone(config: dict[str, float], **parameters: Any) -> None:
    with multiprocessing.get_context("spawn").Pool(1) as pool:  # A peak is per process.
        print(config | parameters, pool.apply(in_a_fresh_process, [config, parameters]), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--timelines", type=int, default=6, help="seeds from 5000")
    parser.add_argument("--reach", action="store_true", help="try larger sizes instead")
    given = parser.parse_args()
    if given.reach:
        for aps, ues, operators, scenario, sleep in REACH:
            size = {"aps": aps, "ues": ues, "operators": operators, "side_m": round(250 * aps**0.5)}
            report_alone(size, scenario=scenario, sleep=sleep)
        return
    for slots in (60, 600):
        report_alone({"slots": slots})

    solve(drawn(0, slots=2))
    dense_optimum(drawn(0, slots=1))
    times = []
    for seed in range(5000, 5000 + given.timelines):
        problem, started = drawn(seed), time.process_time()
        ours, ours_s = solve(problem), time.process_time() - started
        total_j, dense_s = dense_optimum(problem)
        if ours.status != "optimal" or abs(ours.total_j - total_j) > 0.01:
            raise SystemExit(f"seed {seed}: {ours.total_j} J, but {total_j} J by the recursion")
        networks_s = sum(seconds(cfenv.generate, None, n) for n in range(60))
        sleep_s = seconds(solve, cfenv.TimelineProblem(problem.timeline, sleep="deep"))
        times.append([ours_s, sleep_s, dense_s, seconds(drawn, seed), networks_s])
        print(f"seed {seed}: {ours_s:.2f} s, dense {dense_s:.1f} s", flush=True)
    ours_s, sleep_s, dense_s, timeline_s, networks_s = np.mean(times, axis=0)
    print(f"optimum {ours_s:.2f} s, dense recursion {dense_s:.1f} s: {dense_s / ours_s:.1f}×")
    print(f"with deep sleep, {sleep_s:.2f} s")
    print(f"a timeline {timeline_s:.2f} s, 60 networks {networks_s:.2f} s")


if __name__ == "__main__":
    main()
