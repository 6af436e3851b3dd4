"""Networks and plans in the layout that we read, as a file of MATLAB's version 7."""

import struct
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from cfenv.io.description import Info, to_json
from cfenv.io.matlab import read_variables
from cfenv.io.matlab.variables import INFO, MAX_ENTRIES, SCALARS, Array
from cfenv.io.reading import check_limit, first_bytes
from cfenv.io.records import Record, SlotPlan
from cfenv.model.limits import check_size
from cfenv.text import printable

_NAMES = {"apNames": "ap_names", "ueNames": "ue_names", "operatorNames": "operator_names"}
_PRICES = {"slotS": "slot_s", "wakeJ": "wake_j", "handoverJ": "handover_j", "outageJ": "outage_j"}
_WRITTEN = {
    *("gainOverNoisedB", "bk", "Ck", "apOperator", "ueOperator", "pilotIndex", "SEtarget"),
    *("APpositions", "UEpositions", "links", "active", "operatorPowerW", "servingOperator"),
    *("unserved", "costJ", "SE", "feasible", "maxPowerW", "totalPowerW", "scenario", "status"),
    *("uePresent", "objective", "L", "K", INFO, *SCALARS, *_NAMES, *_PRICES),
}


def _arrays(record: Record) -> dict[str, Array]:
    """What differs between set-ups: AP first, counted from 1, and all double as MATLAB expects."""
    network, plan = record.network, record.plan
    ues, aps, _ = network.size
    check_size(ues, aps, dense=True)
    c = np.empty((aps, aps, ues, ues))
    for k, i in np.ndindex(ues, ues):
        c[:, :, k, i] = network.statistics.dense(k, i)
    found: dict[str, Any] = {
        "gainOverNoisedB": network.gain_over_noise_db.T,
        "bk": network.statistics.signal.T,
        "Ck": c,
        "apOperator": network.ap_operator + 1,
        "ueOperator": network.ue_operator + 1,
        "pilotIndex": None if network.pilot is None else network.pilot + 1,
        "SEtarget": network.se,
        "uePresent": ~network.absent,
    }
    for name, xy in ("APpositions", network.ap_position_m), ("UEpositions", network.ue_position_m):
        found[name] = None if xy is None else xy[:, 0] + 1j * xy[:, 1]
    if plan is not None:
        found |= {"links": plan.links.T, "active": plan.active, "operatorPowerW": plan.power_w}
    if isinstance(plan, SlotPlan):
        found |= {
            "servingOperator": plan.serving_operator + 1,
            "unserved": plan.unserved,
            "costJ": plan.terms_j,
        }
    elif plan is not None:
        found |= {
            "servingOperator": plan.ue_operator + 1,
            "SE": plan.se,
            "feasible": plan.feasible,
            "maxPowerW": plan.max_power_w,
            "totalPowerW": plan.total_power_w,
        }
    return {name: np.asarray(value) * 1.0 for name, value in found.items() if value is not None}


def _field(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


def _matrix(name: str, kind: int, shape: tuple[int, int], content: bytes) -> bytes:
    flags, size = struct.pack("=II", kind, 0), struct.pack("=ii", *shape)
    return _field(14, _field(6, flags) + _field(5, size) + _field(1, name.encode()) + content)


def _names(name: str, texts: Sequence[str]) -> bytes:
    """A column of cells, after MathWorks' "MAT-File Format".

    SciPy writes UTF-8, which Octave cuts short. Both read UTF-16, as MATLAB writes it, but they
    count its surrogate pairs differently, so a text that has any is in UTF-32.
    """
    cells = []
    for text in map(printable, texts):
        kind, codec = (17, "utf-16") if max(text, default="") <= "\uffff" else (18, "utf-32")
        data = text.encode(codec).removeprefix("".encode(codec))
        cells.append(_matrix("", 4, (1, len(text)), _field(kind, data)))
    return _matrix(name, 1, (len(cells), 1), b"".join(cells))


def _info(record: Record) -> Info:
    return Info.of(record.network).model_copy(update={"notes": [], "parameters": record.parameters})


def is_our_matlab(file: Path) -> bool:
    """Whether a file is as SciPy wrote it for us: compressed, with our variables, the info last."""
    head = first_bytes(file)
    if not head.startswith(b"MATLAB 5.0 MAT-file Platform") or 15 not in head[128:132]:
        return False
    names = list(read_variables(file))
    return names[-1] == INFO and set(names) <= _WRITTEN


def write_matlab(file: Path, records: Iterable[Record]) -> None:
    """Write the set-ups stacked on a last axis."""
    kept: list[Record] = []
    setups: list[dict[str, Array]] = []
    for record in records:
        kept.append(record)
        setups.append(_arrays(record))
        if len(kept) > (kept[0].parameters.slots or len(kept)):
            raise ValueError("a .mat file holds one timeline: use .npz, or one .mat file each")
        if _info(record) != _info(kept[0]) or setups[-1].keys() != setups[0].keys():
            raise ValueError(
                f"network {len(kept) - 1} differs from the first in its configuration, its names "
                "or what it holds, so they cannot be stacked: use .npz, or one .mat file each"
            )
        for name in setups[0].keys() & MAX_ENTRIES.keys():
            # MATLAB's version 7 holds less than 2 GiB in one variable.
            limit = min(MAX_ENTRIES[name], 2**28 - 64)
            check_limit(f"entries in {name} for .mat", setups[0][name].size * len(kept), limit)
    network, parameters = kept[0].network, kept[0].parameters
    scenarios = {record.scenario for record in kept}
    scenario = scenarios.pop() if len(scenarios) == 1 else None
    info = _info(kept[0]).model_copy(update={"scenario": scenario})
    variables: dict[str, Any] = {
        name: np.stack([each[name] for each in setups], axis=-1) if len(kept) > 1 else array
        for name, array in setups[0].items()
    }
    if variables["uePresent"].all():
        del variables["uePresent"]
    scalars = SCALARS | {"L": "aps", "K": "ues"}
    variables |= {name: float(getattr(network.config, key)) for name, key in scalars.items()}
    for key in ("scenario", "status"):
        if all(words := [getattr(record, key) for record in kept]):
            variables[key] = (
                np.array(words, object) if len(kept) > 1 and not parameters.slots else words[0]
            )
    if parameters.slots:
        variables |= {
            name: x for name, key in _PRICES.items() if (x := getattr(parameters, key)) is not None
        }
    elif kept[0].scenario:
        variables["objective"] = parameters.objective
    stream: Any  # SciPy takes a stream too, though its stubs do not say so.
    with file.open("wb") as stream:
        scipy.io.savemat(stream, variables, do_compression=True, oned_as="column")
        for name, key in _NAMES.items():
            stream.write(_names(name, getattr(network, key)))
        codes = np.frombuffer(to_json(info), np.uint8)[None]
        scipy.io.savemat(stream, {INFO: codes}, do_compression=True)  # This one appends.
