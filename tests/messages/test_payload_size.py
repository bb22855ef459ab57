"""The largest model payloads that a daemon can make, with every number at its longest."""

import numpy as np
import pytest

from edgeplc import Model, PeriodicModel
from edgeplc._cautions import MAX_MESSAGE_BYTES, MEANINGS, Caution
from edgeplc.agent.config import Config, ModelConfig, SourceConfig
from edgeplc.agent.pipeline.payloads import encode_round, stamped
from edgeplc.agent.pipeline.trackers import Trackers
from edgeplc.agent.status import DaemonState
from edgeplc.messages.model_document import decode_model_document
from edgeplc.model.forecast.score import Forecast, ReferenceScore
from edgeplc.model.forecast.scorekeeper import Scorekeeper
from edgeplc.model.periodic_fitting.search import max_regions
from edgeplc.model.periodic_fitting.verdict import PHASE_PARTS
from edgeplc.model.results import Fit, MainsPlacement, PeriodicFit, Validation
from edgeplc.model.tracking.tracker import Tracker
from edgeplc.radio.profiles import profile_names

# JSON writes smaller numbers with an exponent, which is shorter.
LONGEST = 1.2345678901234568e-5


def longest_fit(states, regions):
    symbols = np.repeat([0, 1], states)
    matrix = LONGEST * (symbols[:, None] != symbols)
    matrix += np.diag(1 - matrix.sum(axis=1))
    validation = Validation(
        verdict="poor fit",
        reason="x" * 110,
        measured_error_probability=LONGEST,
        error_probability_interval=(LONGEST, LONGEST),
        run_distance=LONGEST,
        gain_over_memoryless_nats=-LONGEST,
        gain_over_two_state_nats=-LONGEST,
        efrd_lengths_bits=tuple(2**power for power in range(32)),
        measured_efrd=(LONGEST,) * 32,
    )
    edges = (np.arange(regions) + 0.123456789) / regions
    cycle = PeriodicModel(12345.6789123, edges, [matrix] * regions, states, LONGEST)
    return Fit(
        model=Model(matrix, states),
        log_likelihood=-1e14 / 7,
        iterations=10**9,
        converged=False,
        bits=10**15,
        errors=10**14,
        effective_bits=1e14 / 7,
        validation=validation,
        periodic=PeriodicFit(
            model=cycle,
            log_likelihood=-1e14 / 7,
            validation=validation,
            measured_by_phase=(LONGEST,) * PHASE_PARTS,
            mains=MainsPlacement(periods=12, start_phase=1 / 17, phase_zero="zero_crossing"),
        ),
    )


def published(monkeypatch, fit, cautions=()):
    score = Forecast(1e9 / 7, 1e9 / 7, (ReferenceScore(255, 254, 8, 6, LONGEST, LONGEST),) * 2)
    monkeypatch.setattr(Tracker, "estimate", lambda _: fit)
    monkeypatch.setattr(Scorekeeper, "replace_model", lambda *_: None)
    monkeypatch.setattr(Scorekeeper, "forecast", score)
    config = Config(
        site="s" * 64,
        profile=max(profile_names(), key=len),
        source=SourceConfig(role="listen", signal_dbfs=-100 / 7),
        model=ModelConfig(publish_interval_s=100 / 7),
    )
    state = DaemonState(config=config, source="")
    documents = stamped(
        Trackers(config, 1e5 / 7).documents(), state, 1e5 / 7, 10**12, 1.8e9, cautions
    )
    return max((payload for _, payload in encode_round(1, documents).messages), key=len)


# For each number of states, the most even order has the most entries.
@pytest.mark.parametrize("states", [(size - size // 2, size // 2) for size in range(2, 17)])
def test_a_payload_is_under_8_kb_and_keeps_its_models(monkeypatch, states):
    fit = longest_fit(states, max_regions(states))
    cautions = [Caution(kind, "x" * MAX_MESSAGE_BYTES) for kind in MEANINGS]
    payload = published(monkeypatch, fit, cautions)
    assert len(payload) < 8000
    document = decode_model_document(payload)
    assert document.model.transition == pytest.approx(fit.model.transition, rel=5e-3)
    cycle = fit.periodic.model.transitions
    assert document.periodic.model.transitions == pytest.approx(cycle, rel=5e-3)
    assert document.forecast.codes
    assert [caution.kind for caution in document.cautions] == list(MEANINGS)


def test_a_payload_that_fits_keeps_every_digit_and_its_curves(monkeypatch):
    fit = longest_fit((4, 3), 6)
    document = decode_model_document(published(monkeypatch, fit))
    assert document.model == fit.model
    assert document.validation.measured_efrd and document.periodic.measured_by_phase


def test_an_automatic_order_keeps_four_digits(monkeypatch):
    fit = longest_fit((4, 3), max_regions((4, 3)))
    document = decode_model_document(published(monkeypatch, fit))
    assert document.transition[0][-1] == document.periodic.transitions[0][0][-1] == 1.235e-5
