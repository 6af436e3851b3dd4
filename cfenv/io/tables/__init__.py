"""Make networks from a table of sites, with a table of path gains or the UEs' tracks.

`sheets` reads a file's rows, and `table` finds their header. `sites`, `gains` and `track_table`
interpret the columns, with `positions` and `times`. `traces` turns SUMO's XML, GPX and ns-2
movements into rows, and `tracks` interpolates rows to slots.
"""

import dataclasses
from pathlib import Path
from typing import Any

from cfenv.io.configs import with_enough_dus, with_file_values
from cfenv.io.plausibility import warnings_about
from cfenv.io.reading import Contents, Options, existing, naming
from cfenv.io.tables.gains import read_gains
from cfenv.io.tables.sites import SiteIndex, Sites, read_sites
from cfenv.io.tables.tracks import Tracks, read_tracks
from cfenv.model.config import Config
from cfenv.model.generator import assemble_network
from cfenv.model.network import Network
from cfenv.timeline.generator import build_timeline

__all__ = ["read_tables"]


def read_tables(file: Path, options: Options) -> Contents:
    """Read a table of sites as one network, or with tracks as a network for each slot."""
    if options.over_time and options.tracks is None:
        raise ValueError("a table of sites needs a table of tracks (--tracks) to make a timeline")
    notes: list[str] = []
    sites, positions = read_sites(file, options, notes)
    if options.tracks is None or positions is None:
        networks = [_network(sites, options, notes)]
    else:
        with naming(options.tracks_name), warnings_about(options.tracks_name, notes):
            tracks = read_tracks(options, sites, positions, notes)
        networks = _slots(tracks, options, notes)
    return Contents(len(networks), networks.__getitem__, computed=True)


def _config(sites: Sites, options: Options, notes: list[str], **values: Any) -> Config:
    """Return the configuration for these sites, and note how the channels are computed."""
    values |= {
        "aps": len(sites.ap_names),
        "ues": len(sites.ue_names),
        "operators": len(sites.operator_names),
        "ap_operator": None,
        "ue_operator": None,
        "wrap_around": False,
    }
    if sites.ap_position_m is None:
        values["fading"] = "uncorrelated"
    config = with_enough_dus(
        with_file_values(options.config, values, notes), sites.ap_operator, notes
    )
    notes[:0] = [
        "Drew the gains from the path-loss model, without wrap-around and "
        f"with seed {options.seed}."
        if options.gains is None
        else f"Took the path gains from {options.gains}; the noise is {config.noise_dbm:.1f} dBm.",
        f"Computed the statistics for {config.antennas} antennas per AP, {config.tau_p} pilots and "
        f"{config.fading} fading, from {config.realisations} realisations.",
    ]
    return config


def _network(sites: Sites, options: Options, notes: list[str]) -> Network:
    """Build the network, with gains from a second table or from the path-loss model."""
    config, gain_db = _config(sites, options, notes), None
    if options.gains is not None:
        ues, aps = SiteIndex("UE", sites.ue_names), SiteIndex("AP", sites.ap_names)
        with naming(options.gains), warnings_about(options.gains, notes):
            path_gain_db = read_gains(existing(options.gains), options.encoding, ues, aps, notes)
        gain_db = path_gain_db - config.noise_dbm
    return assemble_network(
        config, gain_over_noise_db=gain_db, seed=options.seed, notes=notes, **sites._asdict()
    )


def _slots(tracks: Tracks, options: Options, notes: list[str]) -> list[Network]:
    """Build a network for each slot, with that slot's targets and UE names."""
    config = _config(tracks.sites, options, notes, slots=len(tracks.se))
    fields = tracks.sites._asdict() | {"ue_position_m": tracks.ue_position_m, "se": tracks.se}
    timeline = build_timeline(
        config, present=tracks.present, seed=options.seed, notes=notes, **fields
    )
    return [
        dataclasses.replace(network, se=se, ue_names=names)
        for network, se, names in zip(timeline.networks, tracks.se, tracks.ue_names, strict=True)
    ]
