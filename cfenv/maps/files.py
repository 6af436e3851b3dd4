"""A radio map's .npz file, and the reference to a map that a configuration holds."""

import functools
import math
import os
import re
import zipfile
from pathlib import Path
from typing import Any, Self

from numpy.lib import format as npy

from cfenv.checks import suggestion, warn
from cfenv.maps.radio_map import MAX_CELLS, OPTIONAL, REQUIRED, RadioMap, check_map_size

SHIPPED = {"munich": Path(__file__).with_name("munich.npz")}
_IN_MEMORY = "<memory>"
_WITH_DIGEST = re.compile(r"(.+)#([0-9a-f]{12})", re.DOTALL)


def without_map_paths(text: str) -> str:
    """Cut each reference in a JSON text down to its digest, which stays if the map's file moves."""
    return re.sub(r'"[^"]+#([0-9a-f]{12})"', r'"\1"', text)


def map_file(name: str | os.PathLike[str]) -> Path:
    """Return the absolute path of a shipped map or of the user's file, which must exist."""
    if isinstance(name, str) and name.strip().lower() in SHIPPED:
        return SHIPPED[name.strip().lower()]
    file = Path(os.path.abspath(os.path.expanduser(name)))  # noqa: PTH100, PTH111 (links stay)
    if not file.is_file():
        raise ValueError(f"radio_map {str(name)!r} is neither {', '.join(SHIPPED)} nor a file")
    return file


def is_npz(file: Path) -> bool:
    """Return whether a map's file is an archive of arrays. Any other is taken for a table."""
    try:
        with zipfile.ZipFile(file) as archive:
            return "path_gain_db.npy" in archive.namelist() or file.suffix.lower() == ".npz"
    except zipfile.BadZipFile:
        return file.suffix.lower() == ".npz"


def read_npz(file: Path) -> RadioMap:
    """Read a map whose arrays are named as the arguments of `RadioMap`."""
    status = file.stat()
    return _read_version(file, status.st_ino, status.st_size, status.st_ctime_ns)


@functools.lru_cache(maxsize=2)
def _read_version(file: Path, *version: int) -> RadioMap:
    """Read a file once for each `version`, since every draw from a configuration asks for it."""
    try:
        site = RadioMap(**_read_arrays(file))
    except (PermissionError, MemoryError, Warning):
        raise
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    except Exception as error:  # The parsers of zip and .npy may raise anything.
        raise ValueError(f"{file}: the file is damaged or cut off ({error})") from None
    vars(site)["source"] = next((k for k, path in SHIPPED.items() if path == file), str(file))
    return site


def _read_arrays(file: Path) -> dict[str, Any]:
    """Read the known arrays, after checking every size by the arrays' headers alone."""
    known = (*REQUIRED, *OPTIONAL)
    with zipfile.ZipFile(file) as archive:
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        if missing := [name for name in REQUIRED if name not in members]:
            raise ValueError(
                f"a radio map needs the arrays {', '.join(REQUIRED)}, but {missing[0]} is not "
                f"among this file's: {', '.join(members)[:100]}"
            )
        for name in sorted(members.keys() - known)[:5]:
            warn(f"{file}: ignored the array {name!r}: {suggestion(name, known)}")
        members = {name: member for name, member in members.items() if name in known}
        for name, member in members.items():
            with archive.open(member) as stream:
                is_first = npy.read_magic(stream) == (1, 0)
                read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
                shape, _, dtype = read_header(stream)
            if dtype.hasobject:
                raise ValueError(f"{name} holds Python objects, such as None, and not numbers")
            if name == "path_gain_db" and dtype.kind in "fiu" and len(shape) == 3:
                check_map_size(shape[0], shape[1] * shape[2])
            elif math.prod(shape) * dtype.itemsize > 8 * MAX_CELLS:
                raise ValueError(f"{name} is too large: it is {dtype} of shape {shape}")
        return {name: npy.read_array(archive.open(each)) for name, each in members.items()}


class MapReference(str):
    """The value of the key `radio_map`: text that files and runs can store, and that finds its map.

    It is a shipped map's name, or "path#digest". The digest is that of the map's content, so a file
    that changes later is noticed. The map is read only when something needs it, and so a stored
    timeline opens without it. A table is named by its path alone until its sites are known.

    Attributes:
        place: The map's name or path.
        digest: The digest of the map's content, or None for a shipped map or a table.
        is_table: Whether the map is a table that has not been joined with its sites.
        loaded: The map, if it is in memory already.
    """

    def __init__(self, text: str) -> None:
        match = _WITH_DIGEST.fullmatch(text)
        self.place: str = match[1] if match else text
        self.digest: str | None = match[2] if match else None
        self.is_table = self.digest is None and text not in SHIPPED
        self.loaded: RadioMap | None = None

    @classmethod
    def to(cls, value: Any) -> Self:
        """Return the reference to a map, a file or a name. A stored reference is taken as it is."""
        if isinstance(value, cls):
            return value
        if isinstance(value, str) and (value in SHIPPED or _WITH_DIGEST.fullmatch(value)):
            return cls(value)
        if isinstance(value, str | os.PathLike):
            file = map_file(value)
            return cls.to(read_npz(file)) if is_npz(file) else cls(str(file))
        if not isinstance(value, RadioMap):
            raise ValueError(f"radio_map must be a RadioMap, a file or a name, not {value!r:.60}")
        pinned = f"{value.source or _IN_MEMORY}#{value.digest}"
        reference = cls(value.source if value.source in SHIPPED else pinned)
        reference.loaded = value
        return reference

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the map too only if no file holds it."""
        state = {"loaded": self.loaded} if self.place == _IN_MEMORY else None
        return type(self), (str(self),), state

    def load(self) -> RadioMap:
        """Return the map, or raise a `ValueError` that says why it cannot be had."""
        self.loaded = self.loaded or self._read()
        return self.loaded

    def _read(self) -> RadioMap:
        if self in SHIPPED:
            return read_npz(SHIPPED[self])
        if self.is_table:
            raise ValueError(
                f"the radio map {self} is not an .npz file. If it is a table, give a table of the "
                "APs' sites too, or convert it once: "
                "cfenv.save('map.npz', cfenv.load_radio_map(table, sites='sites.csv'))"
            )
        if self.place == _IN_MEMORY:
            raise ValueError(
                "the radio map is gone: it was made in memory or from a table, and is not stored "
                "with what was drawn on it. Save it with cfenv.save, and give that as radio_map"
            )
        if not Path(self.place).is_file():
            raise ValueError(f"the radio map {self.place} is gone: give its new path as radio_map")
        site = read_npz(Path(self.place))
        if site.digest != self.digest:
            raise ValueError(
                f"the radio map {self.place} has changed since this configuration was made: put "
                "the old one back, or give radio_map again to use the new one"
            )
        return site
