"""Learn max-min power control without RL or labels: gradient ascent through the SE itself.

python examples/graph_network.py [steps]
"""

import sys

import numpy as np
import torch
from torch import nn

import cfenv
from cfenv.agents import spectral_efficiency
from cfenv.baselines import bench

CONFIG = cfenv.Config()


def tensors(problems):
    """Stack b, the diagonals of C, the allowed links and the UEs' operators."""
    rows = [
        (
            p.network.statistics.signal,
            p.network.statistics.diagonals(),
            p.links,
            p.network.ue_operator,
        )
        for p in problems
    ]
    return [torch.tensor(np.array(each), dtype=torch.float32) for each in zip(*rows, strict=True)]


class GraphNetwork(nn.Module):
    """Each link is a node, which hears from the other links of its UE and of its AP.

    Each layer proposes powers, and the next one sees the SEs that they would give.
    """

    def __init__(self, width=24, layers=5):
        super().__init__()
        self.embed, self.read = nn.Linear(2, width), nn.Linear(width, 1)
        self.layers = nn.ModuleList(
            nn.Sequential(nn.Linear(3 * width + 3, width), nn.SiLU(), nn.Linear(width, width))
            for _ in range(layers)
        )

    def forward(self, b, c, links, ue_operator):
        own = c.diagonal(dim1=1, dim2=2).transpose(1, 2)  # The diagonal of each C_kk
        nodes = self.embed(torch.stack([b**2, own - b**2], -1).clamp(min=1e-12).log() / 4 + 1)
        mask, is_peer = links[..., None], (ue_operator[:, :, None] == ue_operator[:, None]).float()
        for layer in self.layers:
            with torch.no_grad():
                power_mw = self.powers(nodes, links)
                se = spectral_efficiency(b, c, power_mw, CONFIG, ue_operator)[..., None]
                lead = se - is_peer @ se / is_peer.sum(2, keepdim=True)
                load = power_mw.sum(1, keepdim=True) / CONFIG.ap_power_mw
                feedback = torch.stack(torch.broadcast_tensors(2 * lead, se / 4, load), -1)
            means = [
                ((nodes * mask).sum(axis, True) / mask.sum(axis, True).clamp(min=1)).expand_as(
                    nodes
                )
                for axis in (1, 2)
            ]
            nodes = nodes + layer(torch.cat([nodes, *means, feedback], -1))
        return self.powers(nodes, links)

    def powers(self, nodes, links):
        """Share each AP's power among its links, and a spare share that is not radiated."""
        logits = (3 * self.read(nodes)[..., 0]).masked_fill(links == 0, -torch.inf)
        shares = nn.functional.pad(logits, (0, 0, 0, 1)).softmax(1)[:, :-1]
        return 0.99999 * CONFIG.ap_power_mw * shares  # The factor allows for rounding.

    @torch.no_grad()
    def allocate(self, problem):
        """The method that `bench` scores: a problem in, powers in mW out."""
        return self(*tensors([problem]))[0].numpy()


def train(steps):
    torch.manual_seed(0)
    torch.set_num_threads(1)
    rng, model = np.random.default_rng(0), GraphNetwork()
    data = tensors([cfenv.RateProblem(cfenv.generate(CONFIG, rng)) for _ in range(steps // 2 + 1)])
    optimiser = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, total_steps=steps)
    for _ in range(steps):
        batch = torch.randint(len(data[0]), [32])
        b, c, links, ue_operator = (each[batch] for each in data)
        se = spectral_efficiency(b, c, model(b, c, links, ue_operator), CONFIG, ue_operator)
        # The loss is a soft maximum of −ln SE over each operator's UEs.
        is_own = ue_operator[:, None] == torch.arange(CONFIG.operators)[:, None]
        loss = (-50 * (se[:, None] + 1e-3).log()).masked_fill(~is_own, -torch.inf).logsumexp(2)
        optimiser.zero_grad()
        loss.mean().backward()
        nn.utils.clip_grad_norm_(model.parameters(), 10.0)
        optimiser.step()
        schedule.step()
    return model


if __name__ == "__main__":
    trained = train(int(sys.argv[1]) if sys.argv[1:] else 1000)
    print(bench({"graph network": trained.allocate, "fractional": "fractional"}, kind="rates"))
