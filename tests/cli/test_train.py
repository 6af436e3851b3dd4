import json
import subprocess
import sys

import pytest

from cfenv.cli import main
from tests.io.samples import PAIRS, SITES, write_table

QUICK = "--steps 64 --validation 4 --set n_envs=8 --set n_steps=8"


@pytest.mark.slow
def test_it_trains_on_a_users_sites_and_gains_and_bench_takes_the_run(
    tmp_path, monkeypatch, capsys
):
    pytest.importorskip("cfenv.agents", exc_type=ImportError)
    monkeypatch.chdir(tmp_path)
    write_table(tmp_path / "sites.csv", SITES)
    write_table(tmp_path / "gains.csv", PAIRS)
    data = "--networks sites.csv --gains gains.csv --se 0.5 --json"
    assert main(f"train {QUICK} {data}".split()) == 0
    printed = capsys.readouterr()
    record = json.loads(printed.out)
    assert (record["steps"], record["settings"]["size"]) == (64, [2, 3, 2])
    assert "only one network" in printed.err
    assert main(["bench", f"mine={record['out']}", *data.split()]) == 0
    score = json.loads(capsys.readouterr().out)["scores"]["mine"]
    assert score["feasible_share"] == record["validation"]["feasible_share"] == 1
    assert score["mean_gap"] == pytest.approx(record["validation"]["mean_gap"])


def test_a_setting_that_is_no_number_is_refused_in_one_line(capsys):
    assert main(["train", "--set", "learning_rate=fast"]) == 2
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.slow
def test_without_the_extra_help_works_and_the_error_says_what_to_install(tmp_path):
    script = (
        "import sys; sys.modules['torch'] = None; from cfenv.cli import main; "
        "assert main(['--help']) == 0; sys.exit(main(['train']))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path
    )
    assert done.returncode == 2
    assert "train" in done.stdout
    assert 'pip install ".[agents]"' in done.stderr
