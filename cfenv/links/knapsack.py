"""Small selection problems that the bounds of the link search rest on."""

from cfenv.arrays import Floats
from cfenv.compiled import inner_kernel

ENOUGH = 1 - 1e-9
"""Shares that sum to this count as 1, so that rounding never cuts off a plan."""


@inner_kernel
def take_largest(values: Floats, count: int, most: int, enough: float) -> tuple[int, float]:
    """Move the largest of `values[:count]` to the front, until there are `most` or they sum to
    `enough`. Returns their number and their sum."""
    total, taken = 0.0, 0
    while taken < min(count, most) and total < enough:
        best = taken
        for place in range(taken + 1, count):
            if values[place] > values[best]:
                best = place
        values[taken], values[best] = values[best], values[taken]
        total += values[taken]
        taken += 1
    return taken, total


@inner_kernel
def cheapest_cover(shares: Floats, costs: Floats, count: int) -> float:
    """The least cost of shares that sum to 1, where parts of an item may be taken.

    It selects by cost per share as quickselect does, and reorders both arrays. Shares are positive.
    """
    need, total, low, high = ENOUGH, 0.0, 0, count
    while low < high:
        middle, last = (low + high) // 2, high - 1
        share, cost = shares[middle], costs[middle]
        shares[middle], costs[middle] = shares[last], costs[last]
        split, cheaper_share, cheaper_cost = low, 0.0, 0.0
        for place in range(low, last):
            if costs[place] * share < cost * shares[place]:
                cheaper_share += shares[place]
                cheaper_cost += costs[place]
                shares[place], shares[split] = shares[split], shares[place]
                costs[place], costs[split] = costs[split], costs[place]
                split += 1
        if cheaper_share >= need:
            high = split
        elif cheaper_share + share >= need:
            return float(total + cheaper_cost + cost * (need - cheaper_share) / share)
        else:
            need, total = need - cheaper_share - share, total + cheaper_cost + cost
            low, high = split, last
    return total
