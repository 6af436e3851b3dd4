"""Time and peak memory at ten times the paper's size, beside the paper's size. Needs Unix.

python -m benchmarks.size
"""

import multiprocessing
import resource
import subprocess
import sys
import time
from collections.abc import Callable

import gymnasium
import numpy as np

import cfenv
from cfenv.baselines import solve

SIZES = {
    "16 APs, 8 UEs": cfenv.Config(),
    "160 APs, 80 UEs": cfenv.Config(aps=160, ues=80, dus=40, side_m=1000 * 10**0.5),
}
SE = 0.5


def seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def measure(config: cfenv.Config) -> dict[str, float]:
    solve(cfenv.Problem(cfenv.generate(seed=0)), "local-search")  # Loads the kernels.
    network = cfenv.generate(config, seed=0)
    problem = cfenv.Problem(network, SE)
    plan = network.ap_operator == network.ue_operator[:, None]
    problem.evaluate(plan)
    env = gymnasium.make("cfenv/CellFree-v0", networks=[network], se=SE)
    env.reset(seed=0)
    order = np.random.default_rng(0).permutation(config.aps)
    steps = [seconds(lambda ap=ap: env.step(ap)) for ap in order]  # type: ignore[misc]
    found = solve(problem, "local-search", time_limit=60)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "draw, ms": 1e3 * seconds(lambda: cfenv.generate(config, seed=1)),
        "evaluate, ms": 1e3 * seconds(lambda: problem.evaluate(plan)),
        "step, mean while every AP comes on, ms": 1e3 * float(np.mean(steps)),
        "step, slowest, ms": 1e3 * max(steps),
        "local-search, s": found.seconds,
        "local-search, W": found.max_power_w or np.nan,
        "peak memory, MB": peak / (2**20 if sys.platform == "darwin" else 2**10),
    }


def main() -> None:
    figures = []
    for config in SIZES.values():
        with multiprocessing.get_context("spawn").Pool(1) as pool:  # A peak is per process.
            figures.append(pool.apply(measure, [config]))
    print(f"{'':40}", *(f"{name:>16}" for name in SIZES), f"{'ratio':>8}")
    for name, small in figures[0].items():
        large = figures[1][name]
        print(f"{name:40} {small:16,.3f} {large:16,.3f} {large / small:8,.1f}")

    def command(*words: str) -> float:
        line = [sys.executable, *words]
        return min(seconds(lambda: subprocess.check_output(line)) for _ in range(5))

    whole, imports = command("-m", "cfenv.cli", "solve"), command("-c", "import gymnasium, numba")
    print(f"cfenv solve from the cache: {whole:.2f} s; import gymnasium, numba: {imports:.2f} s")


if __name__ == "__main__":
    main()
