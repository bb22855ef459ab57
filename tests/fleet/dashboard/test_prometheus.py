"""The metrics and the alert rules, with the real promtool and Prometheus."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from edgeplc.fleet.dashboard.condition import HIGH_ERROR_RATE
from edgeplc.fleet.dashboard.metrics import metrics_text
from edgeplc.link.results import LinkStatus
from support import reports
from support.broker import free_port
from support.browser import dashboard, fetch_json
from support.commands import wait_until
from support.sites import Client, running

SHIPPED = Path(__file__).resolve().parents[3] / "prometheus"
RULES = (SHIPPED / "edgeplc.rules.yml").read_text()
ODD_CODE = 'a"}\\ 1\nup 0'


def program(name):
    found = shutil.which(name, path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    assert found, f"{name} is not installed: run `make test`"
    return found


def promtool(*arguments, **options):
    command = [program("promtool"), *arguments]
    done = subprocess.run(command, cwd=SHIPPED, capture_output=True, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()


def test_the_rules_pass_their_tests_and_share_the_pages_threshold():
    promtool("test", "rules", "edgeplc.rules.test.yml")
    assert f"edgeplc_model_error_probability >= {HIGH_ERROR_RATE}\n" in RULES


def test_promtool_finds_no_fault_in_any_series(desk):
    counts = LinkStatus().counters() | {"level_dbfs": -30, "mains_hz": 50}
    counts["cautions"] = [{"kind": "clipping", "message": "It clipped."}]
    desk.send("lab/link", reports.link(desk.unix_s, virtual_probe_dbfs=-50, **counts))
    desk.send("lab/model", reports.full_model(unix_s=desk.unix_s))
    desk.send("lab/noise", reports.noise(desk.unix_s))
    desk.send("lab/advice", reports.advice(code=ODD_CODE))
    desk.send("lab/event", b"junk")
    desk.send("lab/event", reports.event(0))
    text = metrics_text(desk.board, desk.now.steady_s)
    promtool("check", "metrics", input=text)
    described = set(re.findall(rb"^# TYPE (\w+)", text, re.MULTILINE))
    assert described == set(re.findall(rb"^\w+", text, re.MULTILINE))


def test_prometheus_scrapes_it_and_raises_each_sites_alert(mosquitto, tmp_path):
    with (
        dashboard(mosquitto.port, "--stale-after", 600) as process,
        Client(mosquitto.port) as sites,
    ):
        sites.publish("gone/status", b"offline")
        sites.publish("cut/link", reports.link(locked=False), retain=False)
        sites.publish("full/link", reports.link(store_ok=False), retain=False)
        sites.publish("noisy/model", reports.full_model(0.02))
        sites.publish("sound/model", reports.full_model())
        sites.publish("sound/advice", reports.advice(code=ODD_CODE))
        config = (SHIPPED / "prometheus.yml").read_text().replace("15s", "1s")
        target = process.url.split("/")[2]
        (tmp_path / "prometheus.yml").write_text(config.replace("127.0.0.1:8080", target))
        (tmp_path / "edgeplc.rules.yml").write_text(re.sub(r"for: \w+", "for: 0s", RULES))
        address = f"127.0.0.1:{free_port()}"
        options = ("--config.file=prometheus.yml", "--storage.tsdb.path=data")

        def query(name):
            with suppress(OSError):
                found = fetch_json(f"http://{address}/api/v1/query?query={name}")
                return [each["metric"] for each in found["data"]["result"]]
            return []

        def alerts():
            return {(each["alertname"], each.get("site")) for each in query("ALERTS")}

        command = (program("prometheus"), f"--web.listen-address={address}", *options)
        with running(*command, cwd=tmp_path, stderr=subprocess.DEVNULL):
            expected = {
                ("EdgeplcSiteSilent", "gone"),
                ("EdgeplcLinkLost", "cut"),
                ("EdgeplcStoreFailing", "full"),
                ("EdgeplcNoModel", "full"),
                ("EdgeplcErrorRateHigh", "noisy"),
            }
            wait_until(lambda: alerts() == expected)
            assert query("edgeplc_advice_info")[0]["code"] == ODD_CODE.replace("\n", "\\n")
            sites.publish("noisy/status", b"offline")
            wait_until(lambda: len(query("edgeplc_model_error_probability")) == 1)
            mosquitto.stop()
            wait_until(lambda: ("EdgeplcBrokerLost", None) in alerts())
            assert "EdgeplcSiteSilent" not in dict(alerts())
