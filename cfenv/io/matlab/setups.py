"""From a file's variables to networks, saying what was assumed for each that is missing."""

from typing import Any

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.io.description import NAMES, Info, from_json
from cfenv.io.fitting import adjusted, given, with_enough_dus, with_facts
from cfenv.io.matlab.channels import Channels
from cfenv.io.matlab.geometry import contradiction, wraps_around
from cfenv.io.matlab.variables import (
    INFO,
    SCALARS,
    WANTED,
    WITNESSES,
    Array,
    Variables,
    numbers,
    require,
    stacked,
)
from cfenv.io.reading import Contents, Options, nearest
from cfenv.model import placement
from cfenv.model.config import Config
from cfenv.model.generator import assemble_network
from cfenv.model.limits import MAX_OPERATORS, MAX_REALISATIONS
from cfenv.model.network import Network
from cfenv.model.problem import SE_RULE, is_valid_se
from cfenv.text import counted

_MEANINGS = {
    "N": "the antennas per AP",
    "tau_p": "the pilots",
    "tau_c": "the coherence block",
    "p": "the pilot power in mW",
    "rho_tot": "an AP's power in mW",
    "squareLength": "the area's side in metres",
}


class _Setups:
    def __init__(self, variables: Variables, options: Options) -> None:
        self._variables, self._chosen, self._seed = variables, options.config, options.seed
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
        # In a file of ours 0 means no home. In another it means that someone counted from 0.
        self._ue_operator = self._indices("ueOperator", "K", 0 if self._info else 1, MAX_OPERATORS)
        self._shared: set[str] = set()  # The positions of which one set serves many set-ups
        self._aps, self._ues = self._points("APpositions", "L"), self._points("UEpositions", "K")
        self._se, self._present = self._targets(), self._presence()
        self._facts = {"aps": aps, "ues": ues, **self._scalars()}
        self._note_near_misses()

    def _description(self) -> Info | None:
        if INFO not in self._variables:
            return None
        codes = numbers(self._variables, INFO).clip(0, 255).astype(np.uint8)
        return from_json(codes.tobytes(), Info, INFO)

    def _vectors(self, name: str, array: Array, symbol: str) -> Array:
        return stacked(name, array, symbol, (self._lengths[symbol],), self.count)

    def _indices(self, name: str, symbol: str, low: int, high: int) -> Ints | None:
        """(length, set-ups), counted from 0."""
        if name not in self._variables:
            return None
        array = numbers(self._variables, name)
        valid = (array >= low) & (array <= high) & (array == np.floor(array))
        require(
            name, array, valid, f"it must be a whole number from 1 to {high}: indices start at 1"
        )
        return self._vectors(name, array, symbol).astype(np.int64) - 1

    def _points(self, name: str, symbol: str) -> Floats | None:
        """(set-ups, length, 2)."""
        if name not in self._variables:
            return None
        array = numbers(self._variables, name, real=False)
        if array.dtype.kind != "c" and array.shape[:2] == (self._lengths[symbol], 2):
            self._notes.append(f"Read the two real columns of {name} as x and y.")
            array = array[:, :1] + 1j * array[:, 1:]
        points = self._vectors(name, array, symbol).T
        if array.size < points.size:
            self._shared.add(name)
        return np.stack([points.real, points.imag], axis=-1)

    def _targets(self) -> Floats | None:
        if "SEtarget" not in self._variables:
            return None
        se = numbers(self._variables, "SEtarget", gaps=self._info is not None)
        require("SEtarget", se, is_valid_se(se) | np.isnan(se), f"it must be {SE_RULE}")
        each = np.full((self._lengths["K"], 1), se.item()) if se.size == 1 else se
        return self._vectors("SEtarget", each, "K")

    def _presence(self) -> Bools | None:
        """(K, set-ups)."""
        if "uePresent" not in self._variables:
            return None
        present = numbers(self._variables, "uePresent")
        require("uePresent", present, (present == 0) | (present == 1), "it must be 0 or 1")
        return self._vectors("uePresent", present, "K").astype(np.bool_)

    def _scalars(self) -> dict[str, Any]:
        facts: dict[str, Any] = {}
        taken = []
        for name, key in (SCALARS | {"squareLength": "side_m"}).items():
            if isinstance(found := self._variables.get(name), str):
                self._notes.append(f"Ignored {name}, which is {found}.")
            elif found is not None:
                array, whole = numbers(self._variables, name), name in ("N", "tau_p", "tau_c")
                require(name, array, array == array.flat[0], "it must be one number for all")
                valid = (array > 0) & ((array == np.floor(array)) | (not whole))
                require(name, array, valid, f"it must be a positive{' whole' * whole} number")
                facts[key] = int(array.flat[0]) if whole else float(array.flat[0])
                taken.append(f"{name} = {facts[key]:g} as {_MEANINGS[name]}")
        if taken and self._info is None:
            self._notes.append(f"Took {', '.join(taken)}.")
        antennas = self._channels.antennas
        if antennas and facts.setdefault("antennas", antennas) != antennas:
            raise ValueError(f"N is {facts['antennas']}, but R is for {antennas} antennas")
        if self._channels.is_uncorrelated:
            facts["fading"] = "uncorrelated"
        return facts

    def _note_near_misses(self) -> None:
        others = [name for name in self._variables if name not in WANTED]
        for name in WANTED:
            missing = name not in self._variables and len(name) > 1 and name not in WITNESSES
            if missing and (close := nearest(name, others, cutoff=0.88)):
                self._notes.append(f"Ignored {close}: rename it if it is meant as {name}.")

    def _settings(self, index: int, notes: list[str]) -> Config:
        """The configuration, with all but the DUs and the wrap-around settled."""
        base = self.stored or self._chosen
        facts = dict(self._facts)
        owners = {"ap_operator": self._ap_operator, "ue_operator": self._ue_operator}
        highest = max(
            (int(x[:, index].max()) + 1 for x in owners.values() if x is not None), default=0
        )
        if self._ap_operator is not None:
            facts["operators"] = max(highest, base.operators if self._info else 0)
        elif "operators" not in given(base) or highest > base.operators:
            facts["operators"] = max(highest, min(base.operators, facts["aps"]))
        for key, array in owners.items():
            if array is not None and getattr(base, key) != tuple(array[:, index].tolist()):
                facts[key] = None
        pilots = 0 if self._pilot is None else int(self._pilot.max()) + 1
        if pilots > facts.get("tau_p", pilots):
            raise ValueError(f"pilotIndex goes up to {pilots}, but tau_p is {facts['tau_p']}")
        if pilots > base.tau_p:
            facts.setdefault("tau_p", pilots)
        config = with_facts(base, facts, notes)
        if assumed := [(name, key) for name, key in SCALARS.items() if key not in self._facts]:
            values = ", ".join(
                f"{name} = {getattr(config, key):g}{' mW' * key.endswith('_mw')}"
                for name, key in assumed
            )
            notes.append(f"Assumed {values}, which the file does not give.")
        return config

    def _owners(
        self, index: int, config: Config, points: Floats | None, notes: list[str]
    ) -> tuple[Ints, Ints]:
        operators = counted(config.operators, "operator")
        if self._ap_operator is not None:
            aps = self._ap_operator[:, index]
        else:
            aps = placement.default_ap_operator(config, points)
            in_turn = np.array_equal(aps, np.arange(config.aps) % config.operators)
            rule = "in turn" if in_turn else "as a checkerboard"
            how = rule if config.ap_operator is None else "as configured"
            notes.append(f"No apOperator: assumed {operators}, owning the APs {how}.")
        if self._ue_operator is not None:
            ues = self._ue_operator[:, index]
        else:
            ues = placement.default_ue_operator(config)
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
        """Those of the APs and of the UEs, as far as the rest of the file bears them out."""
        if self._aps is None or self._ues is None or self._info is not None:
            aps, ues = (None if xy is None else xy[index] for xy in (self._aps, self._ues))
            return aps, ues
        aps, ues, gain = self._aps[index], self._ues[index], self._channels.gain_db
        last = (gain[..., -1], self._aps[-1], self._ues[-1]) if self._shared else None
        distances = self._channels.distances(index)
        other = contradiction(config, aps, ues, gain[..., index], distances, last)
        if other is None:
            return aps, ues
        # APs stay where a loop has kept them, and on a grid, which no loop draws anew.
        stay = self._shared == {"UEpositions"} or placement.is_grid(aps)
        cause = ": a loop may have left only the last set-up's" if self._shared else ""
        names = "UEpositions" if stay else "APpositions and UEpositions"
        notes.append(f"Ignored {names}, which do not fit {other}{cause}.")
        return aps if stay else None, None

    def _build(self, index: int) -> Network:
        notes = list(self._notes)
        channels = self._channels.of_setup(index, notes)
        config = self._settings(index, notes)
        aps, ues = self._positions(index, config, notes)
        ap_operator, ue_operator = self._owners(index, config, aps, notes)
        if self._channels.is_computed:
            notes[0] += f" That took {config.realisations} realisations with seed {self._seed}."
            if self._pilot is None:
                notes.append("No pilotIndex: assigned the pilots by the model's rule.")
        if self._se is not None:
            notes.append("The file's SEtarget gives the default targets.")
        names: dict[str, Any] = {}
        if self._info is None:
            config = with_enough_dus(config, ap_operator, notes)
            gain = self._channels.gain_db[..., index]
            if aps is not None and ues is not None and not wraps_around(config, aps, ues, gain):
                config = config.replace(wrap_around=False)
        else:
            names = {key: getattr(self._info, key) for key in NAMES}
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
        return network if self._info is None else adjusted(network, self._chosen)

    def network(self, index: int) -> Network:
        try:
            return self._build(index)
        except ValueError as error:
            where = f"set-up {index + 1} (index {index}): " if self.count > 1 else ""
            cause = str(error).replace("the correlation matrix", "in R, the correlation matrix")
            raise ValueError(where + cause) from None

    def parameters(self, _: int) -> dict[str, Any]:
        stored = self._info.parameters.with_scenario(self._info.scenario) if self._info else {}
        return stored | ({"slots": self.count} if "slots" in stored else {})  # It may be cropped.


def read_setups(variables: Variables, options: Options) -> Contents:
    """Check what concerns the whole file. A set-up is built when it is asked for."""
    setups = _Setups(variables, options)
    return Contents(setups.count, setups.network, setups.parameters, setups.stored, setups.computed)
