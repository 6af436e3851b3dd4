"""`RadioMap`: the path gain from each AP to each cell of a grid."""

import functools
import hashlib
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfenv.arrays import (
    Bools,
    Floats,
    as_floats,
    as_indices,
    as_numbers,
    as_switches,
    read_only,
    require,
)
from cfenv.checks import warn
from cfenv.maps.streets import Streets
from cfenv.text import counted

MAX_GAINS = 2**27
"""The limit on APs × cells, which take 1 GiB in float64."""
MAX_CELLS = 2**23
"""The limit on cells, whose graph of streets takes about 1 GB."""
REQUIRED = ("path_gain_db", "ap_position_m", "cell_m")
OPTIONAL = ("origin_m", "walkable", "ap_operator", "destination_weight", "buildings", "credit")


class RadioMap:
    """The path gains of a place, on a grid of square cells. It is immutable.

    A UE gets the gains of the cell in which it stands, in place of the model's path loss and
    shadowing. Row i and column j of a grid is the cell whose lower corner is at
    `origin_m` + (j, i) × `cell_m`, so rows run along y and columns along x.

    Args:
        path_gain_db: (L, Y, X), negative and without the noise, with −inf where there is no path.
        ap_position_m: (L, 2), the APs' x and y, or (L, 3) with their heights.
        cell_m: The side of a cell.
        origin_m: The x and y of the corner of cell [0, 0].
        walkable: (Y, X), the cells in which UEs are drawn and walk. By default all with a path.
        ap_operator: (L,), each AP's owner, from 0 and without gaps. By default as in `Config`.
        destination_weight: (Y, X), in proportion to which UEs and their destinations are drawn
            among the walkable cells. By default all are equally likely.
        buildings: (Y, X), the cells that pictures show as buildings.
        credit: The source and the licence of the data.

    Attributes:
        ap_height_m: (L,), the third column of `ap_position_m`, or None. Each argument is an
            attribute too, and the attribute `ap_position_m` is always (L, 2).

    Raises:
        ValueError: If the shapes disagree, a gain is NaN or not negative, no cell is walkable, or
            the map has more than 2²⁷ gains or 2²³ cells.

    Example:
        >>> import cfenv
        >>> gains_db = [[[-70, -80, -90]], [[-95, -85, -75]]]  # Two APs at the ends of a street
        >>> site = cfenv.RadioMap(gains_db, [[0, 0], [30, 0]], cell_m=10)
        >>> site.path_gain_at([[25, 5]]).tolist()
        [[-90.0, -75.0]]
        >>> cfenv.generate({"radio_map": site, "ues": 3}, seed=0)
        <Network of 3 UEs, 2 APs and 2 operators>
    """

    path_gain_db: NDArray[np.floating[Any]]
    ap_position_m: Floats
    ap_height_m: Floats | None
    cell_m: float
    origin_m: Floats
    walkable: Bools
    ap_operator: NDArray[np.int64] | None
    destination_weight: Floats | None
    buildings: Bools | None
    credit: str
    source: str | None = None
    """The .npz file or the shipped map that it was read from. Internal."""

    def __init__(
        self,
        path_gain_db: ArrayLike,
        ap_position_m: ArrayLike,
        cell_m: float,
        origin_m: ArrayLike = (0, 0),
        walkable: ArrayLike | None = None,
        ap_operator: ArrayLike | None = None,
        *,
        destination_weight: ArrayLike | None = None,
        buildings: ArrayLike | None = None,
        credit: str = "",
    ) -> None:
        sites = as_floats("ap_position_m", ap_position_m)
        if sites.ndim != 2 or len(sites) == 0 or sites.shape[1] not in (2, 3):
            raise ValueError(f"ap_position_m must have shape (APs, 2 or 3), not {sites.shape}")
        if (side_m := as_floats("cell_m", cell_m)).size != 1 or side_m.item() <= 0:
            raise ValueError(f"cell_m must be one positive number of metres, not {cell_m!r}")
        gain_db = _checked_path_gains(path_gain_db, len(sites))
        aps, grid = len(gain_db), gain_db.shape[1:]
        if walkable is None:
            walkable = gain_db.max(axis=0) > -np.inf
        if ap_operator is not None:
            ap_operator = as_indices("ap_operator", ap_operator, aps, 0, aps - 1)
            if not (owned := np.bincount(ap_operator)).all():
                raise ValueError(f"ap_operator counts from 0, but {owned.argmin()} owns no AP")
        if destination_weight is not None:
            weight = destination_weight = as_floats("destination_weight", destination_weight, grid)
            require("destination_weight", weight, weight >= 0, "at least 0")
        vars(self).update(
            path_gain_db=gain_db,
            ap_position_m=read_only(sites[:, :2].copy()),
            ap_height_m=sites[:, 2] if sites.shape[1] == 3 else None,
            cell_m=side_m.item(),
            origin_m=as_floats("origin_m", origin_m, (2,)),
            walkable=as_switches("walkable", walkable, grid),
            ap_operator=ap_operator,
            destination_weight=destination_weight,
            buildings=None if buildings is None else as_switches("buildings", buildings, grid),
            credit=str(credit),
        )
        if not self.walkable.any():
            cause = "walkable is False" if gain_db.max() > -np.inf else "path_gain_db is -inf"
            raise ValueError(f"the map has no walkable cell: {cause} everywhere")
        if self.destination_weight is not None and not self.destination_weight[self.walkable].any():
            raise ValueError("destination_weight is 0 in every walkable cell")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a RadioMap is immutable: make a new one to change {name}")

    def __deepcopy__(self, _: Any) -> Self:
        return self  # Gymnasium copies an environment's arguments, and a map may be large.

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(type(self), **self.arguments()), (), {"source": self.source}

    def __repr__(self) -> str:
        aps, rows, columns = self.path_gain_db.shape
        cells = f"{rows} × {columns} cells of {self.cell_m:g} m"
        return f"<RadioMap of {counted(aps, 'AP')} and {cells}>"

    def arguments(self) -> dict[str, Any]:
        """Return the keywords that make this map again, which are also the keys of its .npz file.

        Example:
            >>> import cfenv
            >>> site = cfenv.RadioMap([[[-70, -80]]], [[0, 0]], cell_m=10)
            >>> busy = cfenv.RadioMap(**site.arguments() | {"destination_weight": [[9, 1]]})
            >>> busy.destination_weight.tolist()
            [[9.0, 1.0]]
        """
        values = {name: getattr(self, name) for name in (*REQUIRED, *OPTIONAL)}
        if self.ap_height_m is not None:
            values["ap_position_m"] = np.column_stack([self.ap_position_m, self.ap_height_m])
        return {name: value for name, value in values.items() if value is not None}

    @property
    def extent_m(self) -> tuple[float, float, float, float]:
        """The least and the greatest x, and then y, as `imshow` takes them with origin="lower"."""
        (x, y), (rows, columns) = self.origin_m.tolist(), self.walkable.shape
        return x, x + columns * self.cell_m, y, y + rows * self.cell_m

    @functools.cached_property
    def best_gain_db(self) -> Floats:
        """(Y, X): the path gain of each cell's strongest AP."""
        best: Floats = self.path_gain_db.max(axis=0).astype(np.float64)
        return read_only(best)

    @functools.cached_property
    def digest(self) -> str:
        """A hash of the map's content, by which a configuration recognises it. Internal."""
        hashed = hashlib.sha256()
        for name, value in self.arguments().items():
            hashed.update(f"{name}{np.shape(value)}".encode())
            hashed.update(np.ascontiguousarray(value).data)
        return hashed.hexdigest()[:12]

    @functools.cached_property
    def streets(self) -> Streets:
        """The graph of the walkable cells. Internal."""
        return Streets(self.walkable, self.destination_weight, self.cell_m, self.origin_m)

    def path_gain_at(
        self,
        ue_position_m: ArrayLike,
        present: ArrayLike | None = None,
        ue_names: ArrayLike | None = None,
    ) -> Floats:
        """Look up the path gains of the cells in which UEs stand, without interpolation.

        A UE in a cell with no path to any AP raises an `InputWarning`.

        Args:
            ue_position_m: (K, 2), the UEs' x and y, or (T, K, 2) for each slot.
            present: (K,) or (T, K), the UEs to look up, by default all. The others get −inf.
            ue_names: (K,) or (T, K), the UEs' names for messages.

        Returns:
            (K, L) or (T, K, L), in dB.

        Raises:
            ValueError: If a UE is outside the map.

        Example:
            >>> import cfenv
            >>> cfenv.RadioMap([[[-70, -80]]], [[0, 0]], cell_m=10).path_gain_at([[12, 3]]).tolist()
            [[-80.0]]
        """
        position = as_floats("ue_position_m", ue_position_m)
        if position.ndim not in (2, 3) or position.shape[-1] != 2:
            raise ValueError(f"ue_position_m must be (K, 2) or (T, K, 2), not {position.shape}")
        wanted = np.full(position.shape[:-1], True if present is None else present, np.bool_)

        def first_of(faulty: Bools) -> str:
            *slot, k = index = tuple(np.argwhere(faulty)[0].tolist())
            who = f"UE {k}"
            if ue_names is not None and np.size(ue_names):
                who = f"the UE {str(np.broadcast_to(ue_names, faulty.shape)[index])!r}"
            when = f" in slot {slot[0]}" if slot else ""
            return "{}{} is at ({:.10g}, {:.10g}) m".format(who, when, *position[index].round(3))

        cell = np.floor((position - self.origin_m) / self.cell_m)
        inside = ((cell >= 0) & (cell < self.walkable.shape[::-1])).all(axis=-1)
        if (outside := wanted & ~inside).any():
            area = "x from {:.10g} to {:.10g} and y from {:.10g} to {:.10g}".format(*self.extent_m)
            raise ValueError(f"{first_of(outside)}, outside the radio map, which covers {area} m")
        column, row = cell[wanted].astype(np.int64).T
        gain_db = np.full((*wanted.shape, len(self.path_gain_db)), -np.inf)
        gain_db[wanted] = self.path_gain_db[:, row, column].T
        if (cut_off := wanted & (gain_db.max(axis=-1) == -np.inf)).any():
            others = f" ({cut_off.sum():,} positions are like that)" if cut_off.sum() > 1 else ""
            warn(f"{first_of(cut_off)}, where the radio map has no path to any AP{others}")
        return gain_db


def check_map_size(aps: int, cells: int) -> None:
    """Refuse a map that is too large. Call it before allocating."""
    if aps * cells > MAX_GAINS or cells > MAX_CELLS:
        raise ValueError(
            f"the radio map is too large: {aps * cells:,} gains in {cells:,} cells; the limits are "
            f"{MAX_GAINS:,} and {MAX_CELLS:,}. Crop it, or use larger cells"
        )


def _checked_path_gains(path_gain_db: ArrayLike, aps: int) -> NDArray[np.floating[Any]]:
    """Return a read-only copy (L, Y, X). Single precision stays so, to halve a large map."""
    given = as_numbers("path_gain_db", path_gain_db, None)
    if given.ndim != 3 or given.size == 0:
        raise ValueError(f"path_gain_db must have shape (APs, Y, X), not {given.shape}")
    if aps in given.shape and len(given) != aps:
        raise ValueError(
            f"the first axis of path_gain_db must be the {aps} APs of ap_position_m, but its shape "
            f"is {given.shape}: transpose it to (APs, Y, X), with y before x"
        )
    if len(given) != aps:
        raise ValueError(
            f"path_gain_db has {len(given)} APs on its first axis, but ap_position_m has {aps}"
        )
    check_map_size(aps, given[0].size)
    single = given.dtype.kind == "f" and given.dtype.itemsize <= 4
    gain: NDArray[Any] = np.array(given, np.float32 if single else np.float64, order="C")
    gain[np.ma.getmask(path_gain_db)] = -np.inf
    if not gain.max() < 0:
        require("path_gain_db", gain, ~np.isnan(gain), "-inf where there is no path, and not NaN")
        require("path_gain_db", gain, gain < 0, negative_db_rule(gain))
    return read_only(gain)


def negative_db_rule(gain: NDArray[np.floating[Any]]) -> str:
    """Word the rule that gains break if some are not negative, with the likely cause."""
    lowest = gain.min(where=gain > -np.inf, initial=np.inf)
    if lowest >= 0 and gain.max() <= 1:
        return "in dB, and not linear (use 10 log10 of linear gains)"
    if lowest >= 0:
        return "negative gains, and not positive losses (negate losses)"
    return "negative, without transmit power or noise, and -inf where there is no path"
