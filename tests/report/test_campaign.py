import math
from datetime import UTC
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import edgeplc
from edgeplc.report.campaign import chapter, site_record, store_reader
from edgeplc.report.campaign.period_fits import fit_periods
from edgeplc.report.campaign.periods import period_at
from edgeplc.store.history import History
from support.campaign import Recorder, bursty, read_csv, seconds
from support.commands import edgeplc as command
from support.daemon import as_text, write_config

STATE = Path("state")
HOUR_BITS = 36_000


def hours(count, seed=1, start_probability=0.002):
    return bursty(start_probability).sample_runs(round(count * HOUR_BITS), seed)


def table(name, prefix="site-lab"):
    return read_csv(Path("csv", f"{prefix}-{name}.csv"))


def total(rows, key):
    return sum(int(row[key]) for row in rows)


def surveyed(directory):
    with History(directory) as history:
        return store_reader.read_sites(history, UTC, (-math.inf, math.inf), None)


@pytest.mark.parametrize(
    ("zone", "day", "lengths_h"),
    [
        ("Europe/Berlin", "2026-03-29", [5, 6, 6, 6]),
        ("Europe/Berlin", "2026-10-25", [7, 6, 6, 6]),
        ("Australia/Lord_Howe", "2026-10-04", [5.5, 6, 6, 6]),
        # These two change at midnight.
        ("America/Havana", "2026-03-08", [5, 6, 6, 6]),
        ("America/Santiago", "2026-04-04", [6, 6, 6, 7]),
    ],
)
def test_periods_follow_the_clock_on_the_wall(zone, day, lengths_h):
    times_s = seconds(f"{day}T00:00Z") + 900 * np.arange(-100, 200)
    found = {time_s: period_at(time_s, ZoneInfo(zone)) for time_s in times_s.tolist()}
    assert all(period.start_s <= time_s < period.end_s for time_s, period in found.items())
    periods = sorted(set(found.values()))
    assert all(a.end_s == b.start_s for a, b in pairwise(periods))
    assert [(p.end_s - p.start_s) / 3600 for p in periods if str(p.day) == day] == lengths_h


def test_the_real_daemon_over_a_change_of_the_clocks(report, tmp_path, mosquitto):
    lengths_h = {"evening": 2, "night": 5, "morning": 6, "noon": 1}
    parts = [hours(h, h, 0.001 * h).to_bits() for h in lengths_h.values()]
    Path("trace.txt").write_bytes(as_text(np.concatenate(parts)))
    source = {"kind": "trace", "path": "trace.txt", "bit_rate_bps": 10}
    source["start_time"] = "2026-03-28T22:00:00+01:00"
    model = {"states": [2, 1], "publish_interval_s": 1000}
    config = write_config(
        tmp_path, mosquitto.port, timezone="Europe/Berlin", source=source, model=model
    )
    command("run", "--config", config)
    html = report(STATE)

    rows, entries = table("periods"), table("transitions")
    assert [row["period"] for row in rows] == [*lengths_h]
    assert [row["day"] for row in rows] == ["2026-03-28", *["2026-03-29"] * 3]
    for row, bits in zip(rows, parts, strict=True):
        assert (int(row["bits"]), int(row["errors"])) == (bits.size, bits.sum())
        fitted = edgeplc.fit(bits, (2, 1)).model
        assert float(row["model_error_probability"]) == pytest.approx(fitted.error_probability)
        ours = [float(e["probability"]) for e in entries if e["period"] == row["period"]]
        assert ours == pytest.approx(fitted.transition[fitted.transition > 0])
        assert f"{fitted.transition[2, 1]:.4f}" in html
    following = np.diff(np.flatnonzero(parts[2])) - 1
    for point in (row for row in table("efrd-2026-03-29") if row["series"] == "morning"):
        share = (following >= float(point["length_bits"])).mean()
        assert float(point["probability"]) == pytest.approx(share, abs=2 / following.size)
    steps = np.split(np.concatenate(parts), np.cumsum([int(r["bits"]) for r in table("timeline")]))
    assert [int(row["errors"]) for row in table("timeline")] == [step.sum() for step in steps[:-1]]
    assert steps[-1].size == 0

    report(STATE, "--timezone", "Asia/Tokyo", "--since", "2026-03-29T09:00", "--states", "1,1")
    found = [(row["period"], int(row["bits"]) / HOUR_BITS) for row in table("periods")]
    assert found == [("morning", 3), ("noon", 6), ("evening", 2)]


def test_outages_events_and_mains_while_the_store_is_written(report):
    with Recorder(STATE, "2026-03-02T05:00Z") as recorder:
        recorder.measure(hours(0.5), mains_hz=50, ber_by_mains_phase=(0.1, 0.3))
        recorder.outage(7 * 3600)
        recorder.measure(hours(1), mains_hz=50, ber_by_mains_phase=(0.01, 0.02))
        recorder.measure(hours(1), mains_hz=50, ber_by_mains_phase=(0.03, 0.06))
        recorder.commit()
        html = report(STATE, "--states", "2,1")
    assert [row["basis"] for row in table("periods")] == ["runs", "not measured", "runs"]
    outage = {"start": "2026-03-02 05:30:00+00:00", "cause": "outage", "duration_s": "25200.0"}
    assert table("outages") == [outage]
    assert [row["kind"] for row in table("events")] == ["link_lost", "link_back"]
    assert f"{2.5 / 9.5:.1%}" in html
    rates = [float(row["error_rate"]) for row in table("mains-phase")]
    assert rates == pytest.approx([0.1, 0.3, 0.02, 0.04])


def test_thinned_periods_keep_their_counts_and_say_where_their_model_is_from(report):
    parts = [hours(6, seed, 0.04) for seed in range(8)]
    with Recorder(STATE, "2026-03-02T00:00Z", max_bytes=600_000) as recorder:
        for part in parts:
            recorder.measure(part, step_s=1200, publish=True).commit()
    html = report(STATE, "--states", "2,1")
    rows = table("periods")
    assert (rows[0]["basis"], rows[-1]["basis"]) == ("published", "runs")
    assert [int(row["errors"]) for row in rows] == [part.errors for part in parts]
    assert [int(row["bits"]) for row in rows] == [part.bits for part in parts]
    published = edgeplc.fit(parts[0], (2, 1)).model.error_probability
    assert float(rows[0]["model_error_probability"]) == pytest.approx(published)
    assert "has thinned out the error runs" in html


def test_a_clock_that_jumps_loses_and_doubles_nothing(report):
    with Recorder(STATE, "1970-01-01T00:00Z") as recorder:
        recorder.measure(hours(1, 1))
        recorder.time_s = seconds("2026-03-02T11:00Z")
        recorder.measure(hours(2, 2))
        recorder.time_s = seconds("2026-03-02T10:00Z")
        recorder.measure(hours(1, 3))
    html = report(STATE, "--states", "2,1")
    found = [(row["day"], row["period"], int(row["bits"]) / HOUR_BITS) for row in table("periods")]
    assert found == [
        ("1970-01-01", "night", 1),
        ("2026-03-02", "morning", 2),
        ("2026-03-02", "noon", 1),
    ]
    assert total(table("timeline-1") + table("timeline-2"), "errors") == recorder.errors
    assert "jumped back by 3 h" in html
    assert "had not been set" in html


def test_a_clock_that_jumps_to_before_the_first_run_doubles_nothing(tmp_path):
    with Recorder(tmp_path, "2026-03-02T11:00Z") as recorder:
        recorder.measure(hours(1))
        recorder.time_s = seconds("2026-03-01T10:00Z")
        recorder.measure(hours(1))
    (site,) = surveyed(tmp_path)
    assert [record.bits for record in site.periods.values()] == [HOUR_BITS] * 2


def test_profiles_sites_and_files_are_kept_apart(report):
    runs = [(STATE, "lab", "cenelec-a"), (STATE, "lab", "fcc"), (STATE, "lab", "cenelec-a")]
    errors = []
    for hour, (directory, site, profile) in enumerate([*runs, (Path("other"), "mill", "fcc")]):
        with Recorder(directory, f"2026-03-02T0{hour}:00Z", site=site, profile=profile) as recorder:
            errors.append(recorder.measure(hours(0.02, hour)).errors)
    Path("a.txt").write_text("0001")
    report(STATE, "a.txt", "other")
    rows = [(r["site"], r["profile"], int(r["errors"])) for r in table("summary", "2-sites")]
    expected = [("lab", "cenelec-a", errors[0] + errors[2]), ("lab", "fcc", errors[1])]
    assert rows == [*expected, ("mill", "fcc", errors[3])]
    assert table("summary", "1-a")[0]["errors"] == "1"


def test_an_empty_store_and_one_with_no_zone(report, capsys):
    with Recorder(STATE, "2026-03-02T00:00Z", timezone=None):
        pass
    html = report(STATE)
    assert "Nothing was measured" in html
    assert "names no time zone" in html
    for zone in ("Mars/Olympus", "../etc", "Europe"):
        report(STATE, "--timezone", zone, status=2)
        assert "time zone" in capsys.readouterr().err.splitlines()[-1]


def test_a_quiet_run_of_a_million_million_bits_makes_a_small_page(report):
    with Recorder(STATE, "2026-03-02T00:00Z", rate_bps=50_000) as recorder:
        recorder.measure(edgeplc.ErrorSequence.from_runs([0], [10**12]), step_s=2e7)
    html = report(STATE)
    assert "No errors" in html
    assert "at most 3.69×10⁻¹²" in html
    assert f"Of 232 days, the last {chapter.DAYS_SHOWN}" in html
    assert total(table("periods"), "bits") == total(table("timeline"), "bits") == 10**12
    assert len(html) < 150_000


def test_past_the_limits_a_sample_is_fitted_and_all_is_still_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(store_reader, "_MAX_KEPT_RUNS", 60_000)
    monkeypatch.setattr(site_record, "MAX_OUTAGES", 2)
    # The rate changes within each period, so that only an even sample has its mean.
    with Recorder(tmp_path, "2026-03-02T00:00Z", rate_bps=100) as recorder:
        for seed in range(4):
            recorder.measure(hours(30, seed, 0.01 + 0.03 * (seed % 2)))
        for duration_s in (5, 50, 6, 7, 40, 8):
            recorder.outage(duration_s)
            recorder.measure(hours(0.01))
    (site,) = surveyed(tmp_path)
    assert sum(record.sample.kept_runs for record in site.periods.values()) <= 60_000
    assert sum(record.errors for record in site.periods.values()) == recorder.errors
    for fit in fit_periods(site, (2, 1), None).periods[:2]:
        assert fit.fitted_share < 0.5
        assert fit.finding.model.error_probability == pytest.approx(fit.finding.rate, rel=0.1)
    assert site.gap_s == {"outage": 116}
    assert {50, 40} <= {outage.duration_s for outage in site.outages}
    assert len(site.outages) + site.outages_left_out == 6 > len(site.outages)
