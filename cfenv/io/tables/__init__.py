"""Make networks from a table of sites, with a table of path gains, a radio map or the UEs' tracks.

`sheets` reads a file's rows, and `table` finds their header. `sites`, `gains`, `radio_map` and
`track_table` interpret the columns, with `positions` and `times`. `traces` turns SUMO's XML, GPX
and ns-2 movements into rows, and `tracks` interpolates rows to slots.
"""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from cfenv.io.configs import with_enough_dus, with_file_values
from cfenv.io.plausibility import warnings_about
from cfenv.io.reading import Contents, Options, existing, naming
from cfenv.io.tables.gains import read_gains
from cfenv.io.tables.positions import Positions
from cfenv.io.tables.radio_map import read_map_table
from cfenv.io.tables.sites import SiteIndex, Sites, read_sites
from cfenv.io.tables.tracks import Tracks, read_tracks
from cfenv.maps.files import is_npz, read_npz
from cfenv.maps.radio_map import RadioMap
from cfenv.model.config import Config
from cfenv.model.generator import aps_on_map, assemble_network, over_noise_db
from cfenv.model.network import Network
from cfenv.timeline.generator import build_timeline

__all__ = ["read_map", "read_tables"]


def read_tables(file: Path, options: Options) -> Contents:
    """Read a table of sites as one network, or with tracks as a network for each slot."""
    notes: list[str] = []
    if is_npz(file):
        options, sites, positions = _sites_of_map(read_npz(file.absolute()), options)
    elif options.over_time and options.tracks is None:
        raise ValueError("a table of sites needs a table of tracks (--tracks) to make a timeline")
    else:
        sites, positions = read_sites(file, options, notes)
    if options.config.radio_map is not None:
        options = options._replace(config=_with_map(sites, positions, options))
    if options.tracks is None or positions is None:
        networks = [_network(sites, options, notes)]
    else:
        with naming(options.tracks_name), warnings_about(options.tracks_name, notes):
            tracks = read_tracks(options, sites, positions, notes)
        networks = _slots(tracks, options, notes)
    return Contents(len(networks), networks.__getitem__, computed=True)


def read_map(file: Path, sites_file: Path, options: Options) -> RadioMap:
    """Read a radio map from its table and that of its sites."""
    sites, positions = read_sites(sites_file, options, [], map_only=True)
    _check_metres(positions)
    with naming(file):
        return read_map_table(file, sites, options.encoding)


def _check_metres(positions: Positions | None) -> None:
    if positions is None or positions.projected:
        raise ValueError("with a radio map, the sites need x_m and y_m in the map's coordinates")


def _sites_of_map(site: RadioMap, options: Options) -> tuple[Options, Sites, Positions | None]:
    """Let a radio map's own APs stand in for a table of sites, and put it in the configuration."""
    if options.tracks is None:
        raise ValueError("it is a radio map, which has no UEs: pass it as radio_map (--radio-map)")
    config = options.config
    if config.radio_map is None:
        config = config.replace(radio_map=site)
    # `_config` supplies enough DUs later, so the warning of too few is not wanted.
    position_m, owners = aps_on_map(config.replace(dus=config.dus), site, None, None)
    sites = Sites(
        ap_names=[f"AP {ap}" for ap in range(len(owners))],
        ue_names=[],
        operator_names=[str(m) for m in range(config.operators)],
        ap_operator=owners,
        ue_operator=np.zeros(0, np.int64),
        ap_position_m=position_m,
        ue_position_m=None,
        se=None,
    )
    positions = Positions(position_m, np.full_like(position_m, np.nan), projected=False)
    return options._replace(config=config), sites, positions


def _with_map(sites: Sites, positions: Positions | None, options: Options) -> Config:
    """Return the configuration, once its radio map is read and known to fit these sites."""
    config = options.config
    if options.gains is not None:
        raise ValueError("gains and radio_map both give the path gains: use only one")
    _check_metres(positions)
    if config.radio_map.is_table:
        with naming(config.radio_map):
            site = read_map_table(existing(config.radio_map), sites, options.encoding)
        return config.replace(radio_map=site)
    if (aps := len(config.radio_map.load().ap_position_m)) != len(sites.ap_names):
        raise ValueError(f"it has {len(sites.ap_names)} APs, but the radio map has {aps}")
    return config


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
    source = "the radio map" if config.radio_map else options.gains
    notes[:0] = [
        "Drew the gains from the path-loss model, without wrap-around and "
        f"with seed {options.seed}."
        if source is None
        else f"Took the path gains from {source}; the noise is {config.noise_dbm:.1f} dBm.",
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
    fields: dict[str, Any] = tracks.sites._asdict()
    fields |= {"ue_position_m": tracks.ue_position_m, "se": tracks.se}
    if (site := config.site()) is not None:  # Looked up here, where each slot's names are known.
        aps_on_map(config, site, tracks.sites.ap_position_m, tracks.sites.ap_operator)
        with naming(options.tracks_name):
            path_db = site.path_gain_at(tracks.ue_position_m, tracks.present, tracks.ue_names)
        fields["gain_over_noise_db"] = over_noise_db(config, path_db)
    timeline = build_timeline(
        config, present=tracks.present, seed=options.seed, notes=notes, **fields
    )
    return [
        dataclasses.replace(network, se=se, ue_names=names)
        for network, se, names in zip(timeline.networks, tracks.se, tracks.ue_names, strict=True)
    ]
