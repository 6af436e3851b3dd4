import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests import imports
from tests.imports import LAYERS, ROOT


@pytest.mark.parametrize("level", range(3))
def test_no_layer_imports_a_later_one(level):
    later = "|".join(LAYERS[level + 1 :])
    pattern = rf"^\s*(from|import) cfenv(\.| import .*)({later})\b"
    files = list((ROOT / LAYERS[level]).rglob("*.py"))
    assert files
    assert [file for file in files if re.search(pattern, file.read_text("utf-8"), re.M)] == []


def test_importing_cfenv_loads_no_solver_torch_or_matplotlib():
    code = "import sys, cfenv; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "cfenv.envs" in loaded
    assert not {"cfenv.baselines", "gurobipy", "highspy", "matplotlib", "torch"} & set(loaded)


def test_no_files_and_no_folders_import_each_other_in_a_circle():
    files = imports.file_graph()
    assert Path("cfenv/model/network.py") in files[Path("cfenv/model/problem.py")]
    assert Path("baselines/result.py") in files[Path("baselines/solve.py")]
    assert imports.circle(files) is None
    assert imports.circle(imports.folder_graph(files)) is None


def test_a_circle_of_folders_is_found_where_the_files_have_none():
    first, second, third = Path("x/a/1.py"), Path("x/b/2.py"), Path("x/a/3.py")
    files = {first: {second}, second: {third}}
    assert imports.circle(files) is None
    assert imports.circle(imports.folder_graph(files)) is not None


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_imports_within_a_folder_are_relative(layer):
    pattern = rf"^\s*(from|import) cfenv\.{layer}\b"
    files = (ROOT / layer).rglob("*.py")
    assert [file for file in files if re.search(pattern, file.read_text("utf-8"), re.M)] == []


def test_python_started_in_a_checkout_takes_nothing_from_an_install(tmp_path):
    for layer in LAYERS:
        installed = tmp_path / "cfenv" / layer.removeprefix("cfenv")
        installed.mkdir(exist_ok=True)
        (installed / "__init__.py").write_text("raise SystemExit('the installed copy')")
    code = (
        "from importlib.util import find_spec\n"
        f"for name in {LAYERS[1:]}: print(find_spec('cfenv.' + name).origin)"
    )
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    found = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT, env=env)
    assert found.splitlines() == [str(ROOT / layer / "__init__.py") for layer in LAYERS[1:]]
