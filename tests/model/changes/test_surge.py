import numpy as np
import pytest

from edgeplc import Model, fit
from edgeplc.model.changes.watch import ErrorLimit

WINDOW_BITS = 20_000


def bursts(rate, mean_bits):
    return Model([[1 - rate, rate], [1 / mean_bits, 1 - 1 / mean_bits]], (1, 1))


@pytest.mark.parametrize(("rate", "mean_bits"), [(1e-7, 1), (1e-3, 3), (1e-2, 1.1), (2e-5, 200)])
def test_a_steady_line_has_no_surge_and_a_ruined_one_has(rate, mean_bits):
    line = bursts(rate, mean_bits)
    found = fit(line.sample_runs(10**7, 1), (1, 1))
    rate = found.model.error_probability if found.model else found.errors / found.bits
    limit = ErrorLimit.of(rate, found.validation.error_probability_interval[1], found.bits)
    counts = line.sample(1000 * WINDOW_BITS, 2).reshape(1000, -1).sum(axis=1)
    assert not any(limit.is_exceeded(WINDOW_BITS, errors) for errors in counts)
    assert limit.is_exceeded(WINDOW_BITS, 4 * max(np.max(counts), 30))
