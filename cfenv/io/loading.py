"""Open a file of networks."""

import os
from collections.abc import Iterable

import numpy as np

from cfenv.io.configs import ConfigLike, load_config
from cfenv.model.generator import build_network
from cfenv.model.network import Network
from cfenv.model.statistics import Statistics

PathLike = str | os.PathLike[str]
_SCALARS = {
    "N": "antennas",
    "tau_p": "tau_p",
    "tau_c": "tau_c",
    "p": "pilot_power_mw",
    "rho_tot": "ap_power_mw",
}


def load_all(
    path: PathLike, *, config: ConfigLike = None, seed: int = 0, gains: PathLike | None = None
) -> list[Network]:
    """Every network in a file."""
    import scipy.io

    data = scipy.io.loadmat(os.fspath(path))
    aps, ues = data["bk"].shape[:2]
    scalars = {key: data[name].item() for name, key in _SCALARS.items() if name in data}
    settings = load_config(config).replace(aps=aps, ues=ues, **scalars)
    networks = []
    for index in range(data["bk"].size // (aps * ues)):

        def part(name: str, *shape: int, index: int = index) -> np.ndarray:
            return np.asarray(data[name]).reshape(*shape, -1)[..., index]

        def points(name: str, count: int) -> np.ndarray:
            return np.column_stack([part(name, count).real, part(name, count).imag])

        c = part("Ck", aps, aps, ues, ues).transpose(2, 3, 0, 1)
        networks.append(
            build_network(
                settings,
                gain_over_noise_db=part("gainOverNoisedB", aps, ues).T,
                statistics=Statistics.from_dense(part("bk", aps, ues).T, c, first_index=1),
                pilot=part("pilotIndex", ues) - 1,
                ap_position_m=points("APpositions", aps),
                ue_position_m=points("UEpositions", ues),
                ap_operator=part("apOperator", aps) - 1 if "apOperator" in data else None,
                ue_operator=part("ueOperator", ues) - 1 if "ueOperator" in data else None,
                notes=["Used the file's bk and Ck."],
            )
        )
    return networks


def load(
    path: PathLike,
    index: int = 0,
    *,
    config: ConfigLike = None,
    seed: int = 0,
    gains: PathLike | None = None,
) -> Network:
    """One network of a file, counted from 0."""
    return load_all(path, config=config, seed=seed, gains=gains)[index]


NetworkSource = PathLike | Network | Iterable[PathLike | Network]


def networks_from(source: NetworkSource, *, config: ConfigLike = None) -> list[Network]:
    """The networks in a path, a `Network`, or a sequence of either; `config` applies to files."""
    single = isinstance(source, str | os.PathLike | Network) or not isinstance(source, Iterable)
    networks = []
    for item in [source] if single else source:
        if isinstance(item, Network):
            networks.append(item)
        elif isinstance(item, str | os.PathLike):
            networks += load_all(item, config=config)
        else:
            raise TypeError(f"networks must be files or Networks, not {type(item).__name__}")
    if not networks:
        raise ValueError("networks is empty: give at least one file or Network")
    return networks
