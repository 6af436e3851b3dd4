"""How a second table refers to the sites."""

from collections.abc import Sequence

import numpy as np

from cfenv.arrays import Ints
from cfenv.io.reading import suggestion
from cfenv.io.tables.cells import identity
from cfenv.io.tables.sheets import Row

_DIGITS = "0123456789"


def _some(names: Sequence[str]) -> str:
    distinct = [repr(name[:40]) for name in dict.fromkeys(names)]
    return ", ".join(distinct[:4]) + (", …" if distinct[4:] else "")


class Labels:
    """The APs or the UEs of the table of sites, to be found by their labels."""

    def __init__(self, kind: str, names: Sequence[str]) -> None:
        self.kind, self.names = kind, names
        self._places = {identity(name): place for place, name in enumerate(names)}
        self._unnamed = list(names) == [f"{kind} {place}" for place in range(len(names))]

    def find(self, labels: Sequence[str]) -> list[int | None]:
        """Each label's site. Sites without names go by number: from 0 if 0 occurs, else from 1."""
        keys, places = [identity(label) for label in labels], self._places
        if self._unnamed:
            bare = [key.removeprefix(self.kind.lower()).lstrip(" _") for key in keys]
            first = 0 if "0" in bare else 1
            keys, places = bare, {str(first + place): place for place in range(len(self.names))}
        return [places.get(key) for key in keys]

    def counted_by(self, labels: Sequence[str]) -> bool:
        """Whether the labels only count the sites, like pandas' 0, 1, 2 or R's V1, V2, V3."""
        keys, names = [identity(label) for label in labels], list(self._places)
        stem = keys[0].rstrip(_DIGITS) if keys else ""
        numbers = [key.removeprefix(stem).lstrip("0") or "0" for key in keys]
        runs = [[str(first + n) for n in range(len(names))] for first in (0, 1)]
        if numbers not in runs or None not in self.find(labels):
            return False
        if keys[0] == "0":
            return True
        # Such labels may be meant as names, if the sites' own are numbered in another way.
        own = [name[len(name.rstrip(_DIGITS)) :].lstrip("0") or "0" for name in names]
        shuffled = own != numbers and set(own) == set(numbers)
        return not shuffled and set(self.find(labels)) == {None}

    def hits(self, labels: Sequence[str]) -> float:
        """The share of labels and sites that match."""
        return len(set(self.find(labels)) - {None}) / max(len(labels), len(self.names))

    def places(self, labels: Sequence[str], rows: Sequence[Row]) -> Ints:
        found = self.find(labels)
        if len(set(labels)) > 1 and set(found) == {None}:
            raise ValueError(
                f"row {rows[0].number}: none of {_some(labels)} is among the table of sites' "
                f"{self.kind}s, which are {_some(self.names)}"
            )
        if None in found:
            label, row = labels[found.index(None)], rows[found.index(None)]
            raise ValueError(
                f"row {row.number}: the table of sites has no {self.kind} {label[:40]!r}"
                f"{suggestion(label, self.names)}"
            )
        return np.array(found, dtype=np.int64)

    def order(self, labels: Sequence[str], rows: Sequence[Row]) -> Ints:
        """For each site, the place of its label, which must occur once."""
        if self.counted_by(labels):
            return np.arange(len(labels))
        places = self.places(labels, rows)
        counts = np.bincount(places, minlength=len(self.names))
        if counts.max() > 1:
            again = np.flatnonzero(places == counts.argmax())[1]
            raise ValueError(f"row {rows[again].number}: duplicate {self.kind} {labels[again]!r}")
        if counts.min() == 0:
            raise ValueError(f"no gains for the {self.kind} {self.names[int(counts.argmin())]!r}")
        return np.argsort(places)
