"""Chooses the regions and the order by BIC, given a clock.

With one state a symbol nothing is hidden, so the transitions can be counted in fine bins of phase,
and merging bins gives the best edges. From there the order grows a state at a time. At each order
the expected transitions by bin propose other edges, and more or fewer of them, and a proposal is
kept if its own fit has the better BIC.

A hidden regime, such as an impulse, lasts through errors and edges. It takes two states, an
error-free one and an error state, that lead to each other. Either alone gains little, so regimes
get starting points of their own.
"""

from collections.abc import Callable, Iterator

import numpy as np

from edgeplc._core.markov import Floats, States
from edgeplc._core.periodic import Bins, Clock, Cut, merge_regions
from edgeplc._core.runs import Runs
from edgeplc.model import orders
from edgeplc.model.arguments import state_symbols, within_blocks
from edgeplc.model.periodic_fitting.likelihood import (
    CycleLayout,
    Optimum,
    climb,
    maximised,
    normalised,
    penalty_nats,
)
from edgeplc.model.starts import Starts, typical_lengths

# These keep a model's document under 8 KB.
MAX_REGIONS, _MAX_ENTRIES = 24, 490
_MAX_RESHAPES = 6
# Cycles of `climb` for a start in a race, for a proposal, and for a winner.
_HEAT_CYCLES, _TRIAL_CYCLES, _FINAL_CYCLES = 2, 4, 20
# The new regime's share of the entries, and its odds of an error over those of the old one.
_SPLITS = ((0.15, 2.5), (0.3, 0.4))
# The share of a regime's own transitions that cross to its twin at first.
_CROSSING = 0.03


class RegionSearch:
    def __init__(
        self,
        runs: Runs,
        clock: Clock,
        bins: int,
        edge_nats: float,
        on_step: Callable[[], None],
        starts: int,
    ) -> None:
        self._runs, self._clock, self._bins = runs, clock, bins
        self._edge_nats, self._on_step, self._starts = edge_nats, on_step, starts
        self._last_cut: tuple[Floats, Cut] | None = None
        #: Roughly the nanoseconds spent so far, reckoned without a clock.
        self.work = 0.0

    def best(self, alphabet: int, states: States | None) -> Optimum:
        """At the given order, or the best one."""
        size = np.full((1, alphabet, alphabet), 1 / alphabet)
        best = self._fitted(CycleLayout((1,) * alphabet, np.zeros(1), size), 0)
        best = self._reshaped(best, thorough=False)
        if states is None:
            while (larger := self._larger(best)) is not None:
                best = self._made_alike(larger)
        while states is not None and best.layout.states != states:
            best = self._grown(best, int(np.argmax(np.subtract(states, best.layout.states))))
            best = self._made_alike(self._reshaped(best, thorough=False))
        return self._fitted(self._reshaped(best, thorough=True).layout, _FINAL_CYCLES)

    def polished(self, layout: CycleLayout) -> Optimum:
        """The nearest maximum, at the same order."""
        best = self._reshaped(self._fitted(layout, _TRIAL_CYCLES), thorough=False)
        return self._fitted(self._made_alike(best).layout, _TRIAL_CYCLES)

    def penalised_likelihood(self, scored: Optimum) -> float:
        """Minus half the BIC."""
        return scored.log_likelihood - penalty_nats(
            scored.counts, scored.layout.states, self._edge_nats
        )

    def _larger(self, best: Optimum) -> Optimum | None:
        """A better model with one more state or one more regime.

        Once errors have hidden states, the regime comes first. A single state would often gain a
        little by doing something else, and leave no room for the regime.
        """
        states = best.layout.states
        has_regimes = max(states[1:]) > 1
        if has_regimes and (rival := self._with_regime(best)) is not None:
            return rival
        limits = [orders.MAX_CHOSEN_GOOD] + [orders.MAX_CHOSEN_ERROR] * (len(states) - 1)
        grown = [self._grown(best, s) for s in range(len(states)) if states[s] < limits[s]]
        if (rival := self._better(grown, best)) is not None:
            return rival
        # Where a second state gains nothing, there is no regime to find.
        if has_regimes or (max(states) == 1 and self._gain(grown, best) < self._edge_nats):
            return None
        return self._with_regime(best)

    def _with_regime(self, best: Optimum) -> Optimum | None:
        starts = list(_split_regimes(best))
        return self._better([self._raced(starts)] if starts else [], best)

    def _better(self, rivals: list[Optimum], best: Optimum) -> Optimum | None:
        if self._gain(rivals, best) < 2 * self._edge_nats:
            return None
        rival = self._reshaped(max(rivals, key=self.penalised_likelihood), thorough=False)
        return rival if self.penalised_likelihood(rival) > self.penalised_likelihood(best) else None

    @staticmethod
    def _gain(rivals: list[Optimum], best: Optimum) -> float:
        return max((rival.log_likelihood - best.log_likelihood for rival in rivals), default=0)

    def _raced(self, starts: list[CycleLayout]) -> Optimum:
        heats = [self._fitted(start, _HEAT_CYCLES) for start in starts]
        return self._fitted(max(heats, key=lambda heat: heat.log_likelihood).layout, _FINAL_CYCLES)

    def _made_alike(self, best: Optimum) -> Optimum:
        """Prefers states that mean the same in every region, unless they fit clearly worse.

        With few edges, states stand in for the missing ones, and EM never leads away from that. So
        the rival gets edges of its own, and is tried again on more runs.
        """
        if max(best.layout.states[1:]) == 1:
            return best
        rival = self._reshaped(self._fitted(_overlaid(best), _FINAL_CYCLES), thorough=False)
        return (
            rival
            if self.penalised_likelihood(rival) > self.penalised_likelihood(best) - self._edge_nats
            else best
        )

    def _grown(self, parent: Optimum, symbol: int) -> Optimum:
        """Every region grows the new state by the same random choices."""
        states, edges, transitions = parent.layout
        lengths = [typical_lengths(self._runs, each) for each in range(len(states))]
        grown = [
            Starts(lengths, [symbol, *states]).grown(copies, states, symbol)
            for copies in np.repeat(transitions[:, None], self._starts, axis=1)
        ]
        larger = orders.with_states(states, symbol, +1)
        return self._raced([CycleLayout(larger, edges, s) for s in np.stack(grown, axis=1)])

    def _reshaped(self, best: Optimum, *, thorough: bool) -> Optimum:
        for _ in range(_MAX_RESHAPES if thorough else 2):
            is_allowed = best.layout.edges.size <= max_regions(best.layout.states)
            for layout in self._proposals(best, thorough):
                rival = self._fitted(layout, _TRIAL_CYCLES)
                if (
                    self.penalised_likelihood(rival) > self.penalised_likelihood(best) + 1
                    or not is_allowed
                ):
                    best = rival
                    break
            else:
                break
        return best

    def _proposals(self, best: Optimum, thorough: bool) -> Iterator[CycleLayout]:
        """Hidden states make merging look dearer, and splitting less useful, than they are."""
        states, edges, transitions = best.layout
        by_phase = np.zeros((self._bins, *transitions.shape[1:]))
        self._cut(edges).expect(states, transitions, np.zeros_like(transitions), by_phase)
        limit, present = max_regions(states), np.rint(edges * self._bins).astype(np.int32)
        options = merge_regions(by_phase, np.arange(self._bins, dtype=np.int32), limit, 1)
        for count, option in merge_regions(by_phase, present, limit, 1).items():
            options[count] = max(options[count], option, key=lambda option: option[0])
        self.work += 2000 * by_phase.size
        # About what one more region would cost.
        penalty = penalty_nats(best.counts, states, self._edge_nats) / (edges.size + 1)
        counts = [
            max(options, key=lambda count: options[count][0] - factor * penalty * count)
            for factor in ((3, 1) if max(states) > 1 else (1,))
        ]
        if thorough and max(states) > 1:
            counts += [edges.size + change for change in (-1, 0, 1, 2)]
        for count in dict.fromkeys(counts):
            if count in options and not np.array_equal(options[count][1], present):
                yield _laid_out(by_phase, options[count][1], states)

    def _fitted(self, layout: CycleLayout, cycles: int) -> Optimum:
        tolerance_nats = self._edge_nats / 20
        optimum = climb(self._cut(layout.edges), layout, cycles, tolerance_nats)
        self.work += optimum.passes * (
            self._runs.symbols.size * 10 * (1 + max(layout.states)) + 1e5
        )
        self._on_step()
        return optimum

    def _cut(self, edges: Floats) -> Cut:
        if self._last_cut is None or self._last_cut[0] is not edges:
            self._last_cut = edges, Cut(self._runs, self._clock, edges)
        return self._last_cut[1]


def max_regions(states: States) -> int:
    return min(max(_MAX_ENTRIES // sum(states) ** 2, 2), MAX_REGIONS)


def _laid_out(by_phase: Floats, firsts: Bins, states: States) -> CycleLayout:
    counts = np.add.reduceat(by_phase, firsts)
    counts[-1] += by_phase[: firsts[0]].sum(axis=0)
    return CycleLayout(states, firsts / len(by_phase), maximised(counts, states))


def _split_regimes(parent: Optimum) -> Iterator[CycleLayout]:
    """Each error-free state and the error state that it mostly leads to, with a twin of both."""
    (states, edges, transitions), flows = parent.layout, parent.counts.sum(axis=0)
    for good in range(states[0] if states[0] < orders.MAX_CHOSEN_GOOD else 0):
        error = states[0] + int(flows[good, states[0] :].argmax())
        symbol = int(state_symbols(states)[error])
        if states[symbol] >= orders.MAX_CHOSEN_ERROR:
            continue
        larger = orders.with_states(orders.with_states(states, 0, +1), symbol, +1)
        origin = np.sort(np.append(np.arange(len(flows)), [good, error]))
        old, new = [good, error + 1], [good + 1, error + 2]
        for share, odds in _SPLITS:
            weights = np.ones((origin.size, origin.size))
            weights[:, old], weights[:, new] = 1 - share, share
            weights[np.ix_(old, new)], weights[np.ix_(new, old)] = _CROSSING * share, _CROSSING
            weights[np.ix_(old, old)], weights[np.ix_(new, new)] = 1, [1, odds]
            weights[within_blocks(larger)] = 0
            twinned = transitions[:, origin][:, :, origin] * weights
            yield CycleLayout(larger, edges, normalised(np.ascontiguousarray(twinned), larger))


def _overlaid(fitted: Optimum) -> CycleLayout:
    """The widest region's Λ everywhere, with independent errors added to give each region's rate.

    Few impulses cross a narrow region, so its own fit may well end them all at its edge.
    """
    (states, edges, transitions), counts = fitted.layout, fitted.counts
    good, bits = states[0], counts.sum(axis=(1, 2))
    widest = int(bits.argmax())
    base, flows = transitions[widest], counts[widest]
    rates = counts[:, :, good:].sum(axis=(1, 2)) / np.maximum(bits, 1e-9)
    added = ((rates - rates[widest]) / (1 - rates[widest] + 1e-9)).clip(0, 0.9)[:, None, None]
    # An added error is in the state that most surely leads back to the one whose bit it replaces.
    onward = base[good:, :good] * (flows[good:].sum(axis=1, keepdims=True) > 1)
    stand_ins: Floats = np.eye(len(base))[good + onward.argmax(axis=0)]
    moved = base[:, :good] @ stand_ins
    moved[:, :good] -= base[:, :good]
    result = (base + added * moved) * ~within_blocks(states)
    return CycleLayout(states, edges, normalised(result, states))
