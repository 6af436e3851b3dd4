"""Two operators learn a timeline together, by TorchRL's PPO with shared weights and a team critic.

pip install torchrl pettingzoo; python torchrl_multi_agent.py [rounds, of 960 slots each]
"""

import sys

import numpy as np
import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictModule
from torch import nn
from torch.distributions import Bernoulli, Independent
from torchrl.envs import ExplorationType, set_exploration_type
from torchrl.modules import ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import cfenv
from cfenv.baselines import WithOptimum, solve
from cfenv.multi_agent import parallel_env

ROUNDS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
COPIES, WIDTH = 16, 16
TABLES = ("aps", "links", "network", "operators", "ues")


class Links(nn.Module):
    """A number for each AP and each UE, by the same weights for all of them."""

    def __init__(self):
        super().__init__()
        self.inputs = nn.ModuleList(nn.LazyLinear(WIDTH) for _ in range(3))
        self.link, self.ue = nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.ap_head, self.ue_head = nn.Linear(WIDTH, 1), nn.Linear(WIDTH, 1)

    def outputs(self, tables):
        # Signs tell most: whether a margin is met, and whether an AP has any load.
        ap, ue, link = (
            layer(torch.cat([table.values, table.values.sign()], -1))
            for layer, table in zip(self.inputs, tables[:3], strict=True)
        )
        x = (link + ap.unsqueeze(-3) + ue.unsqueeze(-2)).relu()  # (K, L, WIDTH)
        x = (self.link(x) + self.ue(x.max(-2, keepdim=True).values)).relu()
        parts = self.ap_head(x.max(-3).values + ap), self.ue_head(x.max(-2).values + ue)
        return torch.cat(parts, -2)[..., 0]


class Actor(Links):
    def forward(self, seen):
        tables = cfenv.observation_tables(dict(seen))
        now = torch.cat([tables.aps["active"], tables.ues["operator"]], -1)
        change = 3 * self.outputs(tables) - 3  # It starts out changing little, as that has a price.
        return change.where(now == 0, -change).where(seen["own"] > 0, -20)


class Critic(Links):
    def forward(self, state):
        sizes = [envs[0].observation_space("operator_0")[name].shape[0] for name in TABLES]
        tables = cfenv.observation_tables(dict(zip(TABLES, state.split(sizes, -1), strict=True)))
        return self.outputs(tables).sum(-1, keepdim=True) / 4


def stacked(envs, observations):
    """All copies in one batch, which is far quicker than a `PettingZooWrapper` around each."""
    seen = {
        name: np.array([[own[name] for own in each.values()] for each in observations])
        for name in (*TABLES, "own")
    }
    state = np.array([env.state() for env in envs])
    return TensorDict(seen=seen, state=state, batch_size=len(envs))


@torch.no_grad()
def play(envs, **reset):
    """An episode in each copy, as (copies, slots), and the first copy's last `info`."""
    now, steps = stacked(envs, [env.reset(**reset)[0] for env in envs]), []
    while envs[0].agents:
        pairs = zip(envs, actor(now)["action"].numpy(), strict=True)
        results = [env.step(dict(zip(env.agents, action, strict=True))) for env, action in pairs]
        observations, rewards, _, _, infos = zip(*results, strict=True)
        after = stacked(envs, observations)
        now["next"] = after.copy().set("reward", torch.tensor([[r["operator_0"]] for r in rewards]))
        steps.append(now)
        now = after
    batch = torch.stack(steps, 1).refine_names("copy", "time")
    # The last slot is valued as if more followed, since the critic does not read the slots left.
    batch["next", "done"] = torch.zeros(*batch.shape, 1, dtype=torch.bool)
    return batch, infos[0]["operator_0"]


torch.manual_seed(0)
envs = [parallel_env(config={"realisations": 50}, episodes_per_timeline=40) for _ in range(COPIES)]
actor = ProbabilisticActor(
    TensorDictModule(Actor(), ["seen"], ["logits"]),
    in_keys=["logits"],
    distribution_class=lambda logits: Independent(Bernoulli(logits=logits), 2),
    default_interaction_type=ExplorationType.RANDOM,
    return_log_prob=True,
)
critic = ValueOperator(Critic(), ["state"])
first = stacked(envs, [env.reset(seed=1000 + n)[0] for n, env in enumerate(envs)])
critic(actor(first))  # This gives the lazy layers their sizes.
advantage = GAE(gamma=0.85, lmbda=0.2, value_network=critic, average_gae=True, shifted=True)
ppo = ClipPPOLoss(actor, critic, entropy_coeff=0.03)  # Keeps it trying to switch APs off.
optimiser = torch.optim.Adam(ppo.parameters(), 5e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.1, ROUNDS)

for number in range(ROUNDS):
    with torch.no_grad():
        steps = advantage(play(envs)[0]).flatten()
    if number % 10 == 0:
        print(f"round {number}: {-10_000 * steps['next', 'reward'].mean():,.0f} J a slot")
    for rows in torch.cat([torch.randperm(len(steps)) for _ in range(2)]).split(120):
        losses = ppo(steps.exclude("next")[rows])
        optimiser.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"] + losses["loss_entropy"]).backward()
        optimiser.step()
    schedule.step()

test = WithOptimum(parallel_env(), fill=np.nan)
gaps = {"trained": [], "all-on": [], "myopic": []}
for seed in range(5):
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(seed=seed))
    with set_exploration_type(ExplorationType.MODE):
        info = play([test], options={"problem": problem})[1]
    gaps["trained"].append(info["gap"])
    for name in ("all-on", "myopic"):
        gaps[name].append(solve(problem, name).total_j / info["optimal_total_j"] - 1)
for name, values in gaps.items():
    print(f"{name}: {np.mean(values):.1%} above the optimum in hindsight")
