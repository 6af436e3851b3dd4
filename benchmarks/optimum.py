"""Time the exact search and the MILP on the same flexible problems, including their set-up.

python -m benchmarks.optimum paper
"""

import argparse
import statistics
import time
from collections import defaultdict
from typing import NamedTuple

import cfenv
from cfenv.baselines import Result, solve
from cfenv.baselines.registry import DEFAULT_TYPE
from cfenv.baselines.solve import warm_up
from cfenv.model.objectives import TOLERANCE_W


class Setting(NamedTuple):
    se: tuple[float, ...]
    peer: str
    time_limit: float | None
    networks: int
    peer_networks: int


SETTINGS = {
    "paper": Setting(tuple(step / 4 for step in range(1, 13)), "gurobi", None, 100, 4),
    "medium": Setting((1.0, 2.0), "highs", 60, 20, 2),
    "large": Setting((1.0, 2.0), "highs", 60, 8, 1),
}
PROVED = ("optimal", "infeasible")


def timed(preset: str, seed: int, se: float, solver: str, limit: float | None) -> Result:
    """Time a solve on a newly generated network, so that it reuses nothing of an earlier one."""
    network = cfenv.generate(preset, seed)
    started = time.perf_counter()
    result = solve(cfenv.Problem(network, se), solver, limit)
    if result.interrupted:
        raise KeyboardInterrupt
    return Result(result.status, result.evaluation, result.bound_w, time.perf_counter() - started)


def check_agreement(ours: Result, peers: Result) -> None:
    for one, other in ((ours, peers), (peers, ours)):
        if one.evaluation and (other.bound_w or 0) > one.evaluation.max_power_w + TOLERANCE_W:
            raise SystemExit(f"a plan lies below the other solver's bound: {ours}, {peers}")


def summary(results: list[Result]) -> str:
    seconds = [result.seconds for result in results]
    open_ones = [result for result in results if result.status not in PROVED]
    gaps = [
        f"{each.max_power_w / each.bound_w - 1:.1%}" if each.max_power_w and each.bound_w else "-"
        for each in open_ones
    ]
    return (
        f"{len(results) - len(open_ones)} of {len(results)} proved; seconds: mean "
        f"{statistics.mean(seconds):.3g}, median {statistics.median(seconds):.3g}, most "
        f"{max(seconds):.3g}{'; plan over bound: ' + ', '.join(gaps) if gaps else ''}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("preset", choices=SETTINGS)
    parser.add_argument("--networks", type=int, help="seeds from 0 for the search")
    parser.add_argument("--peer-networks", type=int, help="how many of them the MILP solves too")
    given = parser.parse_args()
    changes = {name: value for name, value in vars(given).items() if isinstance(value, int)}
    setting = SETTINGS[given.preset]._replace(**changes)
    warm_up(DEFAULT_TYPE, "search")
    warm_up(DEFAULT_TYPE, setting.peer)

    ours, peers = defaultdict[float, list[Result]](list), defaultdict[float, list[Result]](list)
    for seed in range(setting.networks):
        for se in setting.se:
            ours[se].append(timed(given.preset, seed, se, "search", setting.time_limit))
            if seed < setting.peer_networks:
                peers[se].append(timed(given.preset, seed, se, setting.peer, setting.time_limit))
                check_agreement(ours[se][-1], peers[se][-1])
    for name, results in (("search", ours), (setting.peer, peers)):
        for se, each in results.items():
            print(f"{name}, SE {se:g}: {summary(each)}")
        if results:
            print(f"{name}, all: {summary([one for each in results.values() for one in each])}")
    if pairs := [pair for se in peers for pair in zip(ours[se], peers[se], strict=False)]:
        own_s, peer_s = (sum(each.seconds for each in side) for side in zip(*pairs, strict=True))
        print(f"{len(pairs)} common cases: {own_s:.3g} s to {peer_s:.3g} s, {peer_s / own_s:,.0f}×")


if __name__ == "__main__":
    main()
