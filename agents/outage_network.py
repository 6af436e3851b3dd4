"""The outage network: a policy for sleep that predicts the outages of every set of active APs.

It is an action-value function. The energy of a set is known, so only its expected number of
unserved UEs is learnt, and the policy takes the set of least expected cost that it finds.
"""

import heapq
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from cfenv.arrays import Bools, Floats
from cfenv.model.power import cloud_overload, operator_power_w
from cfenv.timeline.problem import SlotPolicy, TimelineProblem
from cfenv.timeline.slot import Slot

from .outage_features import PLACE_COLUMNS, SIZES, outage_features
from .set_features import SetInputs
from .set_network import Messages, SetEncoder, layer_norm

_COMPONENTS = 4
_BEAM = 8
_OVERLOAD_J = 1e15


class Forecast(NamedTuple):
    """The expected outages of any set of APs, as a mixture of J components for each UE.

    In component j, UE k has a target with some probability. Operator m then fails it with
    probability σ(need − Σ cover) / σ(need), where the sum is over m's active APs. The UE is
    unserved if every operator fails it.
    """

    weight: Tensor  # (B, 1, K × J): that probability, over the product of the σ(need)
    need: Tensor  # (B, M, 1, K × J)
    cover: Tensor  # (B, M, L, K × J): zero at the APs of other operators

    def unserved(self, sets: Tensor) -> Tensor:
        """Return the expected number of unserved UEs (B, N) for N sets of APs (B, N, L)."""
        unserved = self.weight
        for need, cover in zip(self.need.unbind(1), self.cover.unbind(1), strict=True):
            unserved = unserved * torch.baddbmm(need, sets, cover, alpha=-1).sigmoid()
        return unserved.sum(2)


class OutageNetwork(SetEncoder):
    """The set network, with heads that give a `Forecast` for the slot that is being decided."""

    def __init__(self, width: int, rounds: int) -> None:
        super().__init__(SIZES, width, width, rounds)
        self.link_messages = Messages(width, width, SIZES.links)
        self.link_head = nn.Linear(width, _COMPONENTS)
        self.ue_head = nn.Linear(width, 2 * _COMPONENTS + 1)
        # Weights that have never seen a place or an hour must ignore them.
        for layer in (self.aps, self.ues):
            nn.init.zeros_(layer.weight[:, -PLACE_COLUMNS:])

    def forward(self, inputs: SetInputs) -> Forecast:
        """Predict the outages for a batch of `outage_features`."""
        assert inputs.reach is not None
        aps, ues, _ = self.embed(inputs)
        aps, ues = layer_norm(aps), layer_norm(ues)
        cover = F.softplus(4 * self.link_head(self.link_messages(inputs, aps, ues))) * inputs.reach
        cover = inputs.by_ap(2 * cover.permute(0, 2, 3, 1, 4).flatten(3))
        operators = torch.arange(aps.shape[1], device=aps.device)
        owned = inputs.place[:, None] // aps.shape[2] == operators[:, None]
        need, logits = self.ue_head(ues).split([_COMPONENTS, _COMPONENTS + 1], -1)
        chance = logits.mean(2).softmax(-1)[..., 1:]  # The rest is the chance of being idle.
        need = 2 * need.transpose(1, 2).flatten(2)[:, :, None]
        weight = chance.flatten(1)[:, None] / need.sigmoid().prod(1)
        return Forecast(weight, need, cover[:, None] * owned[..., None])

    @torch.inference_mode()
    def choose(self, slot: Slot, inputs: SetInputs, outage_j: float) -> Bools:
        """Return the APs (L,) of least expected cost that the search finds at this outage price."""
        device, known_j = self.link_head.weight.device, _known_costs(slot)
        forecast = self(SetInputs._make(each.to(device) for each in cast(Any, inputs)))

        def cost_j(sets: Bools) -> Any:
            unserved = forecast.unserved(torch.from_numpy(sets[None]).to(forecast.need))
            return known_j(sets) + outage_j * unserved[0].cpu().numpy()

        return beam_search(cost_j, slot.pending[-1])

    def slot_policy(
        self, problem: TimelineProblem, noise: float, rng: np.random.Generator
    ) -> SlotPolicy:
        """Return the function of a slot with which the network plays, with noise on the price."""
        if not problem.lead_slots:
            raise ValueError(
                "this agent decides the APs ahead, and the problem has no lead: give it "
                'sleep="deep" or lead_slots, or use the agent for timelines'
            )

        def choose(slot: Slot) -> Bools:
            inputs = outage_features(slot, problem.timeline.networks[max(slot.index - 1, 0)])
            return self.choose(slot, inputs, problem.outage_j * rng.lognormal(0, 10 * noise))

        return choose


def _known_costs(slot: Slot) -> Callable[[Bools], Floats]:
    """Return a function that gives the energy and the wakes (N,) of sets of APs (N, L), in joules.

    Links draw little, so it counts one for each AP. A set that overloads a cloud is ruled out.
    """
    snapshot, operators = slot.costs.snapshot, np.arange(slot.network.config.operators)
    owned = 1 * (slot.network.ap_operator[:, None] == operators)
    costs, counts = snapshot.costs, range(owned.sum(axis=0).max() + 1)
    overload = [
        [cloud_overload(costs, dus, line_cards, n, n) for n in counts]
        for dus, line_cards in snapshot.constraints.capacity
    ]
    power_w = np.array([operator_power_w(costs, n, n) for n in counts])
    by_count_j = slot.penalties.slot_s * power_w + _OVERLOAD_J * np.array(overload)
    wake_j = slot.penalties.wake_j * ~slot.pending[-1]
    return lambda sets: by_count_j[operators, sets @ owned].sum(axis=1) + sets @ wake_j


def beam_search(cost_j: Callable[[Bools], Floats], start: Bools) -> Bools:
    """Switch each AP in each of the cheapest sets so far, until no new set is among those."""
    found_j, expanded = {start.tobytes(): np.inf}, set[bytes]()
    switches = np.eye(len(start) + 1, len(start), dtype=np.bool_)  # The last row switches none.
    while True:
        beam = heapq.nsmallest(_BEAM, found_j, key=found_j.__getitem__)
        if not (fresh := [each for each in beam if each not in expanded]):
            return np.frombuffer(beam[0], np.bool_)
        expanded.update(fresh)
        sets = np.concatenate([np.frombuffer(each, np.bool_) ^ switches for each in fresh])
        found_j.update(zip(map(np.ndarray.tobytes, sets), cost_j(sets).tolist(), strict=True))
