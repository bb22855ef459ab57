"""How well a model describes the errors that it was fitted to."""

import math
from typing import TYPE_CHECKING

import numpy as np

from edgeplc.model.results import Validation
from edgeplc.model.sequence import ErrorSequence, flat_runs

if TYPE_CHECKING:
    from edgeplc.model.markov import Model

MIN_BURSTS = 10


def supports_model(errors: ErrorSequence) -> bool:
    """Whether there are enough separate bursts of errors to fit a model to."""
    (symbols, _), _ = flat_runs(errors)
    return min(np.count_nonzero(symbols), np.count_nonzero(symbols == 0) + 1) >= MIN_BURSTS


def validate(
    errors: ErrorSequence,
    model: "Model | None",
    log_likelihood: float | None,
    two_state_log_likelihood: float | None,
) -> Validation:
    (symbols, lengths), _ = flat_runs(errors)
    rate = errors.errors / max(errors.bits, 1)
    bursts = max(np.count_nonzero(symbols), 1)
    spread = math.exp(3 / math.sqrt(bursts))
    interval = (rate / spread, min(1.0, max(rate * spread, 3.7 / max(errors.bits, 1))))
    if model is None or log_likelihood is None:
        return Validation(
            verdict="too few errors",
            reason=f"A model needs at least {MIN_BURSTS} separate bursts of errors.",
            measured_error_probability=rate,
            error_probability_interval=interval,
        )
    clean = np.sort(lengths[symbols == 0])
    at = np.unique(np.geomspace(1, clean[-1], 24).astype(np.int64))
    measured = np.minimum((clean.size - np.searchsorted(clean, at)) / errors.errors, 1)
    distance = float(np.abs(measured - model.efrd(at)).max())
    counts = np.bincount(symbols, lengths)
    counts = counts[counts > 0]
    return Validation(
        verdict="good fit" if distance < 0.01 + 1.36 / math.sqrt(bursts) else "poor fit",
        reason=f"The measured and model run distributions differ by {distance:.3f}.",
        measured_error_probability=rate,
        error_probability_interval=interval,
        run_distance=distance,
        gain_over_memoryless_nats=log_likelihood - float(counts @ np.log(counts / errors.bits)),
        gain_over_two_state_nats=(
            None if two_state_log_likelihood is None else log_likelihood - two_state_log_likelihood
        ),
        efrd_lengths_bits=tuple(at.tolist()),
        measured_efrd=tuple(measured.tolist()),
    )
