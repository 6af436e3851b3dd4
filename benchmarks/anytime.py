"""Measure the default solver under time limits, on networks that it was not tuned on. Needs Unix.

python -m benchmarks.anytime [PART ...] [--release FOLDER]

FOLDER holds an install of another version of cfenv, which is then timed on the same problems.
"""

import argparse
import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from cfenv.model.objectives import gap

FIRST_SEED = 9000
CITIES = list(itertools.product((20, 40), (1, 2), (1.0, 2.0)))
"""UEs, operators and SE, with 100 APs."""
PEERS_W = [639.960, 900.097, 440.506, 505.299, 1156.980, 1728.390, 703.312, 928.155]
"""For each, the better of 90 s of version 0.1's annealing and 60 s of its local-search."""

# This script runs in a subprocess on either version, so it uses only what both versions have.
_SOLVE = """
import json, resource, sys, time
import cfenv
from cfenv.baselines import solve

solve(cfenv.Problem(cfenv.generate("large", 0), 2), time_limit=2)  # Loads the kernels.
for config, seed, se, limit in json.load(sys.stdin):
    network = cfenv.generate(config, seed)
    wall, cpu = time.perf_counter(), time.process_time()
    result = solve(cfenv.Problem(network, se), time_limit=limit)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 2**20 if sys.platform == "darwin" else 2**10
    print(json.dumps([result.status, result.max_power_w or 1e999, result.bound_w, wall, cpu, peak]))
"""


class Run(NamedTuple):
    status: str
    power_w: float
    bound_w: float
    seconds: float
    cpu_s: float
    peak_mb: float


def solved(cases: list[Any], install: Path | None = None) -> list[Run]:
    """Solve cases in a subprocess. Each is a configuration, a seed, a target and a time limit."""
    path = (install or Path(__file__).parents[1]).resolve()
    with tempfile.TemporaryDirectory() as elsewhere:
        lines = subprocess.check_output(
            [sys.executable, "-c", _SOLVE],
            input=json.dumps(cases),
            text=True,
            cwd=elsewhere,
            env=os.environ | {"PYTHONPATH": str(path)},
        )
    return [Run(*json.loads(line)) for line in lines.splitlines()]


def timing(runs: list[Run], limit: float) -> str:
    share = sum(run.cpu_s for run in runs) / sum(run.seconds for run in runs)
    return (
        f"longest {max(run.seconds for run in runs):.3f} s of {limit:g}, on {share:.0%} of a core"
    )


def city(release: Path | None) -> None:
    cases = [
        ({"aps": 100, "ues": ues, "operators": operators, "dus": 40}, FIRST_SEED + i, se, 10)
        for i, (ues, operators, se) in enumerate(CITIES)
    ]
    for name, install in {"now": None, **({"release": release} if release else {})}.items():
        runs = solved(cases, install)
        gaps = [gap(run.power_w, peer_w) for run, peer_w in zip(runs, PEERS_W, strict=True)]
        for (ues, operators, se), run, over in zip(CITIES, runs, gaps, strict=True):
            print(
                f"  {ues} UEs, {operators} operators, SE {se:g}: {run.power_w:.2f} W, "
                f"{over:+.2%} on the peers; bound {run.bound_w:.2f} W"
            )
        print(f"100 APs, {name}: mean {statistics.mean(gaps):+.2%}; {timing(runs, 10)}")


def large(release: Path | None) -> None:
    for se in (1.0, 1.5, 2.0, 2.5):
        cases = [("large", FIRST_SEED + i, se) for i in range(5)]
        quick, full = (solved([(*case, limit) for case in cases]) for limit in (1, 120))
        # Where 120 s bring no proof, the bound stands in for the optimum.
        gaps = [gap(run.power_w, best.bound_w) for run, best in zip(quick, full, strict=True)]
        print(
            f"large, SE {se:g}, after 1 s: mean {statistics.mean(gaps):.2%}, most {max(gaps):.2%} "
            f"above the optimum; {timing(quick, 1)}"
        )
        old = solved([(*case, 120) for case in cases], release) if release else []
        compare("  to a proof", full, old)


def paper(release: Path | None) -> None:
    cases = [("paper", FIRST_SEED + i, step / 4, None) for i in range(40) for step in range(1, 13)]
    compare("paper", solved(cases), solved(cases, release) if release else [])


def compare(title: str, runs: list[Run], old: list[Run]) -> None:
    for name, each in (("now", runs), ("release", old))[: 1 + bool(old)]:
        proved = sum(run.status in ("optimal", "infeasible") for run in each)
        times = [run.cpu_s for run in each]
        ratio = sum(run.cpu_s for run in runs) / sum(times)
        print(
            f"{title}, {name}: {proved} of {len(each)} proved; processor seconds: mean "
            f"{statistics.mean(times):.3g}, median {statistics.median(times):.3g}"
            + (f"; now takes {ratio:.2f} of that" if each is old else "")
        )


def memory(release: Path | None) -> None:
    config = {"aps": 160, "ues": 80, "dus": 60}
    runs = solved([(config, FIRST_SEED, 1.0, limit) for limit in (1, 30)])
    for run, limit in zip(runs, (1, 30), strict=True):
        print(
            f"160 APs, 80 UEs: {run.power_w:.2f} W, peak {run.peak_mb:.0f} MB; "
            f"{timing([run], limit)}"
        )


PARTS = {part.__name__: part for part in (city, large, paper, memory)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}: choose from {', '.join(PARTS)}")
    if given.release and not (given.release / "cfenv").is_dir():
        parser.error(f"{given.release} holds no install of cfenv")
    for name in given.parts or PARTS:
        PARTS[name](given.release)


if __name__ == "__main__":
    main()
