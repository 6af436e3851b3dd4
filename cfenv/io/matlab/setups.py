"""Turn a MATLAB file's variables into networks, with a note for each assumed value."""

from typing import Any

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.io.configs import with_enough_dus, with_file_values, with_user_costs
from cfenv.io.matlab.channels import Channels, check_orientation, correlation_coefficient
from cfenv.io.matlab.variables import (
    CROSS_CHECKS,
    INFO,
    MAX_ENTRIES,
    SCALARS,
    Array,
    Variables,
    numeric_array,
    per_setup,
    require_entries,
)
from cfenv.io.reading import Contents, Options, nearest
from cfenv.io.records import NAMES, Info, from_json
from cfenv.model.config import MAX_OPERATORS, MAX_REALISATIONS, Config
from cfenv.model.generator import (
    assemble_network,
    counting_idle_ues,
    default_ap_operator,
    default_ue_operator,
    is_grid,
)
from cfenv.model.network import Network
from cfenv.model.problem import SE_RULE, is_valid_se
from cfenv.model.propagation import offsets_m
from cfenv.text import counted

_MEANINGS = {
    "N": "the antennas per AP",
    "tau_p": "the pilots",
    "tau_c": "the coherence block",
    "p": "the pilot power in mW",
    "rho_tot": "an AP's power in mW",
    "squareLength": "the area's side in metres",
}

_MIN_LINKS_TO_CHECK = 40
"""With this many links, it is hardly chance if the gains do not fall with distance."""


class _Setups:
    """The set-ups of a file. What they share is checked on construction.

    Attributes:
        count: The number of set-ups.
        computed: Whether we compute the statistics, because the file has none.
        stored: The configuration in a file that cfenv wrote, and otherwise None.
    """

    def __init__(self, variables: Variables, options: Options) -> None:
        self._variables, self._user_config, self._seed = variables, options.config, options.seed
        self._over_time = options.over_time
        self._notes: list[str] = []
        self._info = self._description()
        self._channels = Channels(variables, self._notes, ours=self._info is not None)
        self.computed = self._channels.is_computed
        aps, ues, self.count = self._channels.gain_db.shape
        self._lengths = {"L": aps, "K": ues}
        if self._info and (len(self._info.ap_names), len(self._info.ue_names)) != (aps, ues):
            self._notes.append(f"Ignored {INFO}, which describes a network of another size.")
            self._info = None
        self.stored = self._info.settings() if self._info else None
        self._pilot = self._indices("pilotIndex", "K", 1, MAX_REALISATIONS)
        self._ap_operator = self._indices("apOperator", "L", 1, MAX_OPERATORS)
        # In a file that cfenv wrote, 0 means no home operator. In any other it is refused, since
        # it suggests that the operators were counted from 0.
        self._ue_operator = self._indices("ueOperator", "K", 0 if self._info else 1, MAX_OPERATORS)
        # The position variables that hold a single set of points, although there are many set-ups.
        self._shared: set[str] = set()
        self._aps, self._ues = self._points("APpositions", "L"), self._points("UEpositions", "K")
        self._se, self._present = self._targets(), self._presence()
        self._file_values = {"aps": aps, "ues": ues, **self._scalars()}
        self._note_misspellings()

    def _description(self) -> Info | None:
        """Read the names and settings that cfenv stores in its own files."""
        if INFO not in self._variables:
            return None
        codes = numeric_array(self._variables, INFO).clip(0, 255).astype(np.uint8)
        return from_json(codes.tobytes(), Info, INFO)

    def _vectors(self, name: str, array: Array, symbol: str) -> Array:
        """Reshape a variable to (L or K, set-ups), as `symbol` says."""
        return per_setup(name, array, symbol, (self._lengths[symbol],), self.count)

    def _indices(self, name: str, symbol: str, low: int, high: int) -> Ints | None:
        """Read MATLAB indices from `low` to `high` as (L or K, set-ups), counted from 0."""
        if name not in self._variables:
            return None
        array = numeric_array(self._variables, name)
        valid = (array >= low) & (array <= high) & (array == np.floor(array))
        require_entries(
            name, array, valid, f"it must be a whole number from 1 to {high}: indices start at 1"
        )
        return self._vectors(name, array, symbol).astype(np.int64) - 1

    def _points(self, name: str, symbol: str) -> Floats | None:
        """Read positions, complex or in two columns, as (set-ups, L or K, 2)."""
        if name not in self._variables:
            return None
        array = numeric_array(self._variables, name, real=False)
        if array.dtype.kind != "c" and array.shape[:2] == (self._lengths[symbol], 2):
            self._notes.append(f"Read the two real columns of {name} as x and y.")
            array = array[:, :1] + 1j * array[:, 1:]
        points = self._vectors(name, array, symbol).T
        if array.size < points.size:
            self._shared.add(name)
        return np.stack([points.real, points.imag], axis=-1)

    def _targets(self) -> Floats | None:
        """Read the SE targets as (K, set-ups)."""
        if "SEtarget" not in self._variables:
            return None
        se = numeric_array(self._variables, "SEtarget", allow_nan=self._info is not None)
        require_entries("SEtarget", se, is_valid_se(se) | np.isnan(se), f"it must be {SE_RULE}")
        each = np.full((self._lengths["K"], 1), se.item()) if se.size == 1 else se
        return self._vectors("SEtarget", each, "K")

    def _presence(self) -> Bools | None:
        """Read whether each UE is present, as (K, set-ups)."""
        if "uePresent" not in self._variables:
            return None
        present = numeric_array(self._variables, "uePresent")
        require_entries("uePresent", present, (present == 0) | (present == 1), "it must be 0 or 1")
        return self._vectors("uePresent", present, "K").astype(np.bool_)

    def _scalars(self) -> dict[str, Any]:
        """Return the configuration values that the file's scalars and channels determine."""
        file_values: dict[str, Any] = {}
        taken = []
        for name, key in (SCALARS | {"squareLength": "side_m"}).items():
            if isinstance(found := self._variables.get(name), str):
                self._notes.append(f"Ignored {name}, which is {found}.")
            elif found is not None:
                array, whole = numeric_array(self._variables, name), name in ("N", "tau_p", "tau_c")
                require_entries(
                    name, array, array == array.flat[0], "it must be one number for all"
                )
                valid = (array > 0) & ((array == np.floor(array)) | (not whole))
                require_entries(
                    name, array, valid, f"it must be a positive{' whole' * whole} number"
                )
                file_values[key] = int(array.flat[0]) if whole else float(array.flat[0])
                taken.append(f"{name} = {file_values[key]:g} as {_MEANINGS[name]}")
        if taken and self._info is None:
            self._notes.append(f"Took {', '.join(taken)}.")
        antennas = self._channels.antennas
        if antennas and file_values.setdefault("antennas", antennas) != antennas:
            raise ValueError(f"N is {file_values['antennas']}, but R is for {antennas} antennas")
        if self._channels.is_uncorrelated:
            file_values["fading"] = "uncorrelated"
        return file_values

    def _note_misspellings(self) -> None:
        """Note each unused variable whose name is close to one that the file lacks."""
        others = [name for name in self._variables if name not in MAX_ENTRIES]
        for name in MAX_ENTRIES:
            missing = name not in self._variables and len(name) > 1 and name not in CROSS_CHECKS
            if missing and (close := nearest(name, others, cutoff=0.88)):
                self._notes.append(f"Ignored {close}: rename it if it is meant as {name}.")

    def _config(self, index: int, notes: list[str]) -> Config:
        """Return a set-up's configuration. Its DUs and its wrap-around are settled later."""
        base = self.stored or self._user_config
        file_values = dict(self._file_values)
        owners = {"ap_operator": self._ap_operator, "ue_operator": self._ue_operator}
        highest = max(
            (int(x[:, index].max()) + 1 for x in owners.values() if x is not None), default=0
        )
        if self._ap_operator is not None:
            file_values["operators"] = max(highest, base.operators if self._info else 0)
        elif "operators" not in base.model_fields_set or highest > base.operators:
            file_values["operators"] = max(highest, min(base.operators, file_values["aps"]))
        for key, array in owners.items():
            if array is not None and getattr(base, key) != tuple(array[:, index].tolist()):
                file_values[key] = None
        pilots = 0 if self._pilot is None else int(self._pilot.max()) + 1
        if pilots > file_values.get("tau_p", pilots):
            raise ValueError(f"pilotIndex goes up to {pilots}, but tau_p is {file_values['tau_p']}")
        if pilots > base.tau_p:
            file_values.setdefault("tau_p", pilots)
        config = with_file_values(base, file_values, notes)
        if config.precoder == "mr" and not (self.computed or self.stored):
            notes.append(
                "Took bk and Ck to be those of MR precoding: precoder = mr changes only the "
                "processing load. To compute MR's statistics, leave them out of the file."
            )
        if assumed := [
            (name, key) for name, key in SCALARS.items() if key not in self._file_values
        ]:
            values = ", ".join(
                f"{name} = {getattr(config, key):g}{' mW' * key.endswith('_mw')}"
                for name, key in assumed
            )
            notes.append(f"Assumed {values}, which the file does not give.")
        return config

    def _operators(
        self, index: int, config: Config, points: Floats | None, notes: list[str]
    ) -> tuple[Ints, Ints]:
        """Return the operator of each AP and of each UE, from the file or by default."""
        operators = counted(config.operators, "operator")
        if self._ap_operator is not None:
            aps = self._ap_operator[:, index]
        else:
            aps = default_ap_operator(config, points)
            in_turn = np.array_equal(aps, np.arange(config.aps) % config.operators)
            rule = "in turn" if in_turn else "as a checkerboard"
            how = rule if config.ap_operator is None else "as configured"
            notes.append(f"No apOperator: assumed {operators}, owning the APs {how}.")
        if self._ue_operator is not None:
            ues = self._ue_operator[:, index]
        else:
            ues = default_ue_operator(config)
            how = "in equal blocks" if config.ue_operator is None else "as configured"
            notes.append(f"No ueOperator: assumed that the UEs belong to {operators} {how}.")
        idle = np.setdiff1d(np.arange(config.operators), aps)
        if idle.size and self._info is None:
            has = "UEs and no AP" if idle[0] in ues else "no AP: number operators without gaps"
            raise ValueError(f"by apOperator and ueOperator, operator {idle[0] + 1} has {has}")
        return aps, ues

    def _positions(
        self, index: int, config: Config, notes: list[str]
    ) -> tuple[Floats | None, Floats | None]:
        """Return the APs' and the UEs' positions, or None for those that the file contradicts."""
        if self._aps is None or self._ues is None or self._info is not None:
            aps, ues = (None if xy is None else xy[index] for xy in (self._aps, self._ues))
            return aps, ues
        aps, ues, gain = self._aps[index], self._ues[index], self._channels.gain_db
        last = (gain[..., -1], self._aps[-1], self._ues[-1]) if self._shared else None
        distances = self._channels.distances(index)
        other = _contradicted_variable(config, aps, ues, gain[..., index], distances, last)
        if other is None:
            return aps, ues
        # The APs' positions still hold if each set-up has its own, or if they form a grid, which
        # would be the same in every set-up.
        stay = self._shared == {"UEpositions"} or is_grid(aps)
        cause = ": a loop may have left only the last set-up's" if self._shared else ""
        names = "UEpositions" if stay else "APpositions and UEpositions"
        notes.append(f"Ignored {names}, which do not fit {other}{cause}.")
        return aps if stay else None, None

    def _build(self, index: int) -> Network:
        notes = list(self._notes)
        channels = self._channels.network_arguments(index, notes)
        config = self._config(index, notes)
        aps, ues = self._positions(index, config, notes)
        ap_operator, ue_operator = self._operators(index, config, aps, notes)
        if self._channels.is_computed:
            notes[0] += f" That took {config.realisations} realisations with seed {self._seed}."
            if self._pilot is None:
                notes.append("No pilotIndex: assigned the pilots by the model's rule.")
        if self._se is not None:
            notes.append("The file's SEtarget gives the default targets.")
        names: dict[str, Any] = {}
        if self._info is None:
            config = with_enough_dus(config, ap_operator, notes)
            if channels.get("statistics") is not None or channels.get("correlation") is not None:
                config = counting_idle_ues(config, notes.append)
            gain = self._channels.gain_db[..., index]
            if aps is not None and ues is not None and not _wraps_around(config, aps, ues, gain):
                config = config.replace(wrap_around=False)
        else:
            names = {key: getattr(self._info, key) for key in NAMES}
            if len(self._info.slot_ue_names) == self.count:
                names["ue_names"] = self._info.slot_ue_names[index]
            if len(names["operator_names"]) != config.operators:
                del names["operator_names"]
            notes.append(f"Took the names and the other parameters from {INFO}.")
        network = assemble_network(
            config,
            ap_position_m=aps,
            ue_position_m=ues,
            pilot=None if self._pilot is None else self._pilot[:, index],
            se=None if self._se is None else self._se[:, index],
            ue_present=None if self._present is None else self._present[:, index],
            ap_operator=ap_operator,
            ue_operator=ue_operator,
            # Slots share their random numbers, so that a UE that stands still sees no flicker.
            seed=np.random.default_rng([self._seed, 0 if self._over_time else index]),
            notes=notes,
            **channels,
            **names,
        )
        return network if self._info is None else with_user_costs(network, self._user_config)

    def network(self, index: int) -> Network:
        """Build one set-up's network. An error says which set-up is at fault."""
        try:
            return self._build(index)
        except ValueError as error:
            where = f"set-up {index + 1} (index {index}): " if self.count > 1 else ""
            cause = str(error).replace("the correlation matrix", "in R, the correlation matrix")
            raise ValueError(where + cause) from None

    def parameters(self, _: int) -> dict[str, Any]:
        """Return the stored problem's parameters, which are the same for all set-ups."""
        stored = self._info.parameters.with_scenario(self._info.scenario) if self._info else {}
        # The user may have cropped the arrays, so they give the number of slots.
        return stored | ({"slots": self.count} if "slots" in stored else {})

    def allowed_links(self, index: int) -> Bools | None:
        """Return the links (K, L) of a stored rate problem."""
        if (name := "allowedLinks") not in self._variables:
            return None
        array, shape = numeric_array(self._variables, name), self._channels.gain_db.shape[:2]
        require_entries(name, array, (array == 0) | (array == 1), "it must be 0 or 1")
        return per_setup(name, array, "L × K", shape, self.count)[..., index].T.astype(np.bool_)


def read_setups(variables: Variables, options: Options) -> Contents:
    """Check what concerns the whole file. Each set-up is built only when it is asked for."""
    setups = _Setups(variables, options)
    facts = setups.stored, setups.computed, setups.allowed_links
    return Contents(setups.count, setups.network, setups.parameters, *facts)


def _distance_db(config: Config, aps: Floats, ues: Floats) -> Floats:
    """Return −20 log10 of the distances (L, K), which falls with distance as a gain does."""
    squares = (offsets_m(config, aps, ues) ** 2).sum(axis=-1)
    return np.asarray(-10 * np.log10(squares + config.height_m**2))


def _position_fit(config: Config, table_db: Floats, aps: Floats, ues: Floats) -> float:
    """Return how well `table_db` (L, K) correlates with the distances between the positions.

    The result is the best of three geometries: a plane, the configured wrapped square, and a
    wrapped square that just holds the points.
    """
    points = np.concatenate([aps, ues])
    extent = max(np.ptp(points, axis=0).max(), 1e-6)
    height = min(config.height_m, extent / 10)
    flat = config.replace(wrap_around=False, height_m=height)
    sides = (config.side_m, min(extent * (1 + 1 / len(points)), 1e15))
    planes = [flat, *(flat.replace(wrap_around=True, side_m=side) for side in sides)]
    return max(correlation_coefficient(table_db, _distance_db(each, aps, ues)) for each in planes)


def _contradicted_variable(
    config: Config,
    aps: Floats,
    ues: Floats,
    gain_db: Floats,
    distances: Floats | None,
    last: tuple[Floats, Floats, Floats] | None,
) -> str | None:
    """Return "distances" or "the gains" if the positions do not fit those, and otherwise None.

    A MATLAB loop over set-ups often leaves only the last set-up's positions in the workspace. For a
    file with a single set of positions, `last` holds the last set-up's gains, APs and UEs, which
    show how well the right positions fit.
    """
    for each in (config.replace(wrap_around=False), config):
        check_orientation(gain_db, _distance_db(each, aps, ues), "the positions")
    if distances is not None:
        falling = -np.log10(np.maximum(distances, 1e-9))
        if correlation_coefficient(gain_db, falling) > 0.5:
            return "distances" if _position_fit(config, falling, aps, ues) < 0.8 else None
    least = 0.2 if gain_db.size >= _MIN_LINKS_TO_CHECK and np.ptp(gain_db) > 0 else -1.0
    if last is not None and (best := _position_fit(config, *last)) > 0.6:
        least = best * 2 / 3
    return "the gains" if _position_fit(config, gain_db, aps, ues) < least else None


def _wraps_around(config: Config, aps: Floats, ues: Floats, gain_db: Floats) -> bool:
    """Return whether the gains fit a wrapped square at least as well as a plane.

    Only pictures depend on the answer.
    """
    plain = _distance_db(config.replace(wrap_around=False), aps, ues)
    inside = all(((xy >= 0) & (xy <= config.side_m)).all() for xy in (aps, ues))
    return inside and correlation_coefficient(
        gain_db, _distance_db(config, aps, ues)
    ) >= correlation_coefficient(gain_db, plain)
