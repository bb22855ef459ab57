"""What each named scenario costs, and the error rate that the receiver measures on it."""

import sys
import time

from benchmarks._scorecard import (
    TIME_MARGIN,
    at_most,
    conclude,
)
from edgeplc.link.receiver import Receiver
from edgeplc.link.results import Measured
from edgeplc.radio.profiles import Profile, load_profile, profile_names
from edgeplc.radio.protocol import Samples
from edgeplc.radio.simulator.radio import SimulatedRadio, scenario_names

SECONDS = 30
MAX_CORE_PERCENT = 5


def measure(profile: Profile, scenario: str) -> tuple[float, float]:
    """The error rate, and the simulator's own percentage of a core."""
    radio = SimulatedRadio(profile, scenario, paced=False)
    receiver = Receiver(profile.sample_rate_hz, profile.symbol_rate_hz)
    cpu_s, samples, bits, errors = 0.0, 0, 0, 0
    while samples < SECONDS * profile.sample_rate_hz:
        started_s = time.thread_time()
        block = radio.read()
        cpu_s += time.thread_time() - started_s
        assert isinstance(block, Samples)
        samples += block.values.size
        for result in receiver.process(block.values):
            if isinstance(result, Measured):
                symbols, lengths = result.runs["qpsk"]
                bits += result.bits
                errors += int(lengths[symbols == 1].sum())
    return errors / bits, 100 * cpu_s / SECONDS


def main() -> int:
    names = profile_names()
    print(f"| scenario | {' | '.join(f'P_e, {name}' for name in names)} | core, cenelec-a |")
    print("|---" * (len(names) + 2) + "|")
    worst_percent = 0.0
    for scenario in scenario_names():
        results = {name: measure(load_profile(name), scenario) for name in names}
        rates = " | ".join(f"{rate:.1e}" if rate else "0" for rate, _ in results.values())
        percent = results["cenelec-a"][1]
        worst_percent = max(worst_percent, percent)
        print(f"| `{scenario}` | {rates} | {percent:.1f}% |")
    levels = {"goal": MAX_CORE_PERCENT, "recorded": 2.7, "margin": TIME_MARGIN}
    return conclude(
        [at_most("the costliest scenario", worst_percent, "{:.1f}% of a core", **levels)]
    )


if __name__ == "__main__":
    sys.exit(main())
