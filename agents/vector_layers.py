"""What Gymnasium's vector interface lacks: asking single copies, and resetting them in wrappers."""

import copy
import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.vector.utils import concatenate, iterate
from gymnasium.wrappers.vector import NormalizeObservation, NormalizeReward

from cfenv.arrays import Bools

EPISODES_ENDED = "episodes_ended"
"""An option of a partial reset, which says that the episodes of the masked copies have ended."""


def layers(env: VectorEnv[Any, Any, Any]) -> Iterator[Any]:
    """The wrappers from the outside in, and then the environment."""
    while isinstance(env, VectorWrapper):
        yield env
        env = env.env
    yield env


def allow_partial_resets(env: VectorEnv[Any, Any, Any]) -> None:
    """Make every layer honour `options["reset_mask"]`. Other resets stay as they are."""
    for layer in layers(env):
        layer.reset = functools.partial(_reset, layer)


def _reset(layer: Any, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
    # Gymnasium's layers take the mask out of the options, and those around them then miss it.
    options = None if options is None else dict(options)
    mask = (options or {}).get("reset_mask")
    if options and not isinstance(layer, VectorWrapper):
        ended = options.pop(EPISODES_ENDED, False)
        if ended and _keeps_autoreset_pending(layer):
            return _reset_by_stepping(layer, options["reset_mask"])
    if mask is not None and isinstance(layer, NormalizeObservation):  # It would refuse.
        observations, info = layer.env.reset(seed=seed, options=options)
        learning, layer.update_running_mean = layer.update_running_mean, False
        if learning:
            layer.obs_rms.update(observations[mask])  # type: ignore[no-untyped-call]
        observations = layer.observations(observations)
        layer.update_running_mean = learning
        return observations, info
    if mask is not None and isinstance(layer, NormalizeReward):  # It would forget every return.
        returns = np.where(mask, 0, layer.accumulated_reward)
        first = type(layer).reset(layer, seed=seed, options=options)
        layer.accumulated_reward[:] = returns
        return first
    return type(layer).reset(layer, seed=seed, options=options)


def _keeps_autoreset_pending(core: Any) -> bool:
    """Whether workers still reset themselves in the step after a reset, and drop its action.

    Gymnasium's workers forget a pending autoreset only if they write to shared memory.
    """
    return (
        isinstance(core, AsyncVectorEnv)
        and not core.shared_memory
        and core.autoreset_mode == AutoresetMode.NEXT_STEP
    )


def _reset_by_stepping(core: Any, mask: Bools) -> tuple[Any, dict[str, Any]]:
    """Reset the copies whose episodes have ended, by the step in which they do so themselves."""
    rows = list(iterate(core.observation_space, core.observations))
    info: dict[str, Any] = {}
    for b in np.flatnonzero(mask).tolist():
        rows[b], *_, first_info = _ask_worker(core, b, "step", None)
        info = core._add_info(info, first_info, b)
    core.observations = concatenate(
        core.single_observation_space, rows, copy.deepcopy(core.observations)
    )
    return copy.deepcopy(core.observations), info


def has_single_copies(core: Any) -> bool:
    """Whether the copies are environments of their own, and not rows of a native one."""
    return isinstance(core, SyncVectorEnv | AsyncVectorEnv)


def attribute(core: Any, copies: Iterable[int], name: str) -> list[Any]:
    """Of these copies. A method is not called."""
    if isinstance(core, AsyncVectorEnv):
        _require(core, name)
    if has_single_copies(core):
        return call(core, copies, "get_wrapper_attr", name)
    return [core.attribute(b, name) for b in copies]


def call(core: Any, copies: Iterable[int], name: str, /, *args: Any, **kwargs: Any) -> list[Any]:
    """Call a method of these copies, and of no other. Anything else is returned as it is."""
    if isinstance(core, AsyncVectorEnv):
        _require(core, name)
        return [_ask_worker(core, b, "_call", (name, args, kwargs)) for b in copies]
    single = isinstance(core, SyncVectorEnv)
    found = [
        core.envs[b].get_wrapper_attr(name) if single else core.attribute(b, name) for b in copies
    ]
    return [each(*args, **kwargs) if callable(each) else each for each in found]


def _require(core: Any, name: str) -> None:
    """Asking a worker for what is not there would end it."""
    if not all(core.call("has_wrapper_attr", name)):
        raise AttributeError(f"the copies have no {name!r}")


def _ask_worker(core: Any, b: int, command: str, request: Any) -> Any:
    core.parent_pipes[b].send((command, request))
    answer, succeeded = core.parent_pipes[b].recv()
    core._raise_if_errors([succeeded or each != b for each in range(core.num_envs)])
    return answer
