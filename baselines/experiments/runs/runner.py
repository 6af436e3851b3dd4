"""The runner of `bench`, `sweep`, `reproduce` and the suite builder.

A run is a series of tasks, each of which returns some rows. The rows are appended to a CSV file in
the order of the tasks, whichever worker did them. So the file is the same for any number of
workers, and a run that is killed leaves a prefix from which it can resume.
"""

import abc
import contextlib
import os
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO, Generic

from rich import progress as bars
from rich.console import Console

from cfenv.checks import whole
from cfenv.io.atomic import naming_failed_writes, write_text

from .folder import Folder
from .rows import Row, columns, from_line, to_csv
from .workers import Task, WorkerLostError, map_tasks

_ATTEMPTS = 3
"""A run ends when so many workers in a row die at the same task."""
_LOG_EVERY_S = 15.0


@dataclass(frozen=True)
class Execution:
    """How a run is carried out. None of these options changes a result.

    Attributes:
        jobs: The number of processes, or -1 for every core.
        scheduler: The address of a Dask scheduler, in place of `jobs`.
        overwrite: Whether to replace a run that is already in the folder.
        progress: Whether to show progress on standard error.
    """

    jobs: int = 1
    scheduler: str | None = None
    overwrite: bool = False
    progress: bool = True

    def __post_init__(self) -> None:
        if self.jobs != -1:
            whole("jobs", self.jobs, 1, ", or -1 for every core")
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler):
            raise ValueError(
                f"scheduler must be an address such as tcp://host:8786, not {self.scheduler!r}"
            )
        if self.scheduler is not None and self.jobs != 1:
            raise ValueError("give jobs or a scheduler, not both: a cluster brings its own workers")


class Work(abc.ABC, Generic[Row]):
    """The tasks of a run, and its progress.

    Attributes:
        row_type: The named tuple of a row.
        unit: What `done` and `total` count, such as "cases".
        total: The run ends when `done` reaches this.
        done: How far the run has come.
        cleanup: Runs at the end on each of a cluster's workers, which outlive the run.
    """

    row_type: type[Row]
    unit: str
    total: int
    done = 0
    cleanup: Task[None] = staticmethod(lambda: None)

    @abc.abstractmethod
    def key(self, row: Row) -> Hashable:
        """Return the key that identifies a row within the run."""

    @abc.abstractmethod
    def wanted(self) -> Sequence[Hashable]:
        """Return the keys of the rows to keep from the next task, in their order."""

    @abc.abstractmethod
    def tasks(self) -> Iterator[Task[Any]]:
        """Yield the remaining tasks. The runner may take them well ahead of their turn."""

    def upgrade(self, folder: Folder) -> None:
        """Add any columns that an earlier version did not write, before its rows are read."""

    def begin(self) -> None:
        """Check the stored rows before new ones join them. Raise an error to refuse them."""

    def rows_in(self, result: Any) -> list[Row]:
        """Extract the rows from what a task returned."""
        return list(result)

    def take(self, rows: Sequence[Row]) -> None:
        """Count the next task as done, given its rows."""
        self.done += 1


def execute(
    work: Work[Row], folder: Folder, settings: Mapping[str, Any], execution: Execution
) -> None:
    """Start or resume a run in a folder, finish it, and write its reports.

    `settings` is all that the rows depend on. A run resumes only if they are unchanged.
    """
    with folder.claimed(settings, execution.overwrite):
        if not folder.rows.exists() or folder.rows.stat().st_size == 0:
            write_text(folder.rows, to_csv([columns(work.row_type)]))
        work.upgrade(folder)
        with naming_failed_writes(folder.rows), folder.rows.open("rb+") as file:
            end = _replay(work, file)
            if file.seek(0, os.SEEK_END) > end:
                file.truncate(file.seek(end))
            work.begin()
            if 0 < work.done < work.total:
                folder.continue_run()
            with progress_of(work.unit, work.done, work.total, execution.progress) as show:
                if work.done < work.total:
                    folder.drop_reports()
                    _finish(work, file, execution, show)
                    os.fsync(file.fileno())
        folder.write_reports()


def _replay(work: Work[Row], file: BinaryIO) -> int:
    """Pass each task that is stored in full to the work. Return the offset of their end."""

    def changed(line: int) -> ValueError:
        return ValueError(
            f"{file.name}, line {line}: the file was changed after cfenv wrote it. Restore it, "
            "choose another folder, or start afresh with --overwrite."
        )

    header = file.readline()
    if header.decode("utf-8-sig", "replace").rstrip().split(",") != columns(work.row_type):
        raise changed(1)
    if not header.endswith(b"\n"):
        file.write(b"\n")
    end, wanted = file.tell(), work.wanted()
    rows: list[Row] = []
    for number, line in enumerate(file, start=2):
        row = from_line(work.row_type, line)
        if row is None and not file.read(1):
            break  # A kill can leave half a row, but only as the last.
        if row is None or work.done >= work.total or work.key(row) != wanted[len(rows)]:
            raise changed(number)
        rows.append(row)
        if len(rows) == len(wanted):
            work.take(rows)
            end, wanted, rows = file.tell(), work.wanted(), []
    return end


def _finish(
    work: Work[Row], file: BinaryIO, execution: Execution, show: Callable[[int], None]
) -> None:
    losses = 0
    while work.done < work.total:
        results = map_tasks(work.tasks(), execution.jobs, execution.scheduler, work.cleanup)
        try:
            with contextlib.closing(results):
                while work.done < work.total:
                    given = {work.key(row): row for row in work.rows_in(next(results))}
                    rows = [given[key] for key in work.wanted()]
                    file.write(to_csv(rows).encode())
                    file.flush()
                    work.take(rows)
                    show(work.done)
                    losses = 0
        except WorkerLostError as error:
            losses += 1
            if losses == _ATTEMPTS:
                raise WorkerLostError(
                    f"{error}, {losses} times in a row; the same command resumes the run"
                ) from None


@contextlib.contextmanager
def progress_of(unit: str, done: int, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Show progress on standard error: a bar on a terminal, or an occasional line in a log.

    Yields:
        A function to call with the number done so far.
    """
    console = Console(stderr=True, markup=False, highlight=False, quiet=not shown, soft_wrap=True)
    if done >= total:
        console.print("This run had already finished: its results are kept.")
    elif done:
        console.print(f"Resuming after {done:,} of {total:,} {unit}.")
    if done < total and shown and console.is_terminal:
        parts = (bars.BarColumn(), bars.MofNCompleteColumn(), unit, bars.TimeRemainingColumn())
        with bars.Progress(*parts, console=console, redirect_stdout=False) as bar:
            task = bar.add_task(unit, total=total, completed=done)
            yield lambda count: bar.update(task, completed=count)
        return
    started = logged = time.monotonic()

    def log(count: int) -> None:
        nonlocal logged
        if count >= total or time.monotonic() - logged > _LOG_EVERY_S:
            logged = time.monotonic()
            console.print(f"{count:,} of {total:,} {unit} after {logged - started:.0f} s")

    yield log
