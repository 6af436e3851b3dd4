"""Write networks and plans as a MATLAB file of version 7, with the variables that cfenv reads."""

import itertools
import struct
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from pydantic.alias_generators import to_camel

from cfenv.io.matlab import read_variables
from cfenv.io.matlab.variables import INFO, MAX_ENTRIES, SCALARS, Array
from cfenv.io.reading import check_limit, first_bytes
from cfenv.io.records import Info, Record, SlotPlan, to_json
from cfenv.model.config import check_size
from cfenv.model.problem import Problem
from cfenv.model.rates import RateEvaluation
from cfenv.text import printable
from cfenv.timeline.problem import TimelineProblem

_NAMES = {"apNames": "ap_names", "ueNames": "ue_names", "operatorNames": "operator_names"}
_PARAMETERS = {to_camel(each.name) for each in (*Problem.PARAMETERS, *TimelineProblem.PARAMETERS)}
_WRITTEN = {
    *("gainOverNoisedB", "bk", "Ck", "apOperator", "ueOperator", "pilotIndex", "SEtarget"),
    *("APpositions", "UEpositions", "links", "active", "operatorPowerW", "servingOperator"),
    *("unserved", "costJ", "SE", "feasible", "maxPowerW", "totalPowerW", "scenario", "status"),
    *("powerMw", "allowedLinks", "value"),
    *("uePresent", "slotS", "L", "K", INFO, *SCALARS, *_NAMES, *_PARAMETERS),
}


def _arrays(record: Record) -> dict[str, Array]:
    """Return one set-up's arrays as MATLAB expects them: APs first, indices from 1, all double."""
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
    for name, table in ("powerMw", record.power_mw), ("allowedLinks", record.allowed_links):
        found[name] = None if table is None else table.T
    if isinstance(plan, RateEvaluation):
        found |= {"links": plan.links.T, "SE": plan.se, "value": plan.value}
        found["feasible"], plan = plan.feasible, None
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
    """Encode a data element: its type, its length, and the data padded to 8 bytes."""
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


def _matrix(name: str, kind: int, shape: tuple[int, int], content: bytes) -> bytes:
    """Encode an array element of the MATLAB class `kind`: 1 for cells, 4 for characters."""
    flags, size = struct.pack("=II", kind, 0), struct.pack("=ii", *shape)
    return _field(14, _field(6, flags) + _field(5, size) + _field(1, name.encode()) + content)


def _cell_array(name: str, columns: Sequence[Sequence[str]]) -> bytes:
    """Encode columns of texts as a cell array, after MathWorks' "MAT-File Format".

    SciPy writes UTF-8, which Octave cuts short. Both read UTF-16, as MATLAB writes it, but they
    count its surrogate pairs differently, so a text that has any is in UTF-32.
    """
    cells = []
    for text in map(printable, itertools.chain(*columns)):
        kind, codec = (17, "utf-16") if max(text, default="") <= "\uffff" else (18, "utf-32")
        data = text.encode(codec).removeprefix("".encode(codec))
        cells.append(_matrix("", 4, (1, len(text)), _field(kind, data)))
    return _matrix(name, 1, (len(columns[0]), len(columns)), b"".join(cells))


def _shared_info(record: Record) -> Info:
    """Return what all set-ups of a file must share. In a timeline the UEs' names may change."""
    update: dict[str, Any] = {"notes": [], "parameters": record.parameters}
    names: dict[str, Any] = {"ue_names": []} if record.parameters.slots else {}
    return Info.of(record.network).model_copy(update=update | names)


def is_our_matlab(file: Path) -> bool:
    """Return whether a file is as cfenv wrote it: compressed, with only our variables."""
    head = first_bytes(file)
    if not head.startswith(b"MATLAB 5.0 MAT-file Platform") or 15 not in head[128:132]:
        return False
    names = list(read_variables(file))
    return names[-1] == INFO and set(names) <= _WRITTEN


def write_matlab(file: Path, records: Iterable[Record]) -> None:
    """Write the records as set-ups that are stacked on a last axis."""
    kept: list[Record] = []
    setups: list[dict[str, Array]] = []
    for record in records:
        kept.append(record)
        setups.append(_arrays(record))
        if len(kept) > (kept[0].parameters.slots or len(kept)):
            raise ValueError("a .mat file holds one timeline: use .npz, or one .mat file each")
        if _shared_info(record) != _shared_info(kept[0]) or setups[-1].keys() != setups[0].keys():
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
    names = {key: [list(getattr(network, key))] for key in _NAMES.values()}
    update: dict[str, Any] = {"scenario": scenario, "ue_names": list(network.ue_names)}
    if any(record.network.ue_names != network.ue_names for record in kept):
        update["slot_ue_names"] = names["ue_names"] = [list(r.network.ue_names) for r in kept]
    info = to_json(_shared_info(kept[0]).model_copy(update=update))
    check_limit(f"bytes in {INFO} for .mat", len(info), MAX_ENTRIES[INFO])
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
    stored = parameters.model_dump(exclude_defaults=True, exclude={"slots"})
    variables |= {to_camel(name): value for name, value in stored.items()}
    if kept[0].scenario and not parameters.slots:
        variables["objective"] = parameters.objective
    stream: Any  # SciPy takes a stream too, though its stubs do not say so.
    with file.open("wb") as stream:
        scipy.io.savemat(stream, variables, do_compression=True, oned_as="column")
        for name, key in _NAMES.items():
            stream.write(_cell_array(name, names[key]))
        codes = np.frombuffer(info, np.uint8)[None]
        scipy.io.savemat(stream, {INFO: codes}, do_compression=True)  # This one appends.
