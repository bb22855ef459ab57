"""A counter of the receiver reaches every output, and nothing on the way resets it."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from edgeplc.agent.console.screens import link_screen
from edgeplc.agent.pipeline.link_monitor import LinkMonitor
from edgeplc.fleet.dashboard.board import Board
from edgeplc.fleet.dashboard.metrics import metrics_text
from edgeplc.fleet.dashboard.views import site_view
from edgeplc.fleet.freshness import Instant
from edgeplc.fleet.sites import Selection
from edgeplc.link.results import LinkStatus
from edgeplc.messages.broker import Received
from edgeplc.messages.link_report import LinkReport, encode_link
from edgeplc.messages.times import format_time
from edgeplc.radio.protocol import Fault, Samples
from edgeplc.radio.receive_chain import NEW_CAPTURE, ReceiveChain, Sampling
from support.console import daemon_state, link_report
from support.real_line import BAUD, CENTRE_HZ, sent_probe, white_noise

SCHEMA = Path(__file__).parents[2] / "docs" / "schemas" / "link.schema.json"


def test_every_figure_of_the_receiver_is_in_the_payload():
    assert {field.name for field in fields(LinkStatus)} <= set(LinkReport.__struct_fields__)
    assert {"jumps", "clipped_samples"} <= set(LinkStatus().counters())


@pytest.mark.parametrize("name", LinkStatus().counters())
def test_a_counter_outlives_a_radio_fault_and_reaches_every_output(name):
    monitor, now = LinkMonitor(50_000, lambda *_, **__: None), Instant.now()
    monitor.observe(LinkStatus(locked=True, **{name: 7654}), Fault("lost", "the radio is gone"))
    link = link_report(time=format_time(now.unix_s), **monitor.report())
    board = Board("broker", Selection(), None)
    board.take(Received("edgeplc/lab/link", encode_link(link), False), now)
    assert "7,654" in "".join(link_screen(daemon_state(link=link)))
    assert "7,654" in "".join(site_view(board, now, "lab", 900)["link_figures"].values())
    assert b'_total{site="lab"} 7654.0' in metrics_text(board, now.steady_s)
    assert json.loads(SCHEMA.read_text())["properties"][name]["description"]


def test_jumps_are_still_counted_after_a_break():
    samples = sent_probe(50_000, dbfs=-30)[0]
    samples[samples.size // 2 :] *= 1.5
    samples = (samples + white_noise(3, dbfs=-60)[: samples.size]).astype(np.float32)
    chain, counts = ReceiveChain(Sampling(192e3, True, CENTRE_HZ), BAUD), []
    for _ in range(2):
        chain.process(Samples(samples))
        chain.skip(NEW_CAPTURE)
        counts.append(chain.status().jumps)
    assert counts == [1, 2]
