"""Call a method in the way that its signature asks for, and read the plan that it returns.

A method takes a whole problem, one slot of a timeline, or an environment's `(obs, info)`. For many
agents, those two and the action are dicts by agent.
"""

import contextlib
import functools
import importlib
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from ..problem_type import AnyProblemType, Env, Plan
from ..registry import type_of_env

Wrapper = Callable[[Env], Env]

FAILURES = ("error", "timeout", "crash", "invalid")
"""The outcomes of a method that failed to run. Finding no plan is not a failure."""

_OPTIONAL_ARGUMENTS = ("seed", "time_limit", "samples")
"""A method is passed each of these by keyword if it has a parameter of that name."""


class LoadedMethod(NamedTuple):
    """A method that is ready to run.

    Attributes:
        prepare: `prepare(problem, seed, time_limit)` does any setup, and returns the call to time.
        knows_limit: Whether the method is passed the time limit.
        causal: Whether it sees one step at a time and has a single attempt.
        notes: Remarks and warnings to show with its scores.
        file: The file or folder of its code or weights, if it was loaded from one.
        fingerprint: A digest of its code or weights, if that has been computed.
    """

    prepare: Callable[[Any, int, float], Callable[[], Any]]
    knows_limit: bool = False
    causal: bool = False
    notes: tuple[str, ...] = ()
    file: str = ""
    fingerprint: str = ""


class Answer(NamedTuple):
    """A method's plan for one problem, or why there is none, as plain data.

    Attributes:
        outcome: "plan", "no_plan" or one of `FAILURES`.
        reason: Why there is no plan.
        seconds: How long the method ran.
        plan: The plan, not yet evaluated.
        effort_limited: Whether a search behind the plan stopped at its limit of effort.
    """

    outcome: str
    reason: str = ""
    seconds: float | None = None
    plan: Plan | None = None
    effort_limited: bool = False


def has_flag(value: Any, name: str) -> bool:
    """Return whether a method's return value has this attribute, and it is the boolean True."""
    flag = getattr(value, name, False)
    return isinstance(flag, bool | np.bool_) and bool(flag)


def read_answer(value: Any, problem_type: AnyProblemType, problem: Any) -> Answer:
    """Extract the plan from a method's return value, ignoring any power or status it claims."""
    try:
        plan = problem_type.read_plan(problem, value)
    except ValueError as error:
        if " at 0x" in str(error):  # An address would make the rows of two equal runs differ.
            return Answer("invalid", f"a plan must be arrays, not of type {type(value).__name__}")
        return Answer("invalid", str(error))
    if plan is not None:
        return Answer("plan", plan=plan, effort_limited=has_flag(value, "effort_limited"))
    if type(value) is problem_type.result_class:
        return Answer("no_plan", "; ".join([f"it said {value.status}", *value.notes]))
    return Answer("no_plan", "it returned no plan")


def _required_parameters(function: Callable[..., Any]) -> list[str]:
    return [
        name
        for name, each in inspect.signature(function).parameters.items()
        if each.default is each.empty
        and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        and name not in _OPTIONAL_ARGUMENTS
    ]


def takes_observations(function: Callable[..., Any]) -> bool:
    """Return whether a function is a policy of the form `(obs, info) -> action`."""
    first_two = list(inspect.signature(function).parameters)[:2]
    return len(_required_parameters(function)) == 2 or first_two == ["obs", "info"]


def adapt(
    value: Any,
    problem_type: AnyProblemType,
    samples: int | None = None,
    env: str = "",
    wrapper: Wrapper | None = None,
) -> LoadedMethod:
    """Make a function, a class or an object with `solve` ready to run.

    Args:
        value: The method. A class is instantiated without arguments.
        problem_type: The type of the problems that it will solve.
        samples: The number of rollouts to ask for, as in "agent@16".
        env: The environment that a policy plays, unless it has an attribute `env_id`.
        wrapper: A function that wraps that environment.
    """
    if isinstance(value, type):
        value = value()
    function = getattr(value, "solve", value)
    if not callable(function):
        raise TypeError(f"it is a {type(value).__name__}, not a function")
    parameters = inspect.signature(function).parameters
    required, is_policy = _required_parameters(function), takes_observations(function)
    if len(required) > 2 or not parameters or (is_policy and required[:1] == ["problem"]):
        raise TypeError(
            f"it takes ({', '.join(parameters)}), but a method takes (problem), "
            "perhaps with seed and time_limit, and a policy takes (obs, info)"
        )
    if samples is not None and "samples" not in parameters:
        raise TypeError(f"it has no parameter 'samples' for the {samples} after the @")
    env_id = _registered_id(getattr(value, "env_id", env), problem_type) if is_policy else ""
    play_slots = None if is_policy else problem_type.episodes.stepwise(function)

    def prepare(problem: Any, seed: int, time_limit: float) -> Callable[[], Any]:
        offered = zip(_OPTIONAL_ARGUMENTS, (seed, time_limit, samples), strict=True)
        keywords = {name: each for name, each in offered if name in parameters and each is not None}
        call = functools.partial(function, **keywords)
        if is_policy:
            episode = _Episode(problem_type, problem, env_id, wrapper)
            return functools.partial(episode.play, call, seed)
        if play_slots is not None:
            return functools.partial(play_slots, call, problem)
        return functools.partial(call, problem)

    # cfenv's agents take the whole problem, but only to play it through an environment.
    is_agent = type(getattr(function, "__self__", None)).__module__.startswith("cfenv.agents.")
    causal = is_policy or play_slots is not None or (is_agent and samples in (None, 1))
    return LoadedMethod(prepare, knows_limit="time_limit" in parameters, causal=causal)


def adapt_model(
    model: Any, problem_type: AnyProblemType, env: str, wrapper: Wrapper | None
) -> LoadedMethod:
    """Make a Stable-Baselines3 model ready to run, in `env` or else the environment it fits."""
    env_ids = problem_type.episodes.env_ids
    if env in problem_type.episodes.teams:
        raise ValueError(f"{env} is for a function that returns a dict of actions, not for a model")
    if env not in ("", env_ids[0]):
        env_ids = [_registered_id(env, problem_type)]

    def prepare(problem: Any, seed: int, time_limit: float) -> Callable[[], Any]:
        episode = _fitting_episode(model, problem_type, problem, env_ids, wrapper)
        return functools.partial(episode.play, model.start(episode.env), seed)

    return LoadedMethod(prepare, causal=True, fingerprint=model.fingerprint)


def _registered_id(text: str, problem_type: AnyProblemType) -> str:
    """Return the Gymnasium id for "ID", "cfenv/ID" or "module:ID"; for "", the type's default."""
    if text in problem_type.episodes.teams:
        return text
    module, _, name = (text or problem_type.episodes.env_ids[0]).rpartition(":")
    if module:
        importlib.import_module(module)
    for env_id in (name, f"cfenv/{name}"):
        if env_id in gymnasium.registry:
            if env_id.startswith("cfenv/") and type_of_env(env_id) is not problem_type:
                raise ValueError(f"{env_id} is no environment of the kind {problem_type.name!r}")
            return env_id
    choices = ", ".join([*problem_type.episodes.env_ids, *problem_type.episodes.teams])
    raise ValueError(f"unknown environment {text!r}: choose from {choices}, or give module:id")


class _FixedProblem(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Resets to one problem and keeps the last `info`.

    It sits beneath the user's wrappers, which may drop the options of a reset or keys of `info`.
    """

    def __init__(self, env: Env, problem: Any) -> None:
        super().__init__(env)
        self._problem, self.last_info = problem, dict[str, Any]()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self.env.reset(seed=seed, options={**(options or {}), "problem": self._problem})

    def step(self, action: Any) -> Any:
        *outcome, self.last_info = self.env.step(action)
        return *outcome, dict(self.last_info)


class _Episode:
    """One problem in an environment that the user may have wrapped."""

    def __init__(
        self, problem_type: AnyProblemType, problem: Any, env_id: str, wrapper: Wrapper | None
    ) -> None:
        self._problem_type = problem_type
        self._inner = _FixedProblem(problem_type.episodes.make(env_id, problem), problem)
        self._split = problem_type.episodes.teams.get(env_id)
        played = self._inner if self._split is None else self._split(self._inner)
        self.env: Any = played if wrapper is None else wrapper(played)
        if getattr(self.env, "unwrapped", None) is not played.unwrapped:
            raise TypeError(
                f"env must return a wrapper of the environment that it gets, not {self.env!r}"
            )

    def play(self, policy: Callable[..., Any], seed: int) -> Any:
        """Play to the end, close the environment, and return the plan."""
        with contextlib.closing(self.env) as env:
            obs, info = env.reset(seed=seed)
            has_ended = False
            while not has_ended:
                obs, _, terminated, truncated, info = env.step(policy(obs, info))
                has_ended = terminated or truncated if self._split is None else not env.agents
            return self._problem_type.episodes.plan(self._inner, self._inner.last_info)


def _fitting_episode(
    model: Any,
    problem_type: AnyProblemType,
    problem: Any,
    env_ids: Sequence[str],
    wrapper: Wrapper | None,
) -> _Episode:
    """Return an episode in the one environment whose spaces match the model's."""
    fitting: dict[str, _Episode] = {}
    mismatches: list[str] = []
    refusals = ""
    for env_id in env_ids:
        try:
            episode = _Episode(problem_type, problem, env_id, wrapper)
        except Exception as error:
            if fitting:  # The wrapper was written for the environment that fits.
                continue
            if not (mismatches and isinstance(error, ValueError)):
                raise
            refusals += f". It was not tried in {env_id}: {error}"
            continue
        if mismatch := model.misfit(episode.env):
            mismatches.append(f"{env_id}: {mismatch}")
        else:
            fitting[env_id.removeprefix("cfenv/")] = episode
    if not fitting:
        closest = min(mismatches, key=lambda text: ("observes" in text, "actions" in text))
        raise ValueError(
            "the model does not fit: give the size, scenario, kind and wrapper (env) of its "
            f"training. {closest}{refusals}"
        )
    if len(fitting) > 1:
        raise ValueError(
            "at this size the model fits several environments: name that of its training, as "
            + " or ".join(f"--env {name}" for name in fitting)
        )
    return next(iter(fitting.values()))
