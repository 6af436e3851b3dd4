"""Which problems a suite, a benchmark or a sweep is asked for."""

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cfenv.arrays import as_floats
from cfenv.io.configs import ConfigLike
from cfenv.model.problem import SCENARIOS, Scenario, checked_scenario, checked_se

from .kinds import DEFAULT, kind_named, kind_played_in
from .kinds.kind import Kind, Parameters
from .registry import changed_parameters

Scenarios = str | Sequence[str] | None
Targets = float | Sequence[float] | None

DEFAULT_ENV = DEFAULT.environments[0]


def _checked_wrapper(wrap: Any) -> Any:
    try:
        inspect.signature(wrap).bind("env")
    except (TypeError, ValueError):
        raise TypeError(
            "env must be an id, or a function that takes an environment and wraps it, as in "
            f"env=lambda env: FlattenObservation(env); not {wrap!r}"
        ) from None
    return wrap


class Request(NamedTuple):
    """A kind of problem, where its policies play, and the user's own instances."""

    kind: Kind
    env: str
    wrap: Any
    own: Any
    files: dict[str, Any]

    @classmethod
    def of(
        cls, name: str | None, suite: Any, env: Any, networks: Any, timelines: Any, **files: Any
    ) -> "Request":
        """The kind is that of the suite, or the one named, or that of the cases or of `env`."""
        wrap = None if isinstance(env, str) else _checked_wrapper(env)
        env = env if wrap is None else getattr(wrap, "env_id", DEFAULT_ENV)
        own = networks if timelines is None else timelines
        files = {key: file for key, file in files.items() if file is not None}
        if files and own is None:
            verb = "applies" if list(files) == ["encoding"] else "apply"
            raise ValueError(
                f"{' and '.join(files)} {verb} to a table of sites: give one as networks"
            )
        if timelines is not None or "tracks" in files:
            name = name or "timeline"
        kind = kind_played_in(env) if name is None else kind_named(name)
        if suite is not None:
            if name is not None and kind is not suite.kind:
                raise ValueError(f"{suite.name} holds no problems of the kind {name!r}")
            kind = suite.kind
        return cls(
            kind, next(iter(kind.environments), "") if env == DEFAULT_ENV else env, wrap, own, files
        )

    def load(self, config: ConfigLike, seed: int) -> list[Any]:
        """The user's instances."""
        return list(self.kind.load(self.own, config, seed, **self.files))


def scenarios(scenario: Scenarios) -> tuple[Scenario, ...]:
    """One scenario or several, each once and in a fixed order; None and "both" mean both."""
    if scenario is None or scenario == "both":
        return SCENARIOS
    given = set(map(checked_scenario, [scenario] if isinstance(scenario, str) else scenario))
    if not given:
        raise ValueError("scenario is empty: give 'fixed', 'flexible' or both")
    return tuple(each for each in SCENARIOS if each in given)


def targets(se: float | Sequence[float]) -> tuple[float, ...]:
    """One target or several, each once and in rising order."""
    values = np.atleast_1d(as_floats("se", se, finite=False))
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"se must be one target or a list of targets, not {se!r}")
    return tuple(sorted(set(checked_se(values, len(values)).tolist())))


parameters = changed_parameters  # SHIM


def in_words(kind: Kind, changed: Parameters) -> list[str]:
    """Parameters other than the scenario and the targets, for a title."""
    words = kind.figure(changed).words
    if words != kind.figure({}).words:
        return [f"least {words}"]
    return [f"{name} = {value:g}" for name, value in changed.items()]
