"""Random changes to a choice, which favour strong APs and the UEs that miss their targets."""

from collections.abc import Sequence

import numpy as np

from cfenv.arrays import Bools, Ints

from .trials import Choice, Trial, Trials


class Moves:
    """The neighbourhood of the local search and of annealing."""

    def __init__(self, trials: Trials) -> None:
        network = trials.problem.network
        self._operators, self._random = trials.operators, trials.random
        self._amplitude, self._variance = network.terms.amplitude, network.terms.variance
        self._owner: list[int] = network.ap_operator.tolist()
        self._by_strength: list[list[int]] = np.argsort(-self._amplitude, kind="stable").tolist()
        self._flexible = trials.problem.scenario == "flexible" and len(set(self._owner)) > 1
        self._wanting: list[int] = np.flatnonzero(~trials.problem.idle).tolist()
        self._for_maximum = trials.problem.criterion.value_w.of_max > 0
        self._trial: Trial | None = None

    def _look_at(self, trial: Trial) -> None:
        if trial is not self._trial:
            self._trial, self._weakest = trial, dict[int, list[int]]()
            self._missed: list[int] = trial.shortfall.nonzero()[0].tolist()

    def _near_the_top(self, ranked: Sequence[int]) -> int:
        """The first of a ranking most often, but any of it at times."""
        return ranked[int(self._random.expovariate(0.5)) % len(ranked)]

    def weakest_first(self, trial: Trial, m: int) -> list[int]:
        """Operator m's active APs, by the shares of their UEs' signals that they carry."""
        self._look_at(trial)
        if m not in self._weakest:
            aps, service = self._operators[m].aps, trial.services[m]
            signal = self._amplitude[:, aps] * service.links
            share = (signal / (signal.sum(axis=1, keepdims=True) + 1e-200)) ** 2
            order = share.sum(axis=0).argsort(kind="stable")
            self._weakest[m] = aps[order[service.used[order]]].tolist()
        return self._weakest[m]

    def without_an_ap(self, trial: Trial, operators: Sequence[int]) -> Choice:
        """One AP fewer at each of the operators."""
        active = trial.choice.active.copy()
        for m in operators:
            self._switch_off(trial, active, m)
        return Choice(active, trial.choice.ue_operator)

    def neighbour(self, trial: Trial, most_aps: Sequence[int]) -> Choice:
        """A change around one UE that takes no operator beyond its number of APs."""
        self._look_at(trial)
        rng, active, ue_operator = (
            self._random,
            trial.choice.active.copy(),
            trial.choice.ue_operator,
        )
        for m, service in enumerate(trial.services):
            overloaded = service.violation > 0 and not service.shortfall.any()
            if service.ap_count > most_aps[m] or (overloaded and rng.random() < 0.5):
                return self.without_an_ap(trial, [m])
        k = rng.choice(self._missed or self._wanting)
        m, kind = int(ue_operator[k]), rng.random() if self._flexible else 0.0
        if kind < 0.4:
            if rng.random() < 0.2:
                k = self._rival(trial, k)
            self._switch_on(trial, active, k, m, most_aps[m])
            return Choice(active, ue_operator)
        if kind < 0.6:
            k = self._rival(trial, k)
        others = [ap for ap in self._by_strength[k] if self._owner[ap] != m]
        to, ue_operator = self._owner[self._near_the_top(others)], ue_operator.copy()
        if rng.random() < 0.25:
            self._send_one_back(ue_operator, to, m)
        ue_operator[k] = to
        if rng.random() < 0.5:
            self._switch_on(trial, active, k, to, most_aps[to])
        return Choice(active, ue_operator)

    def random_step(self, trial: Trial, switch_off: float) -> Choice:
        """An AP fewer with probability `switch_off`, or else a neighbour that may have one more."""
        rng = self._random
        if rng.random() < switch_off:
            return self.without_an_ap(trial, [rng.randrange(len(self._operators))])
        wanted = [count + (rng.random() < 0.3) for count in trial.ap_counts]
        return self.neighbour(trial, self.within_clouds(wanted))

    def fewer_aps(self, counts: Sequence[int]) -> list[int]:
        """Numbers of APs for the operators at which the objective would be lower."""
        if self._for_maximum:
            return [max(counts) - 1] * len(counts)
        # A total may also fall when some APs go to another operator, and fill its line card.
        giver = self._random.choice([m for m, count in enumerate(counts) if count > 0] or [0])
        moved, wanted = self._random.randint(0, counts[giver]), list(counts)
        wanted[giver] -= moved
        wanted[self._random.randrange(len(counts))] += moved
        wanted[self._random.choice([giver, wanted.index(max(wanted))])] -= 1
        return [max(count, 0) for count in wanted]

    def within_clouds(self, ap_counts: Sequence[int]) -> list[int]:
        """The counts, cut to what each operator's cloud can carry."""
        pairs = zip(ap_counts, self._operators, strict=True)
        return [min(count, operator.most_aps) for count, operator in pairs]

    def _rival(self, trial: Trial, k: int) -> int:
        """A UE that interferes much with UE k; k itself if it is alone."""
        m = trial.choice.ue_operator[k]
        heard = (self._variance[k][:, self._operators[m].aps] * trial.services[m].links).sum(axis=1)
        heard[k] = 0
        ranked = (-heard).argsort(kind="stable")[: np.count_nonzero(heard)]
        return self._near_the_top(ranked.tolist() or [k])

    def _send_one_back(self, ue_operator: Ints, source: int, to: int) -> None:
        members = [k for k in self._wanting if ue_operator[k] == source]
        if members:
            ue_operator[self._random.choice(members)] = to

    def _switch_off(self, trial: Trial, active: Bools, m: int) -> None:
        ranked = self.weakest_first(trial, m)
        if ranked:
            anywhere = self._random.random() < 0.3
            active[self._random.choice(ranked) if anywhere else self._near_the_top(ranked)] = False

    def _switch_on(self, trial: Trial, active: Bools, k: int, m: int, most: int) -> None:
        """An AP of operator m near UE k, in place of another if the operator has its most."""
        idle = [ap for ap in self._by_strength[k] if self._owner[ap] == m and not active[ap]]
        if not idle:
            return
        if trial.services[m].ap_count >= most:
            self._switch_off(trial, active, m)
        else:
            active[idle[0]] = self._random.random() < 0.2 and trial.services[m].ap_count + 1 < most
        active[self._near_the_top(idle)] = True
