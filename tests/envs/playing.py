"""Ways to make and play the environments."""

import gymnasium

IDS = [f"cfenv:cfenv/CellFree{kind}-v0" for kind in ("", "OneShot", "Links")]
SMALL = {"aps": 6, "ues": 3, "side_m": 500, "realisations": 20}

make = gymnasium.make


def make_for(name, problem, **arguments):
    """An environment that is reset on a problem."""
    env = make(
        name,
        networks=[problem.network],
        se=problem.se,
        scenario=problem.scenario,
        objective=problem.objective,
        **arguments,
    )
    env.reset(options={"problem": problem})
    return env


def play_at_random(env, seed, episodes=1):
    """What each step returned. Masks are ignored."""
    env.action_space.seed(seed)
    steps = []
    for episode in range(episodes):
        env.reset(seed=None if episode else seed)
        steps.append(env.step(env.action_space.sample()))
        while not steps[-1][2]:
            steps.append(env.step(env.action_space.sample()))
    return steps


def replay(env, links, active=None):
    """What each step returned on the way to a plan. Every action must be allowed."""
    steps = []
    for action in env.unwrapped.actions_for(links, active):
        assert env.action_space.shape or env.unwrapped.action_masks()[action]
        steps.append(env.step(action))
    return steps
