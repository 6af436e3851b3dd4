"""Energy-aware cell-free massive MIMO as Gymnasium environments, with the exact optimum at hand."""

from cfenv import checkout  # noqa: F401
from cfenv.envs import default_reward, observation_tables
from cfenv.io import load, load_all, save
from cfenv.io.configs import ConfigLike, load_config
from cfenv.model.config import Config
from cfenv.model.generator import Seed, build_network, draw_network
from cfenv.model.network import Network
from cfenv.model.problem import Evaluation, Problem
from cfenv.model.statistics import Statistics

__version__ = "0.1.0"
__all__ = [
    "Config",
    "Evaluation",
    "Network",
    "Problem",
    "Statistics",
    "build_network",
    "default_reward",
    "generate",
    "load",
    "load_all",
    "load_config",
    "observation_tables",
    "save",
]


def generate(config: ConfigLike = None, seed: Seed = None) -> Network:
    """Draw a network from a `Config`, a preset's name or a TOML file; by default the paper's."""
    return draw_network(load_config(config), seed)
