"""Networks from tables of sites and of path gains."""

from pathlib import Path
from typing import Any

from cfenv.io.fitting import with_enough_dus, with_facts
from cfenv.io.reading import Contents, Options, existing, naming
from cfenv.io.tables.gains import read_gains
from cfenv.io.tables.labels import Labels
from cfenv.io.tables.sites import read_sites
from cfenv.model.generator import build_network
from cfenv.model.network import Network

__all__ = ["read_tables"]


def read_tables(file: Path, options: Options) -> Contents:
    """The network of a table of sites."""
    if options.over_time:
        raise ValueError("a table of sites needs a table of tracks to make a timeline")
    network = _network(file, options)
    return Contents(1, lambda _: network)


def _network(file: Path, options: Options) -> Network:
    """The network of a table of sites, with gains from a second table or from the model."""
    config, seed, gains, encoding = options.config, options.seed, options.gains, options.encoding
    notes: list[str] = []
    sites = read_sites(file, encoding, notes, need_positions=gains is None)
    facts: dict[str, Any] = {
        "aps": len(sites.ap_names),
        "ues": len(sites.ue_names),
        "operators": len(sites.operator_names),
        "ap_operator": None,
        "ue_operator": None,
        "wrap_around": False,
    }
    if sites.ap_position_m is None:
        facts["fading"] = "uncorrelated"
    config = with_enough_dus(with_facts(config, facts, notes), sites.ap_operator, notes)
    gain_over_noise_db = None
    origin = f"Drew the gains from the path-loss model, without wrap-around and with seed {seed}."
    if gains is not None:
        ues, aps = Labels("UE", sites.ue_names), Labels("AP", sites.ap_names)
        with naming(gains):
            path_gain_db = read_gains(existing(gains), encoding, ues, aps, notes)
        gain_over_noise_db = path_gain_db - config.noise_dbm
        origin = f"Took the path gains from {gains}; the noise is {config.noise_dbm:.1f} dBm."
    statistics = (
        f"Computed the statistics for {config.antennas} antennas per AP, {config.tau_p} pilots and "
        f"{config.fading} fading, from {config.realisations} realisations."
    )
    return build_network(
        config,
        gain_over_noise_db=gain_over_noise_db,
        seed=seed,
        notes=[origin, statistics, *notes],
        **sites._asdict(),
    )
