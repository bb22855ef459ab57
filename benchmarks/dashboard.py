"""One dashboard and 1,000 sites on one mosquitto: its memory and CPU, and how soon a page is drawn.

Every site sends a periodic model, a link report and advice each 5 s, and the largest noise report
each minute. The models are the daemon's own, from simulated lines. Every site's list of events is
full. A site's history takes all its memory at the first message, so a day of backfill goes only to
the sites on the first page. Meanwhile one page is open, and /metrics is read every 15 s.
"""

import argparse
import gzip
import itertools
import math
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.request import Request

import msgspec
import numpy as np

from benchmarks._costs import cpu_s, resident_mb
from benchmarks._scorecard import (
    MEMORY_MARGIN,
    TIME_MARGIN,
    at_most,
    check,
    conclude,
    note,
)
from benchmarks._simulated_site import record_site
from edgeplc.fleet.dashboard.history import SLOTS, SPANS_S
from edgeplc.fleet.dashboard.record import MAX_EVENTS, MAX_TEXT_CHARACTERS
from edgeplc.link.mains.meter import PHASE_BINS
from edgeplc.messages.broker import Connection
from edgeplc.messages.broker_settings import BrokerSettings
from edgeplc.messages.link_report import BY_MAINS_PHASE
from edgeplc.messages.model_document import ModelDocument, decode_model_document
from edgeplc.messages.times import format_time
from edgeplc.radio.simulator.named_scenarios import SCENARIOS
from support import reports
from support.broker import Mosquitto
from support.browser import chromium, dashboard, fetch, fetch_json, set_screen
from support.commands import wait_until

INTERVAL_S, NOISE_ROUNDS, SCRAPE_S, REFRESH_S = 5.0, 12, 15.0, 2.0
LINES, LINE_S = ("mains", "lamps", "severe"), 20
LOADS = 5
# A model, a link report and advice, and now and then a noise report.
MESSAGES_A_ROUND = 3 + 1 / NOISE_ROUNDS
# One site's messages may be on their way as the time ends, and a hundredth may be late.
ON_THEIR_WAY, MIN_SHARE = 4, 0.99
# The time from the start of the navigation until a frame with that element has been painted.
DRAWN_MS = """
const [selector, done] = arguments;
const look = () => document.querySelector(selector)
  ? requestAnimationFrame(() => setTimeout(() => done(performance.now())))
  : setTimeout(look, 5);
look();
"""

Message = tuple[str, bytes]


def periodic_models() -> list[ModelDocument]:
    last_rounds = (record_site(SCENARIOS[name], 1, LINE_S).rounds[-1] for name in LINES)
    models = (decode_model_document(dict(each.messages)["model"]) for each in last_rounds)
    return [model for model in models if model.periodic]


class Sites:
    def __init__(self, count: int, port: int, url: str) -> None:
        self.count, self.sent, self._url = count, 0, url
        self._models, self._rounds = periodic_models(), 0
        self._began_s = time.time() - 2 * SPANS_S[-1]
        self._by_phase = {
            f"mains_phase_{part:02}_{end}": 0.012345
            for part in range(PHASE_BINS)
            for end in BY_MAINS_PHASE.values()
        }
        self._connection = Connection(BrokerSettings(port=port))
        wait_until(lambda: self._connection.poll(0.1) and self._connection.connected)

    def _reports(self, index: int, unix_s: float) -> tuple[bytes, bytes]:
        model, line_s = self._models[index % len(self._models)], unix_s - self._began_s
        stamp = {"time": format_time(unix_s), "sequence": self._rounds}
        bits = round(50_000 * line_s)
        counts = {"bits": bits, "errors": round(bits * model.error_probability)}
        link = reports.link(unix_s, line_time_s=line_s, **counts, **self._by_phase)
        return msgspec.json.encode(msgspec.structs.replace(model, **stamp)), link

    def events(self) -> Iterator[Message]:
        for index, number in np.ndindex(self.count, MAX_EVENTS):
            event = reports.event(time.time() - 15 * number, message="x" * MAX_TEXT_CHARACTERS)
            yield f"site-{index}/event", event
        yield from ((f"site-{index}/noise", reports.noise()) for index in range(self.count))

    def backfill(self, names: list[str]) -> Iterator[Message]:
        ages_s = sorted({span_s * slot / SLOTS for span_s in SPANS_S for slot in range(SLOTS - 1)})
        for name in names:
            for age_s in ages_s:
                model, link = self._reports(int(name.removeprefix("site-")), time.time() - age_s)
                yield from ((f"{name}/backfill", model), (f"{name}/backfill/link", link))

    def one_round(self, start_s: float = -math.inf) -> Iterator[Message]:
        """Spread over the interval from `start_s`, or all at once."""
        self._rounds += 1
        for index in range(self.count):
            time.sleep(max(start_s + index * INTERVAL_S / self.count - time.monotonic(), 0))
            model, link = self._reports(index, time.time())
            yield from ((f"site-{index}/model", model), (f"site-{index}/link", link))
            yield f"site-{index}/advice", reports.advice(sequence=self._rounds)
            if (index + self._rounds) % NOISE_ROUNDS == 0:
                yield f"site-{index}/noise", reports.noise()

    def send(self, messages: Iterator[Message], waits: bool = True) -> None:
        """If it `waits`, it stays so near the dashboard that the broker drops nothing."""
        for name, payload in messages:
            self._connection.publish(f"edgeplc/{name}", payload, qos=0)
            self._connection.poll(0)
            self.sent += 1
            if waits and self.sent % 900 == 0:
                self._wait_for_dashboard()
        if waits:
            self._wait_for_dashboard()

    def _wait_for_dashboard(self) -> None:
        def has_all() -> bool:
            self._connection.poll(0.05)
            return self.taken() == self.sent

        wait_until(has_all)

    def taken(self) -> int:
        """By the dashboard."""
        return fetch_json(f"{self._url}api/fleet?match=none")["messages"]


def read_for(url: str, site: str, seconds: float) -> bytes:
    """As an open page and a Prometheus do. Returns the last scrape."""

    def get(path: str) -> bytes:
        return fetch(Request(url + path, headers={"Accept-Encoding": "gzip"}))

    start_s, scrapes = time.monotonic(), 0
    for due_s in np.arange(0, seconds, REFRESH_S):
        get("api/fleet")
        get(f"api/site?name={site}")
        if due_s >= scrapes * SCRAPE_S:
            scrape, scrapes = get("metrics"), scrapes + 1
        time.sleep(max(start_s + due_s + REFRESH_S - time.monotonic(), 0))
    return gzip.decompress(scrape)


def load_times_ms(url: str, site: str) -> list[list[float]]:
    """Of the fleet and of one site, in a browser that is already open. Nothing is cached."""
    with chromium() as browser:
        set_screen(browser, 1280, 800)
        # A new browser is busy with its own start for a while.
        browser.get(f"{url}icon.svg")
        time.sleep(3)

        def load_ms(address: str, selector: str) -> float:
            browser.get("about:blank")
            browser.get(address)
            return browser.execute_async_script(DRAWN_MS, selector)

        pages = ((url, "a.row"), (f"{url}#site={site}", ".noise-map svg"))
        return [[load_ms(*page) for _ in range(LOADS)] for page in pages]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--seconds", type=float, default=60)
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as directory,
        Mosquitto(Path(directory)) as broker,
        dashboard(broker.port) as process,
    ):
        url, sites = process.url, Sites(options.sites, broker.port, process.url)
        sites.send(sites.events())
        sites.send(sites.one_round())
        first_page = [row["site"] for row in fetch_json(f"{url}api/fleet")["rows"]]
        before_mb = resident_mb(process.pid)
        sites.send(sites.backfill(first_page))
        backfill_mb = resident_mb(process.pid) - before_mb
        sites.send(sites.one_round())
        is_done = threading.Event()

        def keep_sending() -> None:
            for round_s in itertools.count(start_s, INTERVAL_S):
                if is_done.is_set():
                    return
                sites.send(sites.one_round(round_s), waits=False)

        sender = threading.Thread(target=keep_sending)
        start_s, start_cpu_s, start_sent = time.monotonic(), cpu_s(process.pid), sites.sent
        sender.start()
        try:
            scrape = read_for(url, first_page[0], options.seconds)
            elapsed_s = time.monotonic() - start_s
            core_share = (cpu_s(process.pid) - start_cpu_s) / elapsed_s
            taken = sites.taken() - start_sent
            fleet_ms, site_ms = load_times_ms(url, first_page[0])
        finally:
            is_done.set()
            sender.join()
        sites.send(iter(()))
        fleet, memory_mb = fetch_json(f"{url}api/fleet"), resident_mb(process.pid, peak=True)
        day = fetch_json(f"{url}api/site?name={first_page[0]}&span={SPANS_S[-1]}")["history"]
    periodic, slots = scrape.count(b"\nedgeplc_periodic_period_length{"), len(day["model"]["rate"])
    due = MESSAGES_A_ROUND * options.sites * elapsed_s / INTERVAL_S
    keeps_up = taken + ON_THEIR_WAY >= MIN_SHARE * due
    drawing = {"form": "{:.0f} ms", "goal": 1000, "margin": TIME_MARGIN}
    rows = [
        check(
            "messages taken a second", f"{taken / elapsed_s:.1f} of {due / elapsed_s:.1f}", keeps_up
        ),
        check("messages skipped", sum(fleet["skipped"].values()), not fleet["skipped"]),
        check("sites with a live periodic model at /metrics", periodic, periodic == options.sites),
        note("series a site", round(scrape.count(b"site=") / options.sites)),
        check("slots filled of a day's history", f"{slots} of {SLOTS}", slots > 0.95 * SLOTS),
        note(f"memory added by a day of {len(first_page)} sites", f"{backfill_mb:.1f} MB"),
        at_most(
            "peak memory", memory_mb, "{:.0f} MB", goal=200, recorded=155, margin=MEMORY_MARGIN
        ),
        at_most(
            "share of a core", core_share, "{:.0%}", goal=0.5, recorded=0.37, margin=TIME_MARGIN
        ),
        at_most(f"drawing the fleet, slowest of {LOADS}", max(fleet_ms), recorded=260, **drawing),
        at_most(f"drawing a site, slowest of {LOADS}", max(site_ms), recorded=560, **drawing),
    ]
    return conclude(rows)


if __name__ == "__main__":
    sys.exit(main())
