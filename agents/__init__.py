"""Learning agents: set policies, training, and three shipped agents. Needs the `agents` extra."""

import importlib.util

_NEEDED = ("torch", "stable_baselines3", "sb3_contrib", "safetensors")
if _missing := [name for name in _NEEDED if importlib.util.find_spec(name) is None]:
    raise ImportError(
        f"cfenv.agents needs the agents extra (missing: {', '.join(_missing)}). Install it with "
        'pip install ".[agents]" in the checkout, or with '
        'pip install "cellfree-env[agents] @ git+<URL of the repository>"'
    )

from .agent import Agent, load  # noqa: E402
from .differentiable import spectral_efficiency  # noqa: E402
from .policies import SetPolicy, UnmaskedSetPolicy  # noqa: E402
from .training.run import train  # noqa: E402
from .vec_env import SB3VecEnv  # noqa: E402

__all__ = [
    "Agent",
    "SB3VecEnv",
    "SetPolicy",
    "UnmaskedSetPolicy",
    "load",
    "spectral_efficiency",
    "train",
]
