"""Streams of random numbers that are apart from each other and from training.

Training draws its networks from plain integer seeds. NumPy pads a seed to 128 bits before it
appends a spawn key, so no integer below 2¹²⁸ starts any of these streams.
"""

import zlib

import numpy as np


def stream(purpose: str, seed: int, *position: int) -> np.random.SeedSequence:
    """The seed of one item, such as a network, which does not depend on any other item."""
    return np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), *position))


def method_seed(seed: int, network: int) -> int:
    """What a solver or a method gets as its seed on a network, whichever slice is run."""
    return int(stream("method", seed, network).generate_state(1)[0] >> 1)
