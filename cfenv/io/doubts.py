"""Doubts about a file: notes that are also warnings."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterable, Iterator

from cfenv.checks import warn
from cfenv.io.atomic import PathLike
from cfenv.model.network import Network
from cfenv.text import printable
from cfenv.timeline.timeline import Timeline

_MARK = "Warning: "
_MOST_SHOWN = 10


def doubt(text: str) -> str:
    """The note for a doubt."""
    return _MARK + text


@contextlib.contextmanager
def doubts_about(path: PathLike, notes: list[str]) -> Iterator[None]:
    """Put a second file's name into the doubts that the block adds to the notes."""
    start = len(notes)
    yield
    named = doubt(f"{os.fspath(path)}: ")
    notes[start:] = [
        named + n.removeprefix(_MARK) if n.startswith(_MARK) else n for n in notes[start:]
    ]


def _wording(note: str) -> str:
    """Set-ups repeat a doubt with other numbers."""
    return re.sub(r"[-+.e]*\d", "", note) if note.startswith(_MARK) else note


def without_repeats(networks: Iterable[Network]) -> Iterator[Network]:
    """Each doubt stays only in the first network that has it."""
    seen: set[str] = set()
    for network in networks:
        notes = [note for note in network.notes if _wording(note) not in seen]
        seen.update(_wording(note) for note in notes if note.startswith(_MARK))
        same = len(notes) == len(network.notes)
        yield network if same else dataclasses.replace(network, notes=notes)


def warn_of(
    path: PathLike, loaded: Iterable[Network | Timeline], second: PathLike | None = None
) -> None:
    """Give each doubt in the notes once, as a warning from the caller's line outside cfenv.

    It names the file `path`, unless the doubt is about the `second` file, of gains or tracks.
    """
    networks = (n for x in loaded for n in (x.networks if isinstance(x, Timeline) else [x]))
    doubts = [note for n in without_repeats(networks) for note in n.notes if note.startswith(_MARK)]
    for note in doubts[:_MOST_SHOWN]:
        text = note.removeprefix(_MARK)
        if second is None or not text.startswith(f"{os.fspath(second)}: "):
            text = f"{os.fspath(path)}: {text}"
        warn(printable(text))
