"""The netem line, against a simulation of what tc and the kernel do with it."""

import random

import numpy as np
import pytest

from edgeplc import Error, Model
from edgeplc.formats.netem import netem_loss

CERTAIN = 2**32 - 1
PACKETS = 300_000


def dropped(option):
    """One value for each packet, from the fractions that tc would hand to the kernel."""
    _, kind, *percentages = option.split()
    assert all(text[0].isdigit() for text in percentages), "tc would take it for an option"
    fractions = [round(float(text.removesuffix("%")) / 100 * CERTAIN) for text in percentages]
    chain = {"gemodel": gilbert_elliott, "state": four_states}[kind]
    draw = random.Random(1).getrandbits
    return np.fromiter(chain(lambda: draw(32), *fractions), np.uint8, PACKETS)


def gilbert_elliott(draw, p, r, loss_when_bad, loss_when_good):
    """The state in which a packet arrives decides its fate."""
    is_bad = False
    while True:
        yield draw() > CERTAIN - loss_when_bad if is_bad else draw() < loss_when_good
        is_bad ^= draw() < (r if is_bad else p)


def four_states(draw, p13, p31, p32, p23, p14):
    """The state that a packet leads to decides its fate. Sums wrap at 32 bits."""
    exits = {
        1: [(p14, 4), ((p14 + p13) & CERTAIN, 3)],
        2: [(p23, 3)],
        3: [(p32, 2), ((p32 + p31) & CERTAIN, 1)],
        4: [(CERTAIN + 1, 1)],
    }
    state = 1
    while True:
        value = draw()
        state = next((to for limit, to in exits[state] if value < limit), state)
        yield state > 2


@pytest.mark.parametrize(
    "model",
    [
        Model([[0.98, 0.02], [0.3, 0.7]], (1, 1)),
        Model([[0.99, 0, 0.01], [0, 0.75, 0.25], [0.15, 0.45, 0.4]], (2, 1)),
        Model([[0.6, 0, 0.4], [0, 0.98, 0.02], [0.7, 0.1, 0.2]], (2, 1)),
        # Each half rounds up, and their sum would wrap.
        Model([[0.97, 0, 0.03], [0, 0.5, 0.5], [0.5, 0.5, 0]], (2, 1)),
    ],
)
def test_netem_drops_packets_as_the_model_makes_errors(model):
    losses = dropped(netem_loss(model))
    assert losses.mean() == pytest.approx(model.error_probability, rel=0.05)
    gaps = np.diff(np.flatnonzero(losses)) - 1
    for length in (1, 2, 5, 20, 100):
        assert (gaps >= length).mean() == pytest.approx(model.efrd(length), abs=0.012)


def test_round_numbers_stay_round_and_small_ones_keep_their_digits():
    model = Model([[0.99, 0, 0.01], [0, 0.75, 0.25], [0.125, 0.375, 0.5]], (2, 1))
    assert netem_loss(model) == "loss state 1% 12.5% 37.5% 25% 0%"
    rare = Model([[1 - 1.23e-7, 1.23e-7], [0.25, 0.75]], (1, 1))
    assert netem_loss(rare) == "loss gemodel 0.0000123% 25% 100% 0%"


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (Model([[0.9, 0.05, 0.05], [0.5, 0.5, 0], [0.1, 0, 0.9]], (1, 2)), "of 1\\+2 states"),
        (Model([[1 - 1e-12, 1e-12], [0.5, 0.5]], (1, 1)), "too coarse"),
    ],
)
def test_it_says_why_there_is_no_equivalent(model, reason):
    with pytest.raises(Error, match=reason):
        netem_loss(model)
