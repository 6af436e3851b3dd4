"""Storing a method's episodes as a Minari data set, for offline RL and imitation."""

import functools
import inspect
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np

from cfenv.checks import whole
from cfenv.envs.source import MAX_SKIPS
from cfenv.io.atomic import naming_failed_writes

from .methods.calling import takes_observations
from .registry import type_of
from .solve import solve_in_full

_OR_TOO_LONG = "or none within the step limit or the time limit"


def write_dataset(
    dataset_id: str,
    env: gymnasium.Env[Any, Any],
    method: Any = "auto",
    *,
    episodes: int = 100,
    seed: int = 0,
    time_limit: float | None = None,
    **metadata: Any,
) -> Any:
    """Play episodes with a method, and store them as a data set in Minari's local folder.

    Each episode is stored when it ends, with the seed of its reset. So an interrupted call keeps
    the episodes that it has finished. This needs the `minari` extra.

    Args:
        dataset_id: Minari's name for the data set, such as "cfenv/optimum-v0". It must be new.
        env: A single environment from `gymnasium.make`, with any wrappers that keep its actions.
        method: A function `(obs, info) -> action`, whose own steps are stored; or anything else
            that `solve` takes, whose plan is reached by `actions_for`. By default the optimum.
        episodes: The number of episodes to store. A problem is skipped, with a warning, if the
            method has no plan for it, or none within the `step_limit` or `time_limit`.
        seed: The seed of the first episode. Later episodes count up from it.
        time_limit: The seconds allowed for each solve. By default there is no limit.
        **metadata: Keywords for `minari.create_dataset_from_buffers`, such as `author`.

    Returns:
        The `minari.MinariDataset`.

    Raises:
        TypeError: If the environment's arguments cannot be stored as JSON. Give networks and
            timelines as the path of a file.
        ValueError: If the method has no plan for 200 problems in a row.

    Example:
        >>> import gymnasium
        >>> from cfenv.baselines import write_dataset
        >>> env = gymnasium.make("cfenv/CellFree-v0", config={"aps": 6, "ues": 3, "side_m": 300})
        >>> write_dataset("cfenv/optimum-v0", env, episodes=2).total_episodes
        2
    """
    try:
        import minari
        from minari.data_collector import EpisodeBuffer
        from minari.dataset.minari_dataset import parse_dataset_id
        from minari.storage import get_dataset_path
    except ImportError as error:
        raise ImportError("data sets need the minari extra: pip install '.[minari]'") from error
    episodes, seed = whole("episodes", episodes, 1), whole("seed", seed, 0)
    if not (isinstance(env, gymnasium.Env) and env.has_wrapper_attr("actions_for") and env.spec):
        raise TypeError(f"env must be one of cfenv's, from gymnasium.make, not {env!r}")
    # Minari would find these faults only after it has taken the id.
    parse_dataset_id(dataset_id)
    env.spec.to_json()

    name = method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)
    metadata = {
        "algorithm_name": name,
        "description": f"Episodes of the method {name!r} in {env.spec.id}.",
        "eval_env": env,
    } | metadata
    dataset: Any = None
    for episode in itertools.islice(_play_episodes(env, method, seed, time_limit), episodes):
        buffers = [EpisodeBuffer(**episode)]
        with naming_failed_writes(get_dataset_path(dataset_id)):
            if dataset is None:
                dataset = minari.create_dataset_from_buffers(dataset_id, buffers, env, **metadata)
            else:
                dataset.update_dataset_from_buffer(buffers)
    if skipped := episode["seed"] + 1 - seed - episodes:
        warnings.warn(
            f"{name} has no feasible plan for {skipped} of {skipped + episodes} problems, "
            f"{_OR_TOO_LONG}. They are left out",
            stacklevel=2,
        )
    return dataset


def _play_episodes(
    env: gymnasium.Env[Any, Any], method: Any, first_seed: int, time_limit: float | None
) -> Iterator[dict[str, Any]]:
    misses = 0
    for seed in itertools.count(first_seed):
        if episode := _play_episode(env, method, seed, time_limit):
            misses = 0
            yield {"seed": seed, **episode}
        elif (misses := misses + 1) == MAX_SKIPS:
            raise ValueError(
                f"the method has no feasible plan for {misses} problems in a row, {_OR_TOO_LONG}"
            )


def _play_episode(
    env: gymnasium.Env[Any, Any], method: Any, seed: int, limit: float | None
) -> dict[str, Any] | None:
    """Play one episode. Return None if there is no plan, or if `step_limit` is too low for it."""
    start = env.reset(seed=seed)
    if callable(method) and not hasattr(method, "solve") and takes_observations(method):
        seeded = "seed" in inspect.signature(method).parameters
        return _roll_out(env, functools.partial(method, seed=seed) if seeded else method, *start)
    problem = env.get_wrapper_attr("problem")
    result = solve_in_full(problem, method, limit, seed)
    if result.evaluation is None or result.timed_out:
        return None
    actions = iter(type_of(problem).episodes.actions(env, result.evaluation))
    episode = _roll_out(env, lambda obs, info: next(actions), *start)
    fell_short = episode["terminations"][-1] and len(list(actions)) > 1  # One action is the stop.
    return None if fell_short else episode


def _roll_out(env: gymnasium.Env[Any, Any], policy: Any, obs: Any, info: Any) -> dict[str, Any]:
    """Play to the end of an episode that was just reset, and return the fields of its buffer."""
    observations, infos, steps, ended = [obs], [info], [], False
    while not ended:
        action = np.array(policy(obs, info))
        obs, reward, terminated, truncated, info = env.step(action[()])
        observations.append(obs)
        infos.append(info)
        steps.append((action.astype(env.action_space.dtype), reward, terminated, truncated))
        ended = terminated or truncated
    columns = map(np.array, zip(*steps, strict=True))
    return {
        "observations": _stack(observations),
        "infos": _stack(infos),
        **dict(zip(("actions", "rewards", "terminations", "truncations"), columns, strict=True)),
    }


def _stack(rows: list[Any]) -> Any:
    """Stack the steps' values into an array, or their dicts into a dict of arrays."""
    if not isinstance(rows[0], dict):
        return np.array(rows)
    if odd := sorted({key for row in rows for key in row.keys() ^ rows[0].keys()}):
        raise ValueError(
            f"Minari needs the same keys at every step, but only some have {', '.join(odd)}: "
            "give WithOptimum fill=math.nan, and leave out other wrappers that add keys at the end"
        )
    return {key: _stack([row[key] for row in rows]) for key in rows[0]}
