"""What a writer stores of one network."""

import dataclasses
from typing import NamedTuple

from cfenv.model.evaluation import Evaluation
from cfenv.model.network import Network
from cfenv.model.problem import Problem


class Record(NamedTuple):
    """A network and, once it is solved, the scenario, the status and the plan if there is one."""

    network: Network
    scenario: str | None = None
    status: str | None = None
    plan: Evaluation | None = None


def solved(problem: Problem, status: str | None, plan: Evaluation | None) -> Record:
    """The record of a solve. The targets go with the network, so that it poses the same problem."""
    network = dataclasses.replace(problem.network, se=problem.se)
    return Record(network, problem.scenario, status, plan)
