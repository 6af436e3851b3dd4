"""Carry out a run.

Rows are written in the order of the tasks, whoever does them. So the table is the same for any
number of workers, and whatever a kill leaves of it is a beginning that can be continued.
"""

import abc
import contextlib
import os
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO, Generic

from cfenv.checks import whole
from cfenv.io.atomic import naming_failed_writes, write_text

from .folder import Folder
from .progress import progress_of
from .rows import Row, columns, from_line, to_csv
from .workers import Task, WorkerLostError, map_tasks

_ATTEMPTS = 3
"""A run ends when so many workers in a row die at the same task."""


@dataclass(frozen=True)
class Execution:
    """How a run is carried out. None of it changes a result."""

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


def _nothing() -> None:
    pass


class Work(abc.ABC, Generic[Row]):
    """A series of tasks, each of which gives some rows, and how far it has come."""

    row_type: type[Row]
    unit: str
    total: int
    done = 0
    tidy: Task[None] = staticmethod(_nothing)

    @abc.abstractmethod
    def key(self, row: Row) -> Hashable:
        """What tells a row from all others."""

    @abc.abstractmethod
    def wanted(self) -> Sequence[Hashable]:
        """The keys of the rows to keep from the next task."""

    @abc.abstractmethod
    def tasks(self) -> Iterator[Task[Any]]:
        """The tasks from the next one on. They may be asked for well before their turn."""

    def upgrade(self, folder: Folder) -> None:
        """Called before the rows of an earlier run are read, to add columns that they lack."""

    def begin(self) -> None:
        """Called once the rows of an earlier run are taken. It may refuse to keep them."""

    def rows_in(self, result: Any) -> list[Row]:
        """The rows in what a task returned."""
        return list(result)

    def take(self, rows: Sequence[Row]) -> None:
        """Count the next task as done. The work ends when `done` reaches `total`."""
        self.done += 1


def execute(work: Work[Row], folder: Folder, settings: Mapping[str, Any], how: Execution) -> None:
    """Do what is left of the work, and write the reports."""
    with folder.claimed(settings, how.overwrite):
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
            with progress_of(work.unit, work.done, work.total, how.progress) as show:
                if work.done < work.total:
                    folder.drop_reports()
                    _finish(work, file, how, show)
                    os.fsync(file.fileno())
        folder.write_reports()


def _replay(work: Work[Row], file: BinaryIO) -> int:
    """Hand the work the tasks that are in the file in full, and return where they end."""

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


def _finish(work: Work[Row], file: BinaryIO, how: Execution, show: Callable[[int], None]) -> None:
    losses = 0
    while work.done < work.total:
        results = map_tasks(work.tasks(), how.jobs, how.scheduler, work.tidy)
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
