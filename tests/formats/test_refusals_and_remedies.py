"""What could be misread is refused, and the option that the message offers reads it exactly."""

import numpy as np
import pytest

from edgeplc import ErrorSequence, InputError, read_errors
from edgeplc.formats.reader import ReadOptions, read_error_file

RANDOM = np.random.default_rng(5)
BITS = (RANDOM.random(3000) < 0.15).astype(int)
BITS[[0, -1]] = 0
ERRORS = ErrorSequence.from_bits(BITS)
SENT = RANDOM.integers(0, 2, BITS.size)
ARRIVED, POSITIONS = np.flatnonzero(BITS == 0), np.flatnonzero(BITS)
VALUES, LENGTHS = ERRORS.segments[0]
STARTS = np.cumsum(LENGTHS) - LENGTHS
INDEX = np.arange(BITS.size)


def table(header, *columns, delimiter=","):
    rows = (delimiter.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]).lstrip("\n") + "\n"


def line(values, delimiter=" "):
    return delimiter.join(map(str, values)) + "\n"


REFUSED = {
    "constant": (table("x,seq,level", 0 * ARRIVED, ARRIVED, ARRIVED % 7 + 8), "skips"),
    "flag": (table("fCnt;gps_fix", ARRIVED, BITS[: ARRIVED.size], delimiter=";"), "named"),
    "unknown flag": (table("seq,x", ARRIVED, BITS[: ARRIVED.size]), "skips"),
    "payload": (table("n,bit", ARRIVED, SENT[: ARRIVED.size]), "skips"),
    "always received": (table("seq,received", ARRIVED, 0 * ARRIVED + 1), "skips"),
    "only a counter": (table("Bench 4\n\nseq,rssi", ARRIVED + 900, -90 - ARRIVED % 9), "0 and 1"),
    "log lines": (table("", [f"rx ok, seq={n} rssi=-80" for n in ARRIVED]), "a log"),
    "received": (table("n,received", INDEX, 1 - BITS), "success"),
    "joined words": (table("n,noerror", INDEX, 1 - BITS), "success"),
    "checksum": (table("seq,crc_error", ARRIVED, BITS[: ARRIVED.size]), "skips"),
    "status of arrivals": (
        table("seq,status", ARRIVED, np.where(ARRIVED % 9, "OK", "BAD")),
        "skips",
    ),
    "only errors": (table("position,error", POSITIONS, 0 * POSITIONS + 1), "every row"),
    "runs with a unit": (table("state,duration_ms", VALUES, LENGTHS), "a run"),
    "commented header": (table("# n crc_ok", INDEX, 1 - BITS, delimiter=" "), "success"),
    "success row": ("success," + line(1 - BITS, ","), "success"),
    "runs": (table("", VALUES, LENGTHS), "a run"),
    "edges": (table("Time [s],Channel 0", [*STARTS / 9600, 2999 / 9600], [*VALUES, 0]), "a run"),
    "edges by sample": (table("start,level", [*STARTS, 2999], [*VALUES, 0]), "a run"),
    "two rows": (line(SENT) + line(SENT ^ BITS), "sent and received"),
    "two strings": (f"rx: {line(SENT ^ BITS, '')}tx: {line(SENT, '')}", "sent and received"),
    "two columns": (table("tx,rx", SENT, SENT ^ BITS), "sent and received"),
    "two lists": (str([SENT.tolist(), (SENT ^ BITS).tolist()]), "sent and received"),
    "positions": (table("", POSITIONS), "other values"),
    "positions in a list": (str(POSITIONS.tolist()), "other values"),
    "packed": (np.packbits(BITS).tobytes(), "packed"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_the_first_remedy_reads_the_file(saved, follow, name):
    content, cause = REFUSED[name]
    assert follow(saved(content), cause, bits=BITS.size) == ERRORS


def test_the_remedy_for_gaps(saved, follow):
    path = saved(table("gap", np.diff(POSITIONS, prepend=-1) - 1))
    assert follow(path, "other values") == ErrorSequence.from_bits(BITS[: POSITIONS[-1] + 1])
    assert read_errors(path, format="gaps", bits=BITS.size) == ERRORS


def test_a_counter_that_first_skips_far_down(saved, follow):
    numbers = np.delete(np.arange(5000), [4000, 4001])
    columns = numbers, 0 * numbers, numbers % 5 + 9
    assert follow(saved(table("", *columns)), "never changes").errors == 2
    file = read_error_file(saved(table("seq,x,level", *columns)), ReadOptions())
    assert (file.sequence.errors, file.sequence.gap_bits) == (0, 2)
    assert "the losses may be what seq skips" in file.describe()


def test_a_constant_column_beside_three_holes_is_refused(saved, follow):
    numbers = np.delete(np.arange(1000), [200, 500, 800])
    assert follow(saved(table("seq,error", numbers, 0 * numbers)), "never changes").errors == 3


def test_the_numbers_of_two_packets_are_not_errors(saved, follow):
    sequence = follow(saved("seq,rssi\n0,-70\n1,-72\n"), "first packets")
    assert (sequence.bits, sequence.errors) == (2, 0)


def test_the_heading_no_is_not_a_value(saved):
    path = saved(table("No,seq", range(ARRIVED.size), ARRIVED))
    assert read_errors(path, sequence="seq") == ERRORS


@pytest.mark.parametrize("offset", [3, 40])
def test_two_counters_that_run_close_together(saved, offset):
    numbers = np.column_stack([ARRIVED, ARRIVED + offset]).ravel()
    streams = np.tile([5004, 5006], ARRIVED.size)
    with pytest.raises(InputError, match="several senders"):
        read_errors(saved(table("port,seq", streams, numbers)), sequence="seq")
    both = read_errors(saved(table("RTP SSRC,seq", streams, numbers)), sequence="seq")
    assert both.errors == 2 * ERRORS.errors


def test_a_subtotal_is_not_a_bit(saved):
    text = table("name,error", [f"p{n}" for n in range(50)], [1] + [0] * 49) + "Subtotal,1\n"
    assert read_errors(saved(text)).bits == 50


def test_errors_that_start_far_down_are_not_a_constant(saved):
    bits = np.append(np.zeros(3000, int), BITS)
    path = saved(table("n,x,level", range(6000), bits, np.arange(6000) % 5 + 9))
    assert read_errors(path) == ErrorSequence.from_bits(bits)


def test_a_weak_objection_offers_the_column_too(saved, follow):
    assert follow(saved(REFUSED["unknown flag"][0]), "skips", remedy=1).bits == ARRIVED.size


READ = {
    "length": ("3000\n" + line(BITS, ""), {}),
    "length over a column": (table("3000", BITS), {}),
    "shape": ("1 3000\n" + line(BITS), {}),
    "value and length": (table("value,length", VALUES, LENGTHS), {}),
    "start and end": (table("start,end,error", STARTS, STARTS + LENGTHS - 1, VALUES), {}),
    "status": (table("Try,Status", INDEX, np.where(BITS, "TimedOut", "Success")), {}),
    "phrases under settings": (
        table("site;kitchen\nrate;50", np.where(BITS, "No reply", "Reply ok")),
        {},
    ),
    "numbers under settings": ("Device: a\nRate: 9600\n" + line(ARRIVED), {"sequence": 1}),
    "status alone": (table("", np.where(BITS, "lost", "OK")), {}),
    "status in a row": (line(np.where(BITS, "lost", "OK"), ","), {}),
    "delays": (table("n,rtt_ms", INDEX, np.where(BITS, "timeout", "20.5")), {}),
    "indented": ("[\n  " + line(BITS, ",\n  ") + "]", {}),
    "float32": (BITS.astype("<f4").tobytes(), {}),
    "float64": (BITS.astype("<f8").tobytes(), {}),
    "wrapped positions": (str(POSITIONS), {"format": "positions", "bits": 3000}),
}


@pytest.mark.parametrize("name", READ)
def test_published_shapes(saved, name):
    content, options = READ[name]
    assert read_errors(saved(content), **options) == ERRORS


def test_a_length_that_could_be_bits(saved, follow):
    assert read_errors(saved("1000\n" + line(BITS[:1000], ""))).bits == 1000
    assert follow(saved("1000\n" + line(BITS[:990], "")), "990 bits follow").bits == 994
    assert read_errors(saved("1000\n0010\n0000\n")).bits == 12


@pytest.mark.parametrize(
    "content",
    [
        b"PAR1" + RANDOM.bytes(500),
        b"\xd4\xc3\xb2\xa1" + RANDOM.bytes(500),
        RANDOM.normal(size=500).astype("<f4").tobytes(),
        b"[ ID] Interval       Transfer     Bitrate\n[  5]   0.00-1.00   sec  0/45 (0%)\n",
    ],
    ids=["parquet", "pcap", "samples", "iperf"],
)
def test_no_option_is_offered_where_none_would_work(saved, content):
    with pytest.raises(InputError, match=r"Parquet|capture|samples|iperf") as refusal:
        read_errors(saved(content))
    assert "--" not in str(refusal.value).rpartition("a file")[2]


def test_a_sent_file_in_another_format(saved, follow):
    text, packed = saved(line(SENT, ""), "sent.txt"), saved(np.packbits(SENT).tobytes(), "sent.bin")
    received = saved(np.packbits(SENT ^ BITS).tobytes())
    assert read_errors(received, format="packed-msb", sent=text) == ERRORS
    assert read_errors(received, format="packed-msb", sent=packed) == ERRORS
    assert follow(saved(line(SENT ^ BITS, "")), "--sent-format", sent=packed) == ERRORS


def test_a_short_vector_does_not_stand_in_for_a_long_one(tmp_path, follow):
    np.savez(tmp_path / "a.npz", errors=[1, 1, 0, 0, 0, 0], x=BITS)
    assert follow(tmp_path / "a.npz", "far more") == ERRORS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table("interval,packets,lost", INDEX, 88 + INDEX % 5, BITS), "many packets"),
        (
            table("", [f"[  5]  {i}.00-{i + 1}.00  sec  9 KBytes  {i % 9 // 8}" for i in INDEX]),
            "iperf",
        ),
        (
            table("time,event", [f"day {i}" for i in POSITIONS], ["timeout"] * ERRORS.errors),
            "every",
        ),
        (
            table("time,state", [f"day {i}" for i in STARTS], np.where(VALUES, "down", "up")),
            "a run",
        ),
        (table("state,duration", VALUES, LENGTHS / 50), "a run"),
        (table("n,direction", INDEX, np.where(BITS, "down", "up")), "something other"),
        (BITS.astype(np.complex64).tobytes(), "complex"),
        (table("", INDEX, np.where(BITS, "No reply", "Reply ok"), delimiter=" "), "one phrase"),
        ("err: " + line(BITS[:40], ""), "label"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_what_does_not_hold_a_value_for_each_bit_is_refused(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_errors(saved(content))


def test_a_dead_link_and_the_lengths_of_packets_are_still_read(saved):
    assert read_errors(saved(table("n,lost", INDEX, 0 * BITS + 1))).errors == BITS.size
    assert read_errors(saved(table("n,lost", INDEX, 1 - BITS))).errors == ARRIVED.size
    assert read_errors(saved(table("length,error", 20 + INDEX * 17 % 41, BITS))) == ERRORS


def test_bits_like_payload_are_said_to_be_so(saved):
    assert "give --sent" in read_error_file(saved(line(SENT, "")), ReadOptions()).describe()
    assert "--sent" not in read_error_file(saved(line(BITS, "")), ReadOptions()).describe()


@pytest.mark.parametrize(
    ("success", "failure"),
    [
        ("0% loss", "100% loss"),
        ("OK (0 errors)", "FAIL (3 errors)"),
        ("OK", "No reply received (timeout)"),
        ("error-free", "never received"),
        ("RX_DONE", "RX_TIMEOUT"),
        ("No error", "not OK"),
        ("OK", "No reply"),
        ("OK", "Failed: no ack"),
    ],
)
def test_status_phrases(saved, success, failure):
    for delimiter in ";\t":
        text = table(
            f"n{delimiter}result", INDEX, np.where(BITS, failure, success), delimiter=delimiter
        )
        assert read_errors(saved(text)) == ERRORS


@pytest.mark.parametrize(
    "heading", ["error (1=yes, 0=no)", "Lost (yes/no)", "error or not", "rx_xor_tx", "mask"]
)
def test_headings_of_errors(saved, heading):
    assert read_errors(saved(table(f"n;{heading}", INDEX, BITS, delimiter=";"))) == ERRORS


@pytest.mark.parametrize("heading", ["1=ok 0=error", "flag (0 = lost)", "received (1=yes, 0=no)"])
def test_a_legend_gives_the_polarity(saved, follow, heading):
    path = saved(table(f"n;{heading}", INDEX, 1 - BITS, delimiter=";"))
    assert follow(path, "success") == ERRORS


LEVELS = RANDOM.integers(5, 20, BITS.size)
CLEAN = {
    "index in a frame": ("x,bit", INDEX % 16),
    "sweep": ("x,attenuation", np.array([2, 3, 5, 10])[INDEX // 200 % 4]),
    "every packet": ("x,seq,snr", INDEX, LEVELS),
    "likely name": ("diff,snr", LEVELS),
    "status": ("status,snr", LEVELS),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_link_is_not_a_stray_constant(saved, name):
    header, *others = CLEAN[name]
    assert read_errors(saved(table(header, 0 * BITS, *others))) == ErrorSequence.from_bits(0 * BITS)


DOUBTFUL = {
    "constant": ("x,snr", 0 * BITS, LEVELS, "may be a setting"),
    "mostly 1": ("crc,n", 1 - BITS, INDEX, "give --invert"),
    "like payload": ("x,snr", SENT, LEVELS, "give --sent"),
    "dead link": ("error,time", 0 * BITS + 1, np.cumsum(LEVELS), "as in a list of errors"),
    "lengths": ("value,length", BITS, LEVELS, "give --format runs"),
    "jittery clock": ("", BITS, np.cumsum(1 + INDEX * 7 % 30), "may be a counter"),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubtful_reading_is_kept_and_the_doubt_is_noted(saved, name):
    header, errors, other, doubt = DOUBTFUL[name]
    file = read_error_file(saved(table(header, errors, other)), ReadOptions())
    assert file.sequence == ErrorSequence.from_bits(errors)
    assert doubt in file.describe()


@pytest.mark.parametrize("header", ["", "seq,x,snr"])
def test_a_few_holes_in_a_counter_are_gaps_and_many_are_losses(saved, header):
    def with_holes(every):
        kept = INDEX % every != 20
        return saved(table(header, INDEX[kept], BITS[kept], LEVELS[kept]))

    assert read_errors(with_holes(60)) == ErrorSequence.from_bits(
        np.where(INDEX % 60 == 20, np.nan, BITS)
    )
    with pytest.raises(InputError, match="skips numbers"):
        read_errors(with_holes(40))


@pytest.mark.parametrize("delivered", [0.9, 0.5, 0.1, 0.01])
def test_a_level_of_0_or_1_beside_a_counter_with_no_heading(saved, follow, delivered):
    numbers = np.flatnonzero(np.random.default_rng(1).random(4000) < delivered)
    if delivered == 0.01:
        numbers = numbers[np.diff(numbers, prepend=-9) > 1]
    path = saved(table("", numbers, BITS.repeat(2)[: numbers.size], delimiter=" "))
    with pytest.raises(InputError, match="skips numbers: if skipped numbers are losses"):
        read_errors(path)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0 9\n1 8", {}),
        ("3 1\n9 0", {}),
        ("3 1\n4 0\n20 1", {}),
        ("3 9", {"sequence": 1}),
        ("0.1 2 0\n0.2 3 0\n0.4 5 0", {}),
    ],
)
def test_a_log_of_very_few_packets_is_not_guessed(saved, text, options):
    with pytest.raises(InputError, match=r"packet|skips"):
        read_errors(saved(text), **options)


def test_the_remedy_for_two_packets(saved, follow):
    assert follow(saved("0 9\n1 8"), "first packets") == ErrorSequence.from_bits([0, 0])


STATUS = table("Try,Status", INDEX[:120], np.where(BITS[:120], "Error", "Success"))


@pytest.mark.parametrize("first", [STATUS, STATUS[:200].rpartition("\n")[0]])
def test_a_second_table_does_not_stand_in_for_the_first(saved, first):
    path = saved(f"{first}\n\n" + table("Place,Moved", INDEX, BITS))
    with pytest.raises(InputError, match="tables start on lines 2 and"):
        read_errors(path)
    assert read_errors(path, column="Moved") == ERRORS


def test_digits_in_quoted_text_are_no_columns(saved):
    remarks = [f'"try {i}, port {i % 2} open"' for i in INDEX]
    for delimiter in ", ;":
        assert read_errors(saved(table("", INDEX, remarks, BITS, delimiter=delimiter))) == ERRORS


def test_a_heading_names_a_column_though_the_rows_are_shorter(saved):
    text = table("n,Status,delay,note", INDEX, np.where(BITS, "Timeout", "Success"), LEVELS)
    assert read_errors(saved(text), column="Status") == ERRORS


def test_an_unknown_status_is_named_with_the_word_that_would_read(saved):
    text = table("Try,Status", INDEX, np.where(BITS, "Port closed", "Success"))
    for options in ({}, {"column": "Status"}):
        with pytest.raises(InputError, match=r"'Port closed'.*replace it with lost"):
            read_errors(saved(text), **options)
    assert read_errors(saved(text.replace("Port closed", "lost"))) == ERRORS


def test_a_jitter_is_no_round_trip(saved):
    jitter = np.where(BITS, "", LEVELS - 12)
    text = table("n,rtt,ipdv.rtt", INDEX, np.where(BITS, "", LEVELS), jitter)
    assert read_errors(saved(text)) == ERRORS


@pytest.mark.parametrize("rows", [3000, 100_000])
@pytest.mark.parametrize(("header", "row"), [("error", "{1}"), ("", "{1}"), ("n,lost", "{0},{1}")])
def test_a_table_that_starts_unmeasured(saved, header, row, rows):
    values = np.append(np.full(rows, np.nan), BITS)
    text = table(header, [row.format(*each) for each in enumerate(values)])
    assert read_errors(saved(text)) == ErrorSequence.from_bits(values)


def test_a_flag_does_not_stand_in_for_errors_that_start_unmeasured(saved):
    values = np.append(np.full(3000, np.nan), BITS)
    text = table("x,lost", np.tile(BITS[::-1], 2), values)
    assert read_errors(saved(text)) == ErrorSequence.from_bits(values)


def test_times_are_neither_counters_nor_runs(saved):
    assert read_errors(saved(table("elapsed,x,snr", np.cumsum(1 + SENT), BITS, LEVELS))) == ERRORS
    assert read_errors(saved(table("result,duration_ms", BITS, LEVELS))) == ERRORS


def test_a_total_under_a_column(saved, follow):
    text = table("error", 1 * (INDEX[:50] == 7))
    assert follow(saved(f"{text}\n1\n"), "total").bits == 51
    assert read_errors(saved(f"{text}\n0\n")).bits == 51


@pytest.mark.parametrize("errors", [BITS, 0 * BITS, 1 * (INDEX == 7)])
@pytest.mark.parametrize("options", [{}, {"column": "x"}, {"format": "csv"}])
def test_a_row_of_totals_is_passed_over(saved, errors, options):
    text = table("day,x", [*["Monday"] * 3000, "Grand total"], [*errors, errors.sum()])
    file = read_error_file(saved(text), ReadOptions(**options))
    assert file.sequence == ErrorSequence.from_bits(errors)
    assert "totals passed over: 1" in file.describe()


def test_running_totals_are_refused(saved):
    with pytest.raises(InputError, match="many packets"):
        read_errors(saved(table("sent,lost", 100 * INDEX, 1 * (INDEX > 300))))


def test_a_length_and_the_number_of_errors(saved):
    sequence = read_errors(saved("1000 10\n" + "0" * 990 + "1" * 10))
    assert (sequence.bits, sequence.errors) == (1000, 10)


def test_a_table_whose_first_time_is_a_bare_0(saved):
    times = [0, *(INDEX[1:] * 0.02)]
    assert read_errors(saved(table("t\tsnr\terror", times, LEVELS, BITS, delimiter="\t"))) == ERRORS


def test_a_note_keeps_its_option_through_the_child_process(tmp_path):
    np.savez(path := tmp_path / "a.npz", x=BITS, length=RANDOM.integers(2, 99, BITS.size))
    file = read_error_file(path, ReadOptions())
    assert "give --format runs" in file.describe()
    assert 'format = "runs"' in str(file.reading.notes[0].with_config_keys({"format": "format"}))
