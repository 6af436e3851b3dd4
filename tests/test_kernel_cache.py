"""The kernel cache, on a small project that is run in fresh processes."""

import os
import shutil
import subprocess
import sys

import pytest

import cfenv

FILES = {
    # This stands in for the package, so that a process imports `cfenv.compiled` and no more.
    "cfenv.py": f"__path__ = {list(cfenv.__path__)!r}",
    "layout.py": """
from typing import NamedTuple
import numpy as np
FIRST, SECOND = 0, 1
WEIGHTS = np.array([1.0, 1.0])
SCALE = 1.0
class Pair(NamedTuple):
    left: float
    right: float
class Made(NamedTuple):
    one: float
    two: float
""",
    "callee.py": """
import layout
from cfenv.compiled import kernel
from layout import FIRST, WEIGHTS, Made
@kernel
def pick(values, pair):
    made = Made(100.0, 200.0)
    return (values[FIRST] * WEIGHTS[0] + pair.left + made.one) * layout.SCALE + 0
""",
    "main.py": """
import numpy as np
from numba.core import event
from callee import pick
from cfenv.compiled import kernel
from layout import Pair
@kernel
def caller(values, pair):
    return pick(values, pair)
# after the imports
with event.install_recorder("numba:compile") as compiled:
    print(caller(np.array([1.0, 2.0]), Pair(10.0, 20.0)), len(compiled.buffer) > 0)
""",
}


class Project:
    def __init__(self, folder):
        self.folder = folder
        for name, text in FILES.items():
            (folder / name).write_text(text)

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))

    def start(self):
        env = os.environ | {"NUMBA_CACHE_DIR": str(self.folder / "cache")}
        line = [sys.executable, "-B", "main.py"]
        return subprocess.Popen(line, cwd=self.folder, env=env, stdout=subprocess.PIPE, text=True)

    def run(self, process=None):
        """The kernel's value, and whether anything was compiled."""
        value, compiled = (process or self.start()).communicate(timeout=300)[0].split()
        return float(value), compiled == "True"

    def cached(self):
        return sorted(self.folder.glob("cache/*/*"))


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("warm"))
    assert project.run() == (111, True)
    return project


@pytest.fixture
def project(warm, tmp_path):
    shutil.copytree(warm.folder / "cache", tmp_path / "cache")
    return Project(tmp_path)


@pytest.mark.slow
def test_a_change_to_anything_that_a_kernel_reads_is_compiled(project):
    assert project.run() == (111, False)
    for name, old, new, value in [
        ("layout.py", "FIRST, SECOND", "SECOND, FIRST", 112),
        ("layout.py", "[1.0, 1.0]", "[3.0, 1.0]", 116),
        ("layout.py", "left: float\n    right", "right: float\n    left", 126),
        ("layout.py", "one: float\n    two", "two: float\n    one", 226),
        ("layout.py", "SCALE = 1.0", "SCALE = 2.0", 452),
        ("callee.py", "+ 0", "+ 1", 453),
    ]:
        project.edit(name, old, new)
        assert project.run() == (value, True)


@pytest.mark.slow
def test_functions_of_one_name_from_two_libraries_are_told_apart(project):
    project.edit("callee.py", "import layout", "import layout\nfrom math import floor")
    project.edit("callee.py", "+ 0", "+ isinstance(floor(0.5), float)")
    assert project.run()[0] == 111
    project.edit("callee.py", "from math", "from numpy")
    assert project.run()[0] == 112


@pytest.mark.slow
def test_a_kernel_may_have_the_name_of_a_field_that_its_callee_reads(project):
    project.edit(
        "callee.py", "+ 0\n", "+ 0\n@kernel\ndef left(v, pair):\n    return pick(v, pair)\n"
    )
    project.edit("main.py", "import pick", "import left as pick")
    assert [project.run(), project.run()] == [(111, True), (111, False)]


@pytest.mark.slow
def test_a_file_that_changes_under_a_running_program_does_not_get_its_old_code(project):
    project.edit("callee.py", "+ 0", "+ 1")
    pull = "open('callee.py', 'w').write(" + repr(FILES["callee.py"].replace("+ 0", "+ 2")) + ")"
    project.edit("main.py", "# after the imports", pull)
    assert [project.run()[0], project.run()[0]] == [112, 113]


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again_and_mended(project):
    for damage in (
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:999] + bytes([data[999] ^ 1]) + data[1000:],
    ):
        for file in project.cached():
            file.write_bytes(damage(file.read_bytes()))
        assert project.run() == (111, True)
    assert project.run() == (111, False)


def test_a_write_that_fails_revives_no_old_code(project):
    resource = pytest.importorskip("resource")
    before = project.cached()
    project.edit("layout.py", "SCALE = 1.0", "SCALE = 2.0")
    full_disk = f"import resource; resource.setrlimit({resource.RLIMIT_FSIZE}, (2000, 2000))"
    project.edit("main.py", "# after the imports", full_disk)
    assert [project.run(), project.run()] == [(222, True), (222, True)]
    assert project.cached() == before


@pytest.mark.slow
def test_processes_that_compile_at_once_leave_a_whole_cache(tmp_path):
    project = Project(tmp_path)
    processes = [project.start() for _ in range(3)]
    assert [project.run(process)[0] for process in processes] == [111] * 3
    assert project.run() == (111, False)
    assert len(project.cached()) == 2
