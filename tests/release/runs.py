"""The calls that a release began in its data folder, and that the tests finish in a copy.

Each is made from the folder that holds the data.
"""

import functools
import itertools

import gymnasium
import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO, SAC

import cfenv
from cfenv import agents, baselines, load

from .recording import PENALTIES, SCENARIOS, SMALL, WALK

_TINY = {"width": 4, "depth": 1}
_PPO = {**_TINY, "n_envs": 4, "n_steps": 8, "batch_size": 32}
_DQN = {**_TINY, "n_envs": 4, "learning_starts": 8, "buffer_size": 200, "batch_size": 8}
_SAC = {**_TINY, "n_envs": 4, "buffer_size": 200, "batch_size": 8}
_ITERATION = {**_TINY, "buffer_size": 200, "batch_size": 8}
_GIVEN = {"timelines": "timelines.npz", "config": None}
EDITS, ONE_SHOT, PRICES = (f"cfenv/CellFreeTimeline{x}-v0" for x in ("", "OneShot", "Prices"))
STEPS = 128
TRAININGS = {
    "0.1.0": {
        "train-maskable-ppo": {"options": _PPO, "networks": "networks.npz", "se": 1.0},
        "train-ppo": {"options": _PPO, "algorithm": "ppo", "scenario": "fixed"},
        "train-dqn": {"options": _DQN, "algorithm": "dqn", "se_range": (0.5, 1.0)},
        "train-imitation": {"options": {**_TINY, "batch_size": 8}, "algorithm": "imitation"},
    },
    "0.2.0": {
        "train-total": {"options": _PPO, "env": "CellFreeLinks-v0", "objective": "total"},
        "train-edits": {"options": _PPO, "env": EDITS, **_GIVEN, **PENALTIES},
        "train-one-shot": {"options": _PPO, "env": ONE_SHOT, "scenario": "fixed", "policy": "mlp"},
        "train-prices": {"options": _PPO, "env": PRICES},
        "train-sac": {"options": _SAC, "algorithm": "sac", "wake_j": 500},
        "train-policy-iteration": {"options": _ITERATION, "algorithm": "policy-iteration"},
    },
}
ZIPS = {
    "0.1.0": {
        "SetPolicy.zip": (MaskablePPO, "SetPolicy", "cfenv/CellFree-v0"),
        "UnmaskedSetPolicy.zip": (PPO, "UnmaskedSetPolicy", "cfenv/CellFreeOneShot-v0"),
    },
    "0.2.0": {
        "edits.zip": (MaskablePPO, "SetPolicy", EDITS),
        "one-shot.zip": (PPO, "UnmaskedSetPolicy", ONE_SHOT),
        "prices.zip": (PPO, "UnmaskedSetPolicy", PRICES),
        "sac.zip": (SAC, "SetSACPolicy", PRICES),
    },
}


def train(release, name, steps=STEPS, **changes):
    arguments = TRAININGS[release][name] | changes
    if "networks" not in arguments:
        arguments = {"config": WALK if release == "0.2.0" else _config()} | arguments
    return agents.train(name, steps=steps, validation=3, progress=False, **arguments)


def _config():
    return load("network.npz").config


def _bench(methods, **arguments):
    return functools.partial(baselines.bench, methods, progress=False, **arguments), "cases.csv"


def _sweep(*positional, **arguments):
    def run(out):
        return baselines.sweep(*positional, out=out, progress=False, **arguments)

    return run, "cases.csv"


def _bench_drawn(out):
    method = "own_method:strongest"
    return baselines.bench([method], out=out, draw=2, se=0.5, config=_config(), progress=False)


def _reproduce(out):
    return baselines.reproduce(out, drops=3, se=(1.0, 2.0), config=_config(), progress=False)


TABLES = {
    "0.1.0": {
        "bench-suite": _bench(["greedy", "agent"], first=2, se=1.0),
        "bench-file": _bench(["greedy", "train-ppo@2"], networks="networks.npz", se=1.0),
        "bench-drawn": (_bench_drawn, "cases.csv"),
        "reproduce": (_reproduce, "drops.csv"),
    },
    "0.2.0": {
        "bench-total": _bench(["auto"], first=3, se=1.0, objective="total"),
        "bench-timeline-suite": _bench(["all-on", "myopic"], suite="timeline", first=2),
        "bench-timeline-file": _bench(["agent", "train-prices"], **_GIVEN, **PENALTIES),
        "bench-timeline-drawn": _bench(["lookahead"], kind="timeline", draw=3, config=WALK),
        "sweep-snapshot": _sweep(["auto"], {"ues": [2, 3]}, draw=3, se=1.0, config=SMALL),
        "sweep-timeline": _sweep(
            ["myopic"],
            {"wake_j": [100, 900], "slots": [2, 3]},
            kind="timeline",
            draw=2,
            config=WALK,
        ),
    },
}
"""For each run, the function that makes it in the folder `out`, and the file of its rows."""


def environment(env_id):
    if "Timeline" in env_id:
        return gymnasium.make(env_id, timelines="timeline.npz")
    return gymnasium.make(env_id, networks="network.npz", se=1.0)


def agent_outputs(agent):
    """The `outputs` of an agent's policy or, from policy iteration, the costs that it leads to."""
    if "Timeline" not in agent.env:
        return outputs(agent.policy_for(cfenv.Problem(load("network.npz"), 1.0)), agent.env)
    settings = agent.record["settings"]
    problem = cfenv.TimelineProblem(cfenv.load_timeline("long.npz"), settings["scenario"])
    costs = [agent.solve(problem, samples).total_j / 1e4 for samples in (1, 3)]
    if settings["algorithm"] == "policy-iteration":
        return costs
    return costs + outputs(agent.policy_for(problem), agent.env)


def shipped_plans(name):
    """What a shipped agent plans on a few problems, with one rollout and with the best of four."""
    plans = {}
    for scenario, samples in itertools.product(SCENARIOS, (1, 4)):
        if name == "timeline":
            problem = cfenv.TimelineProblem(cfenv.load_timeline("long.npz"), scenario)
            plan = agents.load(name).solve(problem, samples).active
        else:
            problem = baselines.load_suite(first=1, scenario=scenario, se=1.5)[0].problem
            plan = agents.load().solve(problem, samples).links
        plans[f"{scenario} {samples}"] = np.flatnonzero(plan).tolist()
    return plans


def outputs(policy, env_id):
    """What a policy makes of the first observation: probabilities, Q-values or mean prices."""
    observation, _ = policy.obs_to_tensor(environment(env_id).reset(seed=0)[0])
    if hasattr(policy, "q_net"):
        return policy.q_net(observation)[0].tolist()
    if hasattr(policy, "critic"):
        prices = policy.actor(observation, deterministic=True)
        return prices[0].tolist() + [q.item() for q in policy.critic(observation, prices)]
    choice = policy.get_distribution(observation).distribution
    if not hasattr(choice, "probs") and not isinstance(choice, list):
        return choice.mean[0].tolist() + policy.predict_values(observation)[0].tolist()
    parts = choice if isinstance(choice, list) else [choice]
    return [each for part in parts for each in part.probs[0].tolist()]
