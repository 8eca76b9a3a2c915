import datetime as dt

import pandas as pd
import pytest

import rayfill as rf
from rayfill.readers.time_format import written


def rewritten(cells):
    table = rf.Table(pd.DataFrame({"when": cells, "x": range(3, 3 + len(cells))}))
    days, layout = table.row_points(range(len(cells)))[:, 0], table.factors[0].time_format
    assert not table.factors[1].time_format
    return [written(value, layout) for value in days]


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-07-28", "2023-01-05"],
        ["28.07.2024", "05.01.2023"],
        ["7/28/24", "1/5/23"],
        ["28-Jul-24", "05-Jan-23"],
        ["July 28, 2024", "January 5, 2023"],
        ["13:05", "09:30"],
        ["1:05 PM", "9:30 AM"],
        ["36:05:10", "9:30:00"],
        ["2024-07-28T13:05:10", "2023-01-05T00:00:00"],
        ["28/07/2024 13:05", "05/01/2023 09:30"],
    ],
    ids=lambda cells: cells[0],
)
def test_days_are_written_as_they_were_typed(cells):
    assert rewritten(cells) == cells


def test_other_dates_and_times_are_written_in_the_standard_way():
    assert rewritten(["28 juillet 2024", "5 mars 2023"]) == ["2024-07-28", "2023-03-05"]
    assert rewritten(pd.to_datetime(["2024-07-28", "1969-01-05"])) == ["2024-07-28", "1969-01-05"]
    assert rewritten([dt.time(13, 5), dt.time(9, 30, 1)]) == ["13:05:00", "09:30:01"]
    assert rewritten(pd.to_timedelta(["36h", "90min"])) == ["36:00", "01:30"]
    zoned = ["2024-07-28T13:05+02:00", "2024-07-29T13:05+02:00"]
    assert rewritten(zoned)[0] == "2024-07-28 11:05 UTC"
