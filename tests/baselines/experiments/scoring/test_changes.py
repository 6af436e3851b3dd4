"""A run resumes only with the methods that began it."""

import functools
import importlib
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import cfenv
from cfenv.baselines import bench
from cfenv.baselines.experiments.methods import resolve_methods
from cfenv.baselines.registry import DEFAULT_TYPE

pytestmark = pytest.mark.usefixtures("no_figures")

METHOD = """
import glob, os
import h5py, numpy as np
import helper

with h5py.File("native.h5") as file:
    NATIVE = file["count"][()]

def method(problem):
    with open("calls.log", "a+") as log:
        log.write("called")
    count = helper.COUNT + NATIVE + np.load("lazy.npy") + np.load(max(glob.glob("step*.npy")))
    count += int(os.environ.get("UNSEEN", 0))
    links = np.zeros((8, 16), bool)
    links[:, :count] = True
    return links

def unseeded(problem):
    return np.random.default_rng().random((8, 16)) < 0.5
"""


def write_native(count):
    import h5py

    with h5py.File("native.h5", "w") as file:
        file["count"] = count


def run(method="mine.py:method", **options):
    return bench(method, scenario="fixed", se=1, first=2, out="run", **options)


def cut_short():
    lines = Path("run/cases.csv").read_text().splitlines(keepends=True)
    Path("run/cases.csv").write_text("".join(lines[:2]))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        Path("mine.py").write_text(METHOD)
        Path("helper.py").write_text("COUNT = 1")
        write_native(1)
        np.save("lazy.npy", 1)
        np.save("step1.npy", 1)
        run()
    return folder


@pytest.fixture
def moved(finished, tmp_path, monkeypatch):
    """A copy of the project, so each test also shows that one may be moved."""
    monkeypatch.chdir(shutil.copytree(finished, tmp_path / "project"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda: Path("helper.py").write_text("COUNT = 2 "), "helper.py differs"),
        (lambda: np.save("lazy.npy", 2), "lazy.npy differs"),
        (lambda: write_native(2), "native.h5 differs"),
        (lambda: np.save("step2.npy", 1), "it now reads step2.npy"),
        (lambda: os.environ.update(UNSEEN="1"), "it now gives another plan for case 0"),
    ],
)
@pytest.mark.slow
def test_old_scores_are_refused_after_a_change_to_what_a_method_reads(
    moved, monkeypatch, change, cause
):
    monkeypatch.setenv("UNSEEN", "0")
    before = Path("run/cases.csv").read_bytes()
    change()
    with pytest.raises(ValueError, match=f"mine.py:method, which has changed since: {cause}"):
        run()
    assert Path("run/cases.csv").read_bytes() == before


@pytest.mark.slow
def test_an_unchanged_method_resumes_whatever_it_has_written(moved):
    cut_short()
    Path("unrelated.py").write_text("")
    assert [row.links for row in run().rows()] == [32, 32]


@pytest.mark.slow
def test_what_a_program_writes_for_a_method_is_no_input_but_the_program_is(moved):
    Path("program.py").write_text("import os; open('answer.txt', 'w').write(str(os.getpid()))")
    Path("outer.py").write_text(
        "import subprocess, sys\n"
        "def method(problem):\n"
        "    subprocess.run([sys.executable, 'program.py'], check=True)\n"
        "    open('answer.txt').read()\n"
    )
    assert "WARNING" not in str(run("outer.py:method", overwrite=True))
    cut_short()
    assert len(list(run("outer.py:method").rows())) == 2
    Path("program.py").write_text("")
    with pytest.raises(ValueError, match=r"program\.py differs"):
        run("outer.py:method")


@pytest.mark.slow
def test_an_unseeded_method_resumes(moved):
    first = next(run("mine.py:unseeded", overwrite=True).rows())
    cut_short()
    rows = list(run("mine.py:unseeded").rows())
    assert (len(rows), rows[0]) == (2, first)


@pytest.mark.slow
def test_a_folder_of_an_earlier_version_resumes_and_one_of_a_later_does_not(moved):
    record = json.loads(Path("run/run.json").read_text())
    del record["inputs"], record["settings"]["config"]["bits"]
    cut_short()
    record["settings"]["cfenv"] = "0.10.0"
    Path("run/run.json").write_text(json.dumps(record))
    with pytest.raises(ValueError, match="other settings"):
        run()
    record["settings"]["cfenv"] = "0.1.0"
    Path("run/run.json").write_text(json.dumps(record))
    said = f"mixes two versions of cfenv: 0.1.0 began it, {cfenv.__version__} continued it"
    assert said in str(run())
    assert said in Path("run/table.md").read_text()


def contents(source):
    space = {"__name__": "script", "np": np, "functools": functools}
    exec(source, space)
    return resolve_methods([space["f"]], DEFAULT_TYPE, "")[0].contents


@pytest.mark.parametrize(
    "source",
    [
        "class C:\n def solve(self, p): return self.g()\n def g(self): return {}\nf = C()",
        "class B:\n def g(self): return {}\nclass C(B):\n def solve(self, p): pass\nf = C",
        "class C:\n N = {}\n def solve(self, p): pass\nf = C()",
        "class C:\n @property\n def n(self): return {}\n def __call__(self, p): pass\nf = C()",
        "class C:\n __slots__ = ['w']\n def solve(self, p): pass\nf = C()\nf.w = np.full(2, {})",
        "w = [[[[[[[[{}]]]]]]]]\nrng = np.random.default_rng()\nf = lambda p: (w, rng)",
        pytest.param(
            "import torch\nw = torch.full((2,), {}.0)\nf = lambda p: w", marks=pytest.mark.slow
        ),
    ],
)
def test_an_object_in_memory_is_known_by_all_its_code_and_data(source):
    if "torch" in source:
        pytest.importorskip("torch")
    assert contents(source.format(1)) == contents("\n\n" + source.format(1))
    assert contents(source.format(1)) != contents(source.format(2))


@pytest.mark.slow
def test_an_object_whose_class_has_changed_is_refused(tmp_path, monkeypatch):
    def made(count):
        class Method:
            COUNT = count

            def solve(self, problem):
                return None

        return Method()

    monkeypatch.chdir(tmp_path)
    run(made(1))
    with pytest.raises(ValueError, match="its code, or a value that it holds, differs"):
        run(made(2))


@pytest.mark.slow
def test_an_object_is_refused_once_a_base_class_in_another_module_has_changed(
    tmp_path, monkeypatch
):
    source = (
        "class Base:\n def solve(self, problem): return self.plan()\n def plan(self): return {}"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("base_of_mine.py").write_text(source.format("None"))
    method = type("Mine", (importlib.import_module("base_of_mine").Base,), {})()
    run(method)
    Path("base_of_mine.py").write_text(source.format("[[1] * 16] * 8"))
    with pytest.raises(ValueError, match=r"base_of_mine\.py differs"):
        run(method)
