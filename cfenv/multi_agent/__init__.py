"""A timeline for many agents, as a PettingZoo environment. Needs the `multi-agent` extra."""

try:
    import pettingzoo  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "cfenv.multi_agent needs PettingZoo: install cfenv with its multi-agent extra",
        name=error.name,
    ) from error

from cfenv.multi_agent.env import CellFreeParallelEnv, parallel_env

__all__ = ["CellFreeParallelEnv", "parallel_env"]
