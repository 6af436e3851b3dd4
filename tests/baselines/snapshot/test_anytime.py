import functools
import itertools
import os
import re
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cfenv
from cfenv.baselines import deadline, solve
from cfenv.baselines.snapshot import auto
from cfenv.baselines.snapshot.incumbent import Incumbent
from cfenv.baselines.snapshot.local_search.annealing import Annealer, LocalSearch
from tests.enumeration import assert_is_optimum, enumerate_optimum
from tests.strategies import random_problem, tiny_problems

OBJECTIVES = pytest.mark.parametrize("objective", ["max", "total"])


def _take_short_turns(monkeypatch):
    """So that even on a tiny problem, plans arrive in the middle of the search's questions."""
    monkeypatch.setattr(auto, "_HEAD_START", 0)
    monkeypatch.setattr("cfenv.baselines.snapshot.search.solver._SLICE", 100)
    monkeypatch.setattr(auto, "_TURN", 1000)


def _count_slices_as_seconds(monkeypatch):
    clock = itertools.count(step=0.5)  # The search reads it twice in each slice.
    monkeypatch.setattr(deadline, "clock", functools.partial(next, clock))


@OBJECTIVES
@settings(max_examples=60)
@given(data=st.data())
def test_taking_turns_agrees_with_enumeration(objective, data):
    problem = data.draw(tiny_problems(objective=objective, idle=0.2))
    with pytest.MonkeyPatch.context() as monkeypatch:
        _take_short_turns(monkeypatch)
        assert_is_optimum(solve(problem), enumerate_optimum(problem))


@OBJECTIVES
def test_taking_turns_agrees_with_the_search_alone(monkeypatch, objective):
    problems = [random_problem(seed, 10, 7, objective=objective, idle=0.1) for seed in range(30)]
    optima = [solve(problem, "search").evaluation for problem in problems]
    _take_short_turns(monkeypatch)
    for problem, optimum in zip(problems, optima, strict=True):
        assert_is_optimum(solve(problem), optimum)


@OBJECTIVES
@pytest.mark.parametrize("scenario", ["fixed", "flexible"])
def test_annealing_alone_comes_within_a_percent_of_the_optimum(objective, scenario):
    for seed in range(3):
        se = np.where(np.arange(12) % 5 == seed, 0, 1.5)
        problem = cfenv.Problem(cfenv.generate("medium", seed), se, scenario, objective)
        alone = Incumbent(problem)
        annealing = Annealer(LocalSearch(alone, seed=0), auto._TURN)
        for _ in range(60):
            annealing.take_turn()
        assert problem.criterion.value_w(alone.best) < 1.01 * solve(problem, "search").bound_w


@OBJECTIVES
def test_cut_short_anywhere_it_has_a_valid_bound_and_ever_better_plans(monkeypatch, objective):
    problem = cfenv.Problem(cfenv.generate("medium", seed=0), 1.5, objective=objective)
    optimum_w = solve(problem, "search").bound_w
    monkeypatch.setattr(auto, "_HEAD_START", 0)
    _count_slices_as_seconds(monkeypatch)
    results = [solve(problem, time_limit=slices) for slices in (0, 4, 8, 16, 32, 64, 10**6)]
    values_w = [getattr(each, f"{objective}_power_w") or np.inf for each in results]
    assert max(each.bound_w for each in results) <= optimum_w + 1e-9 <= min(values_w) + 2e-9
    assert values_w == sorted(values_w, reverse=True)
    assert list(dict.fromkeys(each.status for each in results)) == [
        "unknown",
        "feasible",
        "optimal",
    ]


def test_on_a_city_a_few_turns_beat_greedy_and_a_seed_repeats_them(monkeypatch):
    problem = cfenv.Problem(
        cfenv.generate({"aps": 100, "ues": 40, "dus": 34, "realisations": 50}, 0)
    )
    _count_slices_as_seconds(monkeypatch)
    first, again = (solve(problem, time_limit=130, seed=3) for _ in range(2))
    assert first.bound_w < first.max_power_w < 0.9 * solve(problem, "greedy").max_power_w
    assert (first.links == again.links).all()


@pytest.mark.parametrize("solver", ["auto", "search"])
def test_a_start_is_kept_until_it_is_beaten(solver):
    problem = cfenv.Problem(cfenv.generate(seed=0), 1)
    known, optimum = solve(problem, "all-on"), solve(problem, "search")
    for start in (known, known.evaluation, known.links, known.links.astype(int).tolist()):
        assert (solve(problem, solver, 0, start=start).links == known.links).all()
        assert_is_optimum(solve(problem, solver, start=start), optimum.evaluation)


@pytest.mark.parametrize(
    ("start", "error", "message"),
    [
        (np.zeros((8, 16)), ValueError, "start must be a feasible plan, but UE 0"),
        (np.ones((3, 3)), ValueError, r"start must have shape \(8, 16\)"),
        ("greedy", TypeError, "start must come from"),
    ],
)
def test_a_bad_start_is_refused(start, error, message):
    with pytest.raises(error, match=message):
        solve(cfenv.Problem(cfenv.generate(seed=0)), start=start)


def test_problems_of_the_papers_size_never_start_annealing(monkeypatch):
    monkeypatch.setattr(auto, "Annealer", None)
    for seed, se, objective in itertools.product(range(10), (0.5, 1.5, 2.5), ("max", "total")):
        problem = cfenv.Problem(cfenv.generate(seed=seed), se, objective=objective)
        assert solve(problem).status in ("optimal", "infeasible")


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_long_solve_shows_its_plan_and_bound_on_a_terminal_only(capfd, monkeypatch):
    problem = cfenv.Problem(cfenv.generate("medium", seed=0), 1.5)
    _count_slices_as_seconds(monkeypatch)
    result = solve(problem)
    assert capfd.readouterr() == ("", "")
    reader, writer = os.openpty()
    with os.fdopen(writer, "w") as terminal, os.fdopen(reader, "rb", buffering=0) as screen:
        monkeypatch.setattr(sys, "stderr", terminal)
        monkeypatch.setattr(sys, "__stderr__", terminal)
        monkeypatch.setattr(auto, "_HEAD_START", 0)
        solve(problem)
        terminal.write("end")
        terminal.flush()
        shown = b""
        while not shown.endswith(b"end"):
            shown += screen.read(4096)
    first, *_, last, wiped, _ = shown.decode().split("\r")[1:]
    assert "no plan yet, bound" in first
    value_w, bound_w = map(float, re.search(r"power (\S+) W, bound (\S+) W, gap", last).groups())
    assert bound_w <= result.max_power_w + 0.005 <= value_w + 0.01
    assert wiped.isspace()
