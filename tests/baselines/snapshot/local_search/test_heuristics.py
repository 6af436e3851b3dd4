import itertools
import subprocess
import sys

import numpy as np
import pytest

import cfenv
from cfenv.baselines import solve
from cfenv.baselines.deadline import Deadline
from cfenv.baselines.snapshot.problem_type import SOLVERS
from tests.enumeration import enumerate_optimum
from tests.strategies import random_problem

HEURISTICS = [name for name, solver in SOLVERS.items() if not solver.exact]
every_heuristic = pytest.mark.parametrize("name", HEURISTICS)
SEARCHES = ["local-search", "annealing", "genetic"]


def _value_w(result):
    return result.evaluation and getattr(result, f"{result.evaluation.problem.objective}_power_w")


@pytest.fixture(scope="module", params=["max", "total"])
def objective(request):
    return request.param


@pytest.fixture(scope="module")
def tiny_cases(objective):
    sizes = itertools.cycle([(5, 3), (4, 4), (6, 2), (3, 5), (2, 2), (5, 1), (1, 2)])
    problems = [
        random_problem(seed, *next(sizes), objective=objective, idle=seed % 2 * 0.4)
        for seed in range(56)
    ]
    return [(problem, enumerate_optimum(problem)) for problem in problems]


@pytest.fixture(scope="module")
def paper_cases(objective):
    networks = [cfenv.generate(seed=seed) for seed in range(500, 506)]
    problems = [
        cfenv.Problem(each, se, objective=objective)
        for each in networks
        for se in (0.5, 1, 1.5, 2, 2.5)
    ]
    cases = [(problem, _value_w(solve(problem, "search"))) for problem in problems]
    return [case for case in cases if case[1] is not None]


@pytest.fixture(scope="module")
def problem():
    return cfenv.Problem(cfenv.generate(seed=0), se=1.0)


@every_heuristic
def test_a_heuristic_proves_nothing_and_never_beats_enumeration(name, tiny_cases):
    found = 0
    for problem, optimum in tiny_cases:
        result = solve(problem, name)
        assert result.bound_w is None
        assert result.status in (("unknown",) if optimum is None else ("feasible", "unknown"))
        if result.status == "feasible":
            assert problem.evaluate(result.links, result.active).feasible
            assert _value_w(result) >= getattr(optimum, f"{problem.objective}_power_w") - 2e-5
            assert not result.links[problem.idle].any()
            found += 1
    feasible = sum(optimum is not None for _, optimum in tiny_cases)
    assert found >= (0.95 if name in SEARCHES else 0.5) * feasible


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("all-on", 0.7, 1.4), ("random", 0, 0.18), ("greedy", 0, 0.25)]
    + [(name, 0, 0.015) for name in SEARCHES],
)
def test_the_mean_gap_at_the_papers_size(name, least, most, paper_cases):
    found = [(_value_w(solve(problem, name)), best_w) for problem, best_w in paper_cases]
    gaps = [power_w / best_w - 1 for power_w, best_w in found if power_w is not None]
    assert least <= np.mean(gaps) <= most
    assert len(gaps) >= (0.98 if name in SEARCHES else 0.8) * len(paper_cases)


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_follows_the_objective_where_the_optima_differ(name):
    networks = (cfenv.generate(seed=seed) for seed in itertools.count())
    pairs = (
        [cfenv.Problem(each, 1, objective=aim) for aim in ("max", "total")] for each in networks
    )

    def lead_w(pair, solver):
        for_max, for_total = (solve(problem, solver) for problem in pair)
        if for_max.links is None:
            return 0, 0
        return (
            for_total.max_power_w - for_max.max_power_w,
            for_max.total_power_w - for_total.total_power_w,
        )

    differing = itertools.islice((pair for pair in pairs if min(lead_w(pair, "search")) > 20), 6)
    assert (np.mean([lead_w(pair, name) for pair in differing], axis=0) > 10).all()


@every_heuristic
def test_with_every_ue_idle_the_plan_has_no_link(name):
    result = solve(cfenv.Problem(cfenv.generate(seed=0), se=0), name)
    assert not result.links.any()
    assert result.active.any() == (name == "all-on")


def test_all_on_pays_for_every_ap_and_uses_the_strongest_operator(problem):
    result, network = solve(problem, "all-on"), problem.network
    assert result.active.all()
    strongest = network.ap_operator[network.gain_over_noise_db.argmax(axis=1)]
    assert (result.evaluation.ue_operator == strongest).all()


@pytest.mark.parametrize("scenario", ["fixed", "flexible"])
def test_clouds_too_small_for_every_ap_stop_only_all_on(scenario):
    problem = cfenv.Problem(cfenv.generate(cfenv.Config(dus=2), seed=0), 0.5, scenario)
    found = {name for name in HEURISTICS if solve(problem, name).status == "feasible"}
    assert found == set(HEURISTICS) - {"all-on"}


@every_heuristic
def test_the_same_seed_gives_the_same_plan(name, problem):
    assert (solve(problem, name, seed=5).links == solve(problem, name, seed=5).links).all()


@pytest.mark.parametrize("name", ["random", *SEARCHES])
def test_other_seeds_give_other_plans(name):
    config = cfenv.Config(aps=64, ues=20, dus=20, realisations=20)  # Too large for all to agree.
    problem = cfenv.Problem(cfenv.generate(config, seed=0), se=1.0)
    assert len({solve(problem, name, seed=s, trials=200).links.tobytes() for s in range(4)}) > 1


def test_local_search_improves_on_greedy_at_160_aps_and_80_ues():
    config = cfenv.Config(aps=160, ues=80, dus=27, realisations=30)
    problem = cfenv.Problem(cfenv.generate(config, seed=0), se=1.0)
    result = solve(problem, "local-search", trials=1000)
    assert result.max_power_w < solve(problem, "greedy").max_power_w


@every_heuristic
def test_without_time_nothing_is_known(name, problem):
    result = solve(problem, name, time_limit=0)
    assert (result.status, result.notes) == ("unknown", ("stopped at the time limit of 0 s",))


@pytest.mark.parametrize("name", ["random", *SEARCHES])
def test_a_time_limit_ends_an_endless_budget_with_a_plan(name, problem):
    solve(problem, name, trials=30)  # Compiles the kernels.
    result = solve(problem, name, time_limit=0.3, trials=10**12)
    assert (result.status, result.notes) == ("feasible", ("stopped at the time limit of 0.3 s",))


@pytest.mark.parametrize("name", ["random", "greedy", *SEARCHES])
def test_ctrl_c_returns_the_best_plan_so_far(name, problem, monkeypatch):
    check, calls = Deadline.check, itertools.count()

    def interrupted(*arguments):
        if next(calls) == 10:
            raise KeyboardInterrupt
        return check(*arguments)

    monkeypatch.setattr(Deadline, "check", interrupted)
    result = solve(problem, name)
    assert (result.status, result.interrupted) == ("feasible", True)


@pytest.mark.parametrize(
    "options", [{"trials": 0}, {"trials": 2.5}, {"population": 1}, {"seed": -1}]
)
def test_a_bad_option_is_named(problem, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be a whole number"):
        solve(problem, "genetic", **options)


def test_the_heuristics_import_no_exact_solver():
    code = (
        "import sys, cfenv.baselines.snapshot.local_search.heuristics;"
        "assert not {f'cfenv.baselines.snapshot.{x}' for x in ('search', 'milp')} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
