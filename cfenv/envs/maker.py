"""A user's function that makes networks, whose first tells the size of the spaces."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

_Made = TypeVar("_Made")


class Maker(Generic[_Made]):
    """Calls a function of a generator once ahead of time, and loses nothing by it.

    A function that walks through a data set would not make `first` again, so that is handed out
    first. One that only draws from its generator must follow the episodes' seed, so there `first`
    is dropped. A function that may do both is told apart by a second call with the same seed.

    Args:
        function: The user's.
        check: Returns what the function made, or raises.
        contents: The arrays by which two things that it made differ.
    """

    def __init__(
        self,
        function: Callable[[np.random.Generator], Any],
        check: Callable[[Any], _Made],
        contents: Callable[[_Made], Iterable[ArrayLike]],
    ) -> None:
        self._function, self._check, self._contents = function, check, contents
        rng = np.random.default_rng(0)
        unused = _place(rng)
        self.first = check(function(rng))
        self._waiting, self._in_doubt = [self.first], _place(rng) != unused

    def __call__(self, rng: np.random.Generator) -> _Made:
        """The next."""
        if self._in_doubt:
            second = self._check(self._function(np.random.default_rng(0)))
            same = all(map(np.array_equal, self._contents(self.first), self._contents(second)))
            self._waiting, self._in_doubt = [] if same else [self.first, second], False
        return self._waiting.pop(0) if self._waiting else self._check(self._function(rng))


def _place(rng: Any) -> tuple[Any, int]:
    """Changes when a generator draws or spawns."""
    return rng.bit_generator.state, rng.bit_generator.seed_seq.n_children_spawned
