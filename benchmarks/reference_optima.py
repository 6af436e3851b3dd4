"""Solve every row of a reference folder's optima.csv, and compare to 1e-3 W.

python -m benchmarks.reference_optima ../shared/reference --solver gurobi
"""

import argparse
import csv
import sys
import time
from pathlib import Path

import cfenv
from cfenv.baselines import Result, solve

TOLERANCE_W = 1e-3


def error_w(row: dict[str, str], result: Result) -> float:
    """Return the larger error of maximum and total power, or infinity if the status differs."""
    if result.status != row["status"]:
        return float("inf")
    if result.evaluation is None:
        return 0.0
    names = ("max_power_w", "total_power_w")
    return max(abs(getattr(result, name) - float(row[name])) for name in names)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds optima.csv and the files that it names")
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--time-limit", type=float, help="seconds for each row")
    parser.add_argument("--rows", type=int, nargs="+", help="only these, counted from 0")
    arguments = parser.parse_args()
    table = arguments.folder / "optima.csv"
    if not table.is_file():
        parser.error(f"{table} is not a file")
    with table.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    chosen = arguments.rows or range(len(rows))
    if not all(0 <= number < len(rows) for number in chosen):
        parser.error(f"--rows must be from 0 to {len(rows) - 1}")

    errors, seconds = [], {}
    for number in chosen:
        row = rows[number]
        network = cfenv.load(arguments.folder / row["file"], int(row["index"]))
        problem = cfenv.Problem(network, float(row["se"]), row["scenario"])
        before = time.process_time()
        result = solve(problem, arguments.solver, arguments.time_limit)
        spent = time.process_time() - before
        if result.interrupted:
            return 130
        seconds.setdefault(row["scenario"], []).append(spent)
        errors.append(error_w(row, result))
        outcome = "ok" if errors[-1] <= TOLERANCE_W else f"DIFFERS: {result.evaluation}"
        case = " ".join(row[name] for name in ("file", "index", "se", "scenario"))
        print(f"{number:3} {case:48} {result.status:10} {spent:7.2f} s", outcome, *result.notes)
        sys.stdout.flush()

    agreed = sum(error <= TOLERANCE_W for error in errors)
    print(f"{agreed} of {len(errors)} rows agree; the largest error is {max(errors):.1e} W")
    for scenario, times in seconds.items():
        print(f"{scenario}: mean {sum(times) / len(times):.3g} s of CPU, most {max(times):.3g} s")
    return int(agreed < len(errors))


if __name__ == "__main__":
    sys.exit(main())
