"""Each AP learns when to sleep, from its own view and the team reward, by TorchRL's PPO.

pip install torchrl pettingzoo; python torchrl_sleeping_aps.py [rounds, of 944 steps each] [seed]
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
from cfenv.baselines import solve
from cfenv.multi_agent import parallel_env

ROUNDS = int(sys.argv[1]) if len(sys.argv) > 1 else 30
SEED = int(sys.argv[2]) if len(sys.argv) > 2 else 0
COPIES, WIDTH, TESTS = 16, 16, 20


class Actor(nn.Module):
    """A logit for each AP, from its own row and its links. All APs share the weights."""

    def __init__(self):
        super().__init__()
        self.link = nn.Sequential(nn.LazyLinear(WIDTH), nn.ReLU())
        self.head = nn.Sequential(nn.LazyLinear(WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1))

    def forward(self, seen):
        aps, ues, links, *_ = cfenv.observation_tables(dict(seen))
        by_ue = self.link(torch.cat([links.values[..., 0, :], ues.values], -1))
        return self.head(torch.cat([aps.values[..., 0, :], by_ue.amax(-2)], -1))[..., 0]


def stacked(observations):
    """All copies and agents in one batch, which is far quicker than a `PettingZooWrapper` each."""
    seen = {
        name: np.array([[own[name] for own in each.values()] for each in observations])
        for name in observations[0]["ap_0"]
    }
    return TensorDict(
        seen=seen, state=seen["aps"].reshape(len(observations), -1), batch_size=len(observations)
    )


@torch.no_grad()
def play(envs):
    """An episode in each copy, as (copies, steps)."""
    now, steps = stacked([env.reset()[0] for env in envs]), []
    while envs[0].agents:
        pairs = zip(envs, actor(now)["action"].numpy(), strict=True)
        results = [env.step(dict(zip(env.agents, action, strict=True))) for env, action in pairs]
        observations, rewards, *_ = zip(*results, strict=True)
        after = stacked(observations)
        now["next"] = after.copy().set("reward", torch.tensor([[r["ap_0"]] for r in rewards]))
        steps.append(now)
        now = after
    batch = torch.stack(steps, 1).refine_names("copy", "time")
    # The last slot is valued as if more followed, since the critic does not read the slots left.
    batch["next", "done"] = torch.zeros(*batch.shape, 1, dtype=torch.bool)
    return batch


torch.manual_seed(SEED)
# Drawing takes longer than playing, so each timeline is coarse and is played several times.
quick = {"config": {"realisations": 50}, "fresh_demand": False, "episodes_per_timeline": 10}
envs = [parallel_env("sites", sleep="deep", **quick) for _ in range(COPIES)]
actor = ProbabilisticActor(
    TensorDictModule(Actor(), ["seen"], ["logits"]),
    in_keys=["logits"],
    distribution_class=lambda logits: Independent(Bernoulli(logits=logits), 1),
    default_interaction_type=ExplorationType.RANDOM,
    return_log_prob=True,
)
# The critic is central: it reads the rows of all APs.
critic = ValueOperator(nn.Sequential(nn.LazyLinear(32), nn.Tanh(), nn.Linear(32, 1)), ["state"])
first = stacked([env.reset(seed=COPIES * SEED + n)[0] for n, env in enumerate(envs)])
critic(actor(first))  # This gives the lazy layers their sizes.
# A decision affects little but its own slot, so later rewards are discounted heavily.
advantage = GAE(gamma=0.3, lmbda=0.3, value_network=critic, average_gae=True, shifted=True)
ppo = ClipPPOLoss(actor, critic, entropy_coeff=0.0)
optimiser = torch.optim.Adam(ppo.parameters(), 1e-2)
schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.1, ROUNDS)

for number in range(ROUNDS):
    with torch.no_grad():
        steps = advantage(play(envs)).flatten()
    if number % 5 == 0:
        print(f"round {number}: {-10_000 * steps['next', 'reward'].mean():,.0f} J a step")
    for rows in torch.cat([torch.randperm(len(steps)) for _ in range(2)]).split(118):
        losses = ppo(steps.exclude("next")[rows])
        optimiser.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimiser.step()
    schedule.step()

timelines = [cfenv.generate_timeline({"idle_ues": "excluded"}, seed) for seed in range(TESTS)]
tests = [parallel_env("sites", sleep="deep", timelines=[each]) for each in timelines]
with set_exploration_type(ExplorationType.MODE):
    play(tests)
slot_j = {"trained": np.mean([env.evaluation.total_j for env in tests]) / 60}
for name in ("all-on", "static", "margin"):
    slot_j[name] = np.mean([solve(env.problem, name).total_j for env in tests]) / 60
for name, cost_j in slot_j.items():
    print(f"{name}: {cost_j:,.0f} J a slot")
