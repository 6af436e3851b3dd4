"""Problems on which a solver's tolerances decide."""

import dataclasses

import numpy as np

import cfenv
from tests.strategies import random_problem


def _with_config(problem, **changes):
    network = dataclasses.replace(problem.network, config=problem.network.config.replace(**changes))
    return cfenv.Problem(network, problem.se, problem.scenario, problem.objective)


def _targets_just_met(problem, plan, rng):
    return cfenv.Problem(problem.network, plan.se, problem.scenario, problem.objective)


def _a_target_just_missed(problem, plan, rng):
    se, k = problem.se.copy(), rng.integers(len(problem.se))
    se[k] = plan.se[k] * (1 + 2e-8)
    return cfenv.Problem(problem.network, se, problem.scenario, problem.objective)


def _gops_just_over_a_du(problem, plan, rng):
    dus = int(rng.integers(1, 4))
    capacity = plan.gops.max() / dus * (1 - 1e-10)
    return _with_config(problem, du_capacity_gops=capacity, dus=dus + int(rng.integers(2)))


def _with_link_w(problem, link_w):
    config = problem.network.config
    w_per_gops = link_w / problem.costs.link_gops
    load_w = w_per_gops * config.du_capacity_gops * config.cooling_efficiency
    return _with_config(problem, du_load_w=load_w)


def _links_nearly_free(problem, plan, rng):
    return _with_link_w(problem, rng.choice([3.1e-6, 7.3e-6, 2.3e-5]))


def _aps_cost_megawatts(problem, plan, rng):
    return _with_config(problem, onu_w=3e6)


def _some_targets_tiny(problem, plan, rng):
    se = np.where(rng.random(len(plan.se)) < 0.5, 1e-7, problem.se)
    return cfenv.Problem(problem.network, se, problem.scenario, problem.objective)


def _gains_far_apart(problem, plan, rng):
    old = problem.network
    gain_db = rng.uniform(-35, 45, old.gain_over_noise_db.shape)
    owners = {"ap_operator": old.ap_operator, "ue_operator": old.ue_operator}
    network = cfenv.build_network(old.config, gain_over_noise_db=gain_db, seed=rng, **owners)
    se = cfenv.Problem(network).evaluate(plan.links).se * rng.uniform(0.9, 1.1)
    return cfenv.Problem(
        network, se.clip(1e-3) * ~problem.idle, problem.scenario, problem.objective
    )


CORNERS = {
    make.__name__.strip("_"): make
    for make in (
        _targets_just_met,
        _a_target_just_missed,
        _gops_just_over_a_du,
        _links_nearly_free,
        _aps_cost_megawatts,
        _some_targets_tiny,
        _gains_far_apart,
    )
}


def corner_problem(corner, seed, size, optimum_of, **choices):
    """A feasible random problem, changed so that its optimum sits on an edge."""
    for attempt in range(100):
        problem = random_problem(1000 * seed + attempt, *size, **choices)
        optimum = optimum_of(problem)
        if optimum is not None and not problem.idle.all():
            plan = problem.evaluate(optimum.links)
            return CORNERS[corner](problem, plan, np.random.default_rng(seed))
    raise AssertionError("no feasible problem was drawn")


def total_at_the_edge(seed, link_w):
    """Only APs cost much, so totals differ by a few links of about the tolerance each."""
    choices = {"operators": 2, "scenario": "flexible", "costs": "paper", "objective": "total"}
    problem = _with_config(random_problem(seed, 6, 4, **choices), olt_w=0, du_idle_w=0)
    return _with_link_w(problem, link_w)
