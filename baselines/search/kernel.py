"""The cheapest way for one operator to serve a set of UEs, by the link search."""

from cfenv.arrays import Bools, Floats
from cfenv.compiled import inner_kernel, kernel
from cfenv.links.branching import FOUND, advance
from cfenv.links.workspace import APS, EFFORT, LINKS_ON, UES, Workspace, begin
from cfenv.model.network import Terms
from cfenv.model.power import Costs, cloud_overload, operator_power_w


@kernel
def below(power_w: float) -> float:
    """The highest power that counts as lower; closer ones differ only by rounding."""
    return power_w * (1 - 1e-12) - 1e-12


@inner_kernel
def _set_budget(costs: Costs, dus: int, line_cards: int, cap_w: float, work: Workspace) -> None:
    """For each number of APs, the most links that fit the cloud and the cap, by bisection."""
    high = work.count[UES] * work.count[APS]
    for aps in range(work.count[APS] + 1):
        low = -1
        while low < high:
            links = (low + high + 1) // 2
            fits = cloud_overload(costs, dus, line_cards, aps, links) == 0
            if fits and operator_power_w(costs, aps, links) <= cap_w:
                low = links
            else:
                high = links - 1
        work.budget[aps] = low


@kernel
def seek(
    terms: Terms,
    min_sinr: Floats,
    costs: Costs,
    dus: int,
    line_cards: int,
    work: Workspace,
    ues: Bools,
    aps: Bools,
    links: Bools,
    cap_w: float,
    content_w: float,
    resume: bool,
    effort: int,
) -> tuple[int, float, int]:
    """Look for ever cheaper links of at most `cap_w`, and stop at any of at most `content_w`.

    Returns how the search ended, the power of the last plan found (now in `links`) or −1, and
    the effort spent. After PAUSED, `resume` goes on from the same place.
    """
    if not resume:
        begin(terms, min_sinr, work, ues, aps)
    work.count[EFFORT], power_w = 0, -1.0
    while True:
        _set_budget(costs, dus, line_cards, cap_w, work)
        outcome = advance(terms, work, effort)
        if outcome != FOUND:
            break
        used = 0
        for ap in range(work.count[APS]):
            linked = False
            for i in range(work.count[UES]):
                links[work.ues[i], work.aps[ap]] = work.best[i, ap]
                linked |= work.best[i, ap]
            used += linked
        power_w = operator_power_w(costs, used, work.count[LINKS_ON])
        cap_w = below(power_w)
        if cap_w < content_w:
            break
    return outcome, power_w, work.count[EFFORT]
