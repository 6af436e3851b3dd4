"""What all readers share: their options, their result, size limits and error messages."""

import contextlib
import difflib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from cfenv.arrays import Bools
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
    """The arguments of a `load` function, as they are passed on to the readers.

    `over_time` says that the file's networks are the slots of a timeline.
    """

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
        """The tracks' path for messages, or "tracks" if they are in memory."""
        return self.tracks if isinstance(self.tracks, str | os.PathLike) else "tracks"


class Contents(NamedTuple):
    """An opened file. Its networks are built only when they are asked for.

    Attributes:
        size: The number of networks. Each slot of a timeline counts as one.
        network: Builds the network with a given index.
        parameters: Gives the stored parameters of the problem on the network with a given index.
        stored: The configuration in a MATLAB file that cfenv wrote, and otherwise None.
        computed: Whether cfenv computes the statistics, because the file has none.
        allowed_links: Gives the links (K, L) of the rate problem with a given index, if stored.
    """

    size: int
    network: Callable[[int], Network]
    parameters: Callable[[int], dict[str, Any]] = lambda _: {}
    stored: Config | None = None
    computed: bool = False
    allowed_links: Callable[[int], Bools | None] = lambda _: None


class FileError(ValueError):
    """A ValueError whose message already starts with the file's name."""


@contextlib.contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before the message of any ValueError from the block."""
    try:
        yield
    except FileError:
        raise
    except ValueError as error:
        raise FileError(f"{os.fspath(path)}: {error}") from None


@contextlib.contextmanager
def parsing(what: str) -> Iterator[None]:
    """Report any error of a library's parser, which may raise anything, as a damaged file."""
    try:
        yield
    except (PermissionError, MemoryError):
        raise
    except Exception as error:
        cause = str(error)[:100] or type(error).__name__
        raise ValueError(f"the {what} is damaged or cut off ({cause})") from None


def check_limit(what: str, size: int, limit: int) -> None:
    """Raise an error if a size is over its limit. Call it before allocating."""
    if size > limit:
        raise ValueError(f"too large: {size:,} {what}; the limit is {limit:,}")


def existing(path: PathLike) -> Path:
    """Return the path of a regular file. A pipe or a device could block a reader for ever."""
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


def first_bytes(file: Path) -> bytes:
    """Return the start of a file, which shows its format more reliably than its name does."""
    with file.open("rb") as stream:
        return stream.read(1024)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the known word that `word` may be a misspelling of, or None."""
    folded = {each.casefold(): each for each in known}
    close = difflib.get_close_matches(word.casefold()[:200], folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return ": did you mean ...?" for the end of a message, or "" if no word is close."""
    close = nearest(word, known)
    return "" if close is None else f": did you mean {close!r}?"


def listed(items: Sequence[object], most: int = 20) -> str:
    """Return the first few items for a message, with names in quotation marks."""
    return ", ".join(map(repr, items[:most])) + (", …" if items[most:] else "")
