import re

import numpy as np
import pytest
from markdown_it import MarkdownIt
from matplotlib.text import Text

from cfenv.baselines import Result, load_suite
from cfenv.baselines.experiments.bench import Leaderboard
from cfenv.baselines.experiments.report import tables
from cfenv.baselines.experiments.runs.rows import row_type, write_csv
from cfenv.baselines.experiments.scoring.case_rows import case_fields, score_answer
from cfenv.baselines.experiments.scoring.cases import CaseSet
from cfenv.baselines.experiments.suites import Case
from cfenv.baselines.methods.calling import read_answer
from cfenv.baselines.registry import DEFAULT_TYPE

AP_W = 49.92268008
"""C2 + C3 of the paper's model."""
NAMES = ["=SUM(A1)", "_a_b_", r"$\frac{1$", "[x](y) <b>|*z*", "a&b #1 50% ~^{}", "`c`--d"]
CaseRow = row_type("CaseRow", case_fields(DEFAULT_TYPE))


@pytest.fixture(scope="module")
def case():
    return load_suite("paper", scenario="flexible", se=1)[0]


def row_for(case, value, name="m"):
    answer = read_answer(value, DEFAULT_TYPE, case.problem)._replace(seconds=0.01)
    row, _ = score_answer(case.problem, case.reference, answer)
    row |= {"method": name, "case": 0, "network": case.network, "seed": 0}
    return CaseRow(*map(row.get, CaseRow._fields))


def with_idle_aps(case):
    return case.reference.links, np.ones(16, dtype=bool)


def board_of(rows):
    cases = CaseSet(DEFAULT_TYPE, "t", len(rows), None, {}, {})
    board = Leaderboard(cases, {row.method: row.method for row in rows}, None, None)
    write_csv(board._folder.rows, CaseRow._fields, rows)
    return board


def test_the_stored_plan_is_optimal_in_every_form(case):
    links = case.reference.links
    forms = [links, links.astype(int).tolist(), links * 1.0, (links, None), case.reference]
    for form in [*forms, case.reference.evaluation, tuple(map(tuple, links))]:
        assert row_for(case, form)[6:8] == ("optimal", 0)


def test_idle_aps_are_paid_for(case):
    row = row_for(case, with_idle_aps(case))
    assert (row.outcome, row.active_aps) == ("feasible", 16)
    idle = 16 - case.reference.active.sum()
    assert row.total_power_w > case.reference.total_power_w + idle * AP_W
    assert row.gap == pytest.approx(row.max_power_w / case.reference.max_power_w - 1)


def test_a_methods_own_claims_count_for_nothing(case):
    class Boast:
        links, status, max_power_w = np.zeros((8, 16)), "optimal", 1.0

    row = row_for(case, Boast())
    assert (row.outcome, row.gap, row.reason) == ("violation", None, "UE 0 is unserved; and 7 more")
    assert row_for(case, Result("infeasible"))[6:8] == ("no_plan", None)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (np.ones((16, 8)), r"shape \(8, 16\), not \(16, 8\)"),
        (np.full((8, 16), 0.5), "booleans, or 0 and 1"),
        (np.full((8, 16), np.nan), "is nan"),
        ("links", "must hold real numbers"),
        (object(), "not of type object"),
        ([[1], [1, 0]], "rectangular"),
        ((np.ones((8, 16)), [1]), r"active must have shape \(16,\)"),
    ],
)
def test_nonsense_is_invalid_with_its_reason(case, value, cause):
    row = row_for(case, value)
    assert row.outcome == "invalid"
    assert re.search(cause, row.reason)


def test_misses_lower_the_share_and_impossible_cases_are_counted_apart(case):
    impossible = Case(3, case.problem, Result("infeasible", bound_w=np.inf))
    poor = row_for(case, with_idle_aps(case))._replace(network=1)
    rows = [row_for(case, case.reference), poor, row_for(case, None), row_for(case, "junk")]
    score = board_of([*rows, row_for(impossible, None)._replace(seconds=9.0)]).scores()["m"]
    assert (score.cases, score.feasible, score.impossible, score.failed) == (4, 2, 1, 1)
    assert (score.feasible_share, score.optimal_share) == (0.5, 0.25)
    assert (score.mean_gap, score.worst_gap) == pytest.approx((poor.gap / 2, poor.gap))
    assert score.gap_low == 0
    assert score.gap_high == pytest.approx(poor.gap / 2 * (1 + 12.7062047))
    assert score.mean_seconds == pytest.approx(0.01)


def test_an_unproved_reference_makes_nothing_optimal_and_may_be_beaten(case):
    poor = case.problem.evaluate(*with_idle_aps(case))
    unproved = Case(0, case.problem, Result("feasible", poor, 200.0))
    board = board_of([row_for(unproved, poor), row_for(unproved, case.reference)])
    scores = board.scores()
    assert (scores["m"].optimal_share, scores["m"].unproved, scores["m"].improved) == (None, 2, 1)
    assert scores["m"].mean_gap < 0
    assert "no optimum is proved" in " ".join(board.notes())


@pytest.mark.parametrize(
    ("gap", "note"),
    [(-8e-6, ""), (-2e-4, "Better than the reference: m, in 1 case, by up to 0.02 %.")],
)
def test_an_improvement_is_announced_only_if_the_table_can_show_it(case, gap, note):
    row = row_for(case, case.reference)._replace(outcome="feasible", reference="feasible")
    board = board_of([row._replace(network=n, gap=0.0 if n else gap) for n in range(20)])
    assert "".join(each for each in board.notes() if each.startswith("Better")) == note
    assert "-0.00" not in str(board)


def test_no_interval_says_that_a_plan_saves_more_than_everything(case):
    row = row_for(case, case.reference)._replace(outcome="feasible", reference="feasible")
    rows = [
        each._replace(case=n, network=n)
        for n, gap in enumerate((-0.5, 0.0))
        for each in (
            row._replace(method="other"),
            row._replace(gap=gap, max_power_w=(1 + gap) * row.max_power_w),
        )
    ]
    board = board_of(rows)
    assert board.scores()["m"].gap_low == board.differences()["m"].relative.low == -1


def test_a_plan_that_refutes_a_proof_raises_a_warning(case):
    poor = case.problem.evaluate(*with_idle_aps(case))
    for wrong in (Result("infeasible"), Result("optimal", poor, poor.max_power_w)):
        board = board_of([row_for(Case(0, case.problem, wrong), case.reference)])
        assert "WARNING: m beat a proved bound in 1 case" in board.notes()[-1]


def test_a_share_is_never_rounded_to_all_or_none():
    shares = map(tables.percent, (0, 1e-5, 0.5, 0.99999, 1))
    assert list(shares) == ["0.0 %", "0.1 %", "50.0 %", "99.9 %", "100.0 %"]


@pytest.fixture(scope="module")
def named(case):
    return board_of([row_for(case, case.reference, name) for name in NAMES])


def test_names_stay_text_in_markdown(named):
    tokens = MarkdownIt("js-default", {"html": True}).parse(tables.as_markdown(named.sections()))
    firsts = [tokens[n + 2] for n, token in enumerate(tokens) if token.type == "tr_open"][1:]
    found = [[(part.type, part.content) for part in cell.children] for cell in firsts]
    assert found == [[("text", name)] for name in NAMES]


def test_names_stay_text_in_latex(named):
    rows = tables.as_latex(named.sections()).splitlines()[8:14]
    assert [row.split(" & ")[0].strip() for row in rows] == [
        "=SUM(A1)",
        r"\_a\_b\_",
        r"\$\textbackslash{}frac\{1\$",
        r"{[}x{]}(y) \textless{}b\textgreater{}\textbar{}{*}z{*}",
        r"a\&b \#1 50\% \textasciitilde{}\textasciicircum{}\{\}",
        r"\textasciigrave{}c\textasciigrave{}-{}-d",
    ]


def test_names_stay_text_in_the_plot(named, case, tmp_path, monkeypatch):
    drawn, draw = set(), Text.draw

    def spy(text, renderer):
        drawn.add((text.get_text(), text.get_parse_math()))
        draw(text, renderer)

    monkeypatch.setattr(Text, "draw", spy)
    board_of([*named.rows(), row_for(case, None, "never")])._draw("gap_time", tmp_path / "plot.png")
    assert {(f"{name}: 100.0 %", False) for name in NAMES} | {("never: 0.0 %", False)} <= drawn
