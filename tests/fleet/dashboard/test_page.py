"""The page in a real browser, fed through a real broker."""

import json
import re
import time

import numpy as np
import pytest
from selenium.webdriver.common.by import By

from edgeplc import Model
from support import reports
from support.browser import REBOUND_NAME, chromium, dashboard, set_screen
from support.commands import wait_until
from support.sites import Client, payload, stop

MARKUP = "<img src=x onerror=document.title=1><b>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as session:
        yield session


class Page:
    def __init__(self, browser, process, sites):
        self.browser, self.process, self.publish = browser, process, sites.publish

    def open(self, site=None, width=1280):
        set_screen(self.browser, width, 800)
        self.browser.get(self.process.url + (f"#site={site}" if site else ""))

    def each(self, selector, what="textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map((e) => e.{what})"
        return self.browser.execute_script(script, selector)

    def wait_for(self, selector, words=""):
        wait_until(lambda: any(words in text for text in self.each(selector)))

    def click(self, selector):
        self.browser.find_element(By.CSS_SELECTOR, selector).click()

    def publish_all(self, site, **model):
        self.publish(f"{site}/link", reports.link(), retain=False)
        self.publish(f"{site}/event", reports.event(time.time() - 20), retain=False)
        self.publish(f"{site}/noise", reports.noise())
        self.publish(f"{site}/advice", reports.advice())
        self.publish(f"{site}/model", reports.full_model(**model))

    def faults(self):
        return [entry["message"] for entry in self.browser.get_log("browser")]


@pytest.fixture
def page(browser, mosquitto):
    with (
        dashboard(mosquitto.port, "--stale-after", 600) as process,
        Client(mosquitto.port) as sites,
    ):
        browser.get_log("browser")
        yield Page(browser, process, sites)
        browser.get("about:blank")


def test_the_fleet_leads_to_all_that_is_known_of_a_site(page):
    page.publish_all("lab", overtaken=True, virtual_probe_dbfs=-50)
    page.publish("attic/model", reports.bound(2e-6))
    page.publish("yard/status", b"offline")
    page.open()
    wait_until(lambda: page.each("a.row .name") == ["yard", "lab", "attic"])
    assert page.each("a.row .rate") == ["–", "9.7×10⁻³", "< 2.0×10⁻⁶"]
    page.click("a.row[href$=lab]")
    page.wait_for("#site h1", "lab")
    assert page.each(".tiles .value") == ["9.71×10⁻³", "1.43 bits", "16.5 dB", "64 kbit/s"]
    assert page.each(".matrix tbody tr:first-child td")[:3] == ["0.99900", "0", "0.00100"]
    assert page.each(".bars b") == ["3.1%", "2.6%"]
    assert page.each(".runs .dots", "getAttribute('d').split('M').length - 1") == [12]
    assert len(page.each(".timeline .event")) == 1 and len(page.each(".map rect")) == 32 * 32
    page.wait_for(".period", "500.00 bits (100.00 Hz)")
    page.wait_for(".noise", "−58.0 dBFS at 52.6 kHz")
    page.wait_for(".advice", "8PSK · RS(255,223) · depth 4")
    page.wait_for(".note", "overtaken the model")
    page.wait_for(".note", "The probe was virtual, at -50 dBFS")
    loaded = page.browser.execute_script("return performance.getEntriesByType('resource')")
    assert all(entry["name"].startswith(page.process.url) for entry in loaded)
    assert page.faults() == []


def test_cautions_come_first_and_errors_lie_over_the_noise_of_the_same_mains_phase(page):
    periodic = json.loads(reports.full_model())["periodic"]
    placed = {
        "periods_per_mains_cycle": 2,
        "start_mains_phase": 0.484,
        "phase_zero": "zero_crossing",
    }
    cautions = [{"kind": "clipping", "message": f"It clipped. {MARKUP}"}]
    page.publish_all("lab", periodic=periodic | placed, cautions=cautions, overtaken=True)
    page.publish("lab/noise", reports.noise(phase_zero="zero_crossing"))
    page.open("lab")
    for card in (".cycle", ".noise-map"):
        page.wait_for(card, "Phase 0 is the rising zero crossing")
    assert page.each(".note")[0] == f"Caution: It clipped. {MARKUP}"
    assert page.each(".note")[1].startswith("Verdict: good fit. The periodic model")
    assert page.each("#site .chip")[0] == "caution" and not page.each(".period")

    (dots,) = page.each(".cycle .dots", "getAttribute('d')")
    points = np.array(re.findall(r"M([\d.]+) ([\d.]+)", dots), float)
    (left,) = page.each(".cycle .plot svg", "getBoundingClientRect().left")
    bursts_x = left + points[points[:, 1] == points[:, 1].min(), 0]
    loud = page.each(".map rect[fill-opacity='1.00']", "getBoundingClientRect().toJSON()")
    loud_x = sorted({round(box["left"] + box["width"] / 2) for box in loud})
    assert bursts_x.reshape(2, 2).mean(axis=1) == pytest.approx(loud_x, abs=3)
    assert page.faults() == []


def test_it_follows_a_site_and_never_shows_an_old_figure_as_live(page):
    page.publish_all("lab")
    page.open("lab")
    page.wait_for(".tiles", "9.71×10⁻³")
    page.click("[data-span='86400']")
    page.publish("lab/model", reports.full_model(1e-4, 2))
    page.wait_for(".tiles", "9.97×10⁻⁴")
    page.wait_for("[aria-pressed=true]:focus", "24 h")
    page.publish("lab/status", b"offline")
    page.wait_for(".matrix.stale", "not live")
    assert page.each(".tiles .value") == ["–"] * 4
    assert page.each(".card:not(.stale) h2") == ["Error rate", "Events"]


def test_it_says_when_the_broker_or_the_dashboard_is_lost(page, mosquitto):
    page.open()
    page.wait_for("#rows", "No site has been heard yet")
    mosquitto.stop()
    page.wait_for(".lost .banner", f"No broker at 127.0.0.1:{mosquitto.port}")
    mosquitto.start()
    wait_until(lambda: not page.each(".banner"))
    page.wait_for("#banner .note", "stopped sites may be missing")
    stop(page.process)
    page.wait_for(".lost .banner", "The dashboard does not answer")


def test_it_fits_a_phone_and_finds_a_site_among_many(page):
    name = "w" * 64
    for index in range(60):
        page.publish(f"site-{index}/status", b"online")
    page.publish_all(name, virtual_probe_dbfs=-50)
    page.open(width=360)
    page.wait_for(".pager", "1–50 of 61")
    page.click("[data-page='1']")
    page.wait_for(".pager", "51–61 of 61")
    assert page.each("html", "scrollWidth") == [360]
    page.browser.find_element(By.ID, "match").send_keys("WW")
    wait_until(lambda: page.each("a.row .name") == [name])
    page.click("a.row")
    page.wait_for(".noise")
    assert page.each("html", "scrollWidth") == [360] and page.each("#fleet", "offsetWidth") == [0]
    assert all(280 < width < 360 for width in page.each(".plot svg", "clientWidth"))


def test_a_phone_shows_all_of_a_matrix_of_four_states(page):
    stays = (0.9995, 0.9, 0.5)
    rows = [[stay * (stay == each) for each in stays] + [1 - stay] for stay in stays]
    page.publish("lab/model", payload(Model([*rows, [0.6, 0.2, 0.1, 0.1]], states=(3, 1))))
    page.open("lab", width=360)
    page.wait_for(".matrix td:last-child", "×10⁻⁴")
    assert page.each(".matrix .scroll", "scrollWidth - e.clientWidth") == [0]


def test_text_from_the_broker_stays_text_and_odd_figures_break_nothing(page):
    verdict = {"verdict": "poor fit", "reason": MARKUP, "measured_error_probability": 0}
    verdict |= {"error_probability_interval": [0, 1], "efrd_lengths_bits": [0, 7, 10**30]}
    model = {"validation": verdict | {"measured_efrd": [1, 0]}, "profile": MARKUP}
    page.publish("lab/model", reports.full_model(**model))
    page.publish("lab/link", reports.link(snr_db=1e308, ber=5e-324), retain=False)
    page.publish("lab/event", reports.event(message=f"{MARKUP}\u202e"))
    page.publish("lab/advice", reports.advice(code=MARKUP))
    page.publish("lab/noise", reports.noise(low_hz=0, high_hz=5e-324, spectrum_dbfs_per_hz=[1e3]))
    page.publish("lab/link", reports.link(time=MARKUP), retain=False)
    page.open("lab")
    for part in ("#skipped", ".matrix", ".link", ".advice", "a.row"):
        page.wait_for(part, MARKUP)
    page.wait_for(".events", f"{MARKUP}\\u202e")
    assert page.faults() == []
    page.open(MARKUP)
    page.wait_for("#site", f"No site named {MARKUP}")
    assert page.each("main img, footer img") == [] and page.browser.title != "1"


def test_a_page_of_another_origin_cannot_read_it(page):
    page.publish("secret/status", b"online")
    page.browser.get(page.process.url.replace("127.0.0.1", REBOUND_NAME))
    read = "fetch(arguments[0]).then((a) => a.text(), String).then(arguments[1])"
    page.browser.execute_cdp_cmd("Page.setBypassCSP", {"enabled": True})
    try:
        page.browser.refresh()
        rebound = page.browser.execute_async_script(read, "/api/fleet")
        direct = page.browser.execute_async_script(read, f"{page.process.url}api/fleet")
    finally:
        page.browser.execute_cdp_cmd("Page.setBypassCSP", {"enabled": False})
    assert "--allow-host" in rebound and "Failed to fetch" in direct
