"""Two operators learn a timeline together, by TorchRL's PPO with shared weights and a team critic.

pip install torchrl pettingzoo; python torchrl_multi_agent.py [slots to train on]
"""

import sys

import numpy as np
import torch
from tensordict.nn import TensorDictModule
from torch import nn
from torch.distributions import Bernoulli, Independent
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type
from torchrl.modules import ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import cfenv
from cfenv.baselines import WithOptimum, solve
from cfenv.multi_agent import parallel_env

SLOTS = int(sys.argv[1]) if len(sys.argv) > 1 else 4800
BATCH, WIDTH = 300, 32
SEEN = ("aps", "links", "network", "operators", "own", "ues")


class Links(nn.Module):
    """Features of each link (K, L), by the same weights for all links and both operators."""

    def __init__(self):
        super().__init__()
        self.first, self.head = nn.LazyLinear(WIDTH), nn.Linear(WIDTH, 2)
        self.link, self.ue, self.ap = (nn.Linear(WIDTH, WIDTH) for _ in range(3))

    def outputs(self, observation):
        """A number for each AP, and one for each UE."""
        aps, ues, links, _, _ = cfenv.observation_tables(observation)
        own = observation["own"][..., None, : aps.values.shape[-2], None]
        parts = links.values, aps.values.unsqueeze(-3), ues.values.unsqueeze(-2), own
        x = torch.cat([part.expand(*links.values.shape[:-1], -1) for part in parts], -1)
        x = self.first(4 * x).relu()
        x = self.link(x) + self.ue(x.amax(-2, keepdim=True)) + self.ap(x.amax(-3, keepdim=True))
        return self.head(x.relu().amax(-3))[..., 0], self.head(x.relu().amax(-2))[..., 1]


class Actor(Links):
    def forward(self, *seen):
        observation = dict(zip(SEEN, seen, strict=True))
        on, move = self.outputs(observation)
        aps, ues, *_ = cfenv.observation_tables(observation)
        # It starts out leaving most choices as they are, since each change has a price.
        on = 3 * on + 4 * aps["active"] - 1.5
        at_1 = (3 * move - 2) * torch.where(ues["operator"] == 0, 1, -1)
        return torch.cat([on, at_1], -1).where(observation["own"] > 0, -20)


class Critic(Links):
    def forward(self, *seen):
        observation = dict(zip(SEEN, seen, strict=True))
        parts = torch.cat(self.outputs(observation), -1).mean(-1, keepdim=True)
        return 10 * parts.mean(-2, keepdim=True).expand_as(parts)


torch.manual_seed(0)
env = PettingZooWrapper(parallel_env(config={"realisations": 50}), seed=0)
keys = {name: ("operator", name) for name in ("action", "reward", "done", "terminated", "value")}
seen, logits = [("operator", "observation", name) for name in SEEN], ("operator", "logits")
actor = ProbabilisticActor(
    TensorDictModule(Actor(), seen, [logits]),
    in_keys={"logits": logits},
    out_keys=[keys["action"]],
    distribution_class=lambda logits: Independent(Bernoulli(logits=logits), 1),
    default_interaction_type=ExplorationType.RANDOM,
    return_log_prob=True,
)
critic = TensorDictModule(Critic(), seen, [keys["value"]])
critic(actor(env.reset()))  # This gives the lazy layers their sizes.
loss = ClipPPOLoss(actor, critic, entropy_coeff=0.001)
loss.set_keys(**keys)
loss.make_value_estimator(ValueEstimators.GAE, gamma=0.7, lmbda=0.3)
optimiser = torch.optim.Adam(loss.parameters(), 3e-3)

for _ in range(SLOTS // BATCH):
    with torch.no_grad():
        batch = env.rollout(BATCH, actor, break_when_any_done=False)
        loss.value_estimator(batch)
        advantage = batch["advantage"]
        batch["advantage"] = (advantage - advantage.mean()) / advantage.std()
    for _ in range(4):
        for rows in torch.randperm(BATCH).split(60):
            terms = loss(batch[rows])
            optimiser.zero_grad()
            (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
            nn.utils.clip_grad_norm_(loss.actor_network_params.values(True, True), 1.0)
            optimiser.step()

test = PettingZooWrapper(WithOptimum(parallel_env(), fill=np.nan))
gaps = {"trained": [], "all-on": [], "myopic": []}
for seed in range(5):
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(seed=seed))
    with torch.no_grad(), set_exploration_type(ExplorationType.MODE):
        start = test.reset(options={"problem": problem})
        steps = test.rollout(60, actor, tensordict=start, auto_reset=False)
    info = steps["next", "operator", "info"][-1, 0]
    gaps["trained"].append(info["gap"].item())
    for name in ("all-on", "myopic"):
        gaps[name].append(solve(problem, name).total_j / info["optimal_total_j"].item() - 1)
for name, values in gaps.items():
    print(f"{name}: {np.mean(values):.1%} above the optimum in hindsight")
