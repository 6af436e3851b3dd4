"""Call a method in the way that its parameters ask for: on a problem, a step or an observation."""

import functools
import inspect
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

from ..kinds import KINDS
from ..kinds.kind import Kind
from .origins import ORIGINS, Method, wrapper_named
from .playing import Wrap, env_id_of, episode, episode_of_model

_OFFERED = ("seed", "time_limit", "samples")
"""What a method gets, by keyword, if it has a parameter of that name."""


class Loaded(NamedTuple):
    """A method that is ready to run.

    Attributes:
        prepare: From a problem, a seed and a time limit to the call that is timed.
        fingerprint: As in `Method`.
        knows_limit: Whether it is told the time limit.
        causal: Whether it is shown one step at a time, and has one attempt.
        notes: What a reader of its scores must know.
    """

    prepare: Callable[[Any, int, float], Callable[[], Any]]
    fingerprint: str = ""
    knows_limit: bool = False
    causal: bool = False
    notes: tuple[str, ...] = ()


def load(method: Method) -> Loaded:
    """Fetch a method. This may run users' code."""
    value, fingerprint = ORIGINS[method.origin].fetch(method)
    kind = KINDS[method.kind]
    env, wrap = method.env, pickle.loads(method.wrapper) if method.wrapper else None
    if method.origin not in ("solver", "agent") and (named := wrapper_named(env, method.folder)):
        env, wrap = getattr(named, "env_id", ""), named
    if method.origin == "model":
        ids = kind.environments if env in ("", kind.environments[0]) else [env_id_of(env, kind)]
        play = functools.partial(episode_of_model, value, kind, ids, wrap)
        notes = value.notes(method.name, method.vec_normalize)
        return Loaded(
            lambda problem, seed, limit: play(problem, seed), fingerprint, causal=True, notes=notes
        )
    loaded = adapt(value, kind, method.samples, env, wrap)._replace(fingerprint=fingerprint)
    if method.origin == "solver":
        return loaded._replace(causal=kind.solvers[method.target].causal)
    return loaded


def adapt(
    value: Any, kind: Kind, samples: int | None = None, env: str = "", wrap: Wrap | None = None
) -> Loaded:
    """Make a function, a class or an object with `solve` ready to run."""
    if isinstance(value, type):
        value = value()
    function = getattr(value, "solve", value)
    if not callable(function):
        raise TypeError(f"it is a {type(value).__name__}, not a function")
    parameters = inspect.signature(function).parameters
    needed, is_policy = _needed(function), takes_observations(function)
    if len(needed) > 2 or not parameters or (is_policy and needed[:1] == ["problem"]):
        raise TypeError(
            f"it takes ({', '.join(parameters)}), but a method takes (problem), "
            "perhaps with seed and time_limit, and a policy takes (obs, info)"
        )
    if samples is not None and "samples" not in parameters:
        raise TypeError(f"it has no parameter 'samples' for the {samples} after the @")
    env_id = env_id_of(getattr(value, "env_id", env), kind) if is_policy else ""
    play_steps = None if is_policy else kind.stepwise(function)

    def prepare(problem: Any, seed: int, time_limit: float) -> Callable[[], Any]:
        offer = zip(_OFFERED, (seed, time_limit, samples), strict=True)
        given = {name: each for name, each in offer if name in parameters and each is not None}
        call = functools.partial(function, **given)
        if is_policy:
            return episode(call, kind, env_id, wrap, problem, seed)
        if play_steps is not None:
            return functools.partial(play_steps, call, problem)
        return functools.partial(call, problem)

    # Our own agents take the whole problem, but only to play it through an environment.
    home = type(getattr(function, "__self__", None)).__module__
    one_rollout = home.startswith("cfenv.agents.") and samples in (None, 1)
    causal = is_policy or play_steps is not None or one_rollout
    return Loaded(prepare, knows_limit="time_limit" in parameters, causal=causal)


def _needed(function: Callable[..., Any]) -> list[str]:
    return [
        name
        for name, each in inspect.signature(function).parameters.items()
        if each.default is each.empty
        and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        and name not in _OFFERED
    ]


def takes_observations(function: Callable[..., Any]) -> bool:
    """Whether it is a policy, `(obs, info) -> action`."""
    first_two = list(inspect.signature(function).parameters)[:2]
    return len(_needed(function)) == 2 or first_two == ["obs", "info"]
