"""Text files as people save them. The expected bits never pass through our own writer."""

import gzip

import numpy as np
import pytest

from edgeplc import ErrorSequence, InputError
from edgeplc.files import byte_source
from edgeplc.formats.reader import ReadOptions, read_error_file

BITS = (np.random.default_rng(1).random(300) < 0.2).astype(int).tolist()
DIGITS = "".join(map(str, BITS))
NAN = float("nan")


def rows(template, header=""):
    lines = (
        template.format(i=i, n=i + 1, t=i / 5e4, b=b, f=float(b), ok=bool(b), c=1 - b)
        for i, b in enumerate(BITS)
    )
    return header + "\n".join(lines) + "\n"


def comma(text):
    return text.replace(".", ",")


SPELLINGS = {
    "digits": DIGITS,
    "wrapped": "\n".join(DIGITS[i : i + 64] for i in range(0, 300, 64)),
    "groups": " ".join(DIGITS[i : i + 8] for i in range(0, 300, 8)),
    "groups in lines": "\n".join(
        f"{DIGITS[i : i + 5]}\t{DIGITS[i + 5 : i + 10]}" for i in range(0, 300, 10)
    ),
    "digits under a title": f"Messung Küche, 10.1.2024\n\n{DIGITS}\n",
    "digits under a comment": f"# 50000 bit/s\n{DIGITS}\n\x1a",
    "digits far down": "\n" * 2100 + f"{DIGITS[:100]}\n{DIGITS[100:]}\n",
    "one a line": rows("{b}"),
    "one a line, spaced": rows(" {b} \n"),
    "one a line, headed": rows("{b}", "x\n"),
    "quoted": rows('"{b}"', '"error"\n'),
    "floats": rows("{f}"),
    "numpy": rows("{f:.18e}", "# error\n"),
    "matlab": rows("   {f:.7e}"),
    "matlab with commas": comma(rows("{f:.7e}")),
    "decimal commas, headed": comma(rows("{f}", "Fehler\n")),
    "python words": rows("{ok}"),
    "excel words": rows("{ok}", "error\n").upper(),
    "row": ",".join(DIGITS),
    "row of spaces": " ".join(DIGITS),
    "row of tabs": "\t".join(DIGITS) + "\n",
    "row that ends in a delimiter": "; ".join(DIGITS) + ";\n",
    "row of words": ",".join(str(bool(b)) for b in BITS),
    "row of matlab floats": "".join(f"   {b:.7e}" for b in BITS) + "\n",
    "row of decimal commas": ";".join(f"{b},0" for b in BITS),
    "labelled row": "errors," + ",".join(DIGITS),
    "row under names": ",".join(f"Var{i}" for i in range(300)) + "\n" + ",".join(DIGITS),
    "row under an index": ",".join(map(str, range(300))) + "\n" + ",".join(DIGITS),
    "row under a title": "Test run\n" + ",".join(DIGITS),
    "list": str(BITS),
    "printed array": str(np.array(BITS)),
    "index": rows("{i},{b}"),
    "index and spaces": rows("{n:6} {b}"),
    "index and tabs": rows("{i}\t{b}"),
    "header": rows("{i},{b}", "n,value\n"),
    "errors first": rows("{b},{i}", "value,n\n"),
    "pandas": rows("{i},{b}", ",0\n"),
    "pandas, named": rows("{i},{f}", ",value\n"),
    "r": rows('"{n}" {b}', '"x"\n'),
    "time": rows("{t:.6f}\t{b}", "time (s)\tbit\n"),
    "time and units": rows("{t:.6f},{b}", "t,bit\ns,-\n"),
    "timestamp": rows("2024-01-10 10:00:00.{i:03},{b}", "when,bit\n"),
    "timestamp alone": rows("2024-01-10T10:00:00.{i:03},{b}"),
    "german": comma(rows("{t:.6f};{f}", "Zeit/µs;Störung\n")),
    "spaces and decimal commas": comma(rows("{t:.6f} {b}")),
    "title": rows("{i},{b}", "Site 1, day 1\n\nn,value\n"),
    "padded title": rows("{i},{b},x", "Site 1,,\n,,\nn,value,note\n"),
    "settings above": rows("{i},{b}", "channel,1\nrate,50000\nn,value\n"),
    "thousands": comma(rows("1 00{t:.3f};Küche;{f}", "t;site;x\n")),
    "title over one column": rows("{b}", 'Report\n""\n2024\nvalue\n'),
    "first time missing": rows("{t:.6f},{b}", "t,bit\n").replace("0.000000", ""),
    "first time wrong": rows("{t:.6f},{b}", "t,bit\n").replace("0.000000", "#REF!"),
    "sep": rows("{i};{b}", "sep=;\nn;value\n"),
    "empty rows": rows("{i},{b}\n,\n", "n,value\n"),
    "empty column": rows("{i},{b},", "n,value,\n"),
    "named among others": rows("{i},{c},1,{b}", "n,sent,channel,Error\n"),
    "last cells left out": rows("{i},{t},{b}", "Run,4\nn,t,error,note\n"),
    "notes": rows('{i},"a, b\nc",{b}', "n,note,value\n"),
}
ENCODINGS = [
    ("utf-8", "\n"),
    ("utf-8-sig", "\r\n"),
    ("utf-16", "\r\n"),
    ("utf-16-le", "\n"),
    ("utf-16-be", "\n"),
    ("utf-32", "\n"),
    ("cp1252", "\r"),
]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "errors"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_error_file(path, ReadOptions(**options)).sequence

    return read


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_in_every_encoding(read, name):
    for encoding, line_end in ENCODINGS:
        content = SPELLINGS[name].replace("\n", line_end).encode(encoding)
        assert read(content) == ErrorSequence.from_bits(BITS), encoding
    assert read(gzip.compress(content)) == ErrorSequence.from_bits(BITS)


@pytest.mark.parametrize("name", SPELLINGS)
def test_the_cut_into_chunks_changes_nothing(read, monkeypatch, name):
    monkeypatch.setattr(byte_source, "_CHUNK_BYTES", 7)
    monkeypatch.setattr(byte_source, "HEAD_BYTES", 5000 if "row under" in name else 700)
    content = SPELLINGS[name].replace("\n", "\r\n").encode("utf-16")
    assert read(content) == ErrorSequence.from_bits(BITS)


@pytest.mark.parametrize(
    "text",
    [
        "01?10",
        "0\n1\nNaN\n1\n0\n",
        'error\n0.0\n1.0\n""\n1.0\n0.0\n',
        "0,1,,1,0",
        "0\t1\t\t1\t0",
        "n,x\n0,0\n1,1\n2,\n3,1\n4,0",
        "n\tx\n0\t0\n1\t1\n2\n3\t1\n4\t0",
        "n;x\n0;0\n1;1\n2;#N/A\n3;1\n4;0",
        "0^1 1^1 ?^1 1^1 0^1",
    ],
)
def test_a_missing_value_is_a_gap(read, text):
    assert read(text) == ErrorSequence.from_bits([0, 1, NAN, 1, 0])


def test_rows_that_the_index_skips_are_a_gap(read):
    text = "".join(f"{i},{b}\n" for i, b in enumerate(BITS) if not 100 <= i < 120)
    assert read(text) == ErrorSequence.from_bits(BITS[:100] + [NAN] * 20 + BITS[120:])


@pytest.mark.parametrize(
    ("text", "bits"),
    [
        ("1", [1]),
        ("0\n1\n", [0, 1]),
        ("1.0", [1]),
        ("0,1", [0, 1]),
        ("error\n1\n", [1]),
        ("n,error\n0,1\n", [1]),
        ("0 0\n1 1\n2 0\n", [0, 1, 0]),
        ("0 1\n1 0\t1\n\n 1", [0, 1, 1, 0, 1, 1]),
        ("0^3 1^2\n0^{2}, 0^1 1^0", [0, 0, 0, 1, 1, 0, 0, 0]),
        ("Day 1\n$0^{2}1^{1}$", [0, 0, 1]),
    ],
)
def test_short_files(read, text, bits):
    assert read(text) == ErrorSequence.from_bits(bits)


def test_a_run_of_a_million_million_bits(read):
    assert read("1^1 0^1000000000000 1^2").segments[0].lengths.tolist() == [1, 10**12, 2]


def spoiled(text, line, value):
    lines = text.split("\n")
    lines[line - 1] = value
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        (" \n\n", "no measured bits"),
        ("???", "no measured bits"),
        ("n,error\n", "holds no 0 or 1"),
        ("Dear reader,\nthis is a letter.\n", "holds no 0 or 1"),
        ("0101x01\n0101\n", "line 1, character 5: 'x'"),
        (f"{DIGITS}\n01,{DIGITS}\n", "line 2, character 3: ','"),
        ("0101\n0121\n", "line 2, character 3: '2'.*--symbols"),
        (spoiled(rows("{b}"), 1, "2"), "line 1.*'2'"),
        (spoiled(rows("{b}"), 200, "0.5"), "line 200"),
        (spoiled(rows("{b}"), 200, "-1"), "line 200"),
        (spoiled(rows("{b}"), 200, "oops"), "line 200"),
        (spoiled(rows("{b}"), 200, "10"), "line 200"),
        (spoiled(rows("{f}"), 1, "0.5"), "line 1: '0.5'"),
        (spoiled(rows("{b}", "x\n"), 2, "#DIV/0!"), "line 2"),
        (spoiled(rows("{b}"), 1, "inf"), "line 1"),
        (spoiled(rows("{f}"), 7, "1e-400"), "line 7"),
        (spoiled(rows("{i},{b}", "n,x\n"), 2, "0,oops"), "line 2: 'oops'"),
        (spoiled(rows("{i},{b}", "n,x\n"), 2, "0,9"), "line 2: '9'"),
        (spoiled(rows("{i},{b}", "n,x\n"), 90, "88,0,5"), "line 90"),
        (spoiled(rows("{i},{b}", "n,x\n"), 90, "n,x"), "line 90"),
        (spoiled(rows("{i},{b}", "n,x\n"), 90, '88,"0'), "line"),
        (rows("{i},{b}", "n,x\n") + "Mean,1\n", "line 302: 'Mean'"),
        (rows("{i},0,{t}", "n,channel,error\n"), "line 3: '2e-05'"),
        ("0,1,0,3.5,1", "line 1, value 4: '3.5'"),
        ("0^3 1^2\n0^x", r"line 2: '0\^x'"),
        ("0^3 2^2", "line 1: '2'"),
        ("0^9999999999999999999", "limit"),
        (rows("{b},{c}", "a,b\n"), r"columns 1 \(a\), 2 \(b\).*--column"),
        (rows("{b},{c}", "error,error_q\n"), "--column"),
        (rows("{b}\t{c}"), "--column.*--format row"),
        (rows("{b},0"), "--column"),
        (rows("{i},{t}"), "no column holds"),
        ('{"schema": 1}', "JSON"),
    ],
)
def test_what_would_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("column", ["b", "B", 3, "3"])
def test_column_settles_an_ambiguity(read, column):
    assert read(rows("{i},{c},{b}", "n,a,b\n"), column=column) == ErrorSequence.from_bits(BITS)


@pytest.mark.parametrize("column", ["c", 0, 4])
def test_an_absent_column_lists_those_there_are(read, column):
    with pytest.raises(InputError, match=r"1 \(n\), 2 \(a\), 3 \(b\)"):
        read(rows("{i},{c},{b}", "n,a,b\n"), column=column)


def test_options(read):
    assert read("0,1\n1,1\n0,0\n", format="row").to_bits().tolist() == [0, 1, 1, 1, 0, 0]
    assert read("10?1", invert=True) == ErrorSequence.from_bits([0, 1, NAN, 0])
    assert read("0312", symbols=4).to_bits().tolist() == [0, 3, 1, 2]


def test_the_description_says_what_was_read(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("Title\nn,x\n0,1\n\n1,1\n2,\n3,0\n")
    assert read_error_file(path, ReadOptions()).describe() == (
        f"{path}: format csv, column x, 3 bits, 2 errors, 1 bit not measured; "
        "the values start on line 3; empty rows passed over: 1; "
        "most bits are errors: if 0 marks an error, give --invert"
    )
