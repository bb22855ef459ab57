import pytest

from edgeplc.files.delimited import find_delimiter, split_line


@pytest.mark.parametrize(
    ("line", "cells"),
    [
        ("0.5,1", ["0.5", "1"]),
        ("0.5, 1", ["0.5", "1"]),
        ("0,5;1,25", ["0,5", "1,25"]),
        ("0,5\t1,25", ["0,5", "1,25"]),
        ("0,5  1,25", ["0,5", "1,25"]),
        ("1 000,5;a;0,0", ["1 000,5", "a", "0,0"]),
        ('"a, b"\tc\t1,0', ["a, b", "c", "1,0"]),
        ("0.5|1", ["0.5", "1"]),
        ('"0,5","1,25"', ["0,5", "1,25"]),
        ("24 12 2026 at noon,ok,3", ["24 12 2026 at noon", "ok", "3"]),
        ('7,"try 1 of 3, port 0",0', ["7", "try 1 of 3, port 0", "0"]),
        ('7 "try 1 of 3, port 0" 0', ["7", "try 1 of 3, port 0", "0"]),
        ("12:00:00,123 INFO 1", ["12:00:00,123", "INFO", "1"]),
        ("7,a;b,0", ["7", "a;b", "0"]),
        ("0.5", ["0.5"]),
    ],
)
def test_a_row_under_a_title_is_split_into_its_cells(line, cells):
    assert split_line(line, find_delimiter(["A title; of words", *[line] * 5])) == cells


def test_a_line_too_long_for_the_csv_module_is_one_cell():
    assert split_line("1" * 200_000, ",") == ["1" * 200_000]
