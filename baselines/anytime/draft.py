"""A plan under change: its links, the sums of (2), and a journal by which changes are undone."""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, Records, records
from cfenv.compiled import inline_kernel, inner_kernel, kernel
from cfenv.model.problem import Problem

MOVED = -1
"""In the journal, in place of an AP: the UE changed its operator."""


class Counts:
    """Where the draft stands."""

    changes: int  # in the journal
    effort: int  # in counted operations


class Change:
    """A link that was flipped, or a UE that left an operator."""

    ue: int
    ap: int
    operator: int


class Draft(NamedTuple):
    """The network, laid out for flipping one link, and then all that changes."""

    target: Floats  # (K,): the least SINR
    owner: Ints  # (L,)
    amplitude: Floats  # (K, L)
    adds: Floats  # (i, l, k): the variance that link (i, l) adds to the denominator of k
    factor: Floats  # (k, i, R, l)
    rank: Ints  # (k, i)
    coupled: Ints  # (i, K + 1): the UEs k whose rank with i is not 0, and then −1
    ranked: Ints  # (K, M, n + 1): each operator's APs by falling amplitude, and then −1

    counts: Counts
    journal: Records[Change]
    links: Bools  # (K, L)
    linked: Ints  # (K, n): each UE's APs
    link_count: Ints  # (K,)
    operator: Ints  # (K,): −1 for an idle UE
    members: Ints  # (M, K): each operator's UEs
    member_count: Ints  # (M,)
    load: Ints  # (L,): links
    ap_count: Ints  # (M,): the APs with a link
    signal: Floats  # (K,): the root of the numerator
    noise: Floats  # (M, K): the denominator that each UE has, or would have, at each operator
    coherent: Floats  # (i, k, R): factor[k, i] times UE i's links


def _padded(rows: list[Ints], width: int) -> Ints:
    table = np.full((len(rows), width + 1), -1)
    for line, row in zip(table, rows, strict=True):
        line[: len(row)] = row
    return table


def new_draft(problem: Problem) -> Draft:
    """Room for a draft, which `reset` fills."""
    ues, aps, operators = problem.network.size
    terms, owner = problem.network.terms, problem.network.ap_operator
    most = int(np.bincount(owner).max())
    order = (-terms.amplitude).argsort(axis=1, kind="stable")
    ranked = _padded([row[owner[row] == m] for row in order for m in range(operators)], most)
    return Draft(
        target=problem.min_sinr,
        owner=owner,
        amplitude=terms.amplitude,
        adds=terms.variance.transpose(1, 2, 0).copy(),
        factor=terms.factor,
        rank=terms.rank,
        coupled=_padded([column.nonzero()[0] for column in terms.rank.T], ues),
        ranked=ranked.reshape(ues, operators, -1),
        counts=records(Counts, 1)[0],
        journal=records(Change, 5 * (ues + 1) * (most + 2)),  # More than one step makes.
        links=np.zeros((ues, aps), dtype=np.bool_),
        linked=np.zeros((ues, most), dtype=np.int64),
        link_count=np.zeros(ues, dtype=np.int64),
        operator=np.zeros(ues, dtype=np.int64),
        members=np.zeros((operators, ues), dtype=np.int64),
        member_count=np.zeros(operators, dtype=np.int64),
        load=np.zeros(aps, dtype=np.int64),
        ap_count=np.zeros(operators, dtype=np.int64),
        signal=np.zeros(ues),
        noise=np.zeros((operators, ues)),
        coherent=np.zeros(terms.factor.shape[:3]),
    )


@inline_kernel
def added_noise(draft: Draft, i: int, ap: int, k: int, sign: float) -> float:
    """What adding link (i, ap), or with sign −1 dropping it, adds to the denominator of k."""
    added = sign * draft.adds[i, ap, k]
    for row in range(draft.rank[k, i]):
        step = sign * draft.factor[k, i, row, ap]
        added += step * (2 * draft.coherent[i, k, row] + step)
    return float(added)


@inline_kernel
def _toggle(entries: Ints, count: int, entry: int) -> int:
    """Take an entry out of `entries[:count]` or, if it is not there, add it. Returns the count."""
    for place in range(count):
        if entries[place] == entry:
            entries[place] = entries[count - 1]
            return count - 1
    entries[count] = entry
    return count + 1


@inline_kernel
def _note(draft: Draft, i: int, ap: int) -> None:
    change = draft.journal[draft.counts.changes]
    change.ue, change.ap, change.operator = i, ap, draft.operator[i]
    draft.counts.changes += 1


@inner_kernel
def flip(draft: Draft, i: int, ap: int) -> None:
    """Add or drop the link of UE i and an AP of its operator."""
    _note(draft, i, ap)
    m, sign = draft.owner[ap], 1 - 2 * draft.links[i, ap]
    draft.links[i, ap] = sign > 0
    draft.link_count[i] = _toggle(draft.linked[i], draft.link_count[i], ap)
    draft.ap_count[m] += (draft.load[ap] + sign > 0) - (draft.load[ap] > 0)
    draft.load[ap] += sign
    draft.signal[i] = (draft.signal[i] + sign * draft.amplitude[i, ap]) * (draft.link_count[i] > 0)
    noise, adds = draft.noise[m], draft.adds[i, ap]
    for k in range(len(noise)):
        noise[k] += sign * adds[k]
    for k in draft.coupled[i]:
        if k < 0:
            break
        for row in range(draft.rank[k, i]):
            step = sign * draft.factor[k, i, row, ap]
            noise[k] += step * (2 * draft.coherent[i, k, row] + step)
            draft.coherent[i, k, row] += step
            draft.counts.effort += 3
    draft.counts.effort += 30 + len(noise) // 2


@inner_kernel
def move(draft: Draft, i: int, to: int) -> None:
    """Drop the links of UE i, and give it to an operator."""
    while draft.link_count[i] > 0:
        flip(draft, i, draft.linked[i, 0])
    _note(draft, i, MOVED)
    for m in (draft.operator[i], to):
        draft.member_count[m] = _toggle(draft.members[m], draft.member_count[m], i)
    draft.operator[i] = to


@inner_kernel
def undo(draft: Draft, mark: int) -> None:
    """Go back to when the journal had so many changes."""
    for place in range(draft.counts.changes - 1, mark - 1, -1):
        change, draft.counts.changes = draft.journal[place], place
        if change.ap == MOVED:
            move(draft, change.ue, change.operator)
        else:
            flip(draft, change.ue, change.ap)
    draft.counts.changes = mark


@kernel
def _add_all(draft: Draft, links: Bools) -> None:
    for i in range(len(links)):
        m = draft.operator[i]
        if m >= 0:
            draft.member_count[m] = _toggle(draft.members[m], draft.member_count[m], i)
        for ap in range(links.shape[1]):
            if links[i, ap]:
                flip(draft, i, ap)
    draft.counts.changes = 0


def reset(draft: Draft, links: Bools, operator: Ints) -> None:
    """Make the draft a plan: links (K, L) and each UE's operator (K,). It sheds all rounding."""
    links, draft.operator[:] = np.array(links), operator
    counted = draft.link_count, draft.member_count, draft.load, draft.ap_count
    for array in (draft.links, draft.signal, draft.coherent, *counted):
        array.fill(0)
    draft.noise.fill(1)
    _add_all(draft, links)
