"""A network at one moment (a drop): its APs' and UEs' operators, gains and channel statistics."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, as_floats, as_indices, as_switches, read_only, require
from cfenv.model import equations
from cfenv.model.config import Config
from cfenv.model.statistics import Statistics

NO_OPERATOR = -1
"""In `ue_operator`: the UE has no home, or no operator serves it."""
NO_PATH_DB = -400.0
"""The lowest gain over noise. It replaces −inf, and the gains of an absent UE."""


class Terms(NamedTuple):
    """The terms of the SINR (2): the statistics, multiplied by each link's transmit power.

    With x_i the 0/1 links of UE i, UE k's signal power is (amplitude[k] · x_k)². UE i adds
    variance[k, i] · x_i + ‖factor[k, i] x_i‖² to its denominator, for i = k too.
    """

    amplitude: Floats  # (K, L)
    variance: Floats  # (K, K, L)
    factor: Floats  # (K, K, R, L)
    rank: Ints  # (K, K): the number of rows of each factor that are not zero


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """K UEs and L APs of M operators, with the channels between them. It is immutable.

    Get one from `cfenv.generate`, `cfenv.build_network` or `cfenv.load`.

    Attributes:
        config: The parameters. Their sizes match the arrays.
        gain_over_noise_db: (K, L), the large-scale gain β of each link over the noise power in mW.
        statistics: The channel statistics b and C, from which the SINR is computed.
        ap_operator: (L,), each AP's owner.
        ue_operator: (K,), each UE's home operator, or −1 for none.
        pilot: (K,), each UE's pilot, or None if unknown.
        ap_position_m: (L, 2), the APs' x and y, or None if unknown.
        ue_position_m: (K, 2), the UEs' x and y, or None if unknown.
        se: (K,), the targets in bit/s/Hz that came with the network, with NaN for a UE without one.
            None if there were none.
        ap_names: The user's names for the APs, or "AP 0" and so on.
        ue_names: Likewise for the UEs.
        operator_names: Likewise for the operators.
        notes: How the network was read from a file, and what was assumed.
        ue_present: (K,), whether each UE is in the network, or None if all are. An absent UE only
            keeps its row in the arrays: it has no pilot, precoder, share of power or target.

    Example:
        >>> import cfenv
        >>> network = cfenv.generate({"aps": 4, "ues": 3}, seed=0)
        >>> network.gain_over_noise_db.shape, network.ap_operator.tolist()
        ((3, 4), [0, 1, 1, 0])
    """

    config: Config
    gain_over_noise_db: Floats
    statistics: Statistics
    ap_operator: Ints
    ue_operator: Ints
    pilot: Ints | None = None
    ap_position_m: Floats | None = None
    ue_position_m: Floats | None = None
    se: Floats | None = None
    ap_names: Sequence[str] = ()
    ue_names: Sequence[str] = ()
    operator_names: Sequence[str] = ()
    notes: Sequence[str] = ()
    ue_present: Bools | None = None

    def __post_init__(self) -> None:
        ues, aps, operators = self.size
        if not isinstance(self.statistics, Statistics):
            raise TypeError(
                "statistics must come from cfenv.Statistics.from_moments, not be a "
                f"{type(self.statistics).__name__}"
            )
        if self.statistics.signal.shape != (ues, aps):
            raise ValueError(
                f"the statistics have shape {self.statistics.signal.shape}, but the "
                f"configuration has {ues} UEs and {aps} APs"
            )
        checked: dict[str, Any] = {
            "gain_over_noise_db": checked_gains(self.gain_over_noise_db, (ues, aps)),
            "ap_operator": as_indices("ap_operator", self.ap_operator, aps, 0, operators - 1),
            "ue_operator": as_indices("ue_operator", self.ue_operator, ues, -1, operators - 1),
            "ap_names": _names("AP", self.ap_names, aps),
            "ue_names": _names("UE", self.ue_names, ues),
            "operator_names": _names("operator", self.operator_names, operators),
            "notes": tuple(self.notes),
        }
        if self.pilot is not None:
            checked["pilot"] = as_indices("pilot", self.pilot, ues, 0, self.config.tau_p - 1)
        for name, count in (("ap_position_m", aps), ("ue_position_m", ues)):
            if getattr(self, name) is not None:
                checked[name] = as_floats(name, getattr(self, name), (count, 2))
        if self.se is not None:
            checked["se"] = as_floats("se", self.se, (ues,), finite=False)
        if self.ue_present is not None:
            checked["ue_present"] = as_switches("ue_present", self.ue_present, (ues,))
        vars(self).update(checked)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the fields, so that unpickling makes the arrays read-only again."""
        return type(self), tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    def __repr__(self) -> str:
        return "<Network of {} UEs, {} APs and {} operators>".format(*self.size)

    @property
    def size(self) -> tuple[int, int, int]:
        """K, L and M: the numbers of UEs, APs and operators."""
        return self.config.ues, self.config.aps, self.config.operators

    @functools.cached_property
    def absent(self) -> Bools:
        """(K,): the UEs that are not in the network. Internal."""
        nobody = np.zeros(self.config.ues, np.bool_)
        return read_only(nobody if self.ue_present is None else ~self.ue_present)

    @functools.cached_property
    def counted(self) -> Bools:
        """(K,): the UEs that have a pilot, a precoder and a share of power. Internal.

        An excluded idle UE is known by its statistics, which are zero.
        """
        if self.config.idle_ues == "counted":
            return read_only(~self.absent)
        return read_only(~self.absent & self.statistics.signal.any(axis=1))

    @functools.cached_property
    def start_operator(self) -> Ints:
        """(K,): each UE's home or, if it has none, the operator of its strongest AP. Internal."""
        strongest = self.ap_operator[self.gain_over_noise_db.argmax(axis=1)]
        return read_only(np.where(self.ue_operator < 0, strongest, self.ue_operator))

    @functools.cached_property
    def power_mw(self) -> Floats:
        """(K, L): the transmit power p_kl of each link. An AP shares pmax among the counted UEs."""
        gain_db, counted = self.gain_over_noise_db, self.counted
        if counted.all():
            return read_only(equations.fractional_power_mw(self.config, gain_db))
        shares = np.zeros_like(gain_db)
        shares[counted] = equations.fractional_power_mw(self.config, gain_db[counted])
        return read_only(shares)

    @functools.cached_property
    def terms(self) -> Terms:
        """The terms of the SINR, which the evaluator, the environments and the solvers all read."""
        return self.terms_at(self.power_mw)

    @functools.cached_property
    def terms_per_mw(self) -> Terms:
        """The terms of the SINR with 1 mW on every link, which power control reads. Internal."""
        return self.terms_at(np.ones_like(self.gain_over_noise_db))

    def terms_at(self, power_mw: Floats) -> Terms:
        """Return the terms of the SINR for the links' powers (K, L). Internal."""
        root = np.sqrt(power_mw)
        factor = self.statistics.factor * root[None, :, None, :]
        rows = np.arange(1, factor.shape[2] + 1)
        return Terms(
            read_only(self.statistics.signal * root),
            read_only(self.statistics.variance * power_mw),
            read_only(factor),
            read_only((factor.any(axis=3) * rows).max(axis=2, initial=0)),
        )


def checked_network(network: object) -> Network:
    """Return a problem's network, or raise a TypeError that says where networks come from."""
    if not isinstance(network, Network):
        raise TypeError(
            "network must come from cfenv.generate or cfenv.load, not be a "
            f"{type(network).__name__}"
        )
    return network


def checked_gains(gain_over_noise_db: Any, shape: tuple[int, ...]) -> Floats:
    """Validate gains over noise in dB, and replace −inf by `NO_PATH_DB`.

    Above the upper limit, float64 would lose the channel estimation error to rounding.
    """
    gain = as_floats("gain_over_noise_db", gain_over_noise_db, shape, finite=False)
    valid = ((gain >= NO_PATH_DB) & (gain <= 100)) | (gain == -np.inf)
    require("gain_over_noise_db", gain, valid, "from -400 to 100 dB, or -inf for no path")
    return read_only(np.maximum(gain, NO_PATH_DB))


def _names(kind: str, names: Sequence[str], count: int) -> tuple[str, ...]:
    if len(names) == 0:
        return tuple(f"{kind} {index}" for index in range(count))
    if len(names) != count or len(set(names)) != count:
        raise ValueError(f"{kind} names must be {count} different ones, not {list(names)[:20]}")
    return tuple(map(str, names))
