"""The periodic model on errors that are not its own: predicted frame loss, verdicts and speed.

Lines come from noise through the real receiver, or from an error rate by phase with random bursts.
Each wanders. Arguments choose tables: loss, samples, verdicts, invented, speed.
"""

import subprocess
import sys
import time

import numpy as np

from benchmarks import _release
from benchmarks._scorecard import (
    SAMPLING_MARGIN,
    TIME_RATIO_MARGIN,
    at_least,
    at_most,
    check,
    conclude,
    note,
)
from edgeplc import Code, ErrorSequence, Tracker, fit
from edgeplc.link.receiver import Receiver
from edgeplc.link.results import Measured
from edgeplc.radio.profiles import load_profile
from edgeplc.radio.simulator.line import SimulatedLine
from edgeplc.radio.simulator.named_scenarios import SCENARIOS
from support import channels
from support.cycles import DIMMER, draw, wave, windows

PROFILE = load_profile("cenelec-a")
SECOND_BITS = round(PROFILE.bit_rate_bps)
FITTED_BITS, HELD_OUT_BITS = 30 * SECOND_BITS, 240 * SECOND_BITS
# The rate by phase, the period, and the random bursts.
DRAWN = {
    "60 Hz dimmer and bursts": (DIMMER, 1250 / 3, (8000, 25, 0.3)),
    "unlike half cycles": (windows(5e-4, (0.1, 0.04, 0.2), (0.6, 0.07, 0.05)), 1000, None),
    "a sine and bursts": (wave(0.005, 0.9), 2500 / 3, (20_000, 40, 0.2)),
}
# Length, bits in a symbol, and depths. At the last of them the stride divides 500 and 1,000 bits.
SHAPES = [
    (255, 8, (1, 4)),
    (63, 6, (1, 7)),
    (31, 5, (3, 25)),
    (255, 1, (1, 7, 50)),
    (63, 1, (3, 125)),
]
MIN_LOST, LOSSES = 100, (1e-3, 0.1)
MAX_FACTOR, MAX_RESONANT_FACTOR = 1.5, 2
TIMED_FIT = """
import sys, time, numpy, edgeplc
bits = numpy.unpackbits(numpy.frombuffer(sys.stdin.buffer.read(), numpy.uint8))
sequence, start = edgeplc.ErrorSequence.from_bits(bits), time.process_time()
edgeplc.fit(sequence)
print(time.process_time() - start)
"""


def received(scenario, seconds):
    line = SimulatedLine(PROFILE, SCENARIOS[scenario], 1)
    receiver = Receiver(PROFILE.sample_rate_hz, PROFILE.symbol_rate_hz)
    pieces = (
        piece
        for _ in range(seconds + 1)
        for piece in receiver.process(line.generate(round(PROFILE.sample_rate_hz)))
    )
    parts = [np.repeat(*piece.runs["qpsk"]) for piece in pieces if isinstance(piece, Measured)]
    return np.concatenate(parts)[: seconds * SECOND_BITS]


def counted_losses(places, bits, n, symbol_bits, depth):
    """For up to three strengths of the code within LOSSES, the share of frames that it loses."""
    blocks = bits // (n * symbol_bits * depth)
    symbols = np.unique(places // symbol_bits)
    wrong = np.bincount(symbols // (n * depth) * depth + symbols % depth, minlength=blocks * depth)
    frames = blocks * depth
    lost = frames - np.bincount(wrong[:frames]).cumsum()[: (n - 1) // 2]
    usable = np.flatnonzero(
        (lost >= max(MIN_LOST, LOSSES[0] * frames)) & (lost <= LOSSES[1] * frames)
    )
    chosen = usable[[0, usable.size // 2, -1]] if usable.size else usable
    return {int(t): lost[t] / frames for t in chosen}


def factors(fitted, held_out, period_bits, shapes=SHAPES):
    """By whether the depth resonates: the periodic and the stationary prediction over the count."""
    result = fit(fitted)
    places, found = np.flatnonzero(held_out), {False: [], True: []}
    for n, symbol_bits, depths in shapes:
        for depth in depths:
            strides = period_bits / (depth * symbol_bits)
            resonates = depth > 10 and abs(strides - round(strides)) < 0.01
            for t, loss in counted_losses(places, held_out.size, n, symbol_bits, depth).items():
                code = Code(n, n - 2 * t, t, symbol_bits=symbol_bits)
                models = result.periodic.model, result.model
                found[resonates].append([code.failure_rate(m, depth) / loss for m in models])
    return result.periodic, found


def loss():
    print("| line | model | depths | cases | predicted over counted | the stationary Λ |")
    print("|---|---|---|---|---|---|")
    bits, worst = FITTED_BITS + HELD_OUT_BITS, {False: 1, True: 1}
    for name in ("mains", "severe", *DRAWN):
        rates, period_bits, impulses = DRAWN.get(name, (None, 500, None))
        if rates:
            errors = draw(rates, bits, period_bits, 1, impulses=impulses)
        else:
            errors = received(name, bits // SECOND_BITS)
        cycle, found = factors(errors[:FITTED_BITS], errors[FITTED_BITS:], period_bits)
        model = f"{'+'.join(map(str, cycle.model.states))}, {cycle.model.edges.size} regions"
        for resonates, ratios in found.items():
            if ratios:
                ours, theirs = np.array(ratios).T
                spans = " | ".join(f"{min(r):.2g} to {max(r):.2g}" for r in (ours, theirs))
                kind = "resonant" if resonates else "other"
                print(f"| {name} | {model} | {kind} | {len(ratios)} | {spans} |", flush=True)
                worst[resonates] = max(worst[resonates], ours.max(), 1 / ours.min())
    name, shown = (
        "worst factor between predicted and counted",
        {"form": "{:.2f}", "margin": SAMPLING_MARGIN},
    )
    yield at_most(name, worst[False], goal=MAX_FACTOR, recorded=1.45, **shown)
    name += ", at resonant depths"
    yield at_most(name, worst[True], goal=MAX_RESONANT_FACTOR, recorded=1.14, **shown)


def samples():
    """How much of a miss on `severe` is due to which 30 s were fitted. No depth resonates."""
    print("\n| fitted from | its error rate over the rest's | predicted over counted |")
    print("|---|---|---|")
    parts = received("severe", (FITTED_BITS + HELD_OUT_BITS) // SECOND_BITS).reshape(
        -1, FITTED_BITS
    )
    shapes, ratios = [(n, bits, [d for d in depths if d < 10]) for n, bits, depths in SHAPES], []
    for k, part in enumerate(parts):
        rest = np.delete(parts, k, axis=0).ravel()
        ours = [ratio for ratio, _ in factors(part, rest, 500, shapes)[1][False]]
        level = part.mean() / rest.mean()
        print(f"| {30 * k} s | {level:.3f} | {min(ours):.2f} to {max(ours):.2f} |", flush=True)
        ratios += ours
    met = np.abs(np.log(ratios)) <= np.log(MAX_FACTOR)
    yield note("predicted over counted on `severe`, median", f"{np.median(ratios):.2f}")
    name = f"of its {met.size} cases, those off by more than {MAX_FACTOR}×"
    # Cases that share a sample miss together, so the count moves by several at a time.
    yield at_most(name, np.sum(~met), "{:.0f}", goal=0, recorded=10, margin=1)


def verdicts():
    print("\n| line | rounds | with a periodic model | good fit |\n|---|---|---|---|")
    shares = {}
    for name in ("mains", "severe", "typical"):
        tracker, cycles = Tracker(half_life_bits=300 * SECOND_BITS), []
        for piece in received(name, 300).reshape(-1, 5 * SECOND_BITS):
            tracker.update(piece)
            cycles.append(tracker.periodic)
        reasons = [c.validation.reason for c in cycles if c and c.validation.verdict != "good fit"]
        found = sum(cycle is not None for cycle in cycles)
        print(f"| {name} | {len(cycles)} | {found} | {found - len(reasons)} |", *reasons[-1:])
        shares[name] = found, (found - len(reasons)) / len(cycles)
    name = "rounds on `mains` with a good periodic fit"
    yield at_least(name, shares["mains"][1], "{:.0%}", goal=0.9, recorded=1, margin=0.1)
    yield check("periodic models on `typical`", shares["typical"][0], not shares["typical"][0])


def invented():
    random, found = np.random.default_rng(1), 0
    for seed in range(200):
        model = channels.random_model((1 + seed % 4, 1 + seed % 3), random)
        found += fit(model.sample_runs(10 ** (4 + seed // 67), seed), (2, 1)).periodic is not None
    yield check("periodic models on 200 stationary sequences", found, not found)


def release_fit_s(errors):
    command, packed = [sys.executable, "-c", TIMED_FIT], np.packbits(errors).tobytes()
    return float(subprocess.check_output(command, input=packed, cwd=_release.directory("1.0")))


def speed(minutes=10):
    errors, spent_s, waits_s = received("severe", round(60 * minutes)), [], []
    for bits in (errors.size // 10, errors.size):
        sequence = ErrorSequence.from_bits(errors[:bits])
        calls = [time.process_time()]
        fit(sequence, progress=lambda _, calls=calls: calls.append(time.process_time()))
        spent_s.append(calls[-1] - calls[0])
        waits_s.append(np.diff(calls).max())
    for peer, peer_s, goal, recorded in (
        ("release 1.0", release_fit_s(errors), 1 / 3, 0.27),
        ("a tenth of it", spent_s[0], 11, 1.7),
    ):
        name = (
            f"{minutes} minutes of `severe`: {spent_s[1]:.1f} s against {peer_s:.1f} s for {peer}"
        )
        levels = {"goal": goal, "recorded": recorded, "margin": TIME_RATIO_MARGIN}
        yield at_most(name, spent_s[1] / peer_s, "{:.2f}×", **levels)
    yield note("longest wait for progress", f"{max(waits_s):.2f} s")


def main():
    tables = {table.__name__: table for table in (loss, samples, verdicts, invented, speed)}
    return conclude(row for name in sys.argv[1:] or tables for row in tables[name]())


if __name__ == "__main__":
    sys.exit(main())
