"""A run's folder, and its record, run.json.

The record says what the run was asked to do and with which software. A folder holds one run with
one set of settings, and nothing in it is overwritten unless the user asks for that.
"""

import contextlib
import datetime
import importlib.metadata
import json
import os
import platform
import re
import shutil
import tempfile
import weakref
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

import cfenv
from cfenv.io.atomic import PathLike, atomic_path, check_writable, keep, write_text
from cfenv.maps.files import without_map_paths

FORMAT = 1
RECORD = "run.json"
ADVICE = "Choose another folder, or start afresh with --overwrite (overwrite=True in Python)."
_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "gymnasium",
    "highspy",
    "gurobipy",
    "joblib",
    "distributed",
    "torch",
    "stable-baselines3",
)

Reports = Mapping[str, Callable[[Path], object]]
"""The files that are made from a finished run. Each name maps to a function that writes it."""


class Folder:
    """Where a run keeps its record, its rows and its reports.

    Args:
        path: The folder. None takes a temporary one, which lives as long as this object.
        rows: The name of the CSV file of rows.
        reports: The files to make from the rows at the end. A temporary folder gets none.
        against: What paired differences are taken from. It may change when a run resumes.
        comparisons: The reports that depend on `against`, and are rewritten when it changes.

    Attributes:
        record: The contents of run.json, once the folder is claimed.
    """

    def __init__(
        self,
        path: PathLike | None,
        rows: str,
        reports: Reports,
        against: str | None = None,
        comparisons: Collection[str] = (),
    ) -> None:
        if path is None:
            path, reports = tempfile.mkdtemp(prefix="cfenv-"), {}
            weakref.finalize(self, shutil.rmtree, path, ignore_errors=True)
        self.path = Path(path).expanduser().absolute()
        self.rows = self.path / rows
        self.record: dict[str, Any] = {}
        self._reports, self._against, self._comparisons = reports, against, comparisons
        for name in (RECORD, rows, *reports):
            check_writable(self.path / name)

    @contextlib.contextmanager
    def claimed(self, settings: Mapping[str, Any], overwrite: bool) -> Iterator[None]:
        """Lock the folder for a new run, or for the rest of a run with the same settings."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path / ".lock")  # The system frees it if we are killed.
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise BlockingIOError(f"another run is writing to {self.path} right now") from None
        try:
            record = _new_record(settings)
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
        """Return the settings of the run in the folder, or {} if there is none."""
        with contextlib.suppress(OSError, ValueError, TypeError):
            return dict(read_document(self.path / RECORD, FORMAT, "settings")["settings"])
        return {}

    def _resumes(self, record: Mapping[str, Any]) -> bool:
        """Return whether to keep the stored run. Raise an error if the settings conflict."""
        present = [name for name in (self.rows.name, *self._reports) if (self.path / name).exists()]
        if not (self.path / RECORD).exists():
            if present:
                raise FileExistsError(
                    f"{self.path} already holds {', '.join(present)}, but no {RECORD}.\n{ADVICE}"
                )
            return False
        self.record = read_document(self.path / RECORD, FORMAT, "settings")
        old = self.record["settings"]
        changes = list(_differences(old, _in_terms_of(old, record["settings"])))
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
        """Remarks and warnings that every table of this run must show."""
        return list(self.record.get("notes", []))

    def note(self, text: str) -> None:
        """Add a text to `notes`, unless it is there already."""
        if text not in self.notes:
            self.record["notes"] = [*self.notes, text]
            self.save_record()

    def continue_run(self) -> None:
        """Add a note if new rows are about to join those of an earlier version of cfenv."""
        if self.is_older:
            began, now = self.record["settings"]["cfenv"], cfenv.__version__
            self.note(
                f"This run mixes two versions of cfenv: {began} began it, {now} continued it."
            )

    def drop_reports(self) -> None:
        """Delete the reports, because the rows are about to change."""
        for name in self._reports:
            (self.path / name).unlink(missing_ok=True)

    def write_reports(self) -> None:
        """Write the missing reports. An existing one stays, since the user may have edited it."""
        if self._against != self.record.get("against"):
            for name in self._comparisons:
                (self.path / name).unlink(missing_ok=True)
            self.record["against"] = self._against
            self.save_record()
        for name, write in self._reports.items():
            if not (self.path / name).exists():
                with atomic_path(self.path / name) as draft:
                    write(draft)


def notes_in(path: PathLike) -> list[str]:
    """Return the `notes` of the run in a folder."""
    record = read_document(Path(path).expanduser() / RECORD, FORMAT, "settings")
    return list(record.get("notes", []))


def versions() -> dict[str, str]:
    """Return the versions of Python, cfenv and the libraries that could change a result."""
    found = {"python": platform.python_version(), "cfenv": cfenv.__version__}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    return found


def _new_record(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Make the record of a run that starts now."""
    return {
        "format": FORMAT,
        "settings": json.loads(json.dumps({**settings, "cfenv": cfenv.__version__})),
        "versions": versions(),
        "machine": {"platform": platform.platform(), "cores": os.cpu_count()},
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
    }


def read_document(path: Path, newest: int, key: str) -> dict[str, Any]:
    """Read one of our JSON files, which must have `key` and a format up to `newest`."""
    try:
        document: dict[str, Any] = json.loads(path.read_bytes())
        newer = document["format"] > newest
        known = newer or key in document
    except (ValueError, KeyError, TypeError):
        known = False
    if not known:
        raise ValueError(f"{path} is damaged, or cfenv did not write it for this purpose")
    if newer:
        raise ValueError(
            f"{path} has format {document['format']}, and this cfenv reads up to {newest}: "
            "upgrade cfenv"
        )
    return document


def _release(version: Any) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", str(version))[:3]]


def is_older(settings: Mapping[str, Any]) -> bool:
    """Return whether an earlier version of cfenv recorded these settings."""
    return "cfenv" in settings and _release(settings["cfenv"]) < _release(cfenv.__version__)


def _in_terms_of(old: Mapping[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """Restate the new settings as the version that recorded the old ones would have.

    An earlier version lacks the newer keys of `Config`, so those are dropped if at their defaults.
    """
    if not is_older(old):
        return new
    new = new | {"cfenv": old["cfenv"]}
    if isinstance(old.get("config"), dict) and isinstance(new.get("config"), dict):
        defaults = json.loads(cfenv.Config().model_dump_json())
        kept = [k for k, v in new["config"].items() if k in old["config"] or v != defaults.get(k)]
        new["config"] = {key: new["config"][key] for key in kept}
    return new


def _differences(old: Any, new: Any, name: str = "") -> Iterator[str]:
    """Describe each setting that has changed."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), f"{name}.{key}" if name else key)
    elif old != new and without_map_paths(json.dumps(old)) != without_map_paths(json.dumps(new)):
        if "radio_map" in f"{name} {new}":  # In full, since the digest comes last.
            yield f"the radio map has changed: {name} was {old} and is now {new}"
        else:
            yield f"{name or 'settings'} was {_brief(old)} and is now {_brief(new)}"


def _brief(value: Any) -> str:
    text = "unset" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 80 else text[:77] + "..."
