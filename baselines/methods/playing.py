"""Let a policy play a problem in an environment, which the user may wrap."""

import functools
import importlib
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium

from ..kinds import kind_played_in
from ..kinds.kind import Kind

Env = gymnasium.Env[Any, Any]
Wrap = Callable[[Env], Env]


class _OnProblem(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Lies beneath the user's wrappers, which may drop the options of a reset or keys of `info`."""

    def __init__(self, env: Env, problem: Any) -> None:
        super().__init__(env)
        self._problem, self.last_info = problem, dict[str, Any]()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self.env.reset(seed=seed, options={**(options or {}), "problem": self._problem})

    def step(self, action: Any) -> Any:
        *outcome, self.last_info = self.env.step(action)
        return *outcome, dict(self.last_info)


def env_id_of(text: str, kind: Kind) -> str:
    """A registered id, from one with or without "cfenv/", or from "module:id"."""
    module, _, name = (text or kind.environments[0]).rpartition(":")
    if module:
        importlib.import_module(module)
    for candidate in (name, f"cfenv/{name}"):
        if candidate in gymnasium.registry:
            if candidate.startswith("cfenv/") and kind_played_in(candidate) is not kind:
                raise ValueError(f"{candidate} is no environment for a {kind.name}")
            return candidate
    ours = ", ".join(kind.environments)
    raise ValueError(f"unknown environment {text!r}: choose from {ours}, or give module:id")


def _environment(
    kind: Kind, env_id: str, wrap: Wrap | None, problem: Any
) -> tuple[Env, _OnProblem]:
    inner = _OnProblem(kind.environment(env_id, problem), problem)
    outer = inner if wrap is None else wrap(inner)
    if getattr(outer, "unwrapped", None) is not inner.unwrapped:
        raise TypeError(f"env must return a wrapper of the environment that it gets, not {outer!r}")
    return outer, inner


def _play(policy: Callable[..., Any], kind: Kind, env: Env, inner: _OnProblem, seed: int) -> Any:
    with env:
        obs, info = env.reset(seed=seed)
        terminated = truncated = False
        while not (terminated or truncated):
            obs, _, terminated, truncated, info = env.step(policy(obs, info))
        return kind.episode_plan(inner, inner.last_info)


def episode(
    policy: Callable[..., Any], kind: Kind, env_id: str, wrap: Wrap | None, problem: Any, seed: int
) -> Callable[[], Any]:
    """The call that plays it, and returns the plan."""
    return functools.partial(_play, policy, kind, *_environment(kind, env_id, wrap, problem), seed)


def episode_of_model(
    model: Any, kind: Kind, env_ids: Sequence[str], wrap: Wrap | None, problem: Any, seed: int
) -> Callable[[], Any]:
    """The same for a `cfenv.agents.models.Model`, in the one of `env_ids` that it fits."""
    fitting: dict[str, tuple[Env, _OnProblem]] = {}
    misfits = []
    for each in env_ids:
        try:
            env, inner = _environment(kind, each, wrap, problem)
        except Exception:
            if fitting:  # The wrapper is made for the environment that fits.
                continue
            raise
        if misfit := model.misfit(env):
            misfits.append(f"{each}: {misfit}")
        else:
            fitting[each.removeprefix("cfenv/")] = env, inner
    if not fitting:
        raise ValueError(
            "the model does not fit: give the size, scenario, kind and wrapper (env) of its "
            "training. " + min(misfits, key=lambda text: ("observes" in text, "actions" in text))
        )
    if len(fitting) > 1:
        raise ValueError(
            "at this size the model fits several environments: name that of its training, as "
            + " or ".join(f"--env {name}" for name in fitting)
        )
    ((env, inner),) = fitting.values()
    return functools.partial(_play, model.start(env), kind, env, inner, seed)
