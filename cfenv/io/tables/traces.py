"""Turn mobility traces that are not tables into rows: SUMO's XML, GPX and ns-2 movements."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from xml.parsers import expat

from cfenv.io import reading
from cfenv.io.decoding import chunks, decoded, marked_encoding, table_bytes
from cfenv.io.reading import check_limit
from cfenv.io.tables.sheets import ExactNumber, Row, Sheet
from cfenv.io.tables.times import seconds_in

VISIT = "(visit)"
"""The heading of an extra column, whose value changes when a UE has left and come back."""
SizeCheck = Callable[[float, int], object]
"""Takes the tracks' span in seconds and the most UEs present at once, and refuses too many."""

_XML = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|fcd-export|gpx)")
_NS2 = re.compile(r"^[ \t]*\$(node_\(|ns_\s+at\s)", re.MULTILINE)
_NS2_LINE = re.compile(
    r'(?:\$ns_\s+at\s+(\S+)\s+"\s*)?\$node_\((\d+)\)\s+(setdest|set\s+[XYZ]_)\s+([^"#;]*)'
)
_MAX_DEPTH, _MAX_BYTES_BETWEEN_TAGS = 100, 2**22


def _sheet(header: list[str], rows: list[Row], notes: list[str]) -> Sheet:
    if not rows:
        raise ValueError("it holds no positions with times")
    return Sheet([Row(0, header), *rows], "", False, notes)


class _FcdReader:
    """Collects rows from SUMO's floating-car data, as its XML elements stream past.

    To save memory it keeps only the rows that interpolation needs: those on either side of a slot's
    start, and the first and last of each visit.
    """

    def __init__(self, slot_s: float, check: SizeCheck) -> None:
        self._slot_s, self._check = slot_s, check
        self._rows: list[Row] = []
        self._step: dict[tuple[str, str], Row] = {}
        self._previous: dict[tuple[str, str], Row] = {}
        self._time, self._start_s, self._previous_s = "", math.nan, -math.inf
        self._shortest_s, self._most = math.inf, 0

    def start(self, path: list[str], attributes: dict[str, str], line: int) -> None:
        if path[-1] == "timestep":
            self._time = attributes.get("time", "")
        elif path[-1] in ("vehicle", "person"):
            name, x, y = (attributes.get(key, "") for key in ("id", "x", "y"))
            cells = [self._time, name, ExactNumber(x), ExactNumber(y), path[-1], self._time]
            self._step[path[-1], name] = Row(line, cells)
            if len(self._step) > self._most:
                self._most = len(self._step)
                self._check(0, self._most)

    def end(self, path: list[str], text: str, line: int) -> None:
        if path[-1] != "timestep":
            return
        now_s = seconds_in(self._time, line)
        if now_s <= self._previous_s:
            raise ValueError(f"row {line}: the time step {self._time} is not after the one before")
        if self._step:
            self._start_s = now_s if math.isnan(self._start_s) else self._start_s
            self._check(now_s - self._start_s, self._most)
        self._keep(now_s)
        self._previous, self._step, self._previous_s = self._step, {}, now_s

    def _keep(self, now_s: float) -> None:
        """Keep the needed rows of the time step that has just ended and of the one before."""
        step_s = now_s - self._previous_s
        self._shortest_s = min(self._shortest_s, step_s)
        follows = step_s <= 1.5 * self._shortest_s  # SUMO may leave out empty time steps.
        # Whether a slot starts between the previous time step and this one.
        at_slot = (now_s - self._start_s + 1e-6) % self._slot_s < step_s + 2e-6
        for key, row in self._step.items():
            if follows and (before := self._previous.pop(key, None)):
                row.cells[-1] = before.cells[-1]  # The visit goes on.
                self._rows += [before, row] if at_slot else []
            else:
                self._rows.append(row)
        self._rows += self._previous.values()  # These are the last rows of their visits.

    def sheet(self) -> Sheet:
        """Return the rows that were kept, each once."""
        rows = {id(row): row for row in [*self._rows, *self._previous.values()]}
        header = ["timestep_time", "vehicle_id", "x", "y", "tag", VISIT]
        return _sheet(header, list(rows.values()), [])


class _GpxReader:
    """Collects rows from GPX. Each track is a UE, and waypoints and routes are ignored."""

    def __init__(self, check: SizeCheck) -> None:
        self._check = check
        self._rows: list[Row] = []
        self._name, self._tracks, self._untimed = "", 0, 0
        self._point = ["", "", ""]

    def start(self, path: list[str], attributes: dict[str, str], line: int) -> None:
        if path[-1] == "trk":
            self._tracks += 1
            self._name = f"track {self._tracks}"
        elif path[-1] == "trkpt":
            self._point = ["", attributes.get("lat", ""), attributes.get("lon", "")]

    def end(self, path: list[str], text: str, line: int) -> None:
        if path[-2:] == ["trk", "name"]:
            self._name = text or self._name
        elif path[-2:] == ["trkpt", "time"]:
            self._point[0] = text
        elif path[-1] == "trkpt" and self._point[0]:
            self._rows.append(Row(line, [*self._point, self._name]))
            check_limit("cells or more", 5 * len(self._rows), reading.MAX_TABLE_CELLS)
            if len(self._rows) % 1000 == 0:  # Parsing every time twice would be slow.
                ends = self._rows[0], self._rows[-1]
                first, last = (seconds_in(row.cells[0], row.number) for row in ends)
                self._check(abs(last - first), 1)
        elif path[-1] == "trkpt":
            self._untimed += 1

    def sheet(self) -> Sheet:
        notes = [f"Skipped the track points without a time: {self._untimed}."]
        return _sheet(["time", "lat", "lon", "ue"], self._rows, notes if self._untimed else [])


class _XmlStream:
    """Parses XML piece by piece, for the reader that its root element selects."""

    def __init__(self, readers: dict[str, _FcdReader | _GpxReader]) -> None:
        self._readers = readers
        self._path: list[str] = []
        self._text: list[str] = []
        self._elements = self._last_tag = 0
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.StartDoctypeDeclHandler = self._doctype

    def _doctype(self, name: str, system: str | None, public: str | None, subset: bool) -> None:
        if subset:
            raise ValueError(
                "its DOCTYPE may declare XML entities, whose expansion can fill the memory: "
                "remove the DOCTYPE"
            )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._path.append(tag.rpartition(":")[2])
        if not self._elements:
            if self._path[0] not in self._readers:
                raise ValueError(
                    f"it is XML with the root <{tag[:40]}>, but only GPX and SUMO's --fcd-output "
                    "are read"
                )
            self._reader = self._readers[self._path[0]]
        self._elements += 1
        self._last_tag = self._parser.CurrentByteIndex
        check_limit("levels of XML elements", len(self._path), _MAX_DEPTH)
        self._text.clear()
        self._reader.start(self._path, attributes, self._parser.CurrentLineNumber)

    def _end(self, tag: str) -> None:
        self._reader.end(self._path, "".join(self._text).strip(), self._parser.CurrentLineNumber)
        self._path.pop()

    def read(self, file: Path) -> Sheet:
        size = 0
        try:
            for chunk in chunks(file, reading.MAX_TEXT_BYTES):
                size += len(chunk)
                self._parser.Parse(chunk, False)
                check_limit("XML elements or more", self._elements, reading.MAX_XML_ELEMENTS)
                check_limit("bytes between tags", size - self._last_tag, _MAX_BYTES_BETWEEN_TAGS)
            self._parser.Parse(b"", True)
        except (expat.ExpatError, LookupError) as error:
            raise ValueError(f"the XML is damaged or cut off ({error})") from None
        return self._reader.sheet()


_Command = tuple[float, int, str, list[float]]
"""An ns-2 command's time, line, last word (setdest, X_, Y_ or Z_) and numbers."""
_Waypoint = tuple[float, float, float, int]
"""A time, x, y and the line that they come from."""


def _ns2_commands(text: str, check: SizeCheck) -> dict[str, list[_Command]]:
    """Parse the commands of each node."""
    nodes: dict[str, list[_Command]] = {}
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if line.startswith("#") or "$god_" in line or "$n" not in line:
            continue
        try:
            if not (match := _NS2_LINE.match(line)) or line.count('"') % 2:
                raise ValueError
            verb = match[3].split()[-1]
            time_s, *values = map(float, [match[1] or "0", *match[4].split()])
            in_range = min([time_s, *values[2:]]) >= 0 and math.isfinite(time_s + sum(values))
            if len(values) != (3 if verb == "setdest" else 1) or not in_range:
                raise ValueError
        except ValueError:
            raise ValueError(
                f"row {number}: {line[:80]!r} is not an ns-2 movement, such as "
                '$ns_ at 2.5 "$node_(0) setdest X Y SPEED"'
            ) from None
        nodes.setdefault(match[2], []).append((time_s, number, verb, values))
        check(time_s, len(nodes))
    return nodes


def _ns2_waypoints(node: str, commands: list[_Command]) -> list[_Waypoint]:
    """Return a node's path. It heads for a destination until it arrives or is redirected."""
    start = {verb: values[0] for time_s, _, verb, values in commands if time_s == 0}
    if not {"X_", "Y_"} <= start.keys():
        raise ValueError(f"node {node} has no starting position: set its X_ and Y_")
    path = [(0.0, start["X_"], start["Y_"], commands[0][1])]
    for time_s, line, verb, values in sorted(commands):
        if verb == "Z_" or (verb != "setdest" and time_s == 0):
            continue
        arrival_s, x, y, _ = path[-1]
        if arrival_s > time_s:
            left_s, from_x, from_y, _ = path[-2]
            share = (time_s - left_s) / (arrival_s - left_s)
            x, y = from_x + share * (x - from_x), from_y + share * (y - from_y)
            path.pop()
        if verb == "setdest":
            path.append((time_s, x, y, line))
            to_x, to_y, speed = values
            if speed > 0:
                path.append((time_s + math.hypot(to_x - x, to_y - y) / speed, to_x, to_y, line))
        else:  # A jump, which takes the shortest time that tracks can tell apart.
            if path[-1][0] == time_s:
                path.pop()
            else:
                path.append((time_s - 1e-6, x, y, line))
            path.append((time_s, *((values[0], y) if verb == "X_" else (x, values[0])), line))
    return path


def _read_ns2(text: str, check: SizeCheck) -> Sheet:
    paths = {node: _ns2_waypoints(node, each) for node, each in _ns2_commands(text, check).items()}
    end_s = max((path[-1][0] for path in paths.values()), default=0)
    rows = [
        Row(line, [*map(ExactNumber, numbers), node, "0"])
        for node, path in paths.items()
        for *numbers, line in [*path, (end_s, *path[-1][1:])]
    ]
    note = "Read ns-2 movements: every node is present from time 0 to the last arrival."
    return _sheet(["time", "x_m", "y_m", "ue", VISIT], rows, [note])


def read_trace(file: Path, slot_s: float, check: SizeCheck) -> Sheet | None:
    """Read a trace as rows, numbered by its lines. Return None for what may be a table."""
    head = next(chunks(file, reading.MAX_TEXT_BYTES), b"")
    text = head.decode(marked_encoding(head) or "utf-8", "ignore").lstrip("\ufeff")
    if _XML.match(text):
        return _XmlStream({"fcd-export": _FcdReader(slot_s, check), "gpx": _GpxReader(check)}).read(
            file
        )
    if _NS2.search(text):
        return _read_ns2(decoded(table_bytes(file)).content, check)
    return None
