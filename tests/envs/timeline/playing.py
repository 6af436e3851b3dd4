"""Ways to make and play the environments on timelines."""

import functools

import gymnasium

import cfenv

IDS = [f"cfenv/CellFreeTimeline{kind}-v0" for kind in ("", "OneShot", "Prices")]
EDITS, ONE_SHOT, PRICES = IDS
SLEEP = "cfenv/CellFreeSleep-v0"
SHORT = {"aps": 6, "ues": 3, "side_m": 500, "realisations": 20, "slots": 5, "session_s": 30}
SHORT |= {"pause_s": 20}


@functools.cache
def timeline(seed=0, **changes):
    """A short one, in which sessions come and go."""
    return cfenv.generate_timeline(SHORT | changes, seed=seed)


def make(name, **arguments):
    """An environment that draws short timelines, unless it is given some."""
    return gymnasium.make(
        name, **{"config": None if "timelines" in arguments else SHORT} | arguments
    )


def make_for(name, problem, **arguments):
    """An environment that is reset on a problem."""
    env = make(name, timelines=[problem.timeline], scenario=problem.scenario, **arguments)
    env.reset(options={"problem": problem})
    return env


def play_at_random(env, seed, **options):
    """What each step of an episode returned. Masks are ignored."""
    env.action_space.seed(seed)
    env.reset(seed=seed, options=options)
    steps = [env.step(env.action_space.sample())]
    while not steps[-1][2]:
        steps.append(env.step(env.action_space.sample()))
    return steps
