"""The flags follow from the parameters that problems declare."""

import importlib
import json
import sys
from unittest import mock

import pytest

import cfenv
from cfenv import baselines
from cfenv.checks import whole
from cfenv.parameters import Parameter


class Reached(Exception):
    """Ends a command at the function that was to be reached."""


@pytest.fixture
def main(monkeypatch):
    """The command as it would be if `Problem` declared one more parameter."""
    spare_aps = Parameter("spare_aps", int, 2, "APs in reserve.", lambda n, v: whole(n, v, 0))
    monkeypatch.setattr(cfenv.Problem, "PARAMETERS", (*cfenv.Problem.PARAMETERS, spare_aps))
    monkeypatch.setattr(cfenv, "cli", importlib.import_module("cfenv.cli"))
    loaded = {name: each for name, each in sys.modules.items() if name.startswith("cfenv.cli")}
    for name in loaded:
        monkeypatch.delitem(sys.modules, name)
    yield importlib.import_module("cfenv.cli").main
    for name in [name for name in sys.modules if name.startswith("cfenv.cli")]:
        del sys.modules[name]  # Otherwise a subcommand that was first imported here keeps the flag.


@pytest.mark.parametrize("command", ["solve", "bench", "sweep", "train"])
def test_a_new_parameter_is_a_flag_that_reaches_the_library(main, monkeypatch, capsys, command):
    assert main([command, "--help"]) == 0
    help_text = " ".join(capsys.readouterr().out.split())
    assert "--spare-aps N (snapshot) APs in reserve. By default 2." in help_text

    function = mock.Mock(side_effect=Reached)
    if command == "solve":
        monkeypatch.setattr(cfenv.Problem, "__init__", function)
    else:
        package = pytest.importorskip("cfenv.agents") if command == "train" else baselines
        monkeypatch.setattr(package, command, function)
    with pytest.raises(Reached):
        main([command, "--spare-aps", "3"])
    assert function.call_args.kwargs["spare_aps"] == 3


def test_a_new_parameter_is_checked_as_it_is_declared(main, capsys):
    assert main(["solve", "--spare-aps", "-1"]) == 2
    assert "spare_aps must be a whole number" in capsys.readouterr().err


def test_slot_s_sets_the_length_of_generated_slots(tmp_path, capsys):
    from cfenv.cli import main

    config, path = tmp_path / "small.toml", tmp_path / "walk.npz"
    config.write_text("aps = 4\nues = 2\nslots = 2\nrealisations = 10")
    assert main(["generate", path, "--timeline", "--slot-s", 30, "--config", config, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["config"]["slot_s"] == 30
    assert cfenv.load_timeline(path).slot_s == 30
