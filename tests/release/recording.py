"""Play the episodes in `data/episodes.npz`: the release to record them, the tests to compare."""

import itertools
from pathlib import Path

import gymnasium
import numpy as np

import cfenv
from cfenv.baselines import WithOptimum, solve

DATA = Path(__file__).resolve().parent / "data"
SMALL = cfenv.Config(aps=6, ues=3, side_m=400, layout="random", realisations=50)
CRAMPED = cfenv.Config(operators=3, aps=9, ues=4, tau_p=2, dus=1, line_cards=1, realisations=20)
STEPS = {"CellFree": 40, "CellFreeOneShot": 8, "CellFreeLinks": 40}


def drawn(rng):
    return cfenv.generate(SMALL.replace(side_m=rng.uniform(200, 600)), rng)


def least_total(plan):
    return 1 + 400 / plan.total_power_w if plan.feasible else 1 - plan.violation


VARIANTS = {
    "file": {"networks": DATA / "networks.npz", "se": [0.5, 2.0, 3.0]},
    "function": {"networks": drawn, "episodes_per_network": 2, "se_range": (0.5, 3.0)},
    "config": {"config": CRAMPED, "se": 0.5, "reward": least_total, "dense": False},
    "optimum": {"config": SMALL, "se": 4.0, "episodes_per_network": 1},
}
"""The last is wrapped in `WithOptimum`, which skips problems that have no plan."""

CASES = [
    *itertools.product(STEPS, ("fixed", "flexible"), ("single", "NextStep"), VARIANTS),
    *itertools.product(STEPS, ["flexible"], ("SameStep", "Disabled"), ["function"]),
]


def _make(name, scenario, mode, variant):
    arguments = {"id": f"cfenv/{name}-v0", "scenario": scenario, **VARIANTS[variant]}
    if mode == "single":
        env = gymnasium.make(**arguments)
    else:
        env = gymnasium.make_vec(**arguments, num_envs=2, autoreset_mode=mode)
    return WithOptimum(env, skip_infeasible=True) if variant == "optimum" else env


def _leaves(value, path):
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = {index: each for index, each in enumerate(value) if each is not None}
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _leaves(each, f"{path}.{key}")
    else:
        yield path, np.array(value)


def play(case, actions=None):
    """Take these actions, and return all that was seen, by name.

    Without actions, a single environment is first led to the optimum; all else is random.
    Beside each name's values, `name@` lists the calls of `reset` and `step` that gave one.
    """
    env, mode, seen, calls = _make(*case), case[2], {}, itertools.count()

    def note(**values):
        call = next(calls)
        for key, value in (values | {"masks": env.unwrapped.action_masks()}).items():
            for path, leaf in _leaves(value, key):
                seen.setdefault(path, []).append(leaf)
                seen.setdefault(f"{path}@", []).append(call)

    def reset(**arguments):
        observation, info = env.reset(**arguments)
        note(observation=observation, info=info)

    env.action_space.seed(CASES.index(case))
    reset(seed=5)
    if actions is None:
        links = solve(env.unwrapped.problem).links if mode == "single" else None
        actions = [] if links is None else env.unwrapped.actions_for(links)
    for step in range(STEPS[case[0]]):
        action = actions[step] if step < len(actions) else env.action_space.sample()
        observation, reward, ended, cut, info = env.step(action)
        note(action=action, observation=observation, reward=reward, ended=ended, cut=cut, info=info)
        if step == STEPS[case[0]] * 3 // 4:
            reset(seed=6)
        elif mode == "single" and ended:
            reset()
        elif mode == "Disabled" and ended.any():
            reset(options={"reset_mask": ended})
    for key, box in env.observation_space.items():
        seen[f"observation_space.{key}"] = [box.low, box.high]
    space = env.action_space if mode == "single" else env.single_action_space
    seen["action_space"] = space.nvec if space.shape else space.n
    return {path: np.array(values) for path, values in seen.items()}
