"""cfenv's own format: a zip of a JSON header and .npy arrays, which `numpy.load` opens too.

Consecutive networks that differ only in their arrays form a block, whose arrays are stacked on a
first axis. That keeps a large file small, and one network can be read without the other blocks.
"""

import bisect
import functools
import itertools
import math
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from pydantic import Field

from cfenv.arrays import Bools
from cfenv.io import reading
from cfenv.io.reading import Contents, check_limit, parsing
from cfenv.io.records import NAMES, Description, Parameters, Record, Stored, from_json, to_json
from cfenv.model.config import MAX_APS
from cfenv.model.network import Network
from cfenv.model.statistics import Statistics

HEADER = "cfenv.json"
_BLOCK_BYTES = 2**24
# Each array's axes and type. K counts the UEs, L the APs, and R is the rank of `factor`.
_STATISTICS = {"signal": ("KL", "<f8"), "variance": ("KKL", "<f8"), "factor": ("KKRL", "<f8")}
_REQUIRED = {
    "gain_over_noise_db": ("KL", "<f8"),
    "ap_operator": ("L", "<i8"),
    "ue_operator": ("K", "<i8"),
}
_OPTIONAL = {
    "pilot": ("K", "<i8"),
    "ap_position_m": ("L2", "<f8"),
    "ue_position_m": ("K2", "<f8"),
    "se": ("K", "<f8"),
    "ue_present": ("K", "|b1"),
}
_PLAN = {"links": ("KL", "|b1"), "active": ("L", "|b1"), "serving_operator": ("K", "<i8")}
_POWERS = {"power_mw": ("KL", "<f8"), "allowed_links": ("KL", "|b1")}
_ARRAYS = _STATISTICS | _REQUIRED | _OPTIONAL | _PLAN | _POWERS
_Arrays = dict[str, NDArray[Any]]


class _Block(Stored):
    """The header's entry for `count` consecutive networks that differ only in their arrays."""

    count: Annotated[int, Field(ge=1, le=reading.MAX_NETWORKS)]
    description: Description
    rank: Annotated[int, Field(ge=0, le=MAX_APS)]
    arrays: list[str]
    scenario: str | None
    status: str | None
    parameters: Parameters = Parameters()

    def layout(self) -> dict[str, tuple[tuple[int, ...], str]]:
        """Return the shape and the type of each array."""
        if not {*_STATISTICS, *_REQUIRED} <= set(self.arrays) <= set(_ARRAYS):
            raise ValueError(f"{HEADER} is damaged: a block lists the arrays {self.arrays[:20]}")
        config = self.description.settings()
        lengths = {"K": config.ues, "L": config.aps, "R": self.rank, "2": 2}
        return {
            name: ((self.count, *(lengths[axis] for axis in _ARRAYS[name][0])), _ARRAYS[name][1])
            for name in self.arrays
        }

    def unpacked_bytes(self) -> int:
        """Return the block's size in memory, after checking each array's limit."""
        entries = [math.prod(shape) for shape, _ in self.layout().values()]
        check_limit("entries in one array", max(entries), reading.MAX_ARRAY_ENTRIES)
        return 8 * sum(entries)


class _Header(Stored):
    blocks: Annotated[list[_Block], Field(min_length=1)]


def _check_totals(networks: int, unpacked_bytes: int) -> None:
    check_limit("networks in one file", networks, reading.MAX_NETWORKS)
    check_limit("bytes of arrays in one file", unpacked_bytes, reading.MAX_UNPACKED_BYTES)


def _split(record: Record) -> tuple[_Block, _Arrays]:
    """Split a record into its entry in the header and its arrays."""
    network = record.network
    found = {name: getattr(network.statistics, name) for name in _STATISTICS}
    found |= {name: getattr(network, name) for name in (*_REQUIRED, *_OPTIONAL)}
    found |= {name: getattr(record.plan, name, None) for name in _PLAN}
    found |= {name: getattr(record, name) for name in _POWERS}
    arrays = {name: array for name, array in found.items() if array is not None}
    block = _Block(
        count=1,
        description=Description.of(network),
        rank=network.statistics.factor.shape[2],
        arrays=list(arrays),
        scenario=record.scenario,
        status=record.status,
        parameters=record.parameters,
    )
    return block, arrays


def _blocks(records: Iterable[Record]) -> Iterator[tuple[_Block, list[_Arrays]]]:
    """Group the records into blocks of about `_BLOCK_BYTES` at most."""
    for single, run in itertools.groupby(map(_split, records), key=lambda pair: pair[0]):
        most = max(1, _BLOCK_BYTES // single.unpacked_bytes())
        while members := [arrays for _, arrays in itertools.islice(run, most)]:
            yield single.model_copy(update={"count": len(members)}), members


def _entry(name: str) -> zipfile.ZipInfo:
    """Return a zip entry without a date, so that the same networks give the same bytes."""
    entry = zipfile.ZipInfo(name)
    entry.compress_type, entry.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
    return entry


def write_archive(file: Path, records: Iterable[Record]) -> None:
    """Write one block at a time, so that `records` may be generated as they are needed."""
    blocks: list[_Block] = []
    networks = unpacked = 0
    with zipfile.ZipFile(file, "w") as archive:
        for block, members in _blocks(records):
            networks, unpacked = networks + block.count, unpacked + block.unpacked_bytes()
            _check_totals(networks, unpacked)
            for name, (_, dtype) in block.layout().items():
                stacked = np.array([arrays[name] for arrays in members], dtype=dtype)
                with archive.open(
                    _entry(f"{len(blocks)}/{name}.npy"), "w", force_zip64=True
                ) as out:
                    np.save(out, stacked, allow_pickle=False)
            blocks.append(block)
        header = to_json(_Header(blocks=blocks))
        check_limit(f"bytes in {HEADER}", len(header), reading.MAX_TEXT_BYTES)
        archive.writestr(_entry(HEADER), header)


def _read_array(
    archive: zipfile.ZipFile, member: str, shape: tuple[int, ...], dtype: str
) -> NDArray[Any]:
    """Read an array, after checking that its header has the expected shape and type."""
    with parsing(f"array {member}"), archive.open(member) as stream:
        if npy.read_magic(stream) != (1, 0):
            raise ValueError("it is not .npy version 1")
        found = npy.read_array_header_1_0(stream)
        if found != (shape, False, np.dtype(dtype)):
            raise ValueError(f"it must be {dtype} of shape {shape}, not {found[2]} of {found[0]}")
        # Asking for one byte more reaches the end, where the checksum is tested.
        data = stream.read(math.prod(shape) * found[2].itemsize + 1)
        return np.frombuffer(data, dtype).reshape(shape)


def _read_header(archive: zipfile.ZipFile) -> list[_Block]:
    size = archive.getinfo(HEADER).file_size
    check_limit(f"bytes in {HEADER}", size, reading.MAX_TEXT_BYTES)
    with parsing("file"), archive.open(HEADER) as stream:
        data = stream.read(size + 1)
    return from_json(data, _Header, HEADER).blocks


def is_our_archive(file: Path) -> bool:
    """Return whether a zip file holds exactly what its header lists."""
    with zipfile.ZipFile(file) as archive:
        blocks = enumerate(_read_header(archive))
        listed = [f"{number}/{name}.npy" for number, block in blocks for name in block.arrays]
        return sorted(archive.namelist()) == sorted([HEADER, *listed])


def read_archive(archive: zipfile.ZipFile) -> Contents:
    """Check the header against the limits. Arrays are read when a network is asked for."""
    blocks = _read_header(archive)
    starts = [0, *itertools.accumulate(block.count for block in blocks)]
    _check_totals(starts[-1], sum(block.unpacked_bytes() for block in blocks))

    @functools.lru_cache(maxsize=1)
    def unpack(number: int) -> tuple[dict[str, Any], _Arrays]:
        block = blocks[number]
        shared = {key: getattr(block.description, key) for key in (*NAMES, "notes")}
        arrays = {
            name: _read_array(archive, f"{number}/{name}.npy", *form)
            for name, form in block.layout().items()
            if name not in _PLAN | _POWERS
        }
        return {"config": block.description.settings(), **shared}, arrays

    def network(index: int) -> Network:
        number = bisect.bisect_right(starts, index) - 1
        shared, arrays = unpack(number)
        own = {name: array[index - starts[number]] for name, array in arrays.items()}
        statistics = Statistics(*(own.pop(name) for name in _STATISTICS))
        return Network(statistics=statistics, **shared, **own)

    def parameters(index: int) -> dict[str, Any]:
        block = blocks[bisect.bisect_right(starts, index) - 1]
        return block.parameters.with_scenario(block.scenario)

    def allowed_links(index: int) -> Bools | None:
        number = bisect.bisect_right(starts, index) - 1
        if (form := blocks[number].layout().get("allowed_links")) is None:
            return None
        stacked = _read_array(archive, f"{number}/allowed_links.npy", *form)
        return np.asarray(stacked[index - starts[number]])

    return Contents(starts[-1], network, parameters, allowed_links=allowed_links)
