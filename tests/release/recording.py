"""Play the episodes in `episodes.npz`: a release to record them, the tests to compare."""

import itertools

import gymnasium
import numpy as np

import cfenv
from cfenv.baselines import WithOptimum, solve

from .releases import FOLDERS

SMALL = cfenv.Config(aps=6, ues=3, side_m=400, layout="random", realisations=50)
CRAMPED = cfenv.Config(operators=3, aps=9, ues=4, tau_p=2, dus=1, line_cards=1, realisations=20)
WALK = {
    **{"aps": 6, "ues": 3, "side_m": 400, "layout": "random", "realisations": 20, "slots": 4},
    **{"session_s": 30, "pause_s": 15, "max_speed_m_per_s": 12, "max_session_se": 3.5},
}
"""Fast UEs and short sessions, so that four slots hold wakes, handovers and outages."""
PENALTIES = {"wake_j": 700.0, "handover_j": 90.0, "outage_j": 6000.0}
_FLAGS = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in PENALTIES.items())
SOLVES = {
    "0.1.0": {"plan": "network.npz --se 2 --scenario fixed"},
    "0.2.0": {
        "total": "network.npz --se 2 --objective total",
        "schedule": f"timeline.npz --timeline --scenario fixed {_FLAGS}",
        "myopic": "timeline.npz --timeline --solver myopic",
    },
}
"""The arguments of `cfenv solve` whose JSON and files are recorded."""
SCENARIOS = ("fixed", "flexible")
SNAPSHOT_STEPS = {"CellFree": 40, "CellFreeOneShot": 8, "CellFreeLinks": 40}
TIMELINE_STEPS = {
    "CellFreeTimeline": 80,
    "CellFreeTimelineOneShot": 14,
    "CellFreeTimelinePrices": 14,
}
AGENT_STEPS = {"operators": 10, "sites": 10}
STEPS = SNAPSHOT_STEPS | TIMELINE_STEPS | AGENT_STEPS


def drawn(rng):
    return cfenv.generate(SMALL.replace(side_m=rng.uniform(200, 600)), rng)


def walked(rng):
    return cfenv.generate_timeline(WALK | {"side_m": rng.uniform(300, 900)}, rng)


def least_total(plan):
    return 1 + 400 / plan.total_power_w if plan.feasible else 1 - plan.violation


VARIANTS = {
    "file": {"networks": FOLDERS["0.1.0"] / "networks.npz", "se": [0.5, 2.0, 3.0]},
    "function": {"networks": drawn, "episodes_per_network": 2, "se_range": (0.5, 3.0)},
    "config": {"config": CRAMPED, "se": 0.5, "reward": least_total, "dense": False},
    "optimum": {"config": SMALL, "se": 4.0, "episodes_per_network": 1},
    "total-optimum": {"config": SMALL, "se": [1.0, 0.0, 2.0], "objective": "total"},
    "drawn": {"config": WALK, "episodes_per_timeline": 2},
    "given": {"timelines": FOLDERS["0.2.0"] / "timelines.npz", "dense": False, **PENALTIES},
    "walked": {"timelines": walked, "fresh_demand": False},
    "drawn-optimum": {"config": WALK},
    "own": {"config": WALK, "reward": "own", **PENALTIES},
}
"""Those named "optimum" are wrapped in `WithOptimum`, which skips problems that have no plan."""

_MODES, _OTHER_MODES = ("single", "NextStep"), ("SameStep", "Disabled")
_SNAPSHOTS = ("file", "function", "config", "optimum")
_TIMELINES = ("drawn", "given", "drawn-optimum")
CASES = {
    "0.1.0": [
        *itertools.product(SNAPSHOT_STEPS, SCENARIOS, _MODES, _SNAPSHOTS),
        *itertools.product(SNAPSHOT_STEPS, ["flexible"], _OTHER_MODES, ["function"]),
    ],
    "0.2.0": [
        *itertools.product(SNAPSHOT_STEPS, ["flexible"], _MODES, ["total-optimum"]),
        *itertools.product(TIMELINE_STEPS, SCENARIOS, _MODES, _TIMELINES),
        *itertools.product(TIMELINE_STEPS, ["flexible"], ["single"], ["walked"]),
        *itertools.product(TIMELINE_STEPS, ["flexible"], _OTHER_MODES, ["drawn-optimum"]),
        *itertools.product(AGENT_STEPS, SCENARIOS, ["parallel"], ["given", "drawn-optimum"]),
        *itertools.product(["operators"], SCENARIOS, ["parallel"], ["own"]),
    ],
}


def _make(name, scenario, mode, variant):
    arguments, env_id = {"scenario": scenario, **VARIANTS[variant]}, f"cfenv/{name}-v0"
    if mode == "parallel":
        from cfenv.multi_agent import parallel_env

        env = parallel_env(name, **arguments)
    elif mode == "single":
        env = gymnasium.make(env_id, **arguments)
    elif name in TIMELINE_STEPS:
        env = gymnasium.make_vec(env_id, 2, vector_kwargs={"autoreset_mode": mode}, **arguments)
    else:
        env = gymnasium.make_vec(env_id, 2, autoreset_mode=mode, **arguments)
    return WithOptimum(env, skip_infeasible=True) if "optimum" in variant else env


def _leaves(value, path):
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = {index: each for index, each in enumerate(value) if each is not None}
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _leaves(each, f"{path}.{key}")
    else:
        yield path, np.array(value)


class _Log:
    """All that was seen, by name. `name@` lists the calls of `reset` and `step` that gave one."""

    def __init__(self):
        self.seen, self._calls = {}, itertools.count()

    def note(self, **values):
        call = next(self._calls)
        for key, value in values.items():
            for path, leaf in _leaves(value, key):
                self.seen.setdefault(path, []).append(leaf)
                self.seen.setdefault(f"{path}@", []).append(call)

    def note_spaces(self, observations, actions, suffix=""):
        for key, box in observations.items():
            bounds = [box.low, box.high] if hasattr(box, "low") else box.shape
            self.seen[f"observation_space{suffix}.{key}"] = bounds
        if isinstance(actions, gymnasium.spaces.Box):
            self.seen[f"action_space{suffix}"] = [actions.low, actions.high]
        else:
            self.seen[f"action_space{suffix}"] = actions.nvec if actions.shape else actions.n


def _optimal_actions(env):
    best = solve(env.problem)
    if not isinstance(env.problem, cfenv.Problem):
        return env.actions_for(best.active, best.ue_operator)
    return [] if best.links is None else env.actions_for(best.links)


def _masks(env, name, mode):
    if name == "CellFreeTimelinePrices":
        return {}
    if name in TIMELINE_STEPS and mode != "single":
        return np.array(env.unwrapped.call("action_masks"))
    return env.unwrapped.action_masks()


def _play_gymnasium(env, log, name, mode, then):
    def note(**values):
        log.note(**values, masks=_masks(env, name, mode))

    def reset(**arguments):
        observation, info = env.reset(**arguments)
        note(observation=observation, info=info)

    env.action_space.seed(0)
    reset(seed=5)
    if then is not None:
        actions = then["action"]
    else:
        actions = _optimal_actions(env.unwrapped) if mode == "single" else []
    for step in range(STEPS[name]):
        action = actions[step] if step < len(actions) else env.action_space.sample()
        observation, reward, ended, cut, info = env.step(action)
        note(action=action, observation=observation, reward=reward, ended=ended, cut=cut, info=info)
        if step == STEPS[name] * 3 // 4:
            reset(seed=6)
        elif mode == "single" and ended:
            reset()
        elif mode == "Disabled" and ended.any():
            reset(options={"reset_mask": ended})
    actions = env.action_space if mode == "single" else env.single_action_space
    log.note_spaces(env.observation_space, actions)


def _play_pettingzoo(env, log, name, then):
    def reset(**arguments):
        observation, info = env.reset(**arguments)
        log.note(observation=observation, info=info, state=env.state())

    agents = log.seen["agents"] = env.possible_agents
    for number, agent in enumerate(agents):
        env.action_space(agent).seed(number)
        log.note_spaces(env.observation_space(agent), env.action_space(agent), f".{agent}")
    reset(seed=5)
    if then is not None:
        rows = zip(*(then[f"action.{agent}"] for agent in agents), strict=True)
        actions = [dict(zip(agents, row, strict=True)) for row in rows]
    else:
        actions = _optimal_actions(env)
        while len(actions) < STEPS[name]:
            actions.append({agent: env.action_space(agent).sample() for agent in agents})
    for action in actions:
        outcome = zip(
            ("observation", "reward", "ended", "cut", "info"), env.step(action), strict=True
        )
        log.note(action=action, **dict(outcome), state=env.state())
        if not env.agents:
            reset()


def play(case, then=None):
    """Take the actions of the record `then`, and return all that was seen, by name.

    Without a record, all but vector environments are first led to the optimum; the rest is random.
    """
    env, log, (name, _, mode, _) = _make(*case), _Log(), case
    if mode == "parallel":
        _play_pettingzoo(env, log, name, then)
    else:
        _play_gymnasium(env, log, name, mode, then)
    return {path: np.array(values) for path, values in log.seen.items()}


POLICIES = (
    "auto",
    "all-on",
    "snapshot",
    "myopic",
    "hysteresis",
    "coverage",
    "forecast",
    "lookahead",
)


def schedule(policy, scenario):
    """What a reference policy does on a stored timeline, and what that costs."""
    timeline = cfenv.load_timeline(FOLDERS["0.2.0"] / "long.npz")
    result = solve(cfenv.TimelineProblem(timeline, scenario), policy)
    fields = ("active", "ue_operator", "unserved", "power_w", "total_j", "energy_j", *PENALTIES)
    found = {name: np.asarray(getattr(result.evaluation, name)).tolist() for name in fields}
    return found | {"status": result.status}
