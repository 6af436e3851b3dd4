"""The frozen suites' references under power control and for rates."""

import json

import pytest

from cfenv.baselines import load_suite, solve
from cfenv.baselines.suites.__main__ import main

NAMES = ["paper", "medium", "large", "city"]
# Released references never change: published tables cite their suite by name.
DIGESTS = [
    ("paper-v1", {"power": "controlled"}, "70dfef546b287baa"),
    ("paper-v1", {"power": "controlled", "objective": "total"}, "a0040cc52c05487a"),
    ("paper-v1", {"kind": "rates"}, "3f0fce462338e5cd"),
    ("paper-v1", {"kind": "rates", "objective": "sum"}, "4d4ce80d4b421beb"),
    ("medium-v1", {"power": "controlled"}, "a61acd388c52bcf2"),
    ("medium-v1", {"power": "controlled", "objective": "total"}, "59a2fb53ee780d2c"),
    ("medium-v1", {"kind": "rates"}, "0ab225f11df71bc7"),
    ("medium-v1", {"kind": "rates", "objective": "sum"}, "832a5a6f2f950617"),
    ("large-v1", {"power": "controlled"}, "10f6700210a6fc89"),
    ("large-v1", {"power": "controlled", "objective": "total"}, "80ccdd444fde566c"),
    ("large-v1", {"kind": "rates"}, "a20a6eaa13730236"),
    ("large-v1", {"kind": "rates", "objective": "sum"}, "9cac41ca276ac177"),
    ("city-v1", {"power": "controlled"}, "d8fa1ffd6c2beca7"),
    ("city-v1", {"power": "controlled", "objective": "total"}, "95e1063b14ce7119"),
    ("city-v1", {"kind": "rates"}, "a1d982cfe74959c6"),
    ("city-v1", {"kind": "rates", "objective": "sum"}, "d613d08574fd5231"),
]
WHOLE = pytest.mark.parametrize(
    ("name", "first"),
    [("paper", 2), *(pytest.param(n, None, marks=pytest.mark.slow) for n in NAMES)],
)


def _with_entries(suite):
    entries = json.loads(suite.path.read_text())["cases"]
    return zip(suite, entries[: len(suite)], strict=True)


@pytest.mark.parametrize(("name", "options", "digest"), DIGESTS)
def test_released_references_never_change(name, options, digest):
    assert load_suite(name, **options).digest == digest


@WHOLE
@pytest.mark.parametrize("objective", ["max", "total"])
def test_every_controlled_plan_is_feasible_and_no_worse_than_fixed_shares(name, first, objective):
    suite = load_suite(name, first=first, objective=objective, power="controlled")
    shares, key = load_suite(name, first=first, objective=objective), f"{objective}_power_w"
    for (case, entry), fixed in zip(_with_entries(suite), shares, strict=True):
        assert case.problem.power == "controlled"
        if entry["status"] == "infeasible":
            assert fixed.reference.status == "infeasible"
            continue
        report = case.problem.evaluate(power_mw=case.reference.power_mw)
        assert report.feasible
        assert getattr(report, key) == pytest.approx(entry[key], abs=1e-5)
        assert entry["bound_w"] <= entry[key] + 1e-6
        assert entry["status"] == "feasible" or entry[key] <= entry["bound_w"] + 1e-3
        assert not fixed.reference.evaluation or entry[key] < getattr(fixed.reference, key)


@pytest.mark.parametrize("name", NAMES)
def test_no_controlled_reference_is_beaten_by_the_other_objectives_plan(name):
    suites = (load_suite(name, objective=each, power="controlled") for each in ("max", "total"))
    for by_max, by_total in zip(
        *(json.loads(s.path.read_text())["cases"] for s in suites), strict=True
    ):
        assert (by_max["status"] == "infeasible") == (by_total["status"] == "infeasible")
        if by_max["links"]:
            assert by_max["max_power_w"] <= by_total["max_power_w"] + 1e-3
            assert by_total["total_power_w"] <= by_max["total_power_w"] + 1e-3


@WHOLE
def test_every_stored_allocation_is_feasible_at_its_stored_rates(name, first):
    suites = [load_suite(name, first=first, kind="rates", objective=o) for o in ("max-min", "sum")]
    assert len(suites[0]) == len(load_suite(name, first=first).networks)
    for (fair, by_min), (fast, by_sum) in zip(*map(_with_entries, suites), strict=True):
        least, total = (c.problem.evaluate(c.reference.power_mw) for c in (fair, fast))
        assert (least.feasible, total.feasible) == (True, True)
        assert least.se.min() == pytest.approx(by_min["least_se"], abs=1e-9)
        assert total.se.sum() == pytest.approx(by_sum["sum_se"], abs=1e-9)
        assert (by_min["status"], by_sum["status"], by_sum["bound"]) == (
            "optimal",
            "feasible",
            None,
        )
        assert 0 <= by_min["bound"] - least.se.min() <= 1e-4
        assert total.se.min() <= by_min["bound"]
        assert least.se.sum() <= total.se.sum()


@pytest.mark.parametrize("objective", ["max", "total"])
@pytest.mark.parametrize(
    ("name", "first"), [("paper", 1), pytest.param("medium", 1, marks=pytest.mark.slow)]
)
def test_a_fresh_solve_confirms_controlled_references(name, first, objective):
    for case in load_suite(name, first=first, objective=objective, power="controlled"):
        result, key = solve(case.problem), f"{objective}_power_w"
        assert result.status == case.reference.status
        assert getattr(result, key) == pytest.approx(getattr(case.reference, key), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "objective"), [*((n, "max-min") for n in NAMES), ("paper", "sum")]
)
def test_a_fresh_solve_confirms_references_for_rates(name, objective):
    for case in load_suite(name, first=2, kind="rates", objective=objective):
        assert solve(case.problem).value == pytest.approx(case.reference.value, abs=1e-4)


@pytest.mark.parametrize(
    ("flags", "ending", "options"),
    [
        ("--kind rates", "rates", {"kind": "rates"}),
        pytest.param(
            "--power controlled", "controlled", {"power": "controlled"}, marks=pytest.mark.slow
        ),
    ],
)
def test_the_command_rebuilds_the_references(flags, ending, options, tmp_path):
    main(["paper", "--first", "1", *flags.split(), "--out", str(tmp_path)])
    rebuilt = load_suite(tmp_path / f"paper-v1.{ending}.json")
    for new, old in zip(rebuilt, load_suite("paper", first=1, **options), strict=True):
        values = [rebuilt.problem_type.value(c.problem, c.reference.evaluation) for c in (new, old)]
        assert values[0] == pytest.approx(values[1], abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"name": "timeline"}, "timeline-v1 holds no problems of the kind 'rates'"),
        ({"se": 1}, "se does not apply to problems of the kind 'rates'"),
        ({"scenario": "fixed"}, "scenario does not apply"),
        ({"power": "controlled"}, "power is for a snapshot"),
    ],
)
def test_a_selection_that_rates_lack_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        load_suite(kind="rates", **arguments)
