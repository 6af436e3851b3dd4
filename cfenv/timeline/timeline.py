"""`Timeline`: a network, and a target for each UE, in each of T slots."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Floats, Ints, as_floats, read_only
from cfenv.checks import seconds, whole
from cfenv.model.config import Config, check_slots
from cfenv.model.network import Network
from cfenv.model.problem import checked_se, own_se
from cfenv.timeline.demand import hour_of_day
from cfenv.timeline.slot_statistics import with_busy

NEWEST_SHARE = 0.25
"""The weight of the present slot in the running mean of the gains."""


class Timeline:
    """A sequence of T slots, each with a network and a target for each UE. It is immutable.

    `cfenv.generate_timeline`, `cfenv.build_timeline` and `cfenv.load_timeline` also return one.

    Args:
        networks: One per slot. They share their configuration, the APs' owners and the UEs' homes.
        se: (T, K) in bit/s/Hz, where 0 means idle; or (K,) or one number, for every slot. By
            default the targets that came with the networks, and 1.5 where none did. A UE has no
            target in a slot from which it is absent.
        slot_s: The duration of a slot in seconds. By default the configuration's, which is 10.
        seed: With `idle_ues="excluded"`, a slot's statistics are estimated again unless they are
            over exactly the UEs that have a target. This fixes that Monte Carlo run.

    Raises:
        ValueError: If the networks differ in what they must share, or `se` has another shape.

    Example:
        >>> import cfenv
        >>> networks = [cfenv.generate({"aps": 4, "ues": 2}, seed=seed) for seed in range(3)]
        >>> cfenv.Timeline(networks, se=[[1, 0], [1, 2], [0, 2]])
        <Timeline of 3 slots of 10 s, with 2 UEs, 4 APs and 2 operators>
    """

    def __init__(
        self,
        networks: Iterable[Network],
        se: ArrayLike | None = None,
        slot_s: float | None = None,
        seed: int = 0,
    ) -> None:
        self._networks = _checked_networks(networks)
        self._slot_s = self.config.slot_s if slot_s is None else seconds("slot_s", slot_s)
        if se is None:
            se = [own_se(network) for network in self._networks]
        self._present = read_only(~np.array([network.absent for network in self._networks]))
        self._se = read_only(checked_demand(se, len(self), self.config.ues) * self._present)
        self._seed = whole("seed", seed, 0)
        if self.config.idle_ues == "excluded":
            slots = zip(self._networks, self._se > 0, strict=True)
            self._networks = tuple(with_busy(each, busy, seed=self._seed) for each, busy in slots)

    def __len__(self) -> int:
        return len(self._networks)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.networks, self.se, self.slot_s, self._seed)

    def __repr__(self) -> str:
        size = "{} UEs, {} APs and {} operators".format(*self.size)
        return f"<Timeline of {len(self)} slots of {self.slot_s:g} s, with {size}>"

    @property
    def networks(self) -> tuple[Network, ...]:
        """The network of each slot."""
        return self._networks

    @property
    def se(self) -> Floats:
        """(T, K): the targets in bit/s/Hz, 0 for an idle UE."""
        return self._se

    @property
    def present(self) -> Bools:
        """(T, K): whether each UE is in the network. One that is not has no effect on any cost."""
        return self._present

    @functools.cached_property
    def restart_at(self) -> Ints:
        """(T, K): the starting operator of each UE that arrives in a slot or is absent from it.

        It is −1 for the other UEs, which begin a slot where the last one left them. Internal.
        """
        stays = self._present & np.vstack([self._present[:1], self._present[:-1]])
        restart_at = np.full(stays.shape, -1)
        for t in np.flatnonzero(~stays.all(axis=1)).tolist():
            restart_at[t, ~stays[t]] = self._networks[t].start_operator[~stays[t]]
        return read_only(restart_at)

    @property
    def slot_s(self) -> float:
        """The duration of a slot in seconds."""
        return self._slot_s

    @functools.cached_property
    def hour(self) -> Floats:
        """(T,): the time of day at which each slot begins, in hours from 0 up to 24."""
        return read_only(hour_of_day(self.config.start_hour, self._slot_s, np.arange(len(self))))

    @property
    def config(self) -> Config:
        """The networks' configuration."""
        return self._networks[0].config

    @property
    def size(self) -> tuple[int, int, int]:
        """K, L and M: the numbers of UEs, APs and operators."""
        return self._networks[0].size

    @property
    def notes(self) -> tuple[str, ...]:
        """How the networks were read, and what was assumed."""
        return tuple(dict.fromkeys(note for network in self._networks for note in network.notes))

    @functools.cached_property
    def mean_gain_db(self) -> Floats:
        """(T, K, L): an exponential moving average of the gains over noise, since each UE arrived.

        mean[t] = 0.75 mean[t − 1] + 0.25 gain[t], in dB.
        """
        mean = np.array([network.gain_over_noise_db for network in self._networks])
        for t in range(1, len(mean)):
            updated = mean[t - 1] + NEWEST_SHARE * (mean[t] - mean[t - 1])
            np.copyto(mean[t], updated, where=self.restart_at[t, :, None] < 0)
        return read_only(mean)

    def head(self, slots: int) -> "Timeline":
        """Return the first slots, without checking them again. Internal."""
        head = object.__new__(Timeline)
        head._networks, head._slot_s, head._seed = self._networks[:slots], self._slot_s, self._seed
        head._se, head._present = (read_only(x[:slots].copy()) for x in (self._se, self._present))
        return head

    def with_se(self, se: ArrayLike) -> "Timeline":
        """Return a timeline with the same gains and other targets.

        With `idle_ues="excluded"`, the statistics are estimated again in each slot in which other
        UEs are idle. Otherwise the networks stay the same.

        Args:
            se: (T, K) in bit/s/Hz, where 0 means idle; or (K,) or one number, for every slot.

        Example:
            >>> import cfenv
            >>> config = {"aps": 4, "ues": 2, "side_m": 300, "slots": 3}
            >>> timeline = cfenv.generate_timeline(config, seed=0)
            >>> timeline.with_se([1, 0]).se.tolist()
            [[1.0, 0.0], [1.0, 0.0], [1.0, 0.0]]
        """
        return Timeline(self._networks, se, self._slot_s, self._seed)


def checked_demand(se: ArrayLike, slots: int, ues: int) -> Floats:
    """Validate one target, one per UE, or one per slot and UE, and return them as (T, K)."""
    targets = as_floats("se", se, finite=False)
    if targets.shape not in ((), (ues,), (slots, ues)):
        raise ValueError(
            f"se must have shape {(slots, ues)}, a row per slot and a column per UE, or be one "
            f"number or one per UE, not shape {targets.shape}"
        )
    rows = np.broadcast_to(targets, (slots, ues))
    for t, row in enumerate(rows):
        try:
            checked_se(row, ues)
        except ValueError as error:
            raise ValueError(f"in slot {t}, {error}") from None
    return read_only(np.array(rows, order="C"))


def _checked_networks(networks: Iterable[Network]) -> tuple[Network, ...]:
    if not isinstance(networks, Iterable) or isinstance(networks, str):
        raise TypeError(f"networks must be a list with a network per slot, not {networks!r}")
    slots = tuple(networks)
    if not slots:
        raise ValueError("networks is empty, but a timeline needs at least one slot")
    first = slots[0]
    for t, network in enumerate(slots):
        if not isinstance(network, Network):
            raise TypeError(f"networks[{t}] must be a network, not a {type(network).__name__}")
        if network.config is not first.config:
            for key, value in network.config:
                if value != getattr(first.config, key):
                    raise ValueError(
                        f"all slots must share one configuration, but {key} is "
                        f"{getattr(first.config, key)!r} in slot 0 and {value!r} in slot {t}"
                    )
        for name, words in (("ap_operator", "APs' owners"), ("ue_operator", "UEs' homes")):
            if not np.array_equal(getattr(network, name), getattr(first, name)):
                raise ValueError(f"the {words} ({name}) differ between slots 0 and {t}")
    check_slots(len(slots), first.config.ues, first.config.aps)
    return slots
