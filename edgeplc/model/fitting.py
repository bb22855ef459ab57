"""Fits Λ to an error sequence."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from edgeplc._core.fit import Limits
from edgeplc._errors import InputError
from edgeplc.model import checks
from edgeplc.model.expectation import Estimate, Expectation, baum_welch
from edgeplc.model.markov import Model
from edgeplc.model.results import Fit, OrderScore
from edgeplc.model.search import Search
from edgeplc.model.sequence import ErrorSequence, as_sequence, flat_runs
from edgeplc.model.starts import lifted
from edgeplc.model.validation import supports_model, validate


def fit(
    errors: ErrorSequence | ArrayLike,
    states: Sequence[int] | None = None,
    *,
    init: Model | None = None,
    method: str = "quasi-newton",
    max_iter: int = 1000,
    tol: float = 1e-5,
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """The maximum-likelihood model of `errors`."""
    sequence = as_sequence(errors)
    if not sequence.bits:
        raise InputError("the sequence has no measured bits")
    order = init.states if init else None if states is None else checks.checked_states(states)
    if order:
        checks.check_alphabet(sequence, order)
    symbols = len(order) if order else max(2, int(flat_runs(sequence)[0].symbols.max()) + 1)
    counted = {"bits": sequence.bits, "errors": sequence.errors, "effective_bits": sequence.bits}
    if not init and not (
        0 < sequence.errors < sequence.bits if order else supports_model(sequence)
    ):
        return Fit(
            model=None,
            log_likelihood=None,
            iterations=0,
            converged=False,
            validation=validate(sequence, None, None, None),
            **counted,
        )
    search = Search(sequence, symbols, lambda: None)
    limits = Limits(0, max_iter, tol)
    scores = []
    if init and method == "baum-welch":
        order = init.states
        expect = Expectation(sequence, order, search.steps)
        estimate = baum_welch(
            expect, init.transition, init.stationary, max_iter, tol, lambda _: None
        )
    else:
        orders = (
            [order]
            if order
            else [(g, *[e] * (symbols - 1)) for e in (1, 2, 3) for g in (1, 2, 3, 4)]
        )
        found = {}
        for o in orders:
            found[o] = (
                search.climb(o, lifted(init.transition[None], o), limits)
                if init
                else search.best(o, limits)
            )
            ll = float(found[o].log_likelihoods[0])
            free = sum(n * (sum(o) - n) for n in o)
            scores.append(
                OrderScore(states=o, log_likelihood=ll, bic=free * math.log(sequence.bits) - 2 * ll)
            )
        order = min(scores, key=lambda s: s.bic).states
        top = found[order]
        t = top.transitions[0]
        ranks = np.lexsort((-t.diagonal(), checks.state_symbols(order)))
        estimate = Estimate(t[ranks][:, ranks], int(top.iterations[0]), bool(top.converged[0]))
    model = Model(estimate.transition, order)
    log_likelihood = Expectation(sequence, order, search.steps)(model.transition, model.stationary)
    two_state = float(search.best((1,) * symbols, limits).log_likelihoods[0])
    return Fit(
        model=model,
        log_likelihood=log_likelihood,
        iterations=estimate.iterations,
        converged=estimate.converged,
        orders=tuple(scores),
        validation=validate(sequence, model, log_likelihood, two_state),
        **counted,
    )
