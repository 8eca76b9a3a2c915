"""Numbers and dates as people write them give the values that they mean, wherever they are kept."""

import csv
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rayfill as rf
from rayfill.api.inputs import read_runs
from rayfill.errors import InputError
from rayfill.readers import cell_text
from rayfill.readers.dates import days
from rayfill.readers.read_table import ReadOptions


def day(*parts):
    return (datetime(*parts) - datetime(1970, 1, 1)) / timedelta(days=1)


JANUARY = [day(2024, 1, 2), day(2024, 1, 31)]
MONTHS = [day(2023, 10, 1), day(2024, 4, 1)]
COLUMNS = {
    "60.9%|5%|100 %|0": [60.9, 5, 100, 0],
    "12,5 %|-3,25\u00a0%|%7": [12.5, -3.25, 7],
    "$1,200.50|$5|-$3.25|$-4|($1,000.00)|$ (2.50)| $ -  ": [1200.5, 5, -3.25, -4, -1000, -2.5, 0],
    "$1,200|$950": [1200, 950],
    "£3.50|£12": [3.5, 12],
    "1.200,50 €|€ 7,25|12,- €|3,10- €": [1200.5, 7.25, 12, -3.1],
    "R$ 1.200,50|R$ 3,00": [1200.5, 3],
    "CHF 1'200.50|CHF 12.–": [1200.5, 12],
    "1 200,50 kr|7 kr": [1200.5, 7],
    "₹1,23,456.50|₹12,345": [123456.5, 12345],
    "￥1,200|￥300": [1200, 300],
    "12.5 USD|USD 3": [12.5, 3],
    "(1,200.50)|7|3.5-": [-1200.5, 7, -3.5],
    "<0.05|0.3|> 100|≤0.01|>=20|~4": [0.05, 0.3, 100, 0.01, 20, 4],
    "EUR100.50|EUR 3": [100.5, 3],
    "R 12.50|R 1,200.00": [12.5, 1200],
    "1.2×10^3|3 x 10-2|5·10⁻¹|2.0D+01": [1200, 0.03, 0.5, 20],
    "<LOD (0.05)|0.3": [0.05, 0.3],
    "<0,05|0,3": [0.05, 0.3],
    "5 mg/L|<0.1 mg/L|12.5mg/L": [5, 0.1, 12.5],
    "21.5 °C|−3°C": [21.5, -3],
    "3 m²|4.5 m²": [3, 4.5],
    "1 day|2 Days": [1, 2],
    "0h|6h|24h": [0, 6, 24],
    "5ml|10mL": [5, 10],
    "1.5T|3T": [1.5, 3],
    "2 A|3 A": [2, 3],
    "5.1 ± 0.2|6 +/- 1": [5.1, 6],
    "1/2/24|1/31/24": JANUARY,
    "02.01.24|31.01.24": JANUARY,
    "02-01-24|31-01-24": JANUARY,
    "2-Jan-24|31JAN2024": JANUARY,
    "Jan 2, 2024|Wednesday, January 31st, 2024": JANUARY,
    "2. Januar 2024|31 janv. 2024": JANUARY,
    "2 de enero de 2024|31 января 2024": JANUARY,
    "2024年1月2日|2024-Jan-31": JANUARY,
    "31/12/99|1/1/00": [day(1999, 12, 31), day(2000, 1, 1)],
    "99-12-31|00-01-02": [day(1999, 12, 31), day(2000, 1, 2)],
    "1/13/2024 12:30 AM|1/13/24 1:30:00\u202fpm": [
        day(2024, 1, 13, 0, 30),
        day(2024, 1, 13, 13, 30),
    ],
    "6:00 AM|12 p.m.": [0.25, 0.5],
    "2023-10|2024-04": MONTHS,
    "10/2023|4/2024": MONTHS,
    "Oct-23|April 2024": MONTHS,
    "Okt 2023|avril 2024": MONTHS,
    "2023-Q4|Q2 2024": MONTHS,
}


def kept(cells, kind, folder):
    """A column v beside a row counter, as a file of this kind or as a frame."""
    rows = [["n", "v"], *([10 + i, cell] for i, cell in enumerate(cells))]
    if kind == "frame":
        return pd.DataFrame(rows[1:], columns=rows[0])
    path = folder / f"table.{kind}"
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    return path


def column(table, rows):
    return table.row_points(np.array(rows))[:, 1].tolist()


@pytest.mark.parametrize("kind", ["csv", "xlsx", "frame"])
@pytest.mark.parametrize("cells", COLUMNS)
def test_a_column_gives_the_values_that_it_means(tmp_path, caplog, cells, kind):
    table = rf.Table(kept(cells.split("|"), kind, tmp_path))
    assert column(table, range(table.size)) == pytest.approx(COLUMNS[cells], rel=1e-14)
    assert "was read as" in caplog.text


@pytest.mark.parametrize("cells", COLUMNS)
def test_each_chosen_row_is_read_back_as_it_was(tmp_path, cells):
    table = rf.Table(kept(cells.split("|"), "csv", tmp_path))
    for row in range(table.size):
        table.write([row], path := tmp_path / f"{row}.{'csv' if row else 'xlsx'}")
        assert read_runs(path, table, ReadOptions())["v"].tolist() == column(table, [row])


@pytest.mark.parametrize("kind", ["csv", "xlsx", "frame"])
@pytest.mark.parametrize("word", ["<LOD", "< LOQ", ">ULOQ", "ND", "n.d.", "BDL", "not detected"])
def test_a_limit_without_its_number_is_missing(tmp_path, caplog, word, kind):
    data = kept(["1.5", word, word, "2"], kind, tmp_path)
    with pytest.raises(InputError, match="2 rows with missing"):
        rf.Table(data)
    assert column(rf.Table(data, skip_missing=True), [0, 3]) == [1.5, 2]
    assert f"{word!r} in column 'v'" in caplog.text


@pytest.mark.parametrize(
    "cells",
    [
        "<18|18-65|>65",
        "<5|>5",
        "1A|2B|3C",
        "1st|2nd|3rd",
        "5 mW|5 MW",
        "1.2.3|1.2.10",
        "2024-01|2024-02|2024-13",
        "Rs12|Rs345",
        "ND|SD|MN",
        "Na|Nd",
        "Jan|Feb",
        *("1A|2A|3A", "100A|101A|102A|103B", "16S|18S", "10x|40x", "4th|5th", "2WD|4WD"),
        *("(1)|(2)", "1-|2-", "5-FU|6-MP", "5 ms|10 m", "5 mM|10 mm", "5m|5M"),
        *("5 mg|10 mg|20 mg|placebo", "0|5%|10%|control", "5 mg|10 mg|none", "$5|$10|free"),
        *("1 day|2 days|3 days|1 week", "1 mM|2 mM|5 mM|100 µM", "2024-01|2024-02|baseline"),
    ],
)
def test_names_that_look_like_values_stay_categories(tmp_path, cells):
    table = rf.Table(kept(cells.split("|") * 2, "csv", tmp_path))
    assert table.factors[1].labels == tuple(cells.split("|"))


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize(
    "cells",
    ["5 mg|2 g|7 kg", "1/2|3/4|1/8", "3-Feb|13-Mar|1-Apr", "1-2|3-5|6-9", "1h 5m|2h 0m|0h 9m"],
)
def test_values_that_cannot_be_read_are_never_passed_over_silently(tmp_path, caplog, cells, copies):
    rf.Table(kept(cells.split("|") * copies, "csv", tmp_path))
    assert f"has text such as {cells.split('|')[0]!r}" in caplog.text


@pytest.mark.parametrize("kind", ["csv", "frame"])
@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("1/2/24|3/2/24", "2024-02-01 or 2024-01-02"),
        ("|".join(f"24-01-{d}" for d in range(11, 20)), "2011-01-24 or 2024-01-11"),
        ("50%|0.6|70%", r"0\.6% or 60%"),
        ("$5|€6|$7", "one unit or in two"),
        ("$5k|$6M", "one unit or in two"),
        ("1,200 €|950 €", r"1200 or 1\.2"),
        ("5%|6%|7o%|8%", "'7o%' in column 'v'"),
        ("|".join(f"{x} mg" for x in range(20)) + "|2 g", "'2 g' in column 'v'"),
        ("|".join(f"{x}%" for x in range(20)) + "|lost", "'lost' in column 'v'"),
        ("3000|5k|4000", "'5k' in column 'v'"),
    ],
)
def test_two_readings_are_both_named(tmp_path, cells, message, kind):
    with pytest.raises(InputError, match=message):
        rf.Table(kept(cells.split("|"), kind, tmp_path))


@pytest.mark.filterwarnings("error")
def test_an_infinity_among_marked_numbers_is_missing(tmp_path):
    assert rf.Table(kept(["5%", "inf", "7%"], "csv", tmp_path), skip_missing=True).size == 2


def test_months_with_a_point_are_told_by_their_zero(tmp_path):
    assert column(rf.Table(kept(["10.2023", "04.2024"], "csv", tmp_path)), [0, 1]) == MONTHS
    assert column(rf.Table(kept(["10.2023", "4.2024"], "csv", tmp_path)), [1]) == [4.2024]


def test_a_frames_own_numbers_mix_with_text():
    table = rf.Table({"n": [3, 1, 2], "v": [1.234, "<0.05", 7]})
    assert column(table, [0, 1, 2]) == [1.234, 0.05, 7]


def test_a_frames_categories_are_never_interpreted():
    assert rf.Table({"v": pd.Categorical(["5%", "10%"])}).factors[0].labels == ("5%", "10%")


def test_dates_agree_with_strftime():
    rng = np.random.default_rng(0)
    forms = {
        "%m/%d/%y %I:%M %p": "mdy",
        "%d.%m.%Y %H:%M": "mdy",
        "%d-%b-%y %H:%M:%S": "dmy",
        "%A, %B %d, %Y at %I:%M%p": "dmy",
        "%a, %d %b %Y %H:%M:%S +0000": "dmy",
        "%Y/%m/%dT%H:%MZ": "dmy",
        "%Y-%m-%d %I:%M %p": "dmy",
        "%Y-%m-%d %H:%M UTC": "dmy",
        "%y-%m-%d %H:%M": "ymd",
    }
    for minutes in rng.integers(0, 99 * 365 * 1440, 200).tolist():
        moment = datetime(1950, 1, 1) + timedelta(minutes=minutes)
        for form, order in forms.items():
            assert days(moment.strftime(form), order) == day(*moment.timetuple()[:5]), form


def test_no_cell_breaks_the_reading():
    rng = np.random.default_rng(0)
    pieces = [*"0129.,-+ ()$%<e:/'", "Jan", "PM", "²", "٣", "2024", "12", "€", "T", "9" * 30]
    for _ in range(5_000):
        text = "".join(rng.choice(pieces, rng.integers(1, 7)))
        if cell_text.is_value(text) and (found := cell_text.amount(text)):
            assert cell_text.is_number(found.digits), text
