"""Our own format: a zip of one JSON header and .npy arrays, which `numpy.load` opens too.

Consecutive networks that differ only in their arrays form a block, whose arrays are stacked on a
first axis. That keeps a large file small and quick, and one network is read without the rest.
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

from cfenv.io import reading
from cfenv.io.description import NAMES, Description, Parameters, Stored, from_json, to_json
from cfenv.io.reading import Contents, check_limit, unpacking
from cfenv.io.records import Record
from cfenv.model.limits import MAX_APS
from cfenv.model.network import Network
from cfenv.model.statistics import Statistics

HEADER = "cfenv.json"
_BLOCK_BYTES = 2**24
_STATISTICS = ("signal", "variance", "factor")
_REQUIRED = ("gain_over_noise_db", "ap_operator", "ue_operator")
_OPTIONAL = ("pilot", "ap_position_m", "ue_position_m", "se", "ue_present")
_PLAN = ("links", "active", "serving_operator")
_Arrays = dict[str, NDArray[Any]]


class _Block(Stored):
    count: Annotated[int, Field(ge=1, le=reading.MAX_NETWORKS)]
    description: Description
    rank: Annotated[int, Field(ge=0, le=MAX_APS)]
    arrays: list[str]
    scenario: str | None
    status: str | None
    parameters: Parameters = Parameters()

    def layout(self) -> dict[str, tuple[tuple[int, ...], str]]:
        """The shape and type of each array."""
        config = self.description.settings()
        ues, aps = config.ues, config.aps
        known = {
            "gain_over_noise_db": ((ues, aps), "<f8"),
            "signal": ((ues, aps), "<f8"),
            "variance": ((ues, ues, aps), "<f8"),
            "factor": ((ues, ues, self.rank, aps), "<f8"),
            "ap_operator": ((aps,), "<i8"),
            "ue_operator": ((ues,), "<i8"),
            "pilot": ((ues,), "<i8"),
            "ap_position_m": ((aps, 2), "<f8"),
            "ue_position_m": ((ues, 2), "<f8"),
            "se": ((ues,), "<f8"),
            "ue_present": ((ues,), "|b1"),
            "links": ((ues, aps), "|b1"),
            "active": ((aps,), "|b1"),
            "serving_operator": ((ues,), "<i8"),
        }
        if not {*_STATISTICS, *_REQUIRED} <= set(self.arrays) <= set(known):
            raise ValueError(f"{HEADER} is damaged: a block lists the arrays {self.arrays[:20]}")
        return {name: ((self.count, *known[name][0]), known[name][1]) for name in self.arrays}

    def unpacked_bytes(self) -> int:
        """Its size in memory, once each array is known to be within the limit."""
        entries = [math.prod(shape) for shape, _ in self.layout().values()]
        check_limit("entries in one array", max(entries), reading.MAX_ARRAY_ENTRIES)
        return 8 * sum(entries)


class _Header(Stored):
    blocks: Annotated[list[_Block], Field(min_length=1)]


def _check_totals(networks: int, unpacked_bytes: int) -> None:
    check_limit("networks in one file", networks, reading.MAX_NETWORKS)
    check_limit("bytes of arrays in one file", unpacked_bytes, reading.MAX_UNPACKED_BYTES)


def _split(record: Record) -> tuple[_Block, _Arrays]:
    network = record.network
    found = {name: getattr(network.statistics, name) for name in _STATISTICS}
    found |= {name: getattr(network, name) for name in (*_REQUIRED, *_OPTIONAL)}
    found |= {name: getattr(record.plan, name, None) for name in _PLAN}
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
    for single, run in itertools.groupby(map(_split, records), key=lambda pair: pair[0]):
        most = max(1, _BLOCK_BYTES // single.unpacked_bytes())
        while members := [arrays for _, arrays in itertools.islice(run, most)]:
            yield single.model_copy(update={"count": len(members)}), members


def _entry(name: str) -> zipfile.ZipInfo:
    """Without a date, so that the same networks give the same bytes."""
    entry = zipfile.ZipInfo(name)
    entry.compress_type, entry.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
    return entry


def write_archive(file: Path, records: Iterable[Record]) -> None:
    """Write one block at a time, so that `records` may be drawn as they are needed."""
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
    with unpacking(f"array {member}"), archive.open(member) as stream:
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
    with unpacking("file"), archive.open(HEADER) as stream:
        data = stream.read(size + 1)
    return from_json(data, _Header, HEADER).blocks


def is_our_archive(file: Path) -> bool:
    """Whether a zip file holds just what its header lists."""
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
            if name not in _PLAN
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

    return Contents(starts[-1], network, parameters)
