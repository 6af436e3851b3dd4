"""Where each episode's problem comes from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfenv.checks import whole
from cfenv.envs.maker import Maker
from cfenv.envs.spec import read_files
from cfenv.io import NetworkSource, networks_from
from cfenv.io.configs import ConfigLike, load_config
from cfenv.model.generator import draw_network
from cfenv.model.network import Network
from cfenv.model.problem import (
    MAX_SE,
    MIN_SE,
    Problem,
    checked_objective,
    checked_scenario,
    checked_se,
    own_se,
)

NetworkMaker = Callable[[np.random.Generator], Network]

EPISODES_PER_DRAWN_NETWORK = 16
"""About where drawing a network costs no more than playing it at random."""
MOST_SKIPS = 200
"""After so many networks in a row without a feasible plan, skipping them is given up."""


@dataclass(slots=True)
class Cursor:
    """One environment's place in its stream of problems."""

    problem: Problem | None = None
    episodes_left: int = 0


class Source:
    """Draws problems. `SnapshotEnv` documents the arguments.

    Attributes:
        size: K, L and M of every network.
        se_range: If set, each episode draws its target from it.
        given: The problems of the given networks, if there are any.
        is_solvable: If set, problems that it refuses are skipped.
    """

    def __init__(
        self,
        scenario: str,
        se: ArrayLike | None,
        se_range: Sequence[float] | None,
        config: ConfigLike,
        networks: NetworkSource | NetworkMaker | None,
        episodes_per_network: int | None,
        objective: str = "max",
    ) -> None:
        self.scenario, self.objective = checked_scenario(scenario), checked_objective(objective)
        self.is_solvable: Callable[[Problem], bool] | None = None
        self._config = load_config(config)
        self._maker: Maker[Network] | None = None
        self.se_range = None if se_range is None else _checked_range(se_range)
        given: list[Network] = []
        if callable(networks):
            self._maker = Maker(networks, _checked_network, _contents)
            self.size = self._maker.first.size
        elif networks is None:
            self.size = self._config.ues, self._config.aps, self._config.operators
        else:
            given = read_files(networks_from, networks, config)
            self.size = given[0].size
        self._se = None if se is None else checked_se(se, self.size[0])
        self.given = [self._problem_on(network) for network in given]
        if episodes_per_network is None:
            episodes_per_network = 1 if given else EPISODES_PER_DRAWN_NETWORK
        self._episodes = whole("episodes_per_network", episodes_per_network, 1)

    def draw(self, cursor: Cursor, rng: np.random.Generator) -> Problem:
        """The next episode's problem."""
        for _ in range(MOST_SKIPS):
            if cursor.problem is None or cursor.episodes_left == 0:
                cursor.problem, cursor.episodes_left = self._fresh(rng), self._episodes
            cursor.episodes_left -= 1
            problem = cursor.problem
            if self.se_range is not None:
                se = rng.uniform(*self.se_range)
                problem = Problem(
                    problem.network, se * (se >= MIN_SE), self.scenario, self.objective
                )
            if self.is_solvable is None or self.is_solvable(problem):
                return problem
            cursor.episodes_left = 0
        raise ValueError(
            f"{MOST_SKIPS} networks in a row have no feasible plan, so nearly all are infeasible: "
            "lower se, give the operators more DUs, or do not skip such networks"
        )

    def _fresh(self, rng: np.random.Generator) -> Problem:
        if self.given:
            return self.given[int(rng.random() * len(self.given))]
        if self._maker is not None:
            return self._problem_on(self._maker(rng))
        return self._problem_on(draw_network(self._config, int(rng.integers(2**63))))

    def _problem_on(self, network: Network) -> Problem:
        if network.size != self.size:
            raise ValueError(
                "all networks must have one size, which the spaces take: found (UEs, APs, "
                f"operators) = {self.size} and {network.size}"
            )
        return Problem(network, self._se, self.scenario, self.objective)


def _contents(network: Network) -> list[ArrayLike]:
    return [network.gain_over_noise_db, network.ue_operator, own_se(network), *network.terms]


def _checked_network(network: object) -> Network:
    if not isinstance(network, Network):
        raise TypeError(f"networks(rng) must return a Network, not a {type(network).__name__}")
    return network


def _checked_range(se_range: Sequence[float]) -> tuple[float, float]:
    try:
        low, high = np.asarray(se_range, dtype=np.float64).tolist()
        if 0 <= low <= high <= MAX_SE:
            return low, high
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"se_range must be (low, high) with 0 <= low <= high <= {MAX_SE:g}, not {se_range!r}"
    )
