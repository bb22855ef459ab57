"""The terminal, the console, `watch`, the dashboard and the reports agree about the same errors."""

import html
import re
import sys
from dataclasses import replace
from functools import cache

import msgspec
import numpy as np
import pytest

import edgeplc
from edgeplc._cautions import Caution
from edgeplc.agent.console.commands import Commands
from edgeplc.agent.console.screens import ConsoleHealth, watch_row
from edgeplc.agent.console.session import Session
from edgeplc.agent.status import Status
from edgeplc.cli import main
from edgeplc.cli._output.fit import summarise
from edgeplc.fleet.dashboard.board import Board
from edgeplc.fleet.dashboard.metrics import metrics_text
from edgeplc.fleet.dashboard.views import site_view
from edgeplc.fleet.freshness import Instant
from edgeplc.fleet.overview.rows import Overview
from edgeplc.fleet.overview.table import site_table
from edgeplc.fleet.sites import Selection
from edgeplc.messages.broker import Received
from edgeplc.messages.model_document import (
    decode_model_document,
    document_of_fit,
    document_of_forecast,
)
from edgeplc.messages.summary import summary_of
from edgeplc.messages.times import format_time
from edgeplc.model.forecast.score import Forecast, ReferenceScore
from edgeplc.model.results import MainsPlacement
from edgeplc.report.sections.cycle import cycle_section
from support.campaign import Recorder, bursty
from support.console import assert_plain, daemon_state, fitted_document, link_report
from support.daemon import as_text
from support.periodic_oracles import mains_errors

VERDICTS = ("good fit", "poor fit", "too few errors")
CLIPPING = Caution("clipping", "3,000 samples reached full scale.")


def one_long_burst():
    bits = np.zeros(10_000, np.uint8)
    bits[100 + np.random.default_rng(1).choice(1100, 972, replace=False)] = 1
    return bits


@cache
def errors(name):
    if name == "periodic":
        return mains_errors(600_000, 416.7, seed=1)
    if name == "drifting":
        return np.concatenate([bursty(rate).sample(100_000, 1) for rate in (0.001, 0.008)])
    return bursty(0.002).sample({"steady": 200_000, "few": 1500}[name], 1)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["edgeplc", *arguments])
        with pytest.raises(SystemExit) as ending:
            main()
        assert ending.value.code == 0
        return capsys.readouterr().out

    return run


@pytest.fixture
def reports(run, tmp_path):
    """The pages on the same bits as a file and as a state directory."""

    def reports(bits, *options, **link):
        (tmp_path / "line.txt").write_bytes(as_text(bits.astype(np.uint8)))
        with Recorder(tmp_path / "state", "2026-03-02T07:00Z", rate_bps=50_000) as daemon:
            daemon.measure(edgeplc.ErrorSequence.from_bits(bits), step_s=4, **link)
        for name in ("line.txt", "state"):
            run("report", name, *options)
            yield html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))

    return lambda *arguments, **link: list(reports(*arguments, **link))


def verdict_box(page):
    """Its tone and its text."""
    return re.search(r'<div class="verdict (\w+)">(.*?)</div>', page, re.S).groups()


def live_outputs(document):
    """What each presenter of a running site says about its model."""
    now = Instant.now()
    document = msgspec.structs.replace(document, sequence=1, time=format_time(now.unix_s))
    message = Received("edgeplc/lab/model", msgspec.json.encode(document), False)
    board, overview = Board("broker", Selection(), None), Overview(Selection())
    board.take(message, now)
    overview.take(message, now)
    state, rows = daemon_state(models={"qpsk": document}), overview.rows(now.steady_s)
    answer = Commands(Status(state), ConsoleHealth()).answer
    screens = {name: "\n".join(answer(name)) for name in ("status", "model", "efrd", "cycle")}
    for text in screens.values():
        assert_plain(text)
    return screens | {
        "systemd": state.summary(),
        "row": watch_row(state),
        "json": msgspec.to_builtins(rows[0]),
        "table": site_table(rows, "broker", "", 100, 24).plain,
        "page": site_view(board, now, "lab", 900),
        "metrics": metrics_text(board, now.steady_s).decode(),
    }


def verdicts_in(text):
    return {verdict for verdict in VERDICTS if verdict in " ".join(text.lower().split())}


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        ("steady", "good fit"),
        ("periodic", "good fit"),
        ("drifting", "poor fit"),
        ("few", "too few errors"),
    ],
)
def test_every_presenter_gives_the_same_verdict(run, reports, name, verdict):
    pages = reports(errors(name), "--states", "2,1")
    document = decode_model_document(run("fit", "line.txt", "--states", "2,1", "--json").encode())
    assert (document.validation.verdict != verdict) == (name == "periodic")
    assert re.findall(r"^Verdict: ([a-z ]+)", run("fit", "line.txt", "--states", "2,1"), re.M) == [
        verdict
    ]
    shown = live_outputs(document)
    texts = [shown[name] for name in ("status", "model", "row", "systemd")]
    texts += [verdict_box(page)[1] for page in pages]
    assert [verdicts_in(text) for text in texts] == [{verdict}] * len(texts)
    assert verdicts_in(shown["efrd"] + shown["cycle"]) <= {verdict}
    assert shown["json"]["verdict"] == shown["page"]["fit"] == verdict
    assert shown["page"]["model"]["verdict"] == verdict
    assert re.search(r" (good|poor|few)\b", shown["table"].splitlines()[-1])[1] in verdict
    assert (
        f'model_best_verdict{{site="lab",verdict="{verdict.replace(" ", "_")}"}} 1'
        in shown["metrics"]
    )
    assert {verdict_box(page)[0] for page in pages} == {shown["page"]["model"]["tone"]}
    rate = shown["page"]["rate"]
    assert f"{rate:.2e}" in shown["status"] and f"{rate:.2e}" in shown["row"]
    assert f"{rate:.1e}" in shown["table"]


def test_a_good_fit_whose_forecast_failed_is_green_in_no_report(reports):
    bits = np.concatenate((bursty(0.002).sample(180_000, 0), bursty(0.004).sample(60_000, 10)))
    pages = reports(bits, "--states", "2,1")
    for tone, text in map(verdict_box, pages):
        assert "Good fit" in text and "not predict later" in text and tone == "poor"


@pytest.mark.parametrize(("counted", "has_failed"), [(0.04, False), (0.124, True)])
def test_a_daemons_forecast_that_failed_is_a_warning_everywhere(counted, has_failed):
    score = Forecast(1200, 900, (ReferenceScore(255, 8, 8, 6, 0.031, counted),) * 2)
    document = msgspec.structs.replace(fitted_document(), forecast=document_of_forecast(score))
    shown = live_outputs(document)
    said = [
        "forecast failed" in shown["status"],
        "4.0 times more often than predicted" in shown["model"],
        "4.0 times more often than predicted" in shown["table"],
        shown["row"].endswith("!"),
        "forecast failed" in shown["page"]["troubles"],
        shown["page"]["model"]["tone"] == "poor",
        'forecast_failed{site="lab"} 1' in shown["metrics"],
    ]
    assert said == [has_failed] * len(said)


def test_a_caution_is_said_first_by_a_running_site():
    shown = live_outputs(msgspec.structs.replace(fitted_document(), cautions=(CLIPPING,)))
    for name in ("status", "model", "efrd", "cycle", "table"):
        first = shown[name].splitlines()[0]
        assert first.startswith("Caution") and first.endswith(CLIPPING.message)
    assert shown["systemd"].startswith("caution: clipping")
    assert list(shown["json"])[:2] == ["site", "cautions"]
    assert shown["page"]["cautions"] == [CLIPPING.message]
    assert shown["page"]["model"]["tone"] != "good"
    first_series = re.search(r'.*site="lab".*', shown["metrics"])[0]
    assert first_series == 'edgeplc_site_caution{kind="clipping",site="lab"} 1.0'


@pytest.mark.parametrize(
    ("kind", "is_said"), [("quantisation", True), ("resampled", True), ("clipping", False)]
)
def test_no_verdict_passes_a_coarse_converters_errors_off_as_the_lines(kind, is_said):
    cautions = (Caution(kind, "Something was found."),)
    fit = edgeplc.fit(errors("steady"), (2, 1))
    shown = live_outputs(document_of_fit(fit, cautions))
    texts = (
        shown["model"],
        shown["page"]["model"]["verdict_text"],
        summarise(fit, cautions=cautions),
    )
    assert ["come from the converter" in " ".join(text.split()) for text in texts] == [is_said] * 3


@pytest.mark.parametrize("name", ["steady", "periodic"])
def test_a_periodic_models_good_fit_is_not_taken_for_that_of_the_matrix_shown(name):
    fit = edgeplc.fit(errors(name), (2, 1))
    for text in (live_outputs(document_of_fit(fit))["model"], summarise(fit)):
        assert ("one model for all phases" in " ".join(text.split())) == (name == "periodic")


def test_a_campaign_with_a_poor_period_is_not_green(run, tmp_path):
    # With one error state, the lengths of bursts are geometric, and never all the same.
    triples = np.repeat(np.random.default_rng(1).random(10_000) < 0.01, 3)
    for day, bits in enumerate((errors("steady"), errors("steady"), triples), 2):
        with Recorder(tmp_path / "state", f"2026-03-0{day}T07:00Z", rate_bps=50_000) as daemon:
            daemon.measure(edgeplc.ErrorSequence.from_bits(bits), step_s=4)
    run("report", "state", "--states", "2,1")
    tone, text = verdict_box((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "Good fit in 2 of 3 periods" in text and "forecast failed" not in text
    assert tone == "neutral"


def test_the_consoles_watch_says_a_new_caution_once():
    status = Status(daemon_state())
    session = Session(Commands(status, ConsoleHealth()), is_terminal=False)
    session.receive(b"watch\n", 0)
    for second in range(4):
        session.step(second)
        if second:
            assert session.output.startswith(b"Caution") == (second == 1)
        session.output.clear()
        status.update(link=link_report(snr_db=second, cautions=(CLIPPING,)))


def test_a_campaign_says_the_cautions_of_its_link_reports_first(reports):
    _, page = reports(errors("steady"), "--states", "2,1", cautions=(CLIPPING,))
    assert page.index(CLIPPING.message) < page.index('<div class="verdict')
    tone, text = verdict_box(page)
    assert "Good fit" in text and tone == "neutral"


def test_a_comparison_and_advice_repeat_the_cautions(run, tmp_path):
    for name, cautions in (("north", ()), ("south", (CLIPPING,))):
        with Recorder(tmp_path / name, "2026-03-02T07:00Z", site=name) as daemon:
            daemon.measure(bursty(0.002).sample_runs(3000, 1), cautions=cautions)
    run("report", "north", "south")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index(f"Caution, Site south: {CLIPPING.message}") < page.index("Side by side")
    document = msgspec.structs.replace(fitted_document(), cautions=(CLIPPING,))
    assert edgeplc.advise(document).notes[0] == f"Caution: {CLIPPING.message}"


def test_an_interval_that_cannot_be_given_is_explained(run, reports):
    page, _ = reports(one_long_burst())
    document = decode_model_document(run("fit", "line.txt", "--json").encode())
    assert (document.errors, document.validation.error_probability_interval) == (972, (0, 1))
    shown = live_outputs(document)
    for text in (page, run("fit", "line.txt"), shown["model"], str(shown["page"]["model"])):
        text = " ".join(text.split())
        assert "No interval can be given" in text and "too few independent stretches" in text
        assert not re.search(r"\b0(\.00e\+00)? to 1", text)


@pytest.mark.parametrize(
    ("measured", "interval", "text", "missing"),
    [
        (0.01, (0.005, 0.02), "95% interval 0.005 to 0.02", None),
        (0, (0, 0.02), "95% interval 0 to 0.02", None),
        (1, (0.9, 1), "95% interval 0.9 to 1", None),
        (0.01, (0, 0.2), "at most 0.2, with 95% confidence", "No lower limit"),
        (0.2, (0.01, 1), "at least 0.01, with 95% confidence", "No upper limit"),
    ],
)
def test_only_a_limit_that_says_nothing_is_left_out(measured, interval, text, missing):
    summary = replace(
        summary_of(fitted_document()), measured_error_probability=measured, interval=interval
    )
    assert summary.interval_text("{:g}".format) == text
    assert (summary.interval_note and summary.interval_note[:14]) == missing


@pytest.mark.parametrize(
    ("zero", "words"),
    [
        ("zero_crossing", "Phase 0 is the rising zero crossing"),
        ("arbitrary", "Phase 0 is arbitrary"),
        (None, "the model's own period"),
    ],
)
def test_errors_by_phase_lie_where_the_mains_has_them_and_name_their_zero(zero, words):
    fit = edgeplc.fit(errors("periodic"), (2, 1))
    mains = zero and MainsPlacement(periods=2, start_phase=0.1, phase_zero=zero)
    fit = replace(fit, periodic=replace(fit.periodic, mains=mains))
    shown, section = live_outputs(document_of_fit(fit)), cycle_section(fit.periodic, "")
    drawn, plot = shown["page"]["model"]["cycle"], section.blocks[0]
    for text in (shown["cycle"], drawn["title"] + drawn["caption"], plot.title + plot.caption):
        assert words in " ".join(text.split())
        assert ("over the mains cycle" in text) == bool(zero)

    measured = np.array(fit.periodic.measured_by_phase)
    own = (np.flatnonzero(measured > 0.1) + 0.5) / measured.size
    wanted = np.sort(np.concatenate((0.1 + own / 2, 0.6 + own / 2)) % 1) if zero else own
    assert np.array(drawn["phases"])[np.array(drawn["measured"]) > 0.1] == pytest.approx(wanted)
    x, y = plot.draw().axes[0].lines[0].get_data()
    assert x[y > 0.1] / (360 if zero else 1) == pytest.approx(wanted)
    # The CSV is as it was before a model could be placed.
    rows = [row for row in plot.data.rows if row[0] == "measured"]
    assert [row[2] for row in rows] == measured.tolist()
