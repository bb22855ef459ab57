"""Real samples, the virtual probe and the noise survey at `cenelec-a`: speed, memory and loss.

Release 1.1 extracts the same files, as the peer.
"""

import math
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import NormalDist

import numpy as np
import soundfile

from benchmarks import _release
from benchmarks._costs import Cost, command_cost, least_costs
from benchmarks._scorecard import (
    MEMORY_MARGIN,
    TIME_MARGIN,
    TIME_RATIO_MARGIN,
    Row,
    at_least,
    at_most,
    check,
    conclude,
    note,
)
from edgeplc.link.listening.level_curve import LevelPoint
from edgeplc.link.survey.looks import LISTENING, WITH_A_PROBE, NoiseSurvey
from edgeplc.radio.probe_signal import ProbeSignal, loop_samples
from edgeplc.radio.protocol import Samples
from edgeplc.radio.receive_chain import ReceiveChain, Sampling
from edgeplc.radio.simulator.radio import SimulatedRadio

RATE_HZ, BAUD, CENTRE_HZ = 192_000, 25e3, 63e3
NOISE_DBFS, SHORT_LOOPS, LONG_LOOPS, LISTENED_S = -40, 9, 90, 60
SURVEYED_S = 180
MIN_SPEED, MAX_LOSS_DB, MAX_CORE_SHARE = 100, 0.1, 0.03


def level_dbfs(ebn0_db: float) -> float:
    return ebn0_db + NOISE_DBFS + 10 * math.log10(2 * BAUD / (RATE_HZ / 2))


def noise(random: np.random.Generator, count: int) -> np.ndarray:
    return random.standard_normal(count, np.float32) * np.float32(10 ** (NOISE_DBFS / 20))


def write_wav(path: Path, loops: int, with_probe: bool, with_sine: bool) -> float:
    random, size = np.random.default_rng(1), loop_samples(RATE_HZ, BAUD)
    probe = ProbeSignal(RATE_HZ, BAUD, CENTRE_HZ, 10 ** (level_dbfs(6) / 20), size).generate(size)
    with soundfile.SoundFile(path, "w", RATE_HZ, 1, "PCM_16") as file:
        for loop in range(loops):
            sine = 0.5 * np.sin(2 * np.pi * 50.02 / RATE_HZ * (loop * size + np.arange(size)))
            file.write(noise(random, size) + with_probe * probe + with_sine * sine)
    return loops * size / RATE_HZ


def extract(path: Path, options: tuple[str, ...], source_tree: Path | None = None) -> Cost:
    arguments = ("extract", path, "--profile", "cenelec-a", *options, "-o", f"{path}.txt")
    return command_cost(*arguments, cwd=source_tree)


def listen(ebn0_db: float) -> tuple[float, float]:
    """The loss in dB and the share of a core, in the daemon's blocks and with all that it does."""
    sampling, random = Sampling(RATE_HZ, True, CENTRE_HZ), np.random.default_rng(2)
    survey = NoiseSurvey(BAUD, False, LISTENING)
    chain = ReceiveChain(sampling, BAUD, level_dbfs(ebn0_db), modulations=True, survey=survey)
    pieces, cpu_s = [], 0.0
    for _ in range(5 * LISTENED_S):
        block, start_s = Samples(noise(random, RATE_HZ // 5)), time.process_time()
        pieces += chain.process(block)
        chain.status()
        cpu_s += time.process_time() - start_s
    error_rate = LevelPoint.of(0, pieces).error_rate
    return ebn0_db - 10 * math.log10(NormalDist().inv_cdf(error_rate) ** 2 / 2), cpu_s / LISTENED_S


def survey_cost(scenario: str, has_probe: bool) -> tuple[float, float]:
    """The survey's share of a core, and the longest that it holds up the receiver, in seconds."""
    radio = SimulatedRadio("cenelec-a", scenario, paced=False, transmitting=has_probe)
    survey = NoiseSurvey(BAUD, has_probe, WITH_A_PROBE if has_probe else LISTENING)
    sampling, level = Sampling(radio.sample_rate_hz), None if has_probe else -30
    chains = [ReceiveChain(sampling, BAUD, level, survey=each) for each in (None, survey)]
    extras_s, samples = [], 0
    while samples < SURVEYED_S * radio.sample_rate_hz:
        block, times_s = radio.read(), [time.process_time()]
        for chain in chains:
            chain.process(block)
            times_s.append(time.process_time())
        extras_s.append(np.diff(times_s, 2)[0])
        samples += block.values.size
    results = survey.take_results()
    if not results or any(isinstance(result, str) for result in results):
        sys.exit(f"the survey of {scenario} left looks out")
    return sum(extras_s) / SURVEYED_S, max(extras_s)


def extraction_rows(folder: Path) -> Iterator[Row]:
    listening = ("--listen", "--signal-dbfs", str(level_dbfs(6)))
    jobs = {"sent": (), "virtual": (*listening, "--no-curve"), "virtual, with the curve": listening}
    jobs["virtual, on the mains sine"] = jobs["virtual"]
    short_path, long_path = folder / "short.wav", folder / "long.wav"
    for name, options in jobs.items():
        write_wav(short_path, SHORT_LOOPS, with_probe=not options, with_sine="sine" in name)
        seconds = write_wav(long_path, LONG_LOOPS, with_probe=not options, with_sine="sine" in name)
        short, run = extract(short_path, options), partial(extract, long_path, options)
        long, peer = least_costs(run, partial(run, _release.directory("1.1")))
        speed = seconds / long.cpu_s
        yield at_least(f"{name}: times as fast as it plays", speed, "{:.0f}", goal=MIN_SPEED)
        # Release 1.1 had no mains clock, which costs more where there is a sine to follow.
        ratio, recorded = long.cpu_s / peer.cpu_s, 1.5 if "sine" in name else 1.25
        yield _release.no_worse(f"{name}: CPU time", ratio, TIME_RATIO_MARGIN, recorded)
        peaks = f"{long.peak_mb:.0f} MB, and {short.peak_mb:.0f} MB on a tenth of the file"
        yield note(f"{name}: peak memory", peaks)
        yield _release.no_worse(f"{name}: peak memory", long.peak_mb / peer.peak_mb, MEMORY_MARGIN)


def live_rows() -> Iterator[Row]:
    for ebn0_db in (0, 3, 6):
        (loss_db, share), name = listen(ebn0_db), f"listening at Eb/N0 = {ebn0_db} dB"
        is_right = abs(loss_db) <= MAX_LOSS_DB
        yield check(f"{name}: within {MAX_LOSS_DB} dB of theory", f"{loss_db:.3f} dB", is_right)
        levels = {"goal": MAX_CORE_SHARE, "recorded": 0.008, "margin": TIME_MARGIN}
        yield at_most(f"{name}: with the survey", share, "{:.2%} of a core", **levels)
    for scenario, has_probe in (("mains", False), ("mains", True), ("echoes", True)):
        share, longest_s = survey_cost(scenario, has_probe)
        name = f"the survey of `{scenario}` with a {'sent' if has_probe else 'virtual'} probe"
        yield note(name, f"{share:.2%} of a core, longest look {1e3 * longest_s:.0f} ms")


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        return conclude([*extraction_rows(Path(folder)), *live_rows()])


if __name__ == "__main__":
    sys.exit(main())
