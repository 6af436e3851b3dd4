"""The methods of a run: their names, their copies for worker processes, and their record."""

import collections
import dataclasses
import functools
import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cfenv.io.atomic import PathLike
from cfenv.text import printable

from ..methods.calling import LoadedMethod, adapt
from ..methods.loading import Method, find_method, has_options, load, method_choices
from ..methods.options import options_of, parse_options
from ..problem_type import AnyProblemType, Parameters
from ..registry import PROBLEM_TYPES, tiny_instance
from ..solve import solve, solve_in_full, warm_up
from .fingerprints import file_fingerprint, object_fingerprint, pickle_with_digest, uses_cfenv
from .runs.folder import is_older


def resolve_methods(
    methods: Any,
    problem_type: AnyProblemType,
    env: str,
    wrapper: Any = None,
    vec_normalize: PathLike | None = None,
    parameters: Parameters | None = None,
) -> list[Method]:
    """Turn the `methods` argument of `bench` or `sweep` into `Method`s with distinct names.

    Args:
        methods: One method, a sequence, or a mapping from names to methods. A text may be
            "NAME=METHOD". None means the type's default solvers. Different methods that are given
            one name, or a list in the mapping, are the runs of a group.
        problem_type: The type of the problems that they will solve.
        env: The environment that policies play.
        wrapper: A function that wraps that environment.
        vec_normalize: The file of statistics for the Stable-Baselines3 models.
        parameters: The parameters of the problems, which the built-in solvers must suit.
    """
    if methods is None:
        methods = problem_type.default_solvers(parameters or {})
    pairs = _named_values(methods, problem_type)
    found = [_portable(value, problem_type, env, wrapper, vec_normalize) for _, value in pairs]
    for method in found:
        if method.origin == "solver":
            problem_type.check_solver(method.target, parameters or {})
            _check_options(method)
    if vec_normalize is not None and all(method.origin != "model" for method in found):
        raise ValueError("vec_normalize is for a Stable-Baselines3 model, and no method is one")
    asked = [m.name if name is None else name for (name, _), m in zip(pairs, found, strict=True)]
    given, named = collections.Counter(name for name, _ in pairs if name), []
    for n, (name, method) in enumerate(zip(asked, found, strict=True)):
        group, place = name if given[name] > 1 else "", asked[: n + 1].count(name)
        if group and (name, method) not in zip(asked[:n], found, strict=False):
            name = f"{name} #{place}"
        elif not group and method.payload and asked.count(name) > 1:
            name = f"{name} {place}"  # Lambdas, and closures from one factory, share a name.
        name, group = (printable(each).strip() for each in (name, group))
        named.append(dataclasses.replace(method, name=name, group=group))
    names = [*(each.name for each in named), *{each.group for each in named if each.group}]
    for name, count in collections.Counter(names).items():
        if count > 1 or not name:
            fault = f"two methods are called {name!r}" if name else "a name is empty"
            raise ValueError(
                f"{fault}: name them as NAME=METHOD, or in Python with a dict from names to methods"
            )
    return named


def _named_values(methods: Any, problem_type: AnyProblemType) -> Sequence[tuple[str | None, Any]]:
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        methods = [methods]
    pairs = (
        [
            (str(name), run)
            for name, value in methods.items()
            for run in (value if isinstance(value, list | tuple) and value else [value])
        ]
        if isinstance(methods, Mapping)
        else [_split_name(m, problem_type) if isinstance(m, str) else (None, m) for m in methods]
    )
    if not pairs:
        raise ValueError(f"give at least one method: {method_choices(problem_type)}")
    return pairs


def _split_name(text: str, problem_type: AnyProblemType) -> tuple[str, str]:
    """Split "NAME=METHOD". Both parts may hold an equals sign, so a path or options win."""

    def is_method(part: str) -> bool:
        return _is_on_disk(part) or has_options(part, problem_type)

    if "=" not in text or is_method(text):
        return text, text
    cuts = [match.start() for match in re.finditer("=", text)]
    cut = next((each for each in cuts if is_method(text[each + 1 :])), cuts[-1])
    return text[:cut], text[cut + 1 :]


def _is_on_disk(text: str) -> bool:
    paths = (text, text.rpartition(":")[0], text.rpartition("@")[0])
    return any(path and os.path.lexists(Path(path).expanduser()) for path in paths)


def _portable(
    value: Any, problem_type: AnyProblemType, env: str, wrapper: Any, vec_normalize: PathLike | None
) -> Method:
    """Find a method, and add all that another process needs to load it."""
    method = find_method(value, problem_type)
    extra: dict[str, Any] = {"env": env}
    if method.origin == "object":
        extra["payload"], extra["contents"] = pickle_with_digest(value)
        extra["fingerprint"], extra["uses_cfenv"] = object_fingerprint(value), uses_cfenv(value)
    if wrapper is not None and method.origin not in ("solver", "agent"):
        extra["wrapper"], extra["wrapper_contents"] = pickle_with_digest(wrapper)
    if vec_normalize is not None and method.origin == "model":
        extra["vec_normalize"] = os.fspath(vec_normalize)
    return dataclasses.replace(method, **extra)


def solver_options(problem_type: AnyProblemType, name: str) -> list[str]:
    """List the options of a built-in solver."""
    solver = problem_type.solvers[name]
    return [*options_of(solver.load()), *solver.passed_on]


def _check_options(method: Method) -> None:
    """Refuse a solver's bad options before a run, by starting it on a tiny problem."""
    if options := parse_options(method.options):
        problem_type = PROBLEM_TYPES[method.problem_type]
        try:
            problem = problem_type.problem(tiny_instance(problem_type))
            solve_in_full(problem, method.target, 0, **options)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{method.target}:{method.options}: {error}") from None


def with_varied(methods: Sequence[Method], axes: Mapping[str, Sequence[Any]]) -> list[Method]:
    """Give each option that a sweep varies to the solvers that have it and do not set it."""

    def varied(method: Method) -> tuple[str, ...]:
        if method.origin != "solver" or not axes:
            return ()
        own = solver_options(PROBLEM_TYPES[method.problem_type], method.target)
        return tuple(key for key in axes if key in own and key not in parse_options(method.options))

    found = [dataclasses.replace(method, varied=varied(method)) for method in methods]
    for key, values in axes.items():
        takers = [dataclasses.replace(m, varied=(key,)) for m in found if key in m.varied]
        if not takers:
            raise ValueError(
                f"{key} is a solver's option, but none of the methods takes it from the sweep"
            )
        for method, value in itertools.product(takers, values):
            _check_options(at_point(method, {key: value}))
    return found


def at_point(method: Method, point: Parameters) -> Method:
    """Return a method with a point's values of its varied options, under a name of its own."""
    if not method.varied:
        return method
    pairs = [method.options, *(f"{key}={point[key]}" for key in method.varied)]
    options = ",".join(filter(None, pairs))
    return dataclasses.replace(method, name=f"{method.name} ({options})", options=options)


def load_method(method: Method) -> LoadedMethod:
    """Load any method, with its fingerprint. This may run the user's code."""
    if method.origin == "solver":
        problem_type = PROBLEM_TYPES[method.problem_type]
        warm_up(problem_type, method.target)
        options = parse_options(method.options)
        loaded = adapt(functools.partial(solve, solver=method.target, **options), problem_type)
        return loaded._replace(causal=problem_type.solvers[method.target].causal)
    loaded = load(method)
    if loaded.file:
        return loaded._replace(fingerprint=file_fingerprint(Path(loaded.file)))
    return loaded._replace(fingerprint=loaded.fingerprint or method.fingerprint)


def definitions(methods: Iterable[Method], stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return the record of each loaded method, which must not change when a run resumes.

    `stored` holds the settings of the run that is being resumed, if any. A digest that covers
    cfenv's own code changes with every version, although the user changed nothing. So where an
    earlier version began the run, such a digest keeps its stored value. The replay of the run's
    first cases then warns if the method gives other plans.
    """
    earlier = stored.get("definitions", {}) if is_older(stored) else {}
    records = {}
    for method in methods:
        record = {"kind": method.origin, "target": method.target, "samples": method.samples}
        record |= {"fingerprint": method.fingerprint, "wrapper": method.wrapper_contents}
        record["options"] = method.options
        old = earlier.get(method.name, {})
        for key, ours in (
            ("fingerprint", method.uses_cfenv),
            ("wrapper", b"cfenv." in method.wrapper),
        ):
            if ours and key in old:
                record[key] = old[key]
        records[method.name] = {key: value for key, value in record.items() if value}
    return records
