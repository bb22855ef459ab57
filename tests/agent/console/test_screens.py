import itertools
import re

import msgspec
import numpy as np
import pytest

import edgeplc
from edgeplc.agent.console.commands import Commands
from edgeplc.agent.console.plot import plot_efrd
from edgeplc.agent.console.protocol import WATCH_HEADING
from edgeplc.agent.console.screens import ConsoleHealth, watch_row
from edgeplc.agent.status import Status
from edgeplc.messages.event import Event
from edgeplc.messages.model_document import document_of_fit, document_of_model
from support.console import (
    TIME,
    assert_plain,
    daemon_state,
    fitted_document,
    link_report,
    quiet_document,
)
from support.periodic_oracles import mains_model, with_periodic

COMMANDS = ["help", "status", "link", "model", "efrd", "events", "config", "watch"]
NASTY = "\x1b[2J\r\nZähler " + "x" * 200


def screens(state, commands=COMMANDS):
    answer = Commands(Status(state), ConsoleHealth()).answer
    shown = {command: "\n".join(answer(command)) for command in commands}
    shown["row"] = watch_row(state)
    for text in shown.values():
        assert_plain(text)
        assert text and "failed:" not in text and "None" not in text
    return shown


def random_model(states, seed):
    """Its probabilities span twelve decades."""
    symbols = np.repeat([0, 1], states)
    allowed = (symbols[:, None] != symbols) | np.eye(symbols.size, dtype=bool)
    weights = allowed * 10 ** np.random.default_rng(seed).uniform(-12, 0, allowed.shape)
    return edgeplc.Model(weights / weights.sum(axis=1, keepdims=True), states=states)


def read_matrix(text):
    columns = {}
    for panel in text.split("\n\n"):
        heading, *rows = (re.split(r" {2,}", line.strip()) for line in panel.splitlines())
        if heading[0] == "state":
            for i, name in enumerate(heading[1:], 1):
                cells = [row[i] for row in rows]
                columns[name] = [1 - float(c[2:]) if c[:2] == "1-" else float(c) for c in cells]
    return np.array(list(columns.values())).T


def test_every_order_fits_and_can_be_read_back():
    fitted = fitted_document()
    for seed, states in enumerate(itertools.product(range(1, 9), repeat=2)):
        model = random_model(states, seed)
        matrix = document_of_model(model)
        document = msgspec.structs.replace(fitted, states=states, transition=matrix.transition)
        shown = read_matrix(screens(daemon_state(models={"qpsk": document}))["model"])
        wanted = np.column_stack([model.transition, model.stationary])
        np.testing.assert_allclose(shown, wanted, rtol=0.006)


def test_before_anything_is_known():
    shown = screens(daemon_state(link=None, models={}))
    assert "starting" in shown["status"] and "starting" in shown["link"]
    assert shown["model"].startswith("No model yet") and shown["efrd"] == shown["model"]


def test_a_quiet_line_shows_its_bound_and_no_matrix():
    document = quiet_document()
    shown = screens(daemon_state(models={"qpsk": document}))
    bound = f"{document.error_probability_upper_bound:.2e}"
    assert all(bound in shown[name] for name in ("status", "model", "efrd", "row"))
    assert "to 0a" not in shown["model"] and "nothing to plot" in shown["efrd"]


def test_no_lock_shows_the_gaps_and_no_figure_of_the_signal():
    link = link_report(locked=False, gap_bits=1234, gap_bits_by_cause={"acquiring": 1234})
    shown = screens(daemon_state(link=link, models={}))
    assert "no signal" in shown["row"] and "acquiring 1,234" in shown["link"]
    assert "dB" not in shown["link"]


@pytest.mark.parametrize(
    ("config", "reason"),
    [
        ({"source": {"kind": "trace"}}, "a trace holds errors"),
        ({"model": {"modulations": False}}, "model.modulations is false"),
        ({"source": {"kind": "usrp", "role": "transmit"}}, "only transmits"),
    ],
)
def test_a_model_that_will_never_come_says_why(config, reason):
    assert reason in screens(daemon_state(config), ["model 8psk"])["model 8psk"]


def test_link_shows_jumps_and_the_line_over_the_mains_cycle():
    link = link_report(
        jumps=1234,
        ber_by_mains_phase=(0.0, 0.01),
        gain_db_by_mains_phase=(0.0, -8.04),
        phase_deg_by_mains_phase=(-0.2, 25.0),
    )
    shown = screens(daemon_state(link=link))["link"]
    assert "1,234 of gain or phase" in shown
    assert "  180 deg     -8.0        +25  1.0e-02  ####" in shown


def test_the_longest_values_and_text_from_outside_stay_plain():
    huge = 2**63
    link = link_report(
        **dict.fromkeys(["bits", "errors", "gap_bits", "backlog_models"], huge),
        **dict.fromkeys(["snr_db", "level_dbfs", "carrier_offset_hz"], -99999.9),
        ber=1e-100,
        line_time_s=1e10,
        gap_bits_by_cause={f"cause_{i}": huge for i in range(9)},
        ber_by_mains_phase=(1.0, 1e-100, 0.0),
    )
    event = Event(schema="edgeplc.event/1", site="a", time=TIME, kind="radio_fault", message=NASTY)
    state = daemon_state(
        {"site": "s" * 64, "state_dir": NASTY, "mqtt": {"username": NASTY}},
        link=link,
        models={"qpsk": msgspec.structs.replace(fitted_document(), sequence=huge, bits=huge)},
        events=(event,),
        **dict.fromkeys(["broker_fault", "store_fault", "radio_fault"], NASTY),
    )
    shown = screens(state)
    assert r"\x1b[2J\r\nZ\xe4hler" in shown["events"] and "radio fault" in shown["row"]


def test_config_hides_secrets_and_the_keys_of_other_sources():
    mqtt = {"username": "site7", "password_file": "hunter2", "key_file": "hunter3"}
    shown = screens(daemon_state({"mqtt": mqtt}))
    assert "hunter" not in "".join(shown.values())
    assert 'username = "site7"\npassword_file = (hidden)' in shown["config"]
    assert "port = 1883" in shown["config"] and "gain_db" not in shown["config"]


def test_a_watch_row_lies_under_its_heading():
    row = watch_row(daemon_state())
    assert row.index("17.2") == WATCH_HEADING.index("SNR")
    assert row.index("good fit") == WATCH_HEADING.index("fit")


def test_the_plot_puts_marks_where_its_axes_say():
    """Without memory Pr(0^m | 1) is (1 - p)^m, which this p makes 0.1 at m = 100."""
    p = 1 - 0.1**0.01
    model = edgeplc.Model([[1 - p, p], [1 - p, p]], states=(1, 1))
    *rows, rule, labels = plot_efrd(model, [0, 10, 100, 1000, 1001], [1, 0.01, 0.1, 0.01, 0])
    columns = dict(zip(labels.split(), (m.start() for m in re.finditer(r"\+", rule)), strict=True))
    row_of = {row.split()[0]: row for row in rows if "+" in row}
    assert row_of["0.1"][columns["100"]] == "@"
    assert row_of["0.01"][columns["10"]] == row_of["0.01"][columns["1000"]] == "o"


def test_the_plot_fits_a_screen_at_any_length():
    model = random_model((2, 1), 1)
    for lengths in ([], [0], [1], [1, 2**53]):
        lines = plot_efrd(model, lengths, [1e-9] * len(lengths))
        assert_plain("\n".join(lines))
        assert len(lines) <= 20


def test_the_cycle_screen_draws_the_burst_where_it_is():
    fit = edgeplc.fit(random_model((2, 1), 1).sample(1000, seed=1), (2, 1))
    periodic = document_of_fit(with_periodic(fit, mains_model(500, 3e-4))).periodic
    document = msgspec.structs.replace(fitted_document(), periodic=periodic, symbol_rate_hz=25_000)
    shown = screens(daemon_state(models={"qpsk": document}), ["model", "cycle"])
    assert "Its period is 500.0 bits" in shown["model"]
    assert "500.00 bits (100.00 Hz), wandering by 0.03%" in shown["cycle"]
    assert "460 bits, 92% of the period" in shown["cycle"]
    top = next(line[8:] for line in shown["cycle"].splitlines()[2:] if "@" in line)
    assert [round(x / 68, 1) for x in (len(top) - len(top.lstrip()), len(top))] == [0.3, 0.4]
    plain = screens(daemon_state(models={"qpsk": fitted_document()}), ["cycle"])
    assert "No periodic model" in plain["cycle"]
