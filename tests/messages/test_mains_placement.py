"""A modem schedules by the quiet window of the model document."""

import numpy as np
import pytest

from edgeplc import Fit, PeriodicFit, PeriodicModel, Validation
from edgeplc.messages.model_document import document_of_fit
from edgeplc.model.results import MainsPlacement

VALIDATION = Validation(
    verdict="good fit",
    reason="",
    measured_error_probability=0.1,
    error_probability_interval=(0.09, 0.11),
)
# Without memory, and noisy from 0.2 to 0.4 of its period.
MODEL = PeriodicModel(500, [0.2, 0.4], [[[1 - p, p]] * 2 for p in (0.3, 1e-4)], (1, 1))


def document(mains):
    periodic = PeriodicFit(model=MODEL, log_likelihood=0, validation=VALIDATION, mains=mains)
    counts = {"iterations": 1, "bits": 1000, "errors": 100, "effective_bits": 1000}
    return document_of_fit(
        Fit(
            model=None,
            log_likelihood=None,
            converged=True,
            validation=VALIDATION,
            periodic=periodic,
            **counts,
        )
    )


@pytest.mark.parametrize("periods", [1, 2, 6])
@pytest.mark.parametrize("start_share", [0, 0.3, 0.9])
def test_the_quiet_window_holds_the_quiet_mains_phases_and_no_others(periods, start_share):
    start_phase = start_share / periods
    mains = MainsPlacement(periods=periods, start_phase=start_phase, phase_zero="zero_crossing")
    placed = document(mains).best
    start, end = placed.quiet_start_mains_phase, placed.quiet_end_mains_phase
    assert 0 <= start < 1 / periods and placed.phase_zero == "zero_crossing"
    assert end - start == pytest.approx(0.8 / periods, abs=0.005)
    own_phases = (np.linspace(start + 1e-3, end - 1e-3) - start_phase) * periods % 1
    assert not ((own_phases > 0.2) & (own_phases < 0.4)).any()


def test_a_period_with_no_placement_has_no_mains_phases():
    periodic = document(None).periodic
    assert periodic.phase_zero == "arbitrary"
    assert periodic.periods_per_mains_cycle is periodic.quiet_start_mains_phase is None
