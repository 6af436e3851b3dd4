"""A run's folder: one run at a time, one set of settings, and nothing overwritten unasked."""

import contextlib
import json
import shutil
import tempfile
import weakref
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

import cfenv
from cfenv.io.atomic import PathLike, atomic_path, check_writable, keep, write_text

from .record import FORMAT, differences, in_terms_of, is_older, new_record, read_document

RECORD = "run.json"
ADVICE = "Choose another folder, or start afresh with --overwrite (overwrite=True in Python)."

Reports = Mapping[str, Callable[[Path], object]]
"""The files made from a finished run: each one's name, and what writes it to a path."""


class Folder:
    """Where a run keeps its record, its rows and its reports.

    Args:
        path: The folder. None takes a temporary one, which lives as long as this object.
        rows: The name of the table of rows.
        reports: What is made of the rows at the end; nothing in a temporary folder.
        choice: A choice that changes no row, and the reports to write anew when it changes.

    Attributes:
        record: What run.json holds, once the folder is claimed.
    """

    def __init__(
        self,
        path: PathLike | None,
        rows: str,
        reports: Reports,
        choice: tuple[str | None, Collection[str]] = (None, ()),
    ) -> None:
        if path is None:
            path, reports = tempfile.mkdtemp(prefix="cfenv-"), {}
            weakref.finalize(self, shutil.rmtree, path, ignore_errors=True)
        self.path = Path(path).expanduser().absolute()
        self.rows = self.path / rows
        self.record: dict[str, Any] = {}
        self._reports, self._choice = reports, choice
        for name in (RECORD, rows, *reports):
            check_writable(self.path / name)

    @contextlib.contextmanager
    def claimed(self, settings: Mapping[str, Any], overwrite: bool) -> Iterator[None]:
        """Hold the folder for a new run, or for the rest of one with the same settings."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path / ".lock")  # The system frees it if we are killed.
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise BlockingIOError(f"another run is writing to {self.path} right now") from None
        try:
            record = new_record(settings)
            if overwrite and not self.stored_settings():
                for name in (RECORD, self.rows.name, *self._reports):
                    keep(self.path / name)
            if overwrite or not self._resumes(record):
                self.drop_reports()
                self.rows.unlink(missing_ok=True)
                self.record = record
                self.save_record()
            yield
        finally:
            lock.release()

    def stored_settings(self) -> dict[str, Any]:
        """The settings of the run that is in the folder; empty if there is none."""
        with contextlib.suppress(OSError, ValueError, TypeError):
            return dict(read_document(self.path / RECORD, FORMAT, "settings")["settings"])
        return {}

    def _resumes(self, record: Mapping[str, Any]) -> bool:
        present = [name for name in (self.rows.name, *self._reports) if (self.path / name).exists()]
        if not (self.path / RECORD).exists():
            if present:
                raise FileExistsError(
                    f"{self.path} already holds {', '.join(present)}, but no {RECORD}.\n{ADVICE}"
                )
            return False
        self.record = read_document(self.path / RECORD, FORMAT, "settings")
        old = self.record["settings"]
        changes = list(differences(old, in_terms_of(old, record["settings"])))
        if not changes:
            return not self.is_older or self._has_rows() or present not in ([], [self.rows.name])
        if changes[0].startswith("command "):
            changes = changes[:1]
        elif present in ([], [self.rows.name]) and not self._has_rows():
            return False  # That run ended before its first result, so there is nothing to lose.
        raise ValueError(
            f"{self.path} holds a run with other settings: {'; '.join(changes[:3])}.\n{ADVICE}"
        )

    def _has_rows(self) -> bool:
        if not self.rows.exists():
            return False
        with self.rows.open("rb") as file:
            return bool(file.readline() and file.readline())

    def save_record(self) -> None:
        """Write run.json."""
        write_text(self.path / RECORD, json.dumps(self.record, indent=2) + "\n")

    @property
    def is_older(self) -> bool:
        """Whether an earlier version of cfenv began the run."""
        return is_older(self.record["settings"])

    @property
    def notes(self) -> list[str]:
        """What every table of this run must say."""
        return list(self.record.get("notes", []))

    def note(self, text: str) -> None:
        """Add to `notes`, once."""
        if text not in self.notes:
            self.record["notes"] = [*self.notes, text]
            self.save_record()

    def continue_run(self) -> None:
        """Take note that results are about to join earlier ones."""
        if self.is_older:
            began, now = self.record["settings"]["cfenv"], cfenv.__version__
            self.note(
                f"This run mixes two versions of cfenv: {began} began it, {now} continued it."
            )

    def drop_reports(self) -> None:
        """Remove reports that the rows no longer bear out."""
        for name in self._reports:
            (self.path / name).unlink(missing_ok=True)

    def write_reports(self) -> None:
        """Write the missing reports. One that is there may have been edited, so it stays."""
        choice, resting = self._choice
        if choice != self.record.get("against"):
            for name in resting:
                (self.path / name).unlink(missing_ok=True)
            self.record["against"] = choice
            self.save_record()
        for name, write in self._reports.items():
            if not (self.path / name).exists():
                with atomic_path(self.path / name) as draft:
                    write(draft)


def notes_in(path: PathLike) -> list[str]:
    """The `notes` of the run in a folder."""
    return list(
        read_document(Path(path).expanduser() / RECORD, FORMAT, "settings").get("notes", [])
    )
