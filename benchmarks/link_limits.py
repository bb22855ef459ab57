"""The receiver's long checks, against the tests' own transmitter, line and reference modem."""

import math
import sys
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from benchmarks._scorecard import (
    SAMPLING_MARGIN,
    Row,
    at_most,
    check,
    conclude,
)
from edgeplc.link.receiver import Receiver
from edgeplc.link.results import BITS_PER_SYMBOL, Measured
from edgeplc.radio.profiles import load_profile
from support.error_rates import ERROR_RATES
from support.link_channel import PERIOD, Channel, endless
from support.moving_lines import LINES, beside_the_reference

BAUD = 12_500
PIECE_BITS = 16 * PERIOD
WORST_OFFSETS = {"baud": BAUD, "ppm": 50, "hz": -50}
MAX_LOSS_DB, MAX_LOCK_SYMBOLS, MAX_RATE_ERROR = 0.1, 4000, 0.15
MAX_MODEM_DIFFERENCE = 0.25


def count(pieces: Iterable[np.ndarray]) -> tuple[int, int, int]:
    """Measured bits, errors, and the bits of gaps after the first lock."""
    receiver = Receiver(4 * BAUD, BAUD)
    bits = errors = gap_bits = 0
    for piece in pieces:
        for entry in receiver.process(piece):
            if isinstance(entry, Measured):
                symbols, lengths = entry.runs["qpsk"]
                bits, errors = bits + entry.bits, errors + int(lengths[symbols == 1].sum())
            elif entry.cause != "acquiring":
                gap_bits += entry.bits
    return bits, errors, gap_bits


def loss_against_theory() -> Iterator[Row]:
    ebn0s_db = np.linspace(10, -1, 1101)
    log_rates = [math.log(ERROR_RATES["qpsk"](2 * 10 ** (db / 10))) for db in ebn0s_db]
    for ebn0_db in (0, 2, 4, 6, 8):
        signal = endless(**WORST_OFFSETS, ebn0_db=ebn0_db, seed=ebn0_db)
        bits, errors, gap_bits = count(islice(signal, 40 if ebn0_db == 8 else 10))
        loss_db = ebn0_db - np.interp(math.log(errors / bits), log_rates, ebn0s_db)
        found = f"{loss_db:.2f} dB ({errors:,} errors in {bits:,} bits)"
        yield check(f"loss at Eb/N0 = {ebn0_db} dB", found, loss_db <= MAX_LOSS_DB and not gap_bits)


def clean_line() -> Iterator[Row]:
    for name, echoes in (("a clean line", ()), ("an echo of 0.7, 2.6 symbols late", [(2.6, 0.7)])):
        signal = endless(**WORST_OFFSETS, echoes=echoes)
        bits, errors, gap_bits = count(islice(signal, 10**8 // PIECE_BITS + 1))
        found = f"{errors} errors and {gap_bits} gap bits in {bits:,}"
        yield check(name, found, bits >= 10**8 and not errors and not gap_bits)


def noise_only() -> Iterator[Row]:
    random, pieces, size = np.random.default_rng(1), 16, 2**20
    noise = (random.standard_normal(2 * size, np.float32).view(np.complex64) for _ in range(pieces))
    bits, _, _ = count(noise)
    yield check(f"{pieces * size / 4 / BAUD:.0f} s of noise", f"{bits} bits reported", not bits)


def time_to_lock() -> Iterator[Row]:
    trials, latest = 40, 0.0
    for seed in range(trials):
        channel = Channel(6000, **WORST_OFFSETS, echoes=[(seed % 7 / 2, 0.3j)], seed=seed)
        channel.add_noise(0).add_mains_bursts(30, 100, 1e-3)
        receiver = channel.digitise(-20).receiver()
        for end in range(100, 6001, 100):
            receiver.process(channel.samples[channel.span(end - 100, end)])
            if receiver.status().locked:
                break
        latest = max(latest, end)
    name = f"lock at 0 dB with an echo and clipping bursts, worst of {trials}"
    yield check(name, f"{latest:,.0f} symbols", latest <= MAX_LOCK_SYMBOLS)


def is_exact_on_a_random_line(seed: int) -> bool:
    random = np.random.default_rng(seed)
    uniform, ratio = random.uniform, random.choice([2.5, 4, 7.8125])
    start = int(uniform(3000, 6000))
    end = start + int(uniform(0, BAUD / 2))
    echo = (uniform(0, 3), uniform(0, 0.7) * np.exp(1j * uniform(0, 2 * np.pi)))
    offsets = {"baud": BAUD, "ppm": uniform(-50, 50), "hz": uniform(-50, 50)}
    channel = Channel(end + 3000, ratio=ratio, echoes=[echo], flips=0.01, seed=seed, **offsets)
    channel.scale(0, start, end).add_noise(uniform(20, 40))
    channel.add_tone(uniform(0, 10), uniform(0.8, ratio / 2) * BAUD)
    bursts = channel.add_mains_bursts(30, random.choice([100, 120]), uniform(1e-4, 1e-3))
    if seed % 2:
        channel.samples = channel.samples.conj()
    reception = channel.digitise(uniform(-70, -20)).receive()
    own_errors = reception.own_errors(channel.flips, [*bursts, (start, end)], margin=30)
    return reception.lock_symbol <= MAX_LOCK_SYMBOLS and not reception.gaps and not own_errors


def random_lines() -> Iterator[Row]:
    trials = 200
    exact = sum(map(is_exact_on_a_random_line, range(trials)))
    yield check(
        "random lines with every impairment at once",
        f"{exact} of {trials} exact",
        exact == trials,
    )


def modulations() -> Iterator[Row]:
    for name, louder_db, share in (("white noise", 1, 0), ("two noise levels", 15, 0.1)):
        deviations = []
        for ebn0_db in (0, 3, 6, 9, 12):
            channel = Channel(300_000, ratio=2.5, **WORST_OFFSETS, seed=ebn0_db)
            channel.add_noise_mixture(ebn0_db, louder_db, share)
            reception, snr = channel.receive(modulations=True), 2 * 10 ** (ebn0_db / 10)
            for modulation in BITS_PER_SYMBOL:
                rate, errors = ERROR_RATES[modulation], reception.derived(modulation)
                expected = (1 - share) * rate(snr) + share * rate(snr / 10 ** (louder_db / 10))
                if errors.sum() >= 1000:
                    deviations.append(abs(errors.mean() / expected - 1))
        found = f"within {max(deviations):.1%} at {len(deviations)} points"
        yield check(f"four modulations in {name}", found, max(deviations) <= MAX_RATE_ERROR)


def moving_lines() -> Iterator[Row]:
    for name, seconds, recorded in (
        ("cenelec-a", 10, 0.19),
        ("cenelec-b", 12, 0.31),
        ("fcc", 3, 0.12),
    ):
        rates, bursts = [], []
        for scenario in LINES.values():
            for _, ours, real in beside_the_reference(load_profile(name), scenario, 2, seconds):
                if max(ours.error_positions.size, real.error_positions.size) >= 1000:
                    rates.append(abs(ours.error_rate / real.error_rate - 1))
                    bursts.append(abs(ours.mean_burst_bits / real.mean_burst_bits - 1))
        job = f"four modulations against the reference modem, {len(rates)} points at {name}"
        levels = {"form": "{:.1%} off", "goal": MAX_MODEM_DIFFERENCE, "margin": SAMPLING_MARGIN}
        yield at_most(f"{job}: error rates", max(rates), recorded=recorded, **levels)
        yield at_most(f"{job}: mean bursts", max(bursts), recorded=0.04, **levels)


def main() -> int:
    parts = (loss_against_theory, clean_line, noise_only, time_to_lock, random_lines, modulations)
    return conclude(row for part in (*parts, moving_lines) for row in part())


if __name__ == "__main__":
    sys.exit(main())
