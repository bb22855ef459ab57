from types import SimpleNamespace

from edgeplc.model.changes.watch import ChangeWatch


def batches_until_surge(calm_batches):
    """The errors rise from 40 to 400 a batch, in bursts of about 20."""
    watch, bits, errors = ChangeWatch({"qpsk": 2}), 6 * 10**6, 12_000
    rates = {"error_probability": 2e-3, "error_probability_upper_bound": 2.24e-3}
    watch.take("qpsk", SimpleNamespace(bits=bits, errors=errors, effective_bits=bits, **rates))
    for batch in range(-calm_batches, 20):
        bits, errors = bits + 20_000, errors + ((80, 0)[batch % 2] if batch < 0 else 400)
        if watch.shows_surge("qpsk", bits, errors):
            return batch + 1
    return None


def test_a_surge_late_in_a_round_shows_as_soon_as_an_early_one():
    assert batches_until_surge(0) == batches_until_surge(24) == 2
