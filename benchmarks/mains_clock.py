"""The mains clock on every scenario with a sine added: false breaks, found breaks and phase.

Each scenario runs for an hour at 192 kS/s, half of it with the probe, under a voltage dip every
ten seconds. Nothing is timed. An argument gives another length, in seconds.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks._scorecard import Row, at_least, check, conclude, note
from edgeplc.noise.clock import Break, MainsClock
from edgeplc.radio.profiles import load_profile
from edgeplc.radio.simulator.named_scenarios import SCENARIOS
from edgeplc.radio.simulator.recorder import SimulatedRecorder
from edgeplc.radio.simulator.scenario import LostSamples, Recorder

RATE_HZ, DIP_INTERVAL_S, BROKEN_S = 192_000, 10, 30
#: Blocks of 80 ms, as the real recorder has, with from 1 ms to 1 s lost after each.
LOSSES = LostSamples(15_360, 192, 192_000)


def recorder_of(name: str, losses: LostSamples | None, seed: int, sends: bool) -> SimulatedRecorder:
    recorder = Recorder(RATE_HZ, mains_dbfs=-6, bits=16, lost_samples=losses)
    dips = None if losses else DIP_INTERVAL_S
    scenario = replace(SCENARIOS[name], dip_interval_s=dips, recorder=recorder)
    return SimulatedRecorder(load_profile("cenelec-a"), scenario, seed, transmitting=sends)


def follow(source: SimulatedRecorder, seconds: int) -> tuple[list[range], np.ndarray]:
    """The samples at which each break may lie, and the error of each reading, in cycles."""
    clock, place = MainsClock(), 0
    clock.begin(RATE_HZ)
    breaks, places, cycles = [], [], []
    for second in range(seconds + 1):
        is_over = second == seconds
        for item in clock.flush() if is_over else clock.add(source.generate(RATE_HZ).values, None):
            if isinstance(item, Break):
                breaks.append(range(place, (place := place + item.dropped_samples) + 1))
                continue
            for index, reading in item.readings:
                places += [place + index] if reading else []
                cycles += [reading.cycles] if reading else []
            place += item.values.size
    return breaks, abs((np.array(cycles) - source.mains_phase(places) + 0.5) % 1 - 0.5)


def rows(seconds: int) -> Iterator[Row]:
    for seed, name in enumerate(SCENARIOS, 1):
        halves = [follow(recorder_of(name, None, seed, s), seconds // 2) for s in (False, True)]
        false = sum(len(breaks) for breaks, _ in halves)
        yield check(f"`{name}`: no false break in {seconds} s", str(false), not false)
        error_deg = 360 * np.median(np.concatenate([errors for _, errors in halves]))
        yield note(f"`{name}`: median error of the phase", f"{error_deg:.3f}°")

        source = recorder_of(name, LOSSES, seed, sends=False)
        found, _ = follow(source, BROKEN_S)
        true = [lost.sample for lost in source.breaks(BROKEN_S * RATE_HZ)]
        right = sum(any(place in each for place in true) for each in found)
        stray = len(found) - right
        yield check(f"`{name}`: every break found is a real one", f"{stray} are not", not stray)
        yield at_least(f"`{name}`: of {len(true)} breaks, found", right / len(true), "{:.0%}")


if __name__ == "__main__":
    sys.exit(conclude(list(rows(int(sys.argv[1]) if len(sys.argv) > 1 else 3600))))
