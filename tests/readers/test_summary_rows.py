"""A row is left out as a summary only if its numbers show it to be one."""

from collections import Counter

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rayfill as rf
from rayfill.errors import InputError

NAMES = ["SD", "Max", "Total", "Mean", "Min", "Sum", "Average", "Median", "N", "SE", "All", "Var"]
KINDS = {
    "ratings": lambda rng, n, d: rng.integers(1, 6, (n, d)),
    "half stars": lambda rng, n, d: rng.integers(2, 11, (n, d)) / 2,
    "raters who differ": lambda rng, n, d: np.clip(
        rng.integers(1, 6, (n, 1)) + rng.binomial(1, 0.2, (n, d)), 1, 5
    ),
    "yes or no": lambda rng, n, d: rng.binomial(1, rng.uniform(0.1, 0.9), (n, d)),
    "counts": lambda rng, n, d: rng.poisson(rng.choice([0.3, 2, 10, 100]), (n, d)),
    "heavy counts": lambda rng, n, d: rng.lognormal(3, 1.5, (n, d)).astype(int),
    "levels": lambda rng, n, d: rng.choice([10, 20, 50, 100], (n, d)),
    "reals": lambda rng, n, d: rng.normal(rng.choice([0, 5]), 1, (n, d)).round(rng.integers(1, 5)),
    "one quantity in several units": lambda rng, n, d: (
        rng.integers(0, 40, (n, 1)) * np.arange(1, d + 1)
    ),
}


def size(table):
    return table.size + len(table.copies)


def outcomes(count, seed):
    """What becomes of ordinary tables in which some samples are named like statistics."""
    rng, found = np.random.default_rng(seed), Counter()
    for _ in range(count):
        n, d = rng.choice([3, 4, 6, 10, 20, 50]), rng.choice([1, 1, 2, 3, 8])
        frame = pd.DataFrame(KINDS[rng.choice(list(KINDS))](rng, n, d)).add_prefix("q")
        names = [f"s{i}" for i in range(n)]
        for place in rng.choice([n - 1, n - 1, n - 2, 0, rng.integers(n)], rng.integers(1, 3)):
            names[place] = str(rng.choice(NAMES))
        try:
            whole = size(rf.Table(frame.assign(name=names), list(frame))) == n
            found["whole" if whole else "lost a row"] += 1
        except InputError as error:
            found["stopped" if "summaries=" in str(error) else str(error)] += 1
    return found


@pytest.mark.parametrize("count", [300, pytest.param(10_000, marks=pytest.mark.slow)])
def test_ordinary_tables_lose_no_row_and_few_are_stopped(count):
    found = outcomes(count, seed=count)
    assert set(found) <= {"whole", "stopped"}
    assert found["stopped"] < 0.15 * count


@pytest.mark.parametrize(("name", "place"), [("SD", 13), ("Max", 19)])
def test_a_rater_named_like_a_statistic_stays_with_a_note(caplog, name, place):
    names = [name if i == place else f"row {i}" for i in range(20)]
    for seed in range(20):
        ratings = pd.DataFrame(np.random.default_rng(seed).integers(1, 6, (20, 8))).add_prefix("q")
        assert size(rf.Table(ratings.assign(name=names), list(ratings))) == 20
    assert caplog.text.count("kept as a sample") == 20


@pytest.mark.parametrize("name", ["SE", "SD", "Var"])
def test_low_ratings_are_no_rounded_spread_of_the_rows_above(name):
    rows = "33333334 33333333 44445444 44444454 44454444 12111121 33443344 33344333 22322322"
    ratings = pd.DataFrame([[*map(int, row)] for row in rows.split()]).add_prefix("q")
    names = [name if i == 5 else f"s{i}" for i in range(9)]
    assert size(rf.Table(ratings.assign(name=names), list(ratings))) == 9


def with_row(frame, label, values):
    return pd.concat([frame, pd.DataFrame([values], [label])])


@pytest.mark.parametrize(
    ("label", "statistic"), [("Total", "sum"), ("Mean", "mean"), ("SD", "std")]
)
def test_true_summaries_go_whatever_their_rounding(label, statistic):
    rng = np.random.default_rng(0)
    for _ in range(8):
        n, d = rng.integers(8, 60), rng.integers(3, 6)
        exact = pd.DataFrame(rng.lognormal(3, 0.5, (n, d)), [f"s{i}" for i in range(n)])
        exact = exact.add_prefix("c")
        frame = with_row(exact, label, exact.agg(statistic))
        for shown in (frame, frame.round(2), frame.astype(np.float32)):
            assert size(rf.Table(shown)) == n


FIRMS = pd.DataFrame(
    {"sales": [210, 200, 93, 107, 344, 316, 900], "staff": [87, 45, 33, 23, 62, 103, 10]},
    [*"ABCDEF", "Total"],
)


def test_a_firm_called_total_stays_and_counts_towards_the_true_total():
    assert rf.Table(FIRMS).size == 7
    summed = with_row(FIRMS, "Total", FIRMS.sum())
    assert rf.Table(summed).size == rf.Table(summed, summaries="drop").size == 7
    assert rf.Table(summed, summaries="keep").size == 8
    assert rf.Table(FIRMS, summaries="drop").size == 6


def test_subtotals_of_small_groups_pool_their_evidence():
    rng, rows = np.random.default_rng(0), []
    for count in (2, 3, 1, 2, 3, 2):
        group = rng.integers(1, 30, (count, 2))
        rows += [[f"s{len(rows) + i}", *row] for i, row in enumerate(group)]
        rows.append(["Subtotal", *group.sum(axis=0)])
    assert size(rf.Table(pd.DataFrame(rows, columns=["id", "a", "b"]), ["a", "b"])) == 13


def test_a_level_that_is_always_the_mean_of_the_others_is_not_dropped():
    frame = pd.DataFrame({"grade": ["poor", "good", "average"] * 30, "score": [1, 3, 2] * 30})
    with pytest.raises(InputError, match="summaries="):
        rf.Table(frame)


DOUBTFUL = "name,x\na,1\nb,2\nc,4\nTotal,7\n"


def test_a_doubt_names_the_option_and_the_option_settles_it(tmp_path):
    (path := tmp_path / "a.csv").write_text(DOUBTFUL)
    with pytest.raises(InputError, match=r"row 5 \('Total'\).*--summaries.*summaries="):
        rf.Table(path)
    assert [rf.Table(path, summaries=x).size for x in ("keep", "drop")] == [4, 3]
    with pytest.raises(InputError, match="summaries='yes'"):
        rf.Table(path, summaries="yes")


def test_earlier_runs_have_the_same_way_out(tmp_path):
    (path := tmp_path / "a.csv").write_text(DOUBTFUL)
    space, quick = rf.Space({"x": (0, 9)}), {"method": rf.CoffeeHouse()}
    for runs in (path, pd.read_csv(path)):
        with pytest.raises(InputError, match="also take a Table"):
            rf.design(space, 1, initial=runs, **quick)
        for choice, expected in (("keep", [1, 2, 4, 7]), ("drop", [1, 2, 4])):
            design = rf.design(space, 1, initial=rf.Table(runs, summaries=choice), **quick)
            assert design["points"].values[:-1, 0].tolist() == expected
    pool = rf.Table({"name": [*"abcd", "Total"], "x": [1, 2, 4, 5, 7]}, ["x"], summaries="keep")
    assert rf.design(pool, 1, initial=path, **quick)["index"].values[-1] == 3


def test_a_total_of_formulas_that_were_never_calculated_goes(tmp_path):
    book = openpyxl.Workbook()
    for row in [["id", "x"], ["a", 1], ["b", 2], ["c", 4], ["Total", "=SUM(B2:B4)"]]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert rf.Table(tmp_path / "a.xlsx").size == 3


def test_a_last_name_of_three_words_is_no_footnote(tmp_path):
    lines = ["city,remark", "Rio de Janeiro,hot", "Oslo,cold", "Lima,dry", "New York City,"]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    assert rf.Table(tmp_path / "a.csv", ["city"]).size == 4


def test_labels_that_end_with_a_colon_are_no_titles(tmp_path):
    (tmp_path / "a.csv").write_text("A:,1,2\nB:,3,5\nC:,4,1\nD:,8,8\n")
    assert rf.Table(tmp_path / "a.csv", [1, 2]).size == 4


def test_a_sample_with_the_labels_that_name_its_columns_is_no_header(tmp_path, caplog):
    labels = {"treated": ["treated", "control"] * 3, "male": ["male", "male", "female"] * 2}
    assert size(rf.Table(labels)) == 6
    assert "kept as a sample" in caplog.text
    frame = pd.DataFrame({"age": [31, 40, 22, 57, 61, 35]} | labels)
    assert size(rf.Table(frame)) == 6
    (tmp_path / "joined.csv").write_text(2 * frame.to_csv(index=False))
    assert size(rf.Table(tmp_path / "joined.csv")) == 12
