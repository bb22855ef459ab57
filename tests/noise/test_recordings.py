"""From recordings with the mains sine to error files, models, reports and the broker."""

import json

import numpy as np
import pytest
import soundfile

import edgeplc as api
from edgeplc.link.listening.level_curve import LevelPoint
from edgeplc.link.results import Measured
from edgeplc.link.survey.looks import WHOLE, NoiseSurvey
from edgeplc.link.waveform import root_raised_cosine
from edgeplc.messages.noise_report import encode_noise, noise_report
from edgeplc.radio.profiles import Profile
from edgeplc.radio.protocol import Samples
from edgeplc.radio.receive_chain import ReceiveChain, Sampling
from edgeplc.radio.simulator.recorder import SimulatedRecorder
from edgeplc.radio.simulator.scenario import LostSamples, MainsBursts, Recorder, Scenario
from support.commands import edgeplc, refusal
from support.daemon import Listener, RunningDaemon, write_config
from support.mains import RATE_HZ, REAL_BLOCK, phase_errors, real_recording, steady_cycles, waveform

BAND = ("--symbol-rate", 10_000, "--centre", 12_000)
LISTEN = (*BAND, "--listen", "--signal-dbfs", -45, "--no-curve")
REAL = ("--sample-rate", 102_400, "--symbol-rate", 21_000, "--centre", 26_000)
#: The line's one burst in each cycle.
BURST = (0.62, 0.68)


def line(cycles, seed=1, sine=1.0):
    is_burst = (BURST[0] < cycles % 1) & (cycles % 1 < BURST[1])
    return waveform(cycles, np.where(is_burst, 0.01, 3e-4), sine, seed)


def captures(count, seconds, mains_hz=50.0, sine=1.0):
    firsts = np.random.default_rng(count).random(count)
    return [line(steady_cycles(seconds, mains_hz, at), n, sine) for n, at in enumerate(firsts)]


def saved(folder, parts):
    paths = [folder / f"{number}.wav" for number in range(len(parts))]
    for path, part in zip(paths, parts, strict=True):
        soundfile.write(path, part, RATE_HZ, "FLOAT")
    return paths


def surveyed(samples):
    survey = NoiseSurvey(10e3, False, WHOLE)
    chain = ReceiveChain(Sampling(RATE_HZ, True, 12e3), 10e3, -45, survey=survey)
    chain.process(Samples(samples)), chain.finish()
    return survey.take_results()[-1], chain.status()


def noisiest_part(figures):
    levels = np.mean(figures.by_mains_phase_dbfs_per_hz, axis=1)
    return np.array([0, 1]) / levels.size + np.nanargmax(levels) / levels.size


def real_blocks(shared_data, folder, first, end):
    codes = np.fromfile(shared_data / "mains" / "supraharmonics.ru16", "<u2")
    codes[first * REAL_BLOCK : end * REAL_BLOCK].tofile(folder / "blocks.ru16")
    return folder / "blocks.ru16"


def assert_the_burst_is_placed(periodic, mains_hz):
    model, mains = periodic.model, periodic.mains
    assert model.period_bits == pytest.approx(20_000 / mains_hz, rel=1e-3)
    assert (mains.periods, mains.phase_zero) == (1, "zero_crossing")
    window = model.longest_quiet_window()
    start = window.start_phase + mains.start_phase
    ends = np.array([start + window.bits / model.period_bits, start])
    assert phase_errors(ends, np.array(BURST)).max() < 0.015


@pytest.mark.parametrize("suffix", ["txt", "runs"])
@pytest.mark.parametrize(("seconds", "mains_hz"), [(0.08, 59.96), (0.041, 50.03)])
def test_each_captures_phase_survives_extract_and_fit(tmp_path, suffix, seconds, mains_hz):
    paths = saved(tmp_path, captures(30, seconds, mains_hz))
    summary = edgeplc("extract", *paths, *LISTEN, "-o", tmp_path / f"e.{suffix}").stderr
    assert "followed by its sine" in summary and "caution" not in summary
    assert_the_burst_is_placed(
        api.fit(api.read_errors(tmp_path / f"e.{suffix}")).periodic, mains_hz
    )


def test_a_file_with_no_room_for_the_phase_keeps_the_period_in_its_gaps(tmp_path):
    edgeplc("extract", *saved(tmp_path, captures(30, 0.08)), *LISTEN, "-o", tmp_path / "e.csv")
    wrong = np.flatnonzero(np.loadtxt(tmp_path / "e.csv", skiprows=1) == 1)
    assert abs(np.exp(2j * np.pi * wrong / 400).mean()) > 0.98
    periodic = api.fit(api.read_errors(tmp_path / "e.csv")).periodic
    assert periodic.model.period_bits == pytest.approx(400, rel=1e-3) and periodic.mains is None


def test_a_reference_channel_places_a_signal_that_has_no_sine(tmp_path):
    pairs = zip(captures(30, 0.08, sine=0), captures(30, 0.08), strict=True)
    paths = saved(tmp_path, [np.column_stack(pair) for pair in pairs])
    edgeplc("extract", *paths, *LISTEN, "--mains-channel", 2, "-o", tmp_path / "e.txt")
    assert_the_burst_is_placed(api.fit(api.read_errors(tmp_path / "e.txt")).periodic, 50)


@pytest.mark.parametrize("seconds", [0.025, 0.08])
def test_captures_that_cannot_be_placed_give_no_false_period(tmp_path, seconds):
    paths = saved(tmp_path, captures(20, seconds, sine=0))
    assert "not joined in phase" in edgeplc("extract", *paths, *LISTEN, "-o", tmp_path / "e").stderr
    periodic = api.fit(api.read_errors(tmp_path / "e")).periodic
    assert periodic is None or periodic.model.period_bits == pytest.approx(400, rel=0.02)


@pytest.mark.parametrize("is_sent", [False, True])
def test_every_bit_has_the_phase_of_its_moment_across_breaks(is_sent):
    recorder = Recorder(RATE_HZ, mains_dbfs=-6, lost_samples=LostSamples(40_000, 1200, 1700))
    bursts = MainsBursts(power_db=30, duration_s=0.8e-3)
    scenario = Scenario(level_dbfs=-45, mains_drift_hz=0.1, noise=(bursts,), recorder=recorder)
    profile = Profile("low", 12e3, 10e3, 40e3, (4e3, 20e3))
    source = SimulatedRecorder(profile, scenario, transmitting=is_sent)
    chain = ReceiveChain(source.sampling, 10e3, None if is_sent else -45)
    pieces = chain.process(source.generate(4 * RATE_HZ)) + chain.finish()
    assert {p.cause for p in pieces if not isinstance(p, Measured)} == {"acquiring", "lost_samples"}
    bit, by_clock, by_place = 0, [], []
    for piece in pieces:
        assert piece.start_s == pytest.approx(bit / 20e3, abs=2e-4)
        if isinstance(piece, Measured):
            wrong = np.flatnonzero(np.repeat(*piece.runs["qpsk"]))
            by_clock += list(piece.mains.after(wrong).cycles)
            by_place += list((bit + wrong) / 400)
        bit += piece.bits
    assert np.ptp(np.subtract(by_clock, by_place)) < 0.1
    # The bursts start at both zero crossings, and last for 0.04 cycles.
    mean = np.exp(4j * np.pi * np.array(by_clock)).mean()
    assert abs(mean) > 0.95 and phase_errors(np.angle(mean) / (2 * np.pi), 0.04) < 0.005
    status = chain.status()
    assert status.phase_zero == "zero_crossing" and "at 4 places" in status.cautions[0].message
    assert set(np.argsort(status.ber_by_mains_phase)[-2:]) == {0, 10} or is_sent


@pytest.mark.parametrize("cycles", [1, 2, 30])
@pytest.mark.parametrize("first", [0.1, 0.4, 0.9])
def test_one_capture_gets_its_noise_by_phase(cycles, first):
    figures, _ = surveyed(line(steady_cycles(cycles / 50, first=first)))
    start, end = noisiest_part(figures)
    assert start < BURST[1] and BURST[0] < end
    assert figures.phase_zero == "zero_crossing" and figures.mains_hz == pytest.approx(50, abs=0.1)
    unseen = np.isnan(figures.by_mains_phase_dbfs_per_hz).all(axis=1)
    assert unseen.size == 20 and (0 < unseen.sum() <= 6 if cycles == 1 else not unseen.any())
    published = json.loads(encode_noise(noise_report(figures, "lab", 0, 12e3, None)))
    assert ("by_mains_phase_dbfs_per_hz" in published) == (cycles > 1)


@pytest.mark.parametrize("sine", [0, 1])
def test_the_noise_map_and_the_errors_by_phase_have_one_zero(sine):
    figures, status = surveyed(line(steady_cycles(6, 50.04), sine=sine))
    assert figures.phase_zero == status.phase_zero == ("arbitrary", "zero_crossing")[sine]
    noise = 10 ** (np.mean(figures.by_mains_phase_dbfs_per_hz, axis=1) / 10)
    centres = np.array([noise, status.ber_by_mains_phase]) @ np.exp(2j * np.pi * np.arange(20) / 20)
    assert abs(np.angle(centres[0] / centres[1])) < 2 * np.pi * 0.01


def test_a_hole_costs_the_survey_nothing():
    samples = line(steady_cycles(0.6))
    whole, _ = surveyed(samples)
    samples[[1000, 20_000]] = np.nan
    figures, status = surveyed(samples)
    assert figures.level_dbfs == pytest.approx(whole.level_dbfs, abs=0.2)
    assert "no value for 2 samples" in status.cautions[0].message


@pytest.mark.parametrize("zeros", [64, 11_520, 60_000])
def test_zeros_that_stand_in_for_samples_are_a_gap_to_a_listener(zeros):
    samples = waveform(steady_cycles(3), noise=3e-4)
    samples[40_100 : 40_100 + zeros] = 0
    chain = ReceiveChain(Sampling(RATE_HZ, True, 12e3), 10e3, -55)
    pieces = chain.process(Samples(samples)) + chain.finish()
    found = LevelPoint.of(0, pieces)
    assert found.errors == 0 and found.bits < (3 - zeros / RATE_HZ) * 20e3
    assert f"Zeros stand in for {zeros:,} samples" in chain.status().cautions[0].message


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda x: np.round(x * 14) / 128, "codes"),
        (lambda x: np.where(np.arange(x.size) % 9000 == 5, 9.9e37, x), "clipped 6 samples"),
        (lambda x: np.where(np.arange(x.size) == 5000, 3e38, x), "clipped 1 sample"),
        (lambda x: x[:19_200], "holds only 0.4 s"),
    ],
)
def test_the_recorders_faults_are_said_first_everywhere(tmp_path, spoil, words):
    path, errors = tmp_path / "scope.csv", tmp_path / "e.txt"
    volts = spoil(line(steady_cycles(1)).astype(float))
    np.savetxt(path, np.c_[np.arange(volts.size) / RATE_HZ, volts], "%.8g", ",", header="t,CH1")
    assert words in edgeplc("extract", path, *LISTEN, "-o", errors).stderr.splitlines()[0]
    text = " ".join(edgeplc("fit", errors, "--states", "1,1").stdout.split())
    assert text.index(words) < text.index("P_e")
    document = json.loads(edgeplc("fit", errors, "--states", "1,1", "--json").stdout)
    assert words in document["cautions"][0]["message"]
    report = edgeplc("report", path, *BAND, "--states", "1,1", "-o", "-")
    assert words in report.stderr.splitlines()[0]
    assert report.stdout.index(words) < report.stdout.index("the noise is at")
    is_coarse = words == "codes"
    assert ("too coarse to show" in report.stdout) == ("Advised" not in report.stdout) == is_coarse
    (tmp_path / "model.json").write_text(json.dumps(document))
    assert words in edgeplc("advise", tmp_path / "model.json").stdout.splitlines()[0]


def test_too_short_a_recording_is_told_a_length_that_is_enough(tmp_path):
    [path] = saved(tmp_path, captures(1, 0.16))
    needed_s = float(refusal("extract", path, *LISTEN, "-o", "-", status=1).split()[-2])
    page = edgeplc("report", path, *BAND, "-o", "-").stdout
    assert "holds only 0.16 s" in page and f"needs at least {needed_s:g} s" in page
    edgeplc("extract", *saved(tmp_path, captures(1, needed_s)), *LISTEN, "-o", "-")


def test_the_real_blocks_with_the_load_off_give_no_errors_from_their_breaks(shared_data, tmp_path):
    path, listen = real_blocks(shared_data, tmp_path, 16, 44), ("--listen", "--signal-dbfs", -66)
    summary = edgeplc("extract", path, *REAL, *listen, "--no-curve", "-o", tmp_path / "e").stderr
    assert "lost samples at 27 places" in summary.splitlines()[0]
    errors = api.read_errors(tmp_path / "e")
    assert (errors.errors, len(errors.segments)) == (0, 28) and errors.bits > 89_000


def last_documents(folder, port, source):
    config = write_config(folder, port, source=source)
    with Listener(port) as listener, RunningDaemon(config) as daemon:
        daemon.wait()
        listener.wait_for_offline()
    return {leaf: json.loads(payload) for leaf, payload in listener.messages if payload[:1] == b"{"}


@pytest.mark.parametrize("signal_dbfs", [-75, -62])
def test_the_daemon_takes_the_real_blocks_to_a_model_of_the_mains_cycle(
    shared_data, tmp_path, mosquitto, signal_dbfs
):
    source = {"kind": "recording", "path": real_blocks(shared_data, tmp_path, 0, 13)}
    source |= {"sample_rate_hz": 102_400, "symbol_rate_hz": 21_000, "centre_hz": 26_000}
    source |= {"role": "listen", "signal_dbfs": signal_dbfs}
    found = last_documents(tmp_path, mosquitto.port, source)
    periodic, noise, link = found["model"]["periodic"], found["noise"], found["link"]
    assert 42_000 / periodic["period_bits"] == pytest.approx(59.98, abs=0.02)
    assert {each["phase_zero"] for each in (periodic, noise, link)} == {"zero_crossing"}
    assert {found[leaf]["cautions"][0]["kind"] for leaf in ("model", "noise", "link")} == {"breaks"}
    # In the samples, the load's spike starts 46° after each zero crossing.
    rates = [link[f"mains_phase_{part:02}_ber"] for part in range(20)]
    levels = np.mean(noise["by_mains_phase_dbfs_per_hz"], axis=1)
    assert set(np.argsort(levels)[-2:]) == set(np.argsort(rates)[-2:]) == {2, 12}


def test_the_daemon_takes_phase_and_cautions_from_an_error_file(tmp_path, mosquitto):
    paths = saved(tmp_path, [np.concatenate(captures(30, 0.08))])
    edgeplc("extract", *paths, *LISTEN, "-o", tmp_path / "e.txt")
    source = {"kind": "trace", "path": "e.txt", "bit_rate_bps": 20_000}
    model = last_documents(tmp_path, mosquitto.port, source)["model"]
    assert model["periodic"]["period_bits"] == pytest.approx(400, rel=1e-3)
    assert model["periodic"]["phase_zero"] == "zero_crossing"
    assert "lost samples" in model["cautions"][0]["message"]


@pytest.mark.parametrize(("blocks", "gain_db"), [((16, 44), 0.8), ((0, 13), 5.3)])
def test_what_the_equaliser_gains_in_the_real_noise(shared_data, tmp_path, blocks, gain_db):
    """Against a matched filter and a slicer, at an error rate of 1%."""
    path = real_blocks(shared_data, tmp_path, *blocks)
    summary = edgeplc("extract", path, *REAL, "--listen", "--signal-dbfs", -62, "-o", "-").stderr
    needed_dbfs = float(summary.partition("1e-02 needs ")[2].split()[0])
    pulse = root_raised_cosine(np.arange(-200, 201) * 21_000 / 102_400)
    pulse *= np.sqrt(102_400 / 21_000 / (pulse @ pulse))
    matched = pulse * np.kaiser(pulse.size, 8) / (pulse**2 @ np.kaiser(pulse.size, 8))
    carrier = np.sqrt(2) * np.exp(-2j * np.pi * 26_000 / 102_400 * np.arange(REAL_BLOCK))
    rows = real_recording(shared_data).reshape(-1, REAL_BLOCK)[slice(*blocks)]
    noise = np.concatenate([np.convolve(row * carrier, matched, "valid") for row in rows])
    plain_dbfs = 20 * np.log10(np.sqrt(2) * np.quantile(abs(noise.view(float)), 0.98))
    assert plain_dbfs - needed_dbfs == pytest.approx(gain_db, abs=0.2)
