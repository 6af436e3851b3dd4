"""`python -m cfenv.baselines.suites NAME --out DIR`: draw a frozen suite and solve its cases."""

import argparse
import collections
import functools
import itertools
import json
import shutil
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfenv import save
from cfenv.checks import seconds, whole
from cfenv.io.configs import load_config
from cfenv.model.problem import SCENARIOS

from ..experiments import suites
from ..experiments.runs.folder import Folder, versions
from ..experiments.runs.rows import read_rows
from ..experiments.runs.runner import Execution, Work, execute
from ..experiments.runs.seeds import stream
from ..experiments.runs.workers import Task
from ..problem_type import AnyProblemType, Parameters, digest_of
from ..registry import PROBLEM_TYPES, changed_parameters, type_named, type_of
from ..solve import solve_in_full


def _solve_case(label: tuple[Any, ...], problem: Any, time_limit: float, known: list[Any]) -> Any:
    """Solve a case, starting from the best of the `known` links that is feasible for it."""
    starts = [plan for plan in map(problem.evaluate, known) if plan.feasible]
    options = {"start": problem.criterion.best(starts)} if starts else {}
    reference = solve_in_full(problem, "auto", time_limit, **options)
    return [suites.to_entry(type_of(problem), label, problem, reference)]


class _Cases(Work[Any]):
    """One task for each case of a suite. The plans of the `earlier` suites serve as starts."""

    unit = "cases"

    def __init__(
        self,
        problem_type: AnyProblemType,
        targets: Sequence[float | None],
        instances: Sequence[Any],
        parameters: Parameters,
        time_limit: float,
        earlier: Sequence[suites.Suite],
    ) -> None:
        self._type, self._instances = problem_type, instances
        self._parameters, self._time_limit, self._earlier = parameters, time_limit, earlier
        values = (SCENARIOS, targets) if problem_type.targets else ([""], [None])
        self._labels = list(itertools.product(range(len(instances)), *values))
        self.row_type, self.total = suites.entry_type(self._type), len(self._labels)

    def key(self, row: Any) -> Hashable:
        return row.network, row.scenario, row.se

    def wanted(self) -> Sequence[Hashable]:
        return self._labels[self.done : self.done + 1]

    def tasks(self) -> Iterator[Task[Any]]:
        for n, label in list(enumerate(self._labels))[self.done :]:
            instance = self._instances[label[0]]
            problem = suites.problem_at(self._type, instance, label, self._parameters)
            # Only the snapshot solvers take a start, and only their references have links.
            plans = (getattr(each[n].reference, "links", None) for each in self._earlier)
            known = [links for links in plans if links is not None]
            yield functools.partial(_solve_case, label, problem, self._time_limit, known)


def build_suite(
    suite: str,
    out: str,
    time_limit: float,
    first: int | None,
    execution: Execution,
    kind: str | None = None,
    **given: Any,
) -> Path:
    """Write a suite into the folder `out`, and return the file that `load_suite` takes.

    At the default parameters the instances are drawn again. For another `kind` or other `given`
    parameters, such as another objective, the shipped instances are solved. Each solve then starts
    from the best plan that is shipped for its case under any other parameters.
    """
    recipe = suites.SUITES[suite]
    limit_s = None if time_limit == np.inf else seconds("time_limit", time_limit)
    problem_type, name = type_named(kind or recipe.problem_type), f"{suite}-v{recipe.version}"
    if problem_type.instances is not type_named(recipe.problem_type).instances:
        raise ValueError(f"{name} holds no {problem_type.instances.noun}s")
    count = recipe.instances if first is None else min(whole("first", first, 1), recipe.instances)
    given = {key: value for key, value in given.items() if value is not None}
    parameters, earlier = changed_parameters(problem_type, **{**recipe.parameters, **given}), []
    instances_file = f"{name}.npz"
    cases_file = name + suites.file_suffix(suite, problem_type, parameters)
    is_on_shipped = cases_file != f"{name}.json"
    if is_on_shipped:
        instances = suites.load_suite(name, first=count).networks
        others = [path for path in suites.DATA.glob(f"{name}.*json") if path.name != cases_file]
        shipped = map(suites.load_suite, sorted(others))
        earlier = [each for each in shipped if each.problem_type is problem_type]
    else:
        config = problem_type.config_for(load_config(recipe.preset), parameters)
        seeds = [stream(f"suite {suite}", recipe.version, n) for n in range(count)]
        instances = [recipe.prepare(problem_type.instances.draw(config, seed)) for seed in seeds]

    def write_instances(path: Path) -> None:
        if is_on_shipped:
            shutil.copyfile(suites.DATA / instances_file, path)
        else:
            save(path, instances)

    def write_cases(path: Path) -> None:
        head = {
            "format": suites.FORMAT,
            "name": name,
            "kind": problem_type.name,
            "parameters": parameters,
            "networks_digest": digest_of((folder.path / instances_file).read_bytes()),
            "time_limit_s": limit_s,
            "versions": versions(),
        }
        entries = read_rows(suites.entry_type(problem_type), folder.rows)
        lines = ",\n".join(json.dumps(entry._asdict()) for entry in entries)
        path.write_text(f'{json.dumps(head)[:-1]}, "cases": [\n{lines}\n]}}\n', encoding="utf-8")

    folder = Folder(out, "cases.csv", {instances_file: write_instances, cases_file: write_cases})
    settings = {
        "command": "suites",
        "suite": name,
        "networks": len(instances),
        "time_limit": limit_s,
        "numpy": np.__version__,
        "kind": None if problem_type.name == recipe.problem_type else problem_type.name,
        **parameters,
    }
    cases = _Cases(problem_type, recipe.se, instances, parameters, time_limit, earlier)
    execute(cases, folder, settings, execution)
    return folder.path / cases_file


def main(argv: list[str] | None = None) -> None:
    """Build a suite, and print how many cases have each status."""
    parser = argparse.ArgumentParser(
        prog="python -m cfenv.baselines.suites",
        description="Draw a frozen suite's networks again and solve its cases. With --kind, or "
        "a problem parameter such as --objective or --power, solve the shipped networks so.",
    )
    parser.add_argument("suite", choices=suites.SUITES)
    parser.add_argument("--out", required=True, metavar="DIR")
    parser.add_argument("--kind", choices=PROBLEM_TYPES, help="By default, the suite's own.")
    parser.add_argument("--time-limit", type=float, default=60, help="Seconds for a case, or inf.")
    parser.add_argument("--first", type=int, metavar="N", help="Use only the first N networks.")
    parser.add_argument("--jobs", type=int, default=1, help="Processes; -1 for every core.")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler.")
    parser.add_argument("--overwrite", action="store_true", help="Replace the run in DIR.")
    declared = {n: p for t in reversed(PROBLEM_TYPES.values()) for n, p in t.parameters.items()}
    del declared["scenario"]  # Every suite has both.
    for name, parameter in declared.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=parameter.type, help=parameter.help)
    given = vars(parser.parse_args(argv))
    try:
        execution = Execution(given.pop("jobs"), given.pop("scheduler"), given.pop("overwrite"))
        path = build_suite(execution=execution, **given)
    except (ValueError, OSError, ImportError) as error:
        parser.exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130)
    counts = collections.Counter(case.reference.status for case in suites.load_suite(path))
    print(f"{path}:", ", ".join(f"{count} {status}" for status, count in counts.items()))


if __name__ == "__main__":
    main()
