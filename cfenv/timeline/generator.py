"""Make a timeline: keep what the caller knows, and draw the rest from the model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Floats, as_floats, as_switches
from cfenv.model import placement
from cfenv.model.config import Config
from cfenv.model.generator import Seed, as_rng, assemble_network, warn_of_raw_path_gains
from cfenv.model.limits import check_slots
from cfenv.model.network import checked_gains
from cfenv.timeline.demand import draw_demand
from cfenv.timeline.timeline import Timeline, checked_demand
from cfenv.timeline.walking import distance_walked_m, draw_gains_db, draw_walk

_MOST_REMEMBERED = 2**24
"""Normal numbers that are kept from one slot to the next. More are drawn again."""


class _Replay(np.random.Generator):
    """Gives each slot the same normal numbers. Drawing them is a third of a network's time."""

    def __init__(self, seed: int) -> None:
        super().__init__(np.random.PCG64(seed))
        self._seeded = self.bit_generator.state
        self._forget()

    def _forget(self) -> None:
        self._blocks: list[Floats] = []
        self._resume, self._room = self._seeded, _MOST_REMEMBERED
        self.rewound()

    def rewound(self) -> "_Replay":
        self.bit_generator.state, self._place = self._resume, 0
        return self

    def standard_normal(self, *, out: Floats) -> None:  # type: ignore[override]
        if self._place == 0 and self._blocks and self._blocks[0].shape != out.shape:
            self._forget()  # Another number of pilots is in use, since UEs have come or gone.
        if self._place < len(self._blocks):
            np.copyto(out, self._blocks[self._place])
        else:
            super().standard_normal(out=out)
            self._room -= out.size
            if self._room >= 0:
                self._blocks.append(out.copy())
                self._resume = self.bit_generator.state
        self._place += 1


def build_timeline(
    config: Config,
    *,
    ap_position_m: ArrayLike | None = None,
    ue_position_m: ArrayLike | None = None,
    gain_over_noise_db: ArrayLike | None = None,
    se: ArrayLike | None = None,
    present: ArrayLike | None = None,
    seed: Seed = None,
    **fields: Any,
) -> Timeline:
    """A timeline from positions, gains or targets of your own. What is not given is drawn.

    Args:
        config: The parameters, with `aps` and `ues` matching the arrays. Its `slots` counts only
            if no array has a row per slot.
        ap_position_m: (L, 2).
        ue_position_m: (T, K, 2).
        gain_over_noise_db: (T, K, L), the path gains in dB less `config.noise_dbm`, with −inf
            where there is no path. With gains, no positions are drawn.
        se: (T, K), where 0 means idle; or (K,) or one number, for every slot.
        present: (T, K), whether each UE is in the network; by default all are. Each slot's
            pilots, precoders and power shares are over the UEs present. A UE that arrives starts
            at its home, or else at its strongest AP's operator, and pays no handover for that.
        seed: Fixes all that is drawn. A longer timeline begins like a shorter one.
        **fields: Further fields of `Network`, such as `ap_operator` and `ue_names`.
    """
    if not isinstance(config, Config):
        raise TypeError(f"config must be a cfenv.Config, not a {type(config).__name__}")
    ues, aps = config.ues, config.aps
    track = _per_slot("ue_position_m", ue_position_m, (ues, 2))
    gain_db = _per_slot("gain_over_noise_db", gain_over_noise_db, (ues, aps), finite=False)
    inside = _per_slot("present", present, (ues,))
    targets = None if se is None else as_floats("se", se, finite=False)
    by_slot = targets if targets is not None and targets.ndim == 2 else None
    slots = _slots(
        config, ue_position_m=track, gain_over_noise_db=gain_db, se=by_slot, present=inside
    )
    here = np.ones((slots, ues), np.bool_)
    if inside is not None:
        here = as_switches("present", inside, (slots, ues))
    *seeds, noise_seed = as_rng(seed).integers(2**63, size=5).tolist()
    for_sites, for_walk, for_shadowing, for_demand = map(np.random.default_rng, seeds)
    if targets is None:
        targets = draw_demand(config, slots, for_demand)
    targets = checked_demand(targets, slots, ues)

    sites = None if ap_position_m is None else as_floats("ap_position_m", ap_position_m, (aps, 2))
    drawn_off_grid = sites is None and config.layout != "grid"
    if gain_db is None:
        if sites is None:
            if aps < config.operators:
                raise ValueError(f"aps = {aps} must be at least operators = {config.operators}")
            sites = placement.place_aps(config, for_sites)
        if track is None:
            track, walked_m = draw_walk(config, slots, for_walk)
        else:
            walked_m = distance_walked_m(config, track)
        walked_m = np.where(here[:-1], walked_m, np.inf)  # A newcomer's shadowing is its own.
        gain_db = draw_gains_db(config, sites, track, walked_m, for_shadowing)
    else:
        gain_db = checked_gains(gain_db, gain_db.shape)
        warn_of_raw_path_gains(config, gain_db[here])
    if fields.get("ap_operator") is None:
        grid = None if drawn_off_grid else sites
        fields["ap_operator"] = placement.default_ap_operator(config, grid)

    noise = _Replay(noise_seed)
    networks = [
        assemble_network(
            config,
            ap_position_m=sites,
            ue_position_m=None if track is None else track[t],
            gain_over_noise_db=gain_db[t],
            seed=noise.rewound(),
            **(fields if here.all() else fields | {"ue_present": here[t]}),
        )
        for t in range(slots)
    ]
    return Timeline(networks, targets)


def _per_slot(
    name: str, value: ArrayLike | None, shape: tuple[int, ...], *, finite: bool = True
) -> Floats | None:
    if value is None:
        return None
    array = as_floats(name, value, finite=finite)
    if array.shape[1:] != shape:
        raise ValueError(
            f"{name} must have shape (slots, {', '.join(map(str, shape))}), not {array.shape}"
        )
    return array


def _slots(config: Config, **arrays: Floats | None) -> int:
    lengths = {name: len(array) for name, array in arrays.items() if array is not None}
    if len(set(lengths.values())) > 1:
        listed = " and ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"the arrays must have one number of slots, but {listed}")
    slots = next(iter(lengths.values()), config.slots)
    check_slots(slots, config.ues, config.aps)
    return slots
