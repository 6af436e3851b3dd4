"""Energy-aware cell-free massive MIMO as Gymnasium environments, with the exact optimum at hand."""

from cfenv import checkout  # noqa: F401
from cfenv.envs import default_reward, observation_tables
from cfenv.io import InputWarning, load, load_all, load_radio_map, load_timeline, save
from cfenv.io.configs import ConfigLike, load_config
from cfenv.maps.radio_map import RadioMap
from cfenv.model.config import Config
from cfenv.model.generator import Seed, build_network, draw_network
from cfenv.model.network import Network
from cfenv.model.problem import Evaluation, Problem
from cfenv.model.rates import RateProblem
from cfenv.model.statistics import Statistics
from cfenv.timeline.generator import build_timeline
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.slot import Slot
from cfenv.timeline.timeline import Timeline

__version__ = "0.3.0"
__all__ = [
    "Config",
    "Evaluation",
    "InputWarning",
    "Network",
    "Problem",
    "RadioMap",
    "RateProblem",
    "Slot",
    "Statistics",
    "Timeline",
    "TimelineProblem",
    "build_network",
    "build_timeline",
    "default_reward",
    "generate",
    "generate_timeline",
    "load",
    "load_all",
    "load_config",
    "load_radio_map",
    "load_timeline",
    "observation_tables",
    "save",
]


def generate(config: ConfigLike = None, seed: Seed = None) -> Network:
    """Draw a random network: its UEs' positions, its shadowing and its channel statistics.

    Args:
        config: A `Config`, a dict of its keys, a preset's name or a TOML file. The default is the
            paper's network of 16 APs, 8 UEs and 2 operators.
        seed: A whole number or a NumPy generator. None gives a different network at each call.

    Returns:
        The network.

    Example:
        >>> import cfenv
        >>> cfenv.generate({"aps": 9, "ues": 4}, seed=0)
        <Network of 4 UEs, 9 APs and 2 operators>
    """
    return draw_network(load_config(config), seed)


def generate_timeline(config: ConfigLike = None, seed: Seed = None) -> Timeline:
    """Draw a random timeline: a network whose UEs move, and whose demands come and go.

    Args:
        config: A `Config`, a dict of its keys, a preset's name or a TOML file. The default is the
            paper's network over 60 slots.
        seed: A whole number or a NumPy generator. None gives a different timeline at each call.

    Returns:
        The timeline.

    Example:
        >>> import cfenv
        >>> cfenv.generate_timeline({"slots": 3}, seed=0).se.shape
        (3, 8)
    """
    return build_timeline(load_config(config), seed=seed)
