import csv
import functools
import gc
import json
import os
import sys
from typing import NamedTuple

import pytest

from cfenv.baselines.experiments.runs.folder import Folder
from cfenv.baselines.experiments.runs.rows import from_line, read_rows, to_csv
from cfenv.baselines.experiments.runs.runner import Execution, Work, execute
from cfenv.baselines.experiments.runs.workers import WorkerLostError


class Line(NamedTuple):
    task: int
    part: int
    value: float | None
    text: str


def two_lines(n):
    return [Line(n, 0, n / 7, 'é, "so"\nthere'), Line(n, 1, None, "=1+1")]


class Lines(Work):
    row_type, unit = Line, "tasks"

    def __init__(self, total=3, task=two_lines):
        self.total, self.task, self.started = total, task, 0

    def key(self, row):
        return row[:2]

    def wanted(self):
        return [(self.done, 0), (self.done, 1)]

    def tasks(self):
        for n in range(self.done, self.total):
            self.started += 1
            yield functools.partial(self.task, n)


def run(path, work=None, seed=0, **how):
    work = work or Lines()
    folder = Folder(path, "rows.csv", {"report.txt": lambda file: file.write_text("made")})
    execute(work, folder, {"command": "test", "seed": seed}, Execution(**how))
    return work


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir() if file.name != ".lock"}


def test_a_run_cut_off_at_any_byte_resumes_to_the_same_table(tmp_path):
    run(tmp_path)
    whole = (tmp_path / "rows.csv").read_bytes()
    header = whole.index(b"\n")
    for end in [0, *range(header, len(whole))]:
        (tmp_path / "rows.csv").write_bytes(whole[:end])
        work = run(tmp_path, progress=False)
        assert (tmp_path / "rows.csv").read_bytes() == whole
        assert work.started == 3 - whole[header + 1 : end].count(b"\n") // 2


def test_a_finished_run_is_neither_repeated_nor_rewritten(tmp_path, capsys):
    run(tmp_path)
    assert "3 of 3 tasks" in capsys.readouterr().err
    (tmp_path / "report.txt").write_text("edited")
    before = contents(tmp_path)
    assert run(tmp_path).started == 0
    assert contents(tmp_path) == before
    assert "already finished" in capsys.readouterr().err
    (tmp_path / "report.txt").unlink()
    run(tmp_path)
    assert (tmp_path / "report.txt").read_text() == "made"


def test_other_settings_are_refused_unless_overwriting_is_asked_for(tmp_path):
    run(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="seed was 0 and is now 1"):
        run(tmp_path, seed=1)
    assert contents(tmp_path) == before
    assert run(tmp_path, seed=1, overwrite=True).started == 3
    assert json.loads((tmp_path / "run.json").read_text())["settings"]["seed"] == 1
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_run_that_failed_before_its_first_row_does_not_block_the_folder(tmp_path):
    with pytest.raises(ZeroDivisionError):
        run(tmp_path, Lines(task=lambda n: 1 / 0))
    assert run(tmp_path, seed=1).done == 3


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("report.txt", "mine", "already holds report.txt"),
        ("rows.csv", "mine", "already holds rows.csv"),
        ("run.json", '{"mine": 1}', "cfenv did not write it"),
        ("run.json", '{"format": 2}', "upgrade cfenv"),
    ],
)
def test_files_of_others_are_never_overwritten(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises((FileExistsError, ValueError), match=cause):
        run(tmp_path)
    assert contents(tmp_path) == {name: text.encode()}
    with pytest.warns(UserWarning, match="that file is kept as"):
        run(tmp_path, overwrite=True)
    assert (tmp_path / name.replace(".", ".kept-1.")).read_text() == text


@pytest.mark.parametrize(
    "order", [[0, 1, 2, 5, 6], [0, 2, 1, 3], [0, 1, 2, 1, 2], [1, 2], [*range(7), 6]]
)
def test_a_table_with_rows_lost_moved_or_doubled_is_refused_and_kept(tmp_path, order):
    run(tmp_path)
    lines = (tmp_path / "rows.csv").read_bytes().splitlines(keepends=True)
    (tmp_path / "rows.csv").write_bytes(b"".join(lines[n] for n in order))
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=r"line \d: the file was changed"):
        run(tmp_path)
    assert contents(tmp_path) == before


def test_a_second_run_on_a_busy_folder_is_refused(tmp_path):
    def task(n):
        with pytest.raises(BlockingIOError, match="another run is writing"):
            run(tmp_path, overwrite=True)
        return two_lines(n)

    assert run(tmp_path, Lines(task=task)).done == 3


@pytest.mark.slow
def test_a_worker_that_dies_is_replaced_and_no_task_is_lost(tmp_path):
    def task(n):
        if n == 20 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return [(n, part, float(os.environ["OMP_NUM_THREADS"]), "") for part in (0, 1)]

    run(tmp_path, Lines(40, task), jobs=2)
    assert (tmp_path / "died").exists()
    rows = list(read_rows(Line, tmp_path / "rows.csv"))
    assert rows == [(n, part, 1, "") for n in range(40) for part in (0, 1)]


def test_a_task_that_kills_every_worker_ends_the_run(tmp_path):
    def task(n):
        raise WorkerLostError("a worker was killed")

    with pytest.raises(OSError, match="3 times in a row; the same command resumes"):
        run(tmp_path, Lines(task=task))


def test_memory_does_not_grow_with_the_number_of_tasks(tmp_path):
    class Watched(Lines):
        def take(self, rows):
            super().take(rows)
            if self.done in (500, 4000):
                gc.collect()
                blocks.append(sys.getallocatedblocks())

    for _ in ("run", "resume"):
        blocks = []
        run(tmp_path, Watched(4000))
        assert blocks[1] - blocks[0] < 1000


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "'quoted"])
def test_text_is_no_formula_in_a_spreadsheet_and_reads_back_unchanged(text):
    row = Line(1, -2, -0.1 - 0.2, text)
    line = to_csv([row])
    assert next(csv.reader([line])) == ["1", "-2", "-0.30000000000000004", f"'{text}"]
    assert from_line(Line, line.encode()) == row


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"jobs": 0}, "or -1 for every core"),
        ({"jobs": 1.5}, "jobs must be a whole number"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"scheduler": ""}, "must be an address"),
    ],
)
def test_a_wrong_way_to_run_is_refused(how, cause):
    with pytest.raises(ValueError, match=cause):
        Execution(**how)
