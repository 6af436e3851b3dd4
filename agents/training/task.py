"""The training task: the problems to train on, and those that are held out for validation.

The task knows a problem only through its environment, its `ProblemType` and its declared
parameters, so it serves every type of problem.
"""

import inspect
import os
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.envs.registration import load_env_creator

from cfenv.baselines.experiments.fingerprints import object_fingerprint, uses_cfenv
from cfenv.baselines.experiments.runs.folder import is_older
from cfenv.baselines.experiments.runs.seeds import stream
from cfenv.baselines.registry import PROBLEM_TYPES, type_of, type_of_env
from cfenv.baselines.solve import solve_in_full
from cfenv.envs.source import Cursor, EpisodeSource
from cfenv.io.configs import ConfigLike, load_config

from ..design import Policy
from ..rollouts import batches, rollout

DEFAULT_SE_RANGE = (1.0, 2.5)
_HOLD_OUT_ONE_IN = 5


class Task:
    """An environment with the arguments that define its problems.

    An *instance* is a network or a timeline. Of the user's own, the last fifth is held out.

    Args:
        env_id: The environment's full id.
        config: The configuration for drawing instances or reading files.
        **arguments: The instances, the options for their files, the targets, the reward and the
            problem's parameters, as `train` documents them. None means that one is not given.

    Attributes:
        env_keywords: The names of the arguments that the environment takes.
        env_arguments: The arguments with which the environment draws the training problems.
        instances: What the training problems are on: a list, the user's function, or None.
        size: (K, L, M), the UEs, APs and operators of every problem.
        parameters: The value of each of the problem's parameters, defaults included.
        notes: What the user should know about how the instances were read and split.
    """

    def __init__(self, env_id: str, config: ConfigLike = None, **arguments: Any) -> None:
        self.env_id, self._type = env_id, type_of_env(env_id)
        self._noun, self.env_keywords = self._type.instances.noun, _keywords_of(env_id)
        arguments = {name: value for name, value in arguments.items() if value is not None}
        _refuse_unusable(env_id, arguments)
        files = {
            name: arguments.pop(name)
            for name in self._type.instances.load_options
            if name in arguments
        }
        self._origin = arguments.pop(f"{self._noun}s", None)
        self._given = self._read(config, files)
        if "se" in arguments and "se_range" in arguments:
            raise ValueError("give se or se_range, not both")
        has_targets = "se" in arguments or any(each.se is not None for each in self._given)
        if "se_range" in self.env_keywords and not has_targets:
            arguments.setdefault("se_range", DEFAULT_SE_RANGE)
        self.instances, self._held_out, self.notes = self._split()
        if self._origin is None:
            config = self._type.config_for(load_config(config), arguments)
        self.env_arguments: dict[str, Any] = arguments | {"config": load_config(config)}
        self.env_arguments[f"{self._noun}s"] = self.instances
        source = self.source(self._given or self._origin)  # This checks every instance.
        self.size, self.parameters = source.size, source.parameters
        self.env_arguments["config"] = source.config

    def _read(self, config: ConfigLike, files: Mapping[str, Any]) -> list[Any]:
        origin = self._origin
        paths = origin if isinstance(origin, list | tuple) else [origin]
        is_one_file = len(paths) == 1 and isinstance(paths[0], str | os.PathLike)
        if (tables := files.keys() - {"encoding"}) and not is_one_file:
            raise ValueError(
                f"{' and '.join(sorted(tables))} can only go with one table of sites: give that "
                f"file as the {self._noun}s"
            )
        if origin is None or callable(origin):
            return []
        return self._type.instances.load(origin, config, **files)

    def _split(self) -> tuple[Any, list[Any], list[str]]:
        """Return the instances for training, those for validation, and the notes."""
        given, noun = self._given, self._noun
        if not given:
            return self._origin, [], []
        cut = len(given) - max(len(given) // _HOLD_OUT_ONE_IN, 1)
        note = (
            f"Training on the first {cut} of {len(given)} {noun}s, and validating on the rest."
            if cut
            else f"There is only one {noun}, so validation is on the {noun} trained on."
        )
        return given[:cut] or given, given[cut:], [*given[0].notes, note]

    def source(
        self, instances: Any, episodes: int = 1, fresh_demand: bool = False
    ) -> EpisodeSource[Any, Any]:
        """Return a source of the task's problems on these instances, `episodes` on each."""
        changes = {f"{self._noun}s": instances, f"episodes_per_{self._noun}": episodes}
        if "fresh_demand" in self.env_keywords:
            changes["fresh_demand"] = fresh_demand
        env: Any = gymnasium.make(self.env_id, **self.env_arguments | changes).unwrapped
        source: EpisodeSource[Any, Any] = env.source
        return source

    def validation_problems(self, count: int) -> list[Any]:
        """Return problems that are the same for every seed, so that runs can be compared."""
        sources = [self.source([each]) for each in self._held_out[:count]]
        if sources and "se_range" not in self.env_arguments:
            count = len(sources)  # More would only repeat them.
        sources = sources or [self.source(self._origin)]
        rngs = (np.random.default_rng(stream("validation", 0, n)) for n in range(count))
        return [sources[n % len(sources)].draw(Cursor(), rng) for n, rng in enumerate(rngs)]

    def settings(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """Return all that defines the task as JSON, to compare with a folder's `stored` settings.

        A run that began before a parameter existed does not name it, and means its default.
        """
        arguments, key = self.env_arguments, f"{self._noun}s"
        settings = dict(self.parameters)
        for name, declared in self._type.parameters.items():
            if stored and name not in stored and settings[name] == declared.default:
                del settings[name]
        for name in sorted(self.env_keywords & {"se", "se_range"}):
            value = arguments.get(name)
            settings[name] = None if value is None else np.asarray(value, np.float64).tolist()
        for name, value in {key: self._origin, "reward": arguments.get("reward")}.items():
            settings[name] = object_fingerprint(value) if callable(value) else None
            if callable(value) and stored.get(name) and is_older(stored) and uses_cfenv(value):
                settings[name] = stored[name]  # cfenv's own code changes with every version.
        if self._given:
            settings[key] = self._type.instances.digest_all(self._given)
            if stored.get(key) not in (None, settings[key]):  # It may be a digest of version 0.2.0.
                earlier = self._type.instances.digest_all(self._given, portable=False)
                settings[key] = earlier if earlier == stored[key] else settings[key]
        config = self._given[0].config if self._given else arguments["config"]
        return settings | {"config": config.model_dump()}


def _keywords_of(env_id: str) -> set[str]:
    """Return the names that an environment takes: its own, and its problem's parameters."""
    entry_point: Any = gymnasium.spec(env_id).entry_point
    env_class = entry_point if callable(entry_point) else load_env_creator(entry_point)
    return {*inspect.signature(env_class).parameters, *type_of_env(env_id).parameters}


def _refuse_unusable(env_id: str, arguments: Mapping[str, Any]) -> None:
    """Raise an error if an environment has no use for an argument, and name one that has."""

    def usable(env: str) -> set[str]:
        return _keywords_of(env) | {*type_of_env(env).instances.load_options}

    if unusable := [name for name in arguments if name not in usable(env_id)]:
        for other in (env for each in PROBLEM_TYPES.values() for env in each.episodes.env_ids):
            if unusable[0] in usable(other):
                raise ValueError(
                    f"{env_id} plays a {type_of_env(env_id).name}, and takes no "
                    f"{' or '.join(unusable)}: leave that out, or choose an env such as "
                    f"{other.removeprefix('cfenv/')}"
                )
        raise TypeError(f"train() got an unexpected keyword argument {unusable[0]!r}")


class Optima(NamedTuple):
    """The validation problems' best known values (None without a plan); how many are unproved."""

    values: list[float | None]
    unproved: int

    @classmethod
    def of(cls, problems: Sequence[Any], time_limit: float) -> "Optima":
        """Solve each problem with the default solver, for at most `time_limit` seconds."""
        results = [solve_in_full(problem, "auto", time_limit) for problem in problems]
        values = [
            None
            if result.evaluation is None
            else type_of(problem).value(problem, result.evaluation)
            for problem, result in zip(problems, results, strict=True)
        ]
        if all(value is None for value in values):
            raise ValueError(
                f"none of the {len(problems)} validation problems has a feasible plan that the "
                "search can find: lower the target, or give the operators more DUs"
            )
        return cls(values, sum(result.status in ("feasible", "unknown") for result in results))


def validate(
    policy: Policy, env_id: str, problems: Sequence[Any], optima: Optima
) -> tuple[float, float | None]:
    """Play one deterministic rollout on each problem that has a plan.

    Returns:
        The share of rollouts that ended at a feasible plan, and the mean gap of those, if any.
    """
    cases = [case for case in zip(problems, optima.values, strict=True) if case[1] is not None]
    problem_type, gaps = type_of(problems[0]), []
    metric = problem_type.metric(problems[0].parameters)
    for batch in batches(problems[0], len(cases)):
        chosen, values = zip(*(cases[n] for n in batch), strict=True)
        plans = rollout(policy, env_id, chosen)
        gaps += [
            metric.gap(metric.of(plan), optimum)
            for plan, optimum in zip(plans, values, strict=True)
            if not problem_type.violations(plan)
        ]
    return len(gaps) / len(cases), fmean(gaps) if gaps else None
