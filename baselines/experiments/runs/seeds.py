"""Seeds for experiments, independent of each other and of training.

Training draws its networks from plain integer seeds. NumPy pads a seed to 128 bits before it
appends a spawn key, so no integer below 2¹²⁸ starts any of these streams.
"""

import zlib

import numpy as np


def stream(purpose: str, seed: int, *position: int) -> np.random.SeedSequence:
    """Return the seed of one item, such as a network. It depends on no other item."""
    return np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), *position))


def method_seed(seed: int, network: int) -> int:
    """Return a method's seed on a network. It is the same whichever other cases are run."""
    return int(stream("method", seed, network).generate_state(1)[0] >> 1)
