"""The whole receiver beside GNU Radio's, on one file, in samples per CPU-second."""

import math
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks import _narrow_build
from benchmarks._scorecard import (
    TIME_MARGIN,
    TIME_RATIO_MARGIN,
    at_least,
    at_most,
    check,
    conclude,
    note,
)
from edgeplc._core.link import instruction_set
from edgeplc.link.receiver import Receiver
from edgeplc.link.results import Measured
from edgeplc.radio.protocol import Samples
from edgeplc.radio.recording.radio import RecordingRadio
from edgeplc.radio.recording.readers.contents import Wanted
from support.link_channel import PERIOD, Channel, endless, prbs

BAUD, EBN0_DB, PIECES, ROUNDS = 125e3, 6, 32, 5
MIN_RATIO, MAX_CORE_SHARE = 6, 0.01
SYSTEM_PYTHON = "/usr/bin/python3"


def run_edgeplc(path: Path) -> tuple[float, float]:
    """CPU seconds and error rate, from opening the file to the last run."""
    start_s = time.process_time()
    receiver, entries = Receiver(4 * BAUD, BAUD), []
    with closing(RecordingRadio(path, Wanted(4 * BAUD, "cf32"))) as radio:
        while isinstance(piece := radio.read(), Samples):
            entries += receiver.process(piece.values)
    entries += receiver.finish()
    cpu_s = time.process_time() - start_s
    runs = [entry.runs["qpsk"] for entry in entries if isinstance(entry, Measured)]
    errors = sum(int(lengths[symbols == 1].sum()) for symbols, lengths in runs)
    return cpu_s, errors / sum(int(lengths.sum()) for _, lengths in runs)


def run_narrow(path: Path) -> tuple[float, float]:
    cpu_s, error_rate, used = _narrow_build.run("benchmarks.receiver", path).split()
    assert used == "portable"
    return float(cpu_s), float(error_rate)


def run_gnuradio(path: Path) -> tuple[float, float]:
    """Its start-up is not timed, nor is the comparison with the pattern."""
    symbols_path = path.with_suffix(".symbols")
    script = Path(__file__).with_name("_gnuradio_receiver.py")
    printed = subprocess.check_output([SYSTEM_PYTHON, script, path, symbols_path], text=True)
    return float(printed.split()[-1]), best_error_rate(np.fromfile(symbols_path, np.uint8))


def best_error_rate(decided: np.ndarray) -> float:
    """Each period but the first is given its best place and quadrant, so slips cost little."""
    sent = (1 - 2.0 * np.tile(prbs(), 2)).view(complex)
    points = np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j])
    periods = decided[PERIOD : decided.size // PERIOD * PERIOD].reshape(-1, PERIOD)
    spectrum, agreement = np.fft.fft(sent).conj(), []
    for period in periods:
        correlation = np.fft.ifft(np.fft.fft(points[period]) * spectrum)
        agreement.append(abs(correlation.view(float)).max() / (2 * PERIOD))
    return float(1 - np.mean(agreement)) / 2


def has_gnuradio() -> bool:
    probe = [SYSTEM_PYTHON, "-c", "import gnuradio.digital"]
    return Path(SYSTEM_PYTHON).exists() and not subprocess.call(probe, stderr=subprocess.DEVNULL)


def core_share(with_signal: bool) -> float:
    """At cenelec-a in blocks of 100 ms, with the modulations and a status every second."""
    seconds = 20
    channel = Channel(seconds * 25_000, ratio=10, ppm=20, hz=2).scale(with_signal).add_noise(12)
    channel.add_mains_bursts(20, 100, 1e-3)
    samples = channel.digitise(-30).samples.astype(np.complex64)
    receiver = channel.receiver(modulations=True)
    start_s = time.process_time()
    for index, block in enumerate(np.array_split(samples, 10 * seconds)):
        receiver.process(block)
        if index % 10 == 0:
            receiver.status()
    return (time.process_time() - start_s) / seconds


def main() -> int:
    if len(sys.argv) > 1:  # `run_narrow` has started it.
        run_edgeplc(Path(sys.argv[1]))
        print(*run_edgeplc(Path(sys.argv[1])), instruction_set())
        return 0
    runners = {f"edgeplc ({instruction_set()})": run_edgeplc}
    if _narrow_build.IS_NEEDED:
        _narrow_build.build()
        runners["edgeplc (128-bit vectors)"] = run_narrow
    if has_gnuradio():
        runners["GNU Radio"] = run_gnuradio
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "samples.cf32")
        with path.open("wb") as file:
            for piece in islice(endless(baud=BAUD, ppm=20, hz=2, ebn0_db=EBN0_DB), PIECES):
                piece.tofile(file)
        samples = path.stat().st_size // 8
        rounds = [[run(path) for run in runners.values()] for _ in range(ROUNDS)]
    best = [min(results) for results in zip(*rounds, strict=True)]

    print(f"| receiver, {samples / 1e6:.0f} MS at 4 a symbol | MS per CPU-second | error rate |")
    print("|---|---|---|")
    for name, (cpu_s, error_rate) in zip(runners, best, strict=True):
        print(f"| {name} | {samples / cpu_s / 1e6:.1f} | {error_rate:.2e} |")
    theory = math.erfc(10 ** (EBN0_DB / 20)) / 2
    print(f"| theory at Eb/N0 = {EBN0_DB} dB | | {theory:.2e} |")
    # At this Eb/N0, a loss of 0.1 dB makes a tenth more errors.
    error_rate = best[0][1]
    rows = [
        check(
            "error rate within 10% of theory",
            f"{error_rate:.2e}",
            abs(error_rate / theory - 1) <= 0.1,
        )
    ]
    if "GNU Radio" in runners:
        ratios = [best[-1][0] / cpu_s for cpu_s, _ in best]
        speed = {"form": "{:.1f}×", "margin": TIME_RATIO_MARGIN}
        rows.append(at_least("against GNU Radio", ratios[0], goal=MIN_RATIO, recorded=7, **speed))
        if _narrow_build.IS_NEEDED:
            rows.append(at_least("the same with 128-bit vectors", ratios[1], recorded=4.5, **speed))
    else:
        rows.append(note("against GNU Radio", f"not installed for {SYSTEM_PYTHON}"))
    share = {"form": "{:.2%} of a core", "margin": TIME_MARGIN}
    rows += [
        at_most(
            "locked, with four modulations",
            core_share(True),
            goal=MAX_CORE_SHARE,
            recorded=0.0085,
            **share,
        ),
        at_most("with no signal", core_share(False), recorded=0.018, **share),
    ]
    return conclude(rows)


if __name__ == "__main__":
    sys.exit(main())
