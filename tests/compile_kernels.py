"""Fill the cache of compiled kernels, in two processes that have few kernels in common."""

import multiprocessing

import gymnasium

import cfenv
from cfenv.baselines import solve
from cfenv.envs import environment_ids

CONFIG = cfenv.Config(aps=6, ues=3, side_m=400, realisations=20, slots=3)


def play(problem_class):
    for env_id in environment_ids(problem_class):
        env = gymnasium.make(env_id, config=CONFIG, disable_env_checker=True)
        env.reset(seed=0)
        env.step(env.action_space.sample())


def snapshots():
    problem = cfenv.Problem(cfenv.generate(CONFIG, seed=0))
    for solver in ("annealing", "search", "genetic"):
        solve(problem, solver)
    for solver in ("auto", "annealing"):
        solve(problem.replace(power="controlled"), solver)
    solve(cfenv.RateProblem(problem.network, "sum"))
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(CONFIG, seed=0))
    for solver in ("auto", "myopic", "lookahead"):
        solve(problem, solver)


def environments():
    play(cfenv.Problem)
    play(cfenv.TimelineProblem)


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        for job in [pool.apply_async(each) for each in (snapshots, environments)]:
            job.get()
