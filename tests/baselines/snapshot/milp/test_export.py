import subprocess
import sys

import highspy
import numpy as np
import pytest

import cfenv
from cfenv.baselines import export_milp
from tests.enumeration import enumerate_optimum


def _solve_on_highs(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.readModel(str(path))
    highs.run()
    names, values = highs.getLp().col_names_, highs.getSolution().col_value
    return highs.getObjectiveValue(), dict(zip(names, values, strict=True))


def _solve_on_gurobi(path):
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0, "MIPGap": 0, "Threads": 1}) as env:
        model = gurobipy.read(str(path), env)
        model.optimize()
        return model.ObjVal, {column.VarName: column.X for column in model.getVars()}


@pytest.fixture(scope="module")
def network():
    config = cfenv.Config(aps=6, ues=3, tau_p=2, side_m=500, realisations=30)
    return cfenv.generate(config, seed=1)


@pytest.mark.parametrize("reader", [_solve_on_highs, _solve_on_gurobi])
@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("formulation", ["compact", "paper"])
@pytest.mark.parametrize("scenario", ["fixed", "flexible"])
def test_an_exported_file_has_the_optimum(
    network, scenario, formulation, suffix, reader, tmp_path, capfd
):
    problem, path = cfenv.Problem(network, 1.0, scenario), tmp_path / f"mödel 1{suffix}"
    export_milp(problem, path, formulation)
    assert capfd.readouterr().out == ""
    objective, values = reader(path)
    links = np.array([[values[f"x_{k}_{ap}"] > 0.5 for ap in range(6)] for k in range(3)])
    assert objective == pytest.approx(enumerate_optimum(problem).max_power_w, abs=1e-4)
    assert problem.evaluate(links).feasible


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("formulation", ["compact", "paper"])
@pytest.mark.parametrize("se", [[1, 0, 0.5], 0])
def test_an_exported_file_has_the_problems_objective_and_idle_ues(
    network, se, formulation, suffix, tmp_path
):
    problem, path = cfenv.Problem(network, se, objective="total"), tmp_path / f"model{suffix}"
    export_milp(problem, path, formulation)
    objective, values = _solve_on_highs(path)
    assert objective == pytest.approx(enumerate_optimum(problem).total_power_w, abs=1e-4)
    assert max(values[f"x_1_{ap}"] for ap in range(6)) < 0.5


def test_a_failed_export_leaves_the_old_file(network, tmp_path):
    path = tmp_path / "model.lp"
    path.write_text("old")
    with pytest.raises(ValueError, match="'compact' or 'paper'"):
        export_milp(cfenv.Problem(network), path, "short")
    with pytest.raises(ValueError, match=r"must end in \.mps or \.lp"):
        export_milp(cfenv.Problem(network), tmp_path / "model.txt")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("model.lp", "old")]


def test_importing_the_baselines_loads_no_solver():
    code = "import sys, cfenv.baselines; assert not {'highspy', 'gurobipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
