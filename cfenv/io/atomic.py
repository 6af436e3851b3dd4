"""Write files atomically, and never overwrite a user's own data.

A reader finds either the old file or the new one, and never a part of it.
"""

import contextlib
import errno
import itertools
import os
import secrets
import shutil
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from cfenv.checks import callers_level
from cfenv.text import printable

PathLike = str | os.PathLike[str]
_WRITE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO)


class KeptFileWarning(UserWarning):
    """A file that cfenv did not write was renamed, so that saving would not destroy it."""


def check_writable(path: PathLike) -> None:
    """Raise the error that writing `path` would, so that a long run can fail early."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    folder = next(parent for parent in target.parents if parent.exists())
    if not folder.is_dir():
        raise NotADirectoryError(f"cannot write {path}: {folder} is not a folder")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is not a regular file")
    if not all(os.access(each, os.W_OK) for each in (folder, target) if each.exists()):
        raise PermissionError(f"cannot write {path}: permission denied")


def _moved_aside(target: Path, is_ours: Callable[[Path], bool]) -> Path | None:
    """Rename a file that is not ours to NAME.kept-N, and return its new path or None."""
    if not target.exists() or target.stat().st_size == 0:
        return None
    with contextlib.suppress(Exception):  # Whatever cannot be read may be anyone's.
        if is_ours(target):
            return None
    stem = os.fsencode(target.stem)[:200].decode(errors="ignore")  # A name has at most 255 bytes.
    for number in itertools.count(1):
        kept = target.with_name(f"{stem}.kept-{number}{target.suffix}")
        with contextlib.suppress(FileExistsError):
            kept.touch(exist_ok=False)
            break
    return target.replace(kept)


def _warn_if_kept(path: PathLike, kept: Path | None) -> None:
    if kept:
        text = f"{path} held data that cfenv did not write, so that file is kept as {kept}"
        warnings.warn(printable(text), KeptFileWarning, stacklevel=callers_level())


def keep(path: Path) -> None:
    """Free a path by renaming any file that is there, with a warning."""
    _warn_if_kept(path, _moved_aside(path, lambda _: False))


@contextlib.contextmanager
def atomic_path(path: PathLike, is_ours: Callable[[Path], bool] = lambda _: True) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds.

    Missing folders are made, a symbolic link is followed, and an old file's permissions are kept.

    Args:
        path: The file to write.
        is_ours: Says whether an old file at `path` holds only what cfenv wrote. Any other file is
            renamed and kept, with a `KeptFileWarning`. By default every old file is replaced.
    """
    check_writable(path)
    target = Path(os.path.realpath(Path(path).expanduser()))
    draft = target.with_name(f".{secrets.token_hex(8)}.part{Path(path).suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        kept = _moved_aside(target, is_ours)
        draft.replace(target)
    except OSError as error:
        if error.errno is None:  # Some libraries give only a text.
            named = os.fspath(path) in str(error)
            raise error if named else OSError(f"cannot write {path}: {error}") from None
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    _warn_if_kept(path, kept)


@contextlib.contextmanager
def naming_failed_writes(path: PathLike) -> Iterator[None]:
    """Add `path` to an error from writing, such as a full disk, which the system does not name.

    This is for files that grow in place. `atomic_path` names its own failures.
    """
    try:
        yield
    except OSError as error:
        if error.filename is not None or error.errno not in _WRITE_ERRORS:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 atomically, with the line ends as given."""
    with atomic_path(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
