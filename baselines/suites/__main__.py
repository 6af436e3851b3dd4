"""`python -m cfenv.baselines.suites NAME --out DIR` rebuilds a suite."""

import argparse
import collections

from ..experiments.runs.driver import Execution
from .building import build_suite
from .entries import recipes
from .suite import load_suite


def main(argv: list[str] | None = None) -> None:
    """Build the suite, and count its cases by status."""
    parser = argparse.ArgumentParser(
        prog="python -m cfenv.baselines.suites",
        description="Draw a frozen suite's networks again and solve its cases.",
    )
    parser.add_argument("name", choices=recipes())
    parser.add_argument("--out", required=True, metavar="DIR")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for one case")
    parser.add_argument("--objective", help="solve the shipped networks for another objective")
    parser.add_argument("--first", type=int, metavar="N", help="only the first N networks")
    parser.add_argument("--jobs", type=int, default=1, help="processes; -1 for every core")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier run")
    given = parser.parse_args(argv)
    try:
        how = Execution(given.jobs, given.scheduler, given.overwrite)
        path = build_suite(
            given.name, given.out, given.time_limit, how, given.first, given.objective
        )
    except (ValueError, OSError, ImportError) as error:
        parser.exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130)
    counts = collections.Counter(case.reference.status for case in load_suite(path))
    print(f"{path}:", ", ".join(f"{count} {status}" for status, count in counts.items()))


if __name__ == "__main__":
    main()
