"""When a vector environment resets a copy whose episode has ended."""

from typing import Any

from gymnasium.vector import AutoresetMode, VectorEnv


def resets_in_same_step(env: VectorEnv[Any, Any, Any]) -> bool:
    """Whether the step that ends an episode already shows the next one."""
    # In Gymnasium 1.1, `metadata` is shared, and has the mode of the environment made last.
    mode = getattr(env.unwrapped, "autoreset_mode", None) or env.metadata.get("autoreset_mode")
    return mode == AutoresetMode.SAME_STEP
