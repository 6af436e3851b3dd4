"""Doubts about a file: notes that are also warnings."""

import os
import re
import warnings
from collections.abc import Iterable

from cfenv.io.atomic import PathLike, callers_level
from cfenv.model.network import Network
from cfenv.text import printable
from cfenv.timeline.timeline import Timeline

_MARK = "Warning: "
_MOST_SHOWN = 10


class InputWarning(UserWarning):
    """A file was read, but perhaps not as it was meant. The network's `notes` say so too."""


def doubt(text: str) -> str:
    """The note for a doubt."""
    return _MARK + text


def warn_of(path: PathLike, loaded: Iterable[Network | Timeline]) -> None:
    """Give each doubt in the notes once, as a warning from the caller's line outside cfenv."""
    doubts: dict[str, str] = {}  # Each with its words: set-ups repeat a doubt with other numbers.
    for each in loaded:
        for source in each.networks if isinstance(each, Timeline) else [each]:
            new = {n: re.sub(r"[-+.e]*\d", "", n) for n in source.notes if n.startswith(_MARK)}
            doubts |= {note: words for note, words in new.items() if words not in doubts.values()}
    for note in list(doubts)[:_MOST_SHOWN]:
        text = printable(f"{os.fspath(path)}: {note.removeprefix(_MARK)}")
        warnings.warn(text, InputWarning, stacklevel=callers_level())
