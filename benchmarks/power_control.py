"""The solvers of power control, each beside its peer in one run.

python -m benchmarks.power_control scip      The search against SCIP, at the paper's size
python -m benchmarks.power_control max-min   The duality solver against bisection on Clarabel
python -m benchmarks.power_control sizes     What the default solver proves within a minute
"""

import argparse
import itertools
import math
import statistics
import time

import numpy as np

import cfenv
from cfenv.baselines import solve
from cfenv.model import equations
from cfenv.model.power_control import PowerControl, solve_cone_program

FIRST_SEED = 9000
"""No suite and no tuning run uses the seeds from here on."""
SIZES = {
    "36 × 12": cfenv.load_config("medium"),
    "64 × 16": cfenv.load_config("large"),
    "64 × 24": cfenv.load_config("large").replace(ues=24, tau_p=24),
    "100 × 16": cfenv.load_config("city").replace(ues=16, tau_p=16),
    "100 × 40": cfenv.load_config("city"),
}


def against_scip(networks: int, time_limit: float) -> None:
    ratios, seconds = [], {"fixed": list[float](), "flexible": list[float]()}
    solve(cfenv.Problem(cfenv.generate(seed=0), power="controlled"))  # This loads the kernels.
    for number, scenario in itertools.product(range(networks), seconds):
        se = (1.0, 2.0, 1.5)[number % 3]
        network = cfenv.generate(seed=FIRST_SEED + number)
        problem = cfenv.Problem(network, se, scenario, power="controlled")
        own, peer = solve(problem), solve(problem, "scip", time_limit)
        ratios.append(peer.seconds / own.seconds)
        seconds[scenario].append(own.seconds)
        print(
            f"{scenario:8} SE {se}: {own.status} {own.max_power_w} W in {own.seconds:.4f} s; "
            f"SCIP {peer.status} {peer.max_power_w} W in {peer.seconds:.1f} s",
            flush=True,
        )
    print(f"median ratio {statistics.median(ratios):,.0f}, least {min(ratios):,.0f}")
    for scenario, each in seconds.items():
        print(f"{scenario}: median {1000 * statistics.median(each):.1f} ms")


def bisected_se(problem: cfenv.RateProblem) -> float:
    """The max-min SE to 10⁻⁴ by bisection on Clarabel, from the bracket that costs nothing."""
    network, least = problem.network, math.inf
    start = solve(problem, "fractional").se
    for cluster in PowerControl(network).clusters(problem.links, np.ones(network.config.ues)):
        low, high = start[cluster.ues].min(), start[cluster.ues].max()
        while high - low > 1e-4:
            middle = (low + high) / 2
            gamma = equations.sinr_threshold(network.config, np.full(len(start), middle))
            power_mw, _ = solve_cone_program(network, cluster._replace(min_sinr=gamma))
            low, high = (low, middle) if power_mw is None else (middle, high)
        least = min(least, low)
    return least


def against_bisection(networks: int) -> None:
    solve(cfenv.RateProblem(cfenv.generate(seed=0)))
    for name, preset in (("16 × 8", "paper"), ("100 × 40", "city")):
        own_s, peer_s, differences = [], [], []
        for seed in range(FIRST_SEED, FIRST_SEED + networks):
            problem = cfenv.RateProblem(cfenv.generate(preset, seed))
            result, started = solve(problem), time.perf_counter()
            differences.append(abs(bisected_se(problem) - result.value))
            peer_s.append(time.perf_counter() - started)
            own_s.append(result.seconds)
        own, peer = statistics.median(own_s), statistics.median(peer_s)
        print(
            f"{name}: {1000 * own:.2f} ms against {1000 * peer:,.0f} ms, a ratio of "
            f"{peer / own:,.0f}; the SEs differ by at most {max(differences):.1e}",
            flush=True,
        )


def by_size(networks: int, time_limit: float) -> None:
    for name, config in SIZES.items():
        for number in range(networks):
            se = (1.0, 2.0, 1.5)[number % 3]
            network = cfenv.generate(config, FIRST_SEED + number)
            result = solve(cfenv.Problem(network, se, power="controlled"), time_limit=time_limit)
            print(
                f"{name}, SE {se}: {result.status}, {result.max_power_w} W, bound "
                f"{result.bound_w:.2f} W, {result.seconds:.1f} s",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["scip", "max-min", "sizes"])
    parser.add_argument("--networks", type=int, default=3)
    arguments = parser.parse_args()
    if arguments.part == "scip":
        against_scip(arguments.networks, 90.0)
    elif arguments.part == "max-min":
        against_bisection(arguments.networks)
    else:
        by_size(arguments.networks, 60.0)


if __name__ == "__main__":
    main()
