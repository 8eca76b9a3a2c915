"""The bulk reader gives exactly the values and the messages of the careful one."""

import numpy as np
import pytest

import rayfill as rf
from rayfill.errors import InputError
from rayfill.readers import packed_text, read_table

ODD = [
    *("", " ", "NA", "nan", "inf", "-Infinity", "1e999", "-0", "+7", " 3", "3 ", "1_0", "0x10"),
    *("1e", "1e+", "1e 5", "1d5", ".", "1.", ".5", "--1", "True", "５", "5%", "<0.05", "1 2", "#1"),
    *('"4"', '"a\nb"', "1,5", "1;5", "\r", "\n", "\n\n", "\0", "\ufeff1", "'-x", "Total", "1\t"),
    *("9007199254740993", "2" * 25, "4.9e-324", "0.1" + "0" * 40 + "1", "2.2250738585072011e-308"),
]


@pytest.fixture
def outcome(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(packed_text, "TOP", 4)
    monkeypatch.setattr(packed_text, "_BLOCK", 100)

    def read(content, bulk):
        monkeypatch.setattr(read_table, "BULK_BYTES", 0 if bulk else 10**9)
        caplog.clear()
        (tmp_path / "a.csv").write_bytes(content)
        try:
            table = rf.Table(tmp_path / "a.csv", skip_missing=True)
        except InputError as error:
            return (str(error), caplog.messages), False
        source = table._original()
        rows = table.rows(np.arange(source.shape[0])).to_numpy().tolist()
        found = table.describe(), table.factors, rows, source.row_numbers.tolist(), caplog.messages
        return found, isinstance(source._cells, packed_text.BulkText)

    return read


def table(rng):
    rows = (rng.normal(size=(12, 3)) * 10.0 ** rng.integers(-20, 20, 3)).astype(str).tolist()
    for i, row in enumerate(rows):
        row[1] = str(i * i - 9)
    if rng.random() < 0.5:
        at = rng.choice([0, 3])
        rows = [[*row[:at], f"s{i % 5}", *row[at:]] for i, row in enumerate(rows)]
    return rows


def content(rng, rows):
    header = [[], [list("abcd")[: len(rows[0])]], [["Title"], [], list("abcd")[: len(rows[0])]]]
    delimiter, end = rng.choice([",", ", ", "\t", ";"]), rng.choice(["\n", "\r\n"])
    text = end.join(map(delimiter.join, header[rng.integers(3)] + rows)) + str(end) * int(
        rng.integers(3)
    )
    return text.encode(rng.choice(["utf-8", "utf-8-sig"]))


def test_plain_files_are_read_in_bulk_and_agree(outcome):
    rng = np.random.default_rng(0)
    for _ in range(30):
        data = content(rng, table(rng))
        assert outcome(data, True) == (outcome(data, False)[0], True), data


@pytest.mark.parametrize("odd", ODD)
def test_an_odd_cell_anywhere_changes_nothing(outcome, odd):
    rng = np.random.default_rng(ODD.index(odd))
    for row, column in [(1, 1), (4, -1), (9, 0), (11, -1)]:
        rows = table(rng)
        rows[row][column] = odd
        data = content(rng, rows)
        assert outcome(data, True)[0] == outcome(data, False)[0], data


@pytest.mark.parametrize("row", [0, 4, 6, 11])
@pytest.mark.parametrize("length", [1, 2, 5])
def test_a_row_of_another_length_changes_nothing(outcome, row, length):
    rng = np.random.default_rng(row + length)
    for _ in range(3):
        rows = table(rng)
        rows[row] = [*rows[row], "1", "2"][:length]
        data = content(rng, rows)
        assert outcome(data, True)[0] == outcome(data, False)[0], data


def test_every_float_is_read_exactly(tmp_path):
    bits = np.random.default_rng(0).integers(0, 2**64, 30_000, dtype=np.uint64).view(np.float64)
    values = np.where(np.abs(bits) < 1e300, bits, 1.0).reshape(-1, 3)
    (tmp_path / "a.csv").write_text("\n".join(",".join(map(repr, row)) for row in values.tolist()))
    table = rf.Table(tmp_path / "a.csv")
    assert isinstance(table._original()._cells, packed_text.BulkText)
    assert np.array_equal(table.row_points(np.arange(len(values))), values)
