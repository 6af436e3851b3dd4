"""What each environment's actions do to a plan, and which are allowed, compiled."""

from cfenv.arrays import Bools, Ints
from cfenv.compiled import inline_kernel, inner_kernel
from cfenv.model.judge import Rules

SWITCH_AND_MOVE, ONE_SHOT, LINKS = range(3)


@inline_kernel
def _may_take(rules: Rules, k: int, m: int) -> bool:
    if rules.bound_to[k] >= 0:
        return bool(rules.bound_to[k] == m)
    for owner in rules.ap_operator:  # noqa: SIM110, since numba has no generator expressions
        if owner == m:
            return True
    return False


@inner_kernel
def write_mask(
    kind: int, rules: Rules, operators: int, ue_operator: Ints, links: Bools, mask: Bools
) -> None:
    """Update the entries that can be masked: switching an AP and stopping never are."""
    ues, aps = links.shape
    for k in range(ues):
        served = rules.se[k] > 0
        if kind == LINKS:
            free = rules.bound_to[k] < 0
            for ap in range(aps):
                free &= not links[k, ap]
            for ap in range(aps):
                mask[k * aps + ap] = served and (free or rules.ap_operator[ap] == ue_operator[k])
        elif kind == SWITCH_AND_MOVE:
            for m in range(operators):
                mask[aps + k * operators + m] = (
                    served and m != ue_operator[k] and _may_take(rules, k, m)
                )
        elif len(mask) > 2 * aps:
            for m in range(operators):
                mask[2 * aps + k * operators + m] = (
                    _may_take(rules, k, m) if served else m == ue_operator[k]
                )


@inner_kernel
def act(
    kind: int,
    action: Ints,
    mask: Bools,
    ap_operator: Ints,
    start_operator: Ints,
    active: Bools,
    ue_operator: Ints,
    links: Bools,
    changed: Bools,
) -> bool:
    """Carry out an action and mark the operators that it `changed`. Returns whether to stop."""
    ues, aps = links.shape
    operators, number = len(changed), action[0]
    for m in range(operators):
        changed[m] = kind == ONE_SHOT
    if kind == ONE_SHOT:
        for ap in range(aps):
            active[ap] = action[ap] == 1
        for k in range(len(action) - aps):
            if mask[2 * aps + k * operators + action[aps + k]]:
                ue_operator[k] = action[aps + k]
        return True
    if number == len(mask) - 1 or not mask[number]:
        return bool(number == len(mask) - 1)
    if kind == LINKS:
        k, ap = number // aps, number % aps
        links[k, ap] = not links[k, ap]
        changed[ue_operator[k]] = changed[ap_operator[ap]] = True
        ue_operator[k], active[ap] = start_operator[k], False
        for other in range(aps):
            if links[k, other]:
                ue_operator[k] = ap_operator[other]
        changed[ue_operator[k]] = True
        for i in range(ues):
            active[ap] |= links[i, ap]
    elif number < aps:
        active[number] = not active[number]
        changed[ap_operator[number]] = True
    else:
        k, m = (number - aps) // operators, (number - aps) % operators
        changed[ue_operator[k]] = changed[m] = True
        ue_operator[k] = m
    return False
