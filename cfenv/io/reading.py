"""What all readers share: their result, their limits, and errors that name the file."""

import contextlib
import difflib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from cfenv.io.atomic import PathLike
from cfenv.model.config import Config
from cfenv.model.network import Network

MAX_NETWORKS = 1_000_000
MAX_ARRAY_ENTRIES = 2**28
MAX_UNPACKED_BYTES = 2**33
MAX_TEXT_BYTES = 2**29
MAX_TABLE_BYTES = 2**26
MAX_TABLE_CELLS = 2**23
MAX_XML_ELEMENTS = 2**22
MAX_CONFIG_BYTES = 2**20


class DataFrame(Protocol):
    """A table of pandas, Polars or the like, none of which cfenv imports."""

    @property
    def columns(self) -> Any: ...


TrackSource = PathLike | Mapping[str, Any] | DataFrame
Columns = Mapping[str, str | int] | Sequence[str | None] | str
"""Where the tracks' columns are: by heading or by number from 0, or their names in order."""


class Options(NamedTuple):
    """What the user says beside a file's name. With `over_time`, its networks are slots."""

    config: Config
    seed: int = 0
    gains: PathLike | None = None
    tracks: TrackSource | None = None
    encoding: str | None = None
    over_time: bool = False
    columns: Columns | None = None
    max_gap_s: float | None = None

    @property
    def tracks_name(self) -> PathLike:
        """What messages call the tracks."""
        return self.tracks if isinstance(self.tracks, str | os.PathLike) else "tracks"


class Contents(NamedTuple):
    """An opened file: how many networks it holds, and for an index the network and its problem.

    A file that cfenv wrote may bring a `stored` configuration. The statistics are `computed` where
    the file has none.
    """

    size: int
    network: Callable[[int], Network]
    parameters: Callable[[int], dict[str, Any]] = lambda _: {}
    stored: Config | None = None
    computed: bool = False


class FileError(ValueError):
    """A ValueError whose message names the file already."""


@contextlib.contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before the message of a ValueError."""
    try:
        yield
    except FileError:
        raise
    except ValueError as error:
        raise FileError(f"{os.fspath(path)}: {error}") from None


@contextlib.contextmanager
def unpacking(what: str) -> Iterator[None]:
    """Around a library's parser, which may raise nearly anything on a damaged file."""
    try:
        yield
    except (PermissionError, MemoryError):
        raise
    except Exception as error:
        cause = str(error)[:100] or type(error).__name__
        raise ValueError(f"the {what} is damaged or cut off ({cause})") from None


def check_limit(what: str, size: int, limit: int) -> None:
    """Refuse what is too large, before it is allocated."""
    if size > limit:
        raise ValueError(f"too large: {size:,} {what}; the limit is {limit:,}")


def existing(path: PathLike) -> Path:
    """The path of a regular file. A pipe or a device could make a reader wait for ever."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"a file's path is needed, not a {type(path).__name__}")
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib fails on "~$sites.xlsx")
    if file.is_dir():
        raise IsADirectoryError(f"{path}: it is a folder, not a file")
    if not file.exists():
        raise FileNotFoundError(f"{path}: no such file")
    if not file.is_file():
        raise OSError(f"{path}: it is not a regular file")
    return file


def first_bytes(file: Path, count: int = 1024) -> bytes:
    """The start of a file, which says more about its format than its name does."""
    with file.open("rb") as stream:
        return stream.read(count)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` may be a misspelling of."""
    folded = {each.casefold(): each for each in known}
    close = difflib.get_close_matches(word.casefold()[:200], folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    close = nearest(word, known)
    return "" if close is None else f": did you mean {close!r}?"
