"""Where a run's cases come from: a suite, the user's instances, or random drops."""

import functools
import inspect
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cfenv.io.configs import ConfigLike
from cfenv.model.config import Config
from cfenv.text import counted

from ...problem_type import AnyProblemType, Parameters, digest_of
from ...registry import DEFAULT_TYPE, PROBLEM_TYPES, type_named, type_of_env
from .. import selection
from ..runs.seeds import stream
from ..suites import Suite

DEFAULT_ENV = DEFAULT_TYPE.episodes.env_ids[0]
_MAX_NOTES = 12


class Request(NamedTuple):
    """What the arguments that `bench` and `sweep` share ask for.

    Attributes:
        problem_type: The type of the problems.
        env: The id of the environment that the user named, or `DEFAULT_ENV`.
        wrapper: The user's function that wraps that environment, if any.
        source: The user's instances or their files, if any.
        options: The options for reading those files.
    """

    problem_type: AnyProblemType
    env: str
    wrapper: Any
    source: Any
    options: dict[str, Any]

    @classmethod
    def of(
        cls,
        kind: str | None,
        suite: Suite | None,
        env: Any,
        networks: Any,
        parameters: Parameters,
        **options: Any,
    ) -> "Request":
        """Infer the type of problem from `kind`, else the files, else `env`, else the suite."""
        wrapper = None if isinstance(env, str) else _checked_wrapper(env)
        env = env if wrapper is None else getattr(wrapper, "env_id", DEFAULT_ENV)
        options = {key: value for key, value in options.items() if value is not None}
        if options.keys() & {"timelines", "tracks"} or parameters.get("sleep") is not None:
            kind = kind or "timeline"
        source = options.pop("timelines", networks)
        if options and source is None:
            verb = "applies" if list(options) == ["encoding"] else "apply"
            raise ValueError(
                f"{' and '.join(options)} {verb} to a table of sites: give one as networks"
            )
        problem_type = type_of_env(env) if kind is None else type_named(kind)
        if suite is not None and kind is None and problem_type is DEFAULT_TYPE:
            problem_type = suite.problem_type
        return cls(problem_type, env, wrapper, source, options)

    def env_for(self, parameters: Parameters) -> str:
        """Return the environment that policies play: the one named, or the parameters' default."""
        return self.problem_type.default_env(parameters) if self.env == DEFAULT_ENV else self.env

    def with_env_defaults(self, parameters: Parameters) -> dict[str, Any]:
        """Return the parameters that were given, over the defaults of the environment named."""
        given = {name: value for name, value in parameters.items() if value is not None}
        return {**self.problem_type.env_defaults(self.env), **given}

    def load(self, config: ConfigLike, seed: int) -> list[Any]:
        """Read the user's instances."""
        return self.problem_type.instances.load(self.source, config, seed, **self.options)


def _checked_wrapper(wrapper: Any) -> Any:
    try:
        inspect.signature(wrapper).bind("env")
    except (TypeError, ValueError):
        raise TypeError(
            "env must be an id, or a function that takes an environment and wraps it, as in "
            f"env=lambda env: FlattenObservation(env); not {wrapper!r}"
        ) from None
    return wrapper


class Drops(NamedTuple):
    """Random instances. Workers draw each when they need it, so any number fits in memory."""

    config: Config
    seed: int


class PendingCase(NamedTuple):
    """A case whose problem is not built yet, so that it is cheap to make and to send to a worker.

    Attributes:
        network: The number of its instance.
        problem: A function that builds the problem.
        reference: The stored reference, or None if the worker must solve for it.
    """

    network: int
    problem: Callable[[], Any]
    reference: Any = None


class CaseSet(NamedTuple):
    """The numbered cases of a run.

    Attributes:
        problem_type: The type of the problems.
        title: Describes the cases.
        size: How many there are.
        case: Returns case n.
        settings: What the run's record says of them.
        parameters: The problem parameters that all of them share.
        given: The user's instances, if the cases are on those.
    """

    problem_type: AnyProblemType
    title: str
    size: int
    case: Callable[[int], PendingCase]
    settings: dict[str, Any]
    parameters: Parameters
    given: Sequence[Any] = ()

    @property
    def notes(self) -> list[str]:
        """How the user's instances were read."""
        return list(dict.fromkeys(note for each in self.given for note in each.notes))[:_MAX_NOTES]


@functools.lru_cache(maxsize=1)
def _draw(type_name: str, drops: Drops, number: int) -> Any:
    seed = stream("bench", drops.seed, number)
    return PROBLEM_TYPES[type_name].instances.draw(drops.config, seed)


def _build(type_name: str, instance: Any, number: int, parameters: Parameters) -> Any:
    if isinstance(instance, Drops):
        instance = _draw(type_name, instance, number)
    return PROBLEM_TYPES[type_name].problem(instance, **parameters)


def cases_at(
    problem_type: AnyProblemType, points: Sequence[tuple[Any, Parameters]], count: int
) -> CaseSet:
    """Make a case of each instance at each point, ordered by instance.

    A point is some `Drops`, of which `count` are drawn, or a list of the user's instances, and the
    problems' parameters. The caller completes the title, the settings and the parameters.
    """
    given = [] if isinstance(points[0][0], Drops) else points[0][0]
    count, instances = len(given) or count, problem_type.instances

    def case(n: int) -> PendingCase:
        number, point = divmod(n, len(points))
        source, parameters = points[point]
        instance = source[number] if given else source
        build = functools.partial(_build, problem_type.name, instance, number, parameters)
        return PendingCase(number, build)

    what = counted(count, f"{'given' if given else 'drawn'} {instances.noun}")
    origin = (
        {"networks_digest": instances.digest_all(given)} if given else {"numpy": np.__version__}
    )
    settings = {"networks": count, **origin}
    return CaseSet(problem_type, what, count * len(points), case, settings, {}, given)


def _identity(problem: Any) -> Any:
    return problem


def from_suite(suite: Suite, parameters: Parameters, reference_limit: float) -> CaseSet:
    """Take a suite's cases, with its references if it stores any for these parameters."""
    if not suite:
        raise ValueError(f"this slice of {suite.name} has no cases")
    stored, labels, networks = suite.stored_for(parameters), suite.labels(), suite.networks
    held = {"scenario": {label[1] for label in labels}, "se": {label[2] for label in labels}}
    values = {
        key: sorted(held[key]) for key in selection.default_values(suite.problem_type, drawn=False)
    }
    settings = {
        "suite": suite.name,
        **values,
        "networks": len(networks),
        "cases": digest_of((stored or suite).digest.encode(), repr(labels).encode()),
        "config": networks[0].config.model_dump(),
        "reference_limit": None if stored else reference_limit,
    }

    def case(n: int) -> PendingCase:
        if stored is None:
            problem, reference = suite.problem(n, parameters), None
        else:
            known = stored[n]
            problem, reference = known.problem, known.reference
        return PendingCase(labels[n][0], functools.partial(_identity, problem), reference)

    what = f"{counted(len(networks), suite.problem_type.instances.noun)} of {suite.name}"
    title = selection.title_of(suite.problem_type, what, values, parameters)
    return CaseSet(suite.problem_type, title, len(suite), case, settings, parameters)


def _possible_scenarios(
    problem_type: AnyProblemType, instances: Sequence[Any], asked: Sequence[str] | None
) -> Sequence[str]:
    """Return the scenarios that were asked for. By default, "fixed" needs a home for every UE."""
    scenarios = selection.scenarios(asked)
    try:
        for each in instances:
            problem_type.problem(each, scenario=scenarios[0])
    except ValueError:
        if asked is None:
            return scenarios[1:]
        raise
    return scenarios


def from_instances(
    problem_type: AnyProblemType,
    instances: list[Any] | Drops,
    count: int,
    selected: dict[str, Sequence[Any]],
    parameters: Parameters,
    reference_limit: float,
) -> CaseSet:
    """Make a case of each instance, in each scenario and at each target."""
    given = [] if isinstance(instances, Drops) else instances
    defaults = selection.default_values(problem_type, drawn=not given)
    values = {key: selected.get(key, [default]) for key, default in defaults.items()}
    if "scenario" in values:
        values["scenario"] = _possible_scenarios(problem_type, given, selected.get("scenario"))
    points = [dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())]
    cases = cases_at(problem_type, [(instances, {**at, **parameters}) for at in points], count)
    config = instances.config if isinstance(instances, Drops) else instances[0].config
    cases.settings.update(values, config=config.model_dump(), reference_limit=reference_limit)
    title = selection.title_of(problem_type, cases.title, values, parameters)
    return cases._replace(title=title, parameters=parameters)
