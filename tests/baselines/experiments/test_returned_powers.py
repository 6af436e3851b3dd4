"""A user's method may return transmit powers, to `solve` and to `bench`."""

from types import SimpleNamespace

import numpy as np
import pytest

import cfenv
from cfenv.baselines import Result, bench, load_suite, solve, sweep
from cfenv.baselines.experiments.scoring.case_rows import BEATS_A_PROOF, score_answer
from cfenv.baselines.methods.calling import read_answer
from cfenv.baselines.registry import type_of

SMALL = {"aps": 4, "ues": 3, "side_m": 300, "realisations": 20}
NETWORK = cfenv.generate(SMALL, seed=0)
FIXED, RATES = cfenv.Problem(NETWORK, 1.0), cfenv.RateProblem(NETWORK)
CONTROLLED = cfenv.Problem(NETWORK, 1.0, power="controlled")


def _given(problem, answer):
    return solve(problem, lambda problem: answer)


def _scored(problem, reference, value):
    return score_answer(problem, reference, read_answer(value, type_of(problem), problem))[0]


@pytest.fixture(scope="module")
def best():
    return solve(CONTROLLED)


def test_powers_are_kept_exactly_in_every_form(best):
    power_mw = best.power_mw * 1.25
    answers = [power_mw, power_mw.tolist(), SimpleNamespace(power_mw=power_mw)]
    answers += [SimpleNamespace(links=np.ones((3, 4)), power_mw=power_mw), (power_mw, best.active)]
    for answer in [*answers, CONTROLLED.evaluate(power_mw=power_mw)]:
        assert np.array_equal(_given(CONTROLLED, answer).power_mw, power_mw)
    assert _given(CONTROLLED, (power_mw, np.ones(4))).active.all()


def test_a_matrix_of_zeros_and_ones_is_links_unless_it_is_called_power_mw(best):
    for links in (best.links, 1 * best.links, 1.0 * best.links):
        assert _given(CONTROLLED, links).power_mw == pytest.approx(best.power_mw, abs=0.3)
    answer = SimpleNamespace(power_mw=1.0 * best.links)
    plan = read_answer(answer, type_of(CONTROLLED), CONTROLLED).plan
    assert plan["power_mw"] == [1.0] * best.links.sum()


def test_chosen_powers_on_fixed_shares_are_refused_with_the_remedy(best):
    everywhere = np.full((3, 4), 2000.0)  # These also break other rules.
    for answer in (best, best.power_mw, everywhere, SimpleNamespace(power_mw=everywhere)):
        with pytest.raises(ValueError, match="to choose powers, use power='controlled'"):
            _given(FIXED, answer)


def test_the_fixed_shares_themselves_count_as_their_links():
    optimum = solve(FIXED)
    for answer in (optimum.power_mw.astype("f4"), SimpleNamespace(power_mw=optimum.power_mw)):
        assert _given(FIXED, answer).max_power_w == optimum.max_power_w


@pytest.mark.parametrize("problem", [CONTROLLED, RATES])
@pytest.mark.parametrize(
    ("power_mw", "cause"),
    [
        (np.full((3, 4), np.nan), r"must be finite, but power_mw\[0, 0\] is nan"),
        (np.full((3, 4), -2.0), r"must be at least 0, but power_mw\[0, 0\] is -2"),
        (np.full((4, 3), 2.0), r"power_mw must have shape \(3, 4\), not \(4, 3\)"),
    ],
)
def test_malformed_powers_are_refused_with_their_cause(problem, power_mw, cause):
    for answer in (power_mw, SimpleNamespace(power_mw=power_mw)):
        with pytest.raises(ValueError, match=cause):
            _given(problem, answer)


def test_a_rate_problem_takes_no_links():
    with pytest.raises(ValueError, match="takes powers in mW, and not links"):
        _given(RATES, RATES.links)


@pytest.mark.parametrize(
    ("problem", "power_mw", "reason"),
    [
        (CONTROLLED, 2000.0 * np.eye(3, 4), "AP 0 radiates 2000 mW, over its limit of 1000 mW"),
        (CONTROLLED, np.full((3, 4), 10.0), "UE 0 is on more than one operator"),
        (RATES, 2000.0 * RATES.links, "over its limit of 1000 mW"),
        (RATES, np.full((3, 4), 10.0), "which links does not allow"),
    ],
)
def test_powers_that_break_a_rule_are_infeasible_with_the_reason(problem, power_mw, reason):
    result = _given(problem, power_mw)
    assert result.status == "unknown"
    assert reason in result.notes[0]


@pytest.mark.parametrize(("lead_w", "outcome"), [(0.0009, "optimal"), (0.002, "feasible")])
def test_a_plan_may_beat_a_controlled_optimum_by_a_milliwatt(best, lead_w, outcome):
    power_mw = best.power_mw.copy()
    own = best.evaluation.power_w.argmax() == NETWORK.ap_operator
    power_mw[:, own] *= 1 + 1000 * lead_w / 4 / power_mw[:, own].sum()  # Δtr is 4.
    worse = CONTROLLED.evaluate(power_mw=power_mw)
    row = _scored(CONTROLLED, Result("optimal", worse, worse.max_power_w), best)
    assert (row["outcome"], row["reason"] == BEATS_A_PROOF) == (outcome, outcome == "feasible")


def test_beating_the_best_known_sum_is_no_error_and_equalling_it_is_not_optimal():
    problem = cfenv.RateProblem(NETWORK, "sum")
    weak, strong = solve(problem, "equal"), solve(problem)
    row = _scored(problem, weak, strong)
    assert row["gap"] == pytest.approx(1 - strong.se.sum() / weak.se.sum())
    assert (row["gap"] < 0, row["outcome"], row["reason"]) == (True, "feasible", "")
    assert _scored(problem, strong, strong)["outcome"] == "feasible"


def test_powers_cross_between_processes_exactly():
    def optimum(problem):
        return solve(problem).power_mw

    methods = {"optimum": optimum, "weaker": lambda problem: optimum(problem) * (1 - 1e-5)}
    board = bench(methods, networks=[NETWORK], se=1, scenario="flexible", power="controlled")
    exact, weaker = board.rows()
    assert (exact.outcome, exact.total_power_w) == ("optimal", exact.reference_total_w)
    assert weaker.outcome == "violation"


def test_the_gap_of_rates_is_the_shortfall_from_the_stored_reference():
    def tenth(problem):
        return 100.0 * problem.links

    board = bench(tenth, "medium", kind="rates", objective="sum", first=2)
    cases = load_suite("medium", kind="rates", objective="sum", first=2)
    for row, case in zip(board.rows(), cases, strict=True):
        value = case.problem.evaluate(tenth(case.problem)).se.sum()
        assert row.gap == pytest.approx(1 - value / case.reference.se.sum())
    assert "Gap to best known" in str(board)
    assert "bound" not in str(board)


@pytest.mark.slow
def test_a_policy_plays_the_rate_problems_of_a_suite():
    def policy(obs, info):
        return np.ones(8 * 16, np.float32)

    equal, played = bench(["equal", policy], "paper", env="CellFreePower-v0", first=1).rows()
    assert played.least_se == pytest.approx(equal.least_se)


@pytest.mark.slow
def test_a_sweep_of_the_power_pairs_control_with_fixed_shares():
    study = sweep("auto", "power=fixed,controlled", draw=2, config=SMALL, against="power=fixed")
    _, controlled = study.summaries()
    assert (controlled.difference.wins, controlled.mean["gap"].value) == (2, 0)


@pytest.mark.slow
def test_a_sweep_of_rates_varies_the_precoder_and_draws_each_ues_se(tmp_path):
    study = sweep("auto", "precoder=lp-mmse,mr", kind="rates", draw=2, config=SMALL, out=tmp_path)
    lp_mmse, maximum_ratio = (each.mean["rate"].value for each in study.summaries())
    assert maximum_ratio < lp_mmse
    for row in study.rows():
        se = np.array(row.ue_se.split(), dtype=float)
        assert (len(se), se.min()) == (3, pytest.approx(row.least_se, abs=1e-4))
    assert (tmp_path / "se_cdf.png").stat().st_size > 0
