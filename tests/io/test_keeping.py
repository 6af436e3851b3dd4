import warnings
import zipfile

import highspy
import numpy as np
import pytest
import scipy.io

import cfenv
from cfenv.baselines import export_milp, solve
from cfenv.cli import main
from cfenv.drawing import save_picture
from cfenv.io.atomic import KeptFileWarning
from tests.io.samples import small_network, workspace, write_v7

SLOW_PICTURES = [pytest.param(s, marks=pytest.mark.slow) for s in ("pdf", "svg", "jpg", "tif")]


@pytest.fixture(scope="module")
def result():
    return solve(cfenv.Problem(small_network(), 0.1), "search")


def write(path, result):
    if path.suffix in (".mps", ".lp"):
        export_milp(result.evaluation.problem, path)
    elif path.suffix in (".mat", ".npz"):
        cfenv.save(path, result)
    else:
        save_picture(result.evaluation, path)


def assert_kept(path, result, number=1):
    old = path.read_bytes()
    with pytest.warns(KeptFileWarning, match=rf"kept as .*work\.kept-{number}") as caught:
        write(path, result)
    assert caught[0].filename == __file__
    assert path.with_stem(f"work.kept-{number}").read_bytes() == old != path.read_bytes()


@pytest.mark.parametrize("suffix", ["mat", "npz", "mps", "lp", "png", *SLOW_PICTURES])
def test_a_users_file_is_kept_and_ours_is_replaced(tmp_path, result, suffix):
    path = write_v7(tmp_path / f"work.{suffix}", workspace())
    assert_kept(path, result)
    write(path, result)
    assert len(list(tmp_path.iterdir())) == 2


def test_an_empty_file_is_replaced_and_a_kept_one_never(tmp_path, result):
    path = tmp_path / "work.npz"
    path.touch()
    write(path, result)
    for number in (1, 2):
        np.savez(path, mine=number)
        assert_kept(path, result, number)
    assert np.load(tmp_path / "work.kept-1.npz")["mine"] == 1


def test_a_failed_write_moves_nothing(tmp_path):
    path = write_v7(tmp_path / "work.mat", workspace())
    with pytest.raises(ValueError, match="no networks"):
        cfenv.save(path, [])
    assert list(tmp_path.iterdir()) == [path]


def _append_variable(path):
    with path.open("ab") as stream:
        scipy.io.savemat(stream, {"mine": 1.0})


def _save_again(path):
    variables = {k: v for k, v in scipy.io.loadmat(path).items() if k[0] != "_"}
    write_v7(path, {"mine": 1.0} | variables)


def _append_member(path):
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("0/mine.npy", "1")


def _edit(path):
    path.write_bytes(path.read_bytes().replace(b"x_0_0", b"mine"))


@pytest.mark.parametrize(
    ("suffix", "change"),
    [("mat", _append_variable), ("mat", _save_again), ("npz", _append_member), ("lp", _edit)],
)
def test_our_file_is_kept_once_the_user_has_added_to_it(tmp_path, result, suffix, change):
    write(path := tmp_path / f"work.{suffix}", result)
    change(path)
    assert_kept(path, result)


@pytest.mark.parametrize("suffix", ["mps", "lp"])
def test_a_signed_export_still_reads(tmp_path, result, suffix):
    write(path := tmp_path / f"work.{suffix}", result)
    assert highspy.Highs().readModel(str(path)) == highspy.HighsStatus.kOk


def test_a_timeline_of_ours_is_replaced(tmp_path):
    problem = cfenv.TimelineProblem(cfenv.Timeline([small_network()] * 2, se=0.1))
    schedule = np.ones((2, 4), bool), np.zeros((2, 3), int)
    with warnings.catch_warnings(action="error"):
        for _ in range(2):
            cfenv.save(tmp_path / "work.mat", problem.evaluate(*schedule))


def test_the_command_says_what_it_kept_and_what_is_implausible(tmp_path, capsys):
    source = write_v7(tmp_path / "in.mat", workspace() | {"p": 0.1})
    path = write_v7(tmp_path / "work.mat", {"mine": 1.0})
    with warnings.catch_warnings(action="default"):
        assert main(["solve", source, "--se", "0.1", "--out", path]) == 0
    lines = [line for line in capsys.readouterr().err.splitlines() if line.startswith("warning: ")]
    assert "p = 0.1" in lines[0]
    assert lines[1].endswith("work.kept-1.mat")
