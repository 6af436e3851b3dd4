"""Track the files that a method's process reads: its modules, its weights and its data."""

import hashlib
import math
import os
import site
import sys
import sysconfig
import time
from collections.abc import Iterator
from pathlib import Path
from types import CodeType
from typing import Any

import cfenv

Digests = dict[str, str | None]
"""Digests of files by absolute path. None marks a file that the method writes: it is no input."""

_WRITE_FLAGS = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_MAX_HASHED_BYTES = 2**30
_SPAWN_EVENTS = ("subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn")
_TICK_S = 0.02
"""How far a file's modification time may lag behind the clock."""
_CACHE_SUFFIXES = (".pyc", ".nbc", ".nbi")
_NATIVE_SUFFIXES = (
    *(".safetensors", ".pt", ".pth", ".ckpt", ".onnx", ".keras", ".tflite", ".pb", ".bin"),
    *(".h5", ".hdf5", ".mat", ".parquet", ".feather", ".ubj"),
)
"""Audit hooks miss files that C or Rust opens. So a file with such a suffix counts as read as soon
as the method's code holds its path."""
_ROOT = Path(__file__).parents[3]
_LIBRARIES: tuple[str | Path, ...] = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    *cfenv.__path__,
    *(_ROOT / name for name in ("baselines", "agents", "cli")),
    *("/dev", "/proc", "/sys", "/etc", "/usr/lib", "/usr/share", "/lib"),
)


def in_library(path: Path) -> bool:
    """Return whether a file belongs to Python, the system, cfenv or an installed package."""
    return any(map(path.is_relative_to, _LIBRARIES))


def file_digest(path: Path) -> str | None:
    """Hash a file, or return None if it is missing. A very large one gives its size and date."""
    try:
        if not path.is_file():
            return None
        if (status := path.stat()).st_size > _MAX_HASHED_BYTES:
            return f"{status.st_size} bytes at {status.st_mtime_ns}"
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except (OSError, ValueError):
        return None


def _constants(code: CodeType) -> Iterator[Any]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _constants(constant)
        else:
            yield from constant if isinstance(constant, tuple) else [constant]


class InputTracker:
    """Watches the files that this process opens, through an audit hook. Make one per process.

    Args:
        package: The method's own top-level package, whose files count even if it is installed.
    """

    def __init__(self, package: str) -> None:
        self._package, self._modules = package, set(sys.modules)
        self._opened: set[Path] = set()
        self._written: set[Path] = set()
        self._named: set[Path] = set()
        self._known: dict[Path, tuple[Any, str | None]] = {}
        self._program_started = math.inf
        self._listening = True
        sys.addaudithook(self._on_audit_event)

    def _on_audit_event(self, name: str, arguments: tuple[Any, ...]) -> None:
        if not self._listening:
            return
        if name in _SPAWN_EVENTS:
            self._program_started = min(self._program_started, time.time() - _TICK_S)
        if name == "open":
            _add(self._written if arguments[2] & _WRITE_FLAGS else self._opened, arguments[0])
        elif name == "os.rename":
            _add(self._written, arguments[1])
        elif name in ("ctypes.dlopen", "sqlite3.connect"):
            _add(self._named, arguments[0])
        elif name == "subprocess.Popen" and isinstance(arguments[1], list):
            for program in arguments[1][:2]:
                _add(self._named, program)
        elif name == "exec" and isinstance(code := arguments[0], CodeType):
            file = Path(code.co_filename)
            if file.is_absolute() and self._is_users(file):
                for constant in _constants(code):
                    self.note_path(constant, file.parent)

    def note_path(self, value: Any, beside: Path = Path()) -> None:
        """Track a value if it could be the path of a file that native code reads."""
        if isinstance(value, str | Path) and str(value).endswith(_NATIVE_SUFFIXES):
            _add(self._named, value)
            _add(self._named, beside / str(value).lstrip("/"))

    def _is_users(self, path: Path) -> bool:
        own = getattr(sys.modules.get(self._package), "__path__", ())
        return not in_library(path) or (
            self._package != "cfenv" and any(map(path.is_relative_to, own))
        )

    def newly_read(self) -> Digests:
        """Return the digests of the files that are new or have changed since the last call."""
        self._listening = False
        try:
            self._note_new_modules()
            found: Digests = {}
            for path in filter(self._is_users, self._opened | self._named | self._written):
                if path.suffix in _CACHE_SUFFIXES or not os.path.isfile(path):  # noqa: PTH113 (never raises)
                    continue
                status, old = path.stat(), self._known.get(path)
                if path in self._opened and self._program_started <= status.st_mtime <= time.time():
                    self._written.add(path)  # This is the output of a program that the method ran.
                stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns
                if old is None or (old[1] and (old[0] != stamp or path in self._written)):
                    # A file that is only named, and changes, is one that native code writes.
                    output = path in self._written or (old and path not in self._opened)
                    self._known[path] = stamp, None if output else file_digest(path)
                    found[str(path)] = self._known[path][1]
            self._opened, self._written, self._program_started = set(), set(), math.inf
            return found
        finally:
            self._listening = True

    def _note_new_modules(self) -> None:
        if len(sys.modules) == len(self._modules):
            return
        for name in sys.modules.keys() - self._modules:
            members = getattr(sys.modules[name], "__dict__", {})
            file = members.get("__file__")
            if isinstance(file, str) and self._is_users(Path(file).absolute()):
                _add(self._opened, file)
                for value in list(members.values()):
                    self.note_path(value, Path(file).parent)
        self._modules = set(sys.modules)


def _add(paths: set[Path], path: Any) -> None:
    if isinstance(path, str | bytes | os.PathLike):
        paths.add(Path(os.path.abspath(os.fsdecode(path))))  # noqa: PTH100 (it also drops "..")
