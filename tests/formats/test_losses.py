"""Logs are made from a known pattern of losses, which must come back."""

import re

import numpy as np
import pytest

from edgeplc import ErrorSequence, InputError, read_errors
from support.commands import edgeplc

LOST = np.random.default_rng(6).random(1500) < 0.2
LOST[[0, -1]] = False
LOSSES, ARRIVED = ErrorSequence.from_bits(LOST), np.flatnonzero(~LOST)


@pytest.fixture
def count(saved):
    def count(numbers):
        text = "seq,rssi\n" + "".join(f"{number},-90\n" for number in numbers)
        return read_errors(saved(text), sequence="seq")

    return count


@pytest.mark.parametrize(("bits", "first"), [(8, 3), (16, 65000), (32, 2**32 - 700)])
def test_wrap_around_with_duplicates_and_reordering(count, bits, first):
    order = np.argsort(ARRIVED + np.random.default_rng(1).uniform(0, 4, ARRIVED.size))
    numbers = np.repeat(ARRIVED[order], 1 + (order % 7 == 0))
    assert count((numbers + first) % 2**bits) == LOSSES


@pytest.mark.parametrize("stop", [20, 200, 1000, 1499])
def test_a_restart_is_a_break(count, stop):
    before = ARRIVED[: ARRIVED.searchsorted(stop)]
    expected = [ErrorSequence.from_bits(LOST[: before[-1] + 1]), LOSSES]
    assert count([*before, *ARRIVED]) == ErrorSequence.join(expected)


def test_outages_count_and_garbled_numbers_do_not(count):
    assert count([*range(50), *range(4050, 4100)]).errors == 4000
    assert count([*ARRIVED[:99], 48211, *ARRIVED[99:]]) == LOSSES
    assert count([*ARRIVED[:700], *ARRIVED[680:]]) == LOSSES
    assert count(ARRIVED[::-1]) == LOSSES


def test_nearly_everything_lost(count):
    numbers = np.flatnonzero(np.random.default_rng(2).random(5000) < 0.03)
    sequence = count(numbers)
    assert (sequence.bits, sequence.bits - sequence.errors) == (np.ptp(numbers) + 1, numbers.size)


def test_senders_are_counted_apart_or_refused(saved, count):
    text = "devEUI,fCnt\n" + "".join(f"a1,{n}\nb2,{n + 9000}\n" for n in ARRIVED)
    assert read_errors(saved(text), sequence="fCnt") == ErrorSequence.join([LOSSES] * 2)
    with pytest.raises(InputError, match="several senders"):
        count(np.column_stack((ARRIVED, ARRIVED + 9000)).ravel())


@pytest.mark.parametrize("block", [1, 40])
def test_two_streams_are_told_apart_by_a_field_or_refused(saved, block):
    rows = [(at // block, n, s) for s in (1000, 30000) for at, n in enumerate(ARRIVED)]
    text = "".join(f"{s:#x},{n + s}\n" for _, n, s in sorted(rows, key=lambda row: row[0]))
    both = read_errors(saved(f"rtp.ssrc,rtp.seq\n{text}"), sequence="rtp.seq")
    assert both == ErrorSequence.join([LOSSES] * 2)
    with pytest.raises(InputError, match="several senders"):
        read_errors(saved(f"flow,seq\n{text}"), sequence="seq")


PINGS = np.concatenate(([True] * 3, LOST[:300], [True] * 4))
SENT, BACK = PINGS.size, np.count_nonzero(~PINGS)
SYSTEMS = {
    "linux": (
        "PING host (192.0.2.1) 56(84) bytes of data.",
        "64 bytes from 192.0.2.1: icmp_seq={n} ttl=64 time=1.5 ms",
        "From 192.0.2.9 icmp_seq={n} Destination Host Unreachable",
        f"{SENT} packets transmitted, {BACK} received, +9 errors, 20% packet loss, time 9ms",
    ),
    "linux, german, duplicated": (
        "PING host (192.0.2.1) 56(84) Bytes an Daten.",
        "no answer yet for icmp_seq={n}\n"
        + "[17.5] 64 Bytes von 192.0.2.1: icmp_seq={n} ttl=64 Zeit=1,5 ms\n" * 2,
        "",
        f"{SENT} Pakete übertragen, {BACK} empfangen, 20% Paketverlust, Zeit 9ms",
    ),
    "linux, chinese": (
        "PING host (192.0.2.1) 56(84) 字节的数据。",
        "64 bytes from 192.0.2.1: icmp_seq={n} ttl=64 时间=1.5 毫秒",
        "",
        f"已发送 {SENT} 个包， 已接收 {BACK} 个包, 20% 包丢失, 耗时 9 毫秒",
    ),
    "linux, ipv6 from an interface": (
        "PING fe80::1 (fe80::1) from :: eth0: 56 data bytes",
        "64 bytes from fe80::1: icmp_seq={n} ttl=64 time=1.5 ms",
        "",
        f"{SENT} packets transmitted, {BACK} received, 20% packet loss, time 9ms",
    ),
    "fping": (
        "",
        "host : [{i}], 64 bytes, 1.5 ms (1.5 avg, 20% loss)",
        "host : [{i}], timed out (1.5 avg, 20% loss)",
        "",
    ),
    "macos": (
        "PING host (192.0.2.1): 56 data bytes",
        "64 bytes from 192.0.2.1: icmp_seq={i} ttl=64 time=1.5 ms",
        "ping: sendto: No route to host\nRequest timeout for icmp_seq {i}",
        f"{SENT} packets transmitted, {BACK} packets received, 20.0% packet loss",
    ),
    "windows": (
        "C:\\>ping -t host\n\nPinging 192.0.2.1 with 32 bytes of data:",
        "Reply from 192.0.2.1: bytes=32 time<1ms TTL=64",
        "Reply from 192.0.2.9: Destination host unreachable.",
        f"Ping statistics for 192.0.2.1:\n    Packets: Sent = {SENT}, Received = {SENT}, Lost = 0 "
        "(0% loss),\nApproximate round trip times in milli-seconds:\n"
        "    Minimum = 0ms, Maximum = 9ms, Average = 1ms\nControl-C\n^C",
    ),
    "windows, german, ipv6": (
        "Ping wird ausgeführt für 2001:db8::1 mit 32 Bytes Daten:",
        "Antwort von 2001:db8::1: Zeit=12ms ",
        "Zeitüberschreitung der Anforderung.",
        f"Ping-Statistik für 2001:db8::1:\n    Pakete: Gesendet = {SENT}, Empfangen = {BACK}, "
        "Verloren = 9\n    (20% Verlust),\nCa. Zeitangaben in Millisek.:",
    ),
}


def ping(system):
    heading, reply, failure, summary = SYSTEMS[system]
    lines = ((failure if lost else reply).format(i=i, n=i + 1) for i, lost in enumerate(PINGS))
    return "\n".join([heading, *lines, "", summary, ""])


@pytest.mark.parametrize("system", SYSTEMS)
def test_ping_with_losses_at_both_ends(saved, system):
    expected = ErrorSequence.from_bits(PINGS)
    for encoding in ("utf-8", "utf-16", "utf-8-sig" if "chinese" in system else "cp850"):
        assert read_errors(saved(ping(system).replace("\n", "\r\n").encode(encoding))) == expected
    assert read_errors(saved(ping(system) * 2)) == ErrorSequence.join([expected] * 2)


@pytest.mark.parametrize("system", ["linux", "windows"])
def test_ping_with_lines_cut_out_is_refused(saved, system):
    lines = ping(system).splitlines()
    with pytest.raises(InputError, match="summary"):
        read_errors(saved("\n".join(lines[:50] + lines[90:])))


def test_the_output_and_the_report_speak_of_packets(saved):
    for arguments in (["fit"], ["report", "-o", "-"]):
        output = edgeplc(*arguments, saved(ping("linux")), "--states", "1,1").stdout
        assert f"{SENT} packets, {SENT - BACK} lost" in output
        assert not re.search(r"(?i)\bbits?\b", output)


def test_units_under_the_names_and_a_spoiled_first_row(saved):
    rows = "".join(f"{number},{-90 - number % 3}\n" for number in ARRIVED)
    for text in (f"seq,rssi\n-,dBm\n{rows}", "seq,rssi\n" + rows.replace("-90", "#REF!", 1)):
        assert read_errors(saved(text), sequence="seq") == LOSSES


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("status", "OK", "lost"),
        ("lost", 0, 1),
        ("received", 1, 0),
        ("rtt", 3.5, ""),
        ("rtt", 1, -1),
    ],
)
def test_a_row_for_each_lost_packet_is_not_an_arrival(saved, follow, heading, good, bad):
    rows = (f"{n},{bad if lost else good}\n" for n, lost in enumerate(LOST))
    path = saved("".join([f"seq,{heading}\n", *rows]))
    assert follow(path, "leave out --sequence", sequence="seq", leave_out="sequence") == LOSSES


def test_round_trips_that_never_ended_in_an_array(tmp_path):
    np.savez(tmp_path / "a.npz", rtt=np.where(LOST, np.nan, 3.5))
    assert read_errors(tmp_path / "a.npz") == LOSSES


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ("seq={n} lost=0 error: false rssi=-80", "seq={n} timeout"),
        ("seq={n} status=OK", "seq={n} status=lost"),
        ("seq={n} failed=false", "seq={n} failed=true"),
        ("TX seq={n}\nRX seq={n}", "TX seq={n}"),
    ],
)
def test_log_lines_that_tell_of_a_loss_or_of_sending(saved, good, bad):
    lines = ((bad if lost else good).format(n=n) for n, lost in enumerate(LOST))
    assert read_errors(saved("\n".join(lines)), sequence="seq") == LOSSES


def test_rows_of_packets_sent_are_not_arrivals(saved):
    rows = (f"TX,{n}\n" + f"RX,{n}\n" * (not lost) for n, lost in enumerate(LOST))
    with pytest.raises(InputError, match="when sent too"):
        read_errors(saved("".join(["event,seq\n", *rows])), sequence="seq")


def test_a_garbled_last_number(count):
    assert count([*ARRIVED, 48211]) == LOSSES


def test_ping_lines_of_two_hosts_are_refused(saved):
    reply = "64 bytes from 192.0.2.{}: icmp_seq={} ttl=64 time=1 ms\n".format
    text = "".join(reply(1, n) + reply(2, n) * (not lost) for n, lost in enumerate(LOST))
    with pytest.raises(InputError, match="several runs"):
        read_errors(saved(text))


def test_windows_ping_in_quotes_and_with_a_remark_below(saved):
    lines = ping("windows, german, ipv6").splitlines()
    quoted = [f'"12:00","{line}"' if "Zeitüber" in line else line for line in lines]
    text = "\n".join([*quoted, "Im zweiten Stock."])
    assert read_errors(saved(text)) == ErrorSequence.from_bits(PINGS)


@pytest.mark.parametrize("cycle", [range(64), range(128), range(255), range(1, 256), range(100)])
def test_a_counter_shows_its_own_range(count, cycle):
    assert count(np.array(cycle)[(ARRIVED + 7) % len(cycle)]) == LOSSES


def test_restarts_at_any_count_are_not_a_range(count):
    stops = [ARRIVED[at] + 1 for at in (300, 180, 240, 90)]
    expected = ErrorSequence.join([ErrorSequence.from_bits(LOST[:stop]) for stop in stops])
    assert count([n for stop in stops for n in ARRIVED if n < stop]) == expected


def test_numbers_sorted_as_text_are_refused(count):
    with pytest.raises(InputError, match="sort it by number"):
        count(sorted(ARRIVED, key=str))


@pytest.mark.parametrize(("at", "stray"), [(0, 0), (0, 90000), (-20, 31550), (ARRIVED.size, 3)])
def test_a_number_that_no_other_bears_out(count, at, stray):
    assert count(np.insert(ARRIVED + 30000, at, stray)) == LOSSES


@pytest.mark.parametrize(("key", "flags"), [("lost", LOST), ("ok", ~LOST)])
def test_log_lines_with_a_flag(saved, follow, key, flags):
    path = saved("".join(f"12:00 seq={n} {key}={flag:d}\n" for n, flag in enumerate(1 * flags)))
    assert follow(path, "leave out --sequence", sequence="seq", leave_out="sequence") == LOSSES
    assert follow(path, "a log") == LOSSES


def test_log_lines_with_a_running_total(saved):
    text = "".join(f"seq={n} lost={n - i}\n" for i, n in enumerate(ARRIVED))
    assert read_errors(saved(text), sequence="seq") == LOSSES


def test_a_cut_in_ping_is_a_break(saved):
    heading, reply, _, summary = SYSTEMS["linux"]
    lines = [reply.format(n=n + 5000) for n in ARRIVED]
    assert read_errors(saved("\n".join([heading, "...", *lines, "[...]", summary]))) == LOSSES


def test_a_restart_just_short_of_256_is_no_wrap(count):
    sequence = count([*range(240), *range(50)])
    assert (sequence.bits, sequence.errors, len(sequence.segments)) == (290, 0, 2)


def test_strays_at_the_ends_of_a_short_log(count):
    assert count([7, *range(3000, 3040), 48211]).bits == 40
    assert count([7, 3000, 3001, 48211]).bits == 48205
