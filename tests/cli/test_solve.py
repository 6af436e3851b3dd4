import json

import numpy as np
import pytest
import scipy.io

import cfenv
from cfenv.baselines import Result, solve
from cfenv.cli import main
from tests.io.samples import PAIRS, SITES, facts, small_network, write_table


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(line.split()) == status
        captured = capsys.readouterr()
        if status == 2:
            assert 1 <= len(captured.err.splitlines()) <= 2
            return captured.err
        return json.loads(captured.out) if "--json" in line else captured.out

    return run


def test_the_json_holds_the_optimal_plan_of_the_seeds_network(run):
    document = run("solve --seed 7 --se 1 --scenario fixed --json")
    problem = cfenv.Problem(cfenv.generate(seed=7), 1.0, "fixed")
    report = problem.evaluate(document["links"])
    assert (document["status"], report.feasible) == ("optimal", True)
    assert document["max_power_w"] == report.max_power_w == solve(problem).max_power_w
    assert document["total_power_w"] == report.total_power_w


def test_infeasibility_is_a_result_with_the_same_keys_and_still_a_picture(run, tmp_path):
    document = run("solve --se 30 --json --plot none.png --out none.mat")
    assert document["status"] == "infeasible"
    assert document["max_power_w"] is document["total_power_w"] is document["links"] is None
    assert document.keys() == run("solve --se 0.5 --json").keys()
    assert (tmp_path / "none.png").stat().st_size > 0
    assert scipy.io.loadmat("none.mat")["status"].item() == "infeasible"


def test_a_table_is_solved_under_its_own_names_and_says_how_it_was_read(run, tmp_path):
    rename = {"Café": "[red]=$a_b$"}
    for name, rows in (("sites.csv", SITES), ("gains.csv", PAIRS)):
        write_table(tmp_path / name, [[rename.get(cell, cell) for cell in row] for row in rows])
    text = run("solve sites.csv --gains gains.csv")
    for words in ("[red]=$a_b$", "Nörd", "path gains from gains.csv", "Assumed 4 DUs", "optimal"):
        assert words in text
    document = run("solve sites.csv --gains gains.csv --json")
    assert (document["ues"][0]["name"], document["se"]) == ("[red]=$a_b$", [1.25, 1.5])
    assert run("solve sites.csv --se 0.25,0.5 --json")["se"] == [0.25, 0.5]


@pytest.mark.parametrize("name", ["plan.mat", "plan.npz"])
def test_a_saved_plan_poses_the_same_problem_again(run, tmp_path, name):
    write_table(tmp_path / "sites.csv", SITES)
    first = run(f"solve sites.csv --se 0.3,0.6 --json --out {name} --export-milp model.lp")
    again = run(f"solve {name} --json")
    for key in ("links", "se", "ue_names", "operator_names", "max_power_w"):
        assert again[key] == first[key]
    assert "x_0_0" in (tmp_path / "model.lp").read_text()
    before = (tmp_path / name).read_bytes()
    assert "would replace the input" in run(f"solve {name} --out {name}", 2)
    assert (tmp_path / name).read_bytes() == before


def test_ctrl_c_prints_the_best_plan_so_far(run, monkeypatch):
    def interrupted(problem, *_):
        return Result("feasible", solve(problem).evaluation, 200.0, interrupted=True)

    monkeypatch.setattr("cfenv.baselines.solve", interrupted)
    text = run("solve", 130)
    for words in ("not proved optimal", "below 200.00 W", "Served by"):
        assert words in text


def test_a_time_limit_never_says_optimal(run):
    assert run("solve --config medium --se 2 --time-limit 0 --json")["status"] != "optimal"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve --se -1", "se must be positive"),
        ("solve --se nan", "se must be positive"),
        ("solve --se two", "--se must be one number"),
        ("solve --se 1,2", "one per UE"),
        ("solve --scenario both", "'fixed' or 'flexible'"),
        ("solve --solver best", "unknown solver"),
        ("solve --config huge", "neither a preset"),
        ("solve missing.mat", "missing.mat: no such file"),
        ("solve --gains g.csv", "--gains needs a FILE"),
        ("solve --plot plan.doc", "must end in .png"),
        ("solve --sed 1", "--seed"),
        ("generate", "name one file"),
        ("generate a.npz --count 0", "--count"),
    ],
)
def test_an_error_names_its_cause_with_status_2(run, line, cause):
    assert cause in run(line, 2)


def test_generate_writes_networks_that_solve_reads(run, tmp_path):
    (tmp_path / "c.toml").write_text("aps = 4\nues = 3\ntau_p = 2\nrealisations = 20\n")
    assert run("generate a.npz --count 3 --seed 1 --config c.toml --json")["count"] == 3
    run("generate --out b.npz --count 3 --seed 2 --config c.toml")
    networks = cfenv.load_all("a.npz") + cfenv.load_all("b.npz")
    assert facts(networks[0]) == facts(small_network(1))
    assert len(np.unique([network.gain_over_noise_db[0, 0] for network in networks])) == 6
    expected = solve(cfenv.Problem(networks[2], 0.1)).max_power_w
    assert run("solve a.npz --index 2 --se 0.1 --json")["max_power_w"] == expected
    assert "from 0 to 2" in run("solve a.npz --index 3", 2)


@pytest.mark.parametrize("power", ["fixed", "controlled"])
def test_the_json_and_the_saved_plan_carry_the_exact_powers(run, power):
    document = run(f"solve --se 1 --scenario fixed --power {power} --out plan.mat --json")
    problem = cfenv.io.load_problem("plan.mat")
    report = problem.evaluate(power_mw=document["power_mw"])
    assert (document["power"], problem.power, report.feasible) == (power, power, True)
    assert report.max_power_w == pytest.approx(document["max_power_w"], abs=1e-9)
    assert ("Radiated mW" in run(f"solve --se 1 --power {power}")) == (power == "controlled")


@pytest.mark.parametrize(("objective", "status"), [("max-min", "optimal"), ("sum", "feasible")])
def test_rates_are_solved_saved_and_called_optimal_only_with_a_proof(run, objective, status):
    document = run(f"solve --kind rates --objective {objective} --out plan.npz --json")
    report = cfenv.io.load_problem("plan.npz").evaluate(document["power_mw"])
    assert (document["status"], document["value"]) == (status, report.value)
    assert f"Status:  {status}" in run(f"solve --kind rates --objective {objective}")


@pytest.mark.parametrize("command", ["solve", "bench", "sweep --vary ues=2,3"])
@pytest.mark.parametrize("flag", ["--se 1", "--scenario fixed", "--power fixed", "--timeline"])
def test_a_flag_that_does_not_apply_to_rates_is_refused_by_name(run, command, flag):
    error = run(f"{command} --kind rates {flag}", 2)
    assert flag.split()[0].lstrip("-") in error
    assert "does not apply to problems of the kind 'rates'" in error


def test_deep_sleep_implies_a_timeline_and_is_stored(run, tmp_path):
    (tmp_path / "small.toml").write_text("aps = 4\nues = 2\nslots = 4\nside_m = 300")
    asked = "solve --sleep deep --config small.toml"
    document = run(f"{asked} --lead-slots 2 --wake-j 2000 --solver margin --out plan.mat --json")
    problem = cfenv.io.load_problem("plan.mat")
    assert (problem.sleep, problem.lead_slots, problem.wake_j) == ("deep", 2, 2000)
    assert problem.timeline.config.idle_ues == "excluded"
    assert problem.evaluate(document["active"]).total_j == pytest.approx(document["total_j"])
    assert "the timeline has 4 slots" in run(f"{asked} --lead-slots 99 --scenario flexible", 2)
    assert "cannot play a problem with a lead" in run(f"{asked} --solver myopic", 2)
    assert "--sleep does not apply" in run(f"{asked} --kind rates", 2)
