"""The statistics of a slot: the random numbers that all slots share, and the UEs that count."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from cfenv.arrays import Bools, Floats, read_only
from cfenv.model.config import Config
from cfenv.model.generator import estimate_statistics
from cfenv.model.network import Network

_MAX_CACHED_NUMBERS = 2**24
"""The most random numbers that are kept from one slot to the next. The rest are drawn again."""


@functools.lru_cache(maxsize=2)
def _first_normals(seed: int, count: int) -> tuple[Floats, Mapping[str, Any]]:
    """Return the first normal numbers of a seed, and the generator's state after them."""
    rng = np.random.default_rng(seed)
    return read_only(rng.standard_normal(count)), rng.bit_generator.state


class CommonRandomNumbers(np.random.Generator):
    """A generator for one slot's Monte Carlo run. Every slot gets the same normal numbers.

    A UE that stands still then keeps its statistics. The numbers are cached, because drawing them
    would take longer than all the rest of building a network.
    """

    def __init__(self, config: Config, seed: int) -> None:
        super().__init__(np.random.PCG64(0))
        vectors = config.aps * min(config.tau_p, config.ues) * config.realisations
        count = min(2 * config.antennas * vectors, _MAX_CACHED_NUMBERS)
        self._unused, self.bit_generator.state = _first_normals(seed, count)

    def standard_normal(self, *, out: Floats) -> None:  # type: ignore[override]
        """Fill a contiguous array with the next numbers."""
        cached, self._unused = self._unused[: out.size], self._unused[out.size :]
        out.ravel()[: len(cached)] = cached
        if len(cached) < out.size:
            super().standard_normal(out=out.ravel()[len(cached) :])


def with_busy(
    network: Network, busy: Bools, *, seed: int = 0, realisations: int | None = None, **moved: Any
) -> Network:
    """Return a slot's network as it would be if other UEs had a target, or if they had moved.

    With `idle_ues="excluded"`, the pilots, precoders and power shares are over the busy UEs that
    are present. With "counted", they are over all that are present. If nothing changes, the network
    itself is returned. Otherwise the statistics are estimated by the model.

    Args:
        network: A slot's network.
        busy: (K,), the UEs that have a target.
        seed: Fixes the Monte Carlo run. Repeated calls are fastest with one seed.
        realisations: The size of that run, by default the configuration's.
        **moved: New values of `gain_over_noise_db` (K, L) and `ue_position_m` (K, 2).
    """
    config = network.config
    counted = ~network.absent & (busy | (config.idle_ues == "counted"))
    if not moved and np.array_equal(counted, network.counted):
        return network
    if realisations is not None:
        config = config.model_copy(update={"realisations": realisations})
    pilot, statistics = estimate_statistics(
        config,
        counted,
        moved.get("gain_over_noise_db", network.gain_over_noise_db),
        network.ap_position_m,
        moved.get("ue_position_m", network.ue_position_m),
        CommonRandomNumbers(config, seed),
    )
    return dataclasses.replace(network, pilot=pilot, statistics=statistics, **moved)
