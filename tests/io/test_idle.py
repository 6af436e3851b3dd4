"""A target of 0 means idle in every format, and never "no target"."""

import json

import numpy as np
import pytest
import scipy.io

import cfenv
from cfenv.cli import main
from cfenv.io import load_problem

from .samples import QUICK, SITES, workspace, write_octave, write_table, write_v7, write_v73


@pytest.mark.parametrize("name", ["sites.csv", "sites.xlsx"])
@pytest.mark.parametrize(("other", "expected"), [("", [0, 1.5]), (0, [0, 0])])
def test_in_a_table(tmp_path, name, other, expected):
    rows = [*SITES[:4], [*SITES[4][:-1], 0], [*SITES[5][:-1], other]]
    network = cfenv.load(write_table(tmp_path / name, rows), config=QUICK)
    assert cfenv.Problem(network).se.tolist() == expected


@pytest.mark.parametrize("write", [write_v7, write_v73, write_octave])
@pytest.mark.parametrize("se", [np.array([[1.0, 0, 2]]), np.zeros((1, 1))])
def test_in_others_matlab_files(tmp_path, write, se):
    network = cfenv.load(write(tmp_path / "a.mat", workspace() | {"SEtarget": se}))
    assert (cfenv.Problem(network).se == se).all()


@pytest.mark.parametrize("name", ["plan.npz", "plan.mat"])
def test_in_what_the_command_writes_with_its_objective(tmp_path, capsys, name):
    sites, out = write_table(tmp_path / "sites.csv", SITES), tmp_path / name
    options = ["--se", "0,0.5", "--objective", "total", "--json"]
    assert main(["solve", str(sites), *options, "--out", str(out)]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["objective"], document["se"]) == ("total", [0, 0.5])
    assert [any(row) for row in document["links"]] == [False, True]
    problem = load_problem(out)
    assert (problem.objective, problem.se.tolist()) == ("total", [0, 0.5])
    if name.endswith(".mat"):
        stored = scipy.io.loadmat(out, squeeze_me=True)
        assert (stored["objective"], stored["SEtarget"].tolist()) == ("total", [0, 0.5])
        assert stored["links"].any(axis=0).tolist() == [False, True]
