from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rayfill as rf
from rayfill.errors import BAD_INPUT
from rayfill.io.folder import Folder
from tests.campaign.solvers import ONE, SQUARE, wave

pytestmark = pytest.mark.usefixtures("few_candidates")


def quick(**options):
    return rf.Campaign(SQUARE, method=rf.Sobol(scramble=False), **options)


def test_asking_in_its_batches_gives_the_runs_of_explore(tmp_path):
    for count in 6, 2:
        runs = rf.Campaign(SQUARE, store=tmp_path).ask(count)
        for part in runs.iloc[::-2], runs.iloc[::2]:
            rf.Campaign(SQUARE, store=tmp_path).tell(part.apply(wave, axis=1))
    result = rf.Campaign(SQUARE, store=tmp_path).result
    xr.testing.assert_equal(result, rf.explore(wave, SQUARE, 8, engine=ONE))
    xr.testing.assert_identical(result, rf.load(tmp_path))
    assert result.known_from.values.tolist() == [7] * 6 + [0] * 2


@pytest.mark.parametrize("method", [rf.Kriging(), rf.Covering(), rf.Sobol()], ids=str)
def test_pending_runs_count_and_explore_makes_them(method, tmp_path):
    campaign = rf.Campaign(SQUARE, method=method, store=tmp_path)
    runs = pd.concat([campaign.ask(2), rf.Campaign(SQUARE, store=tmp_path).ask(1), campaign.ask(2)])
    pd.testing.assert_frame_equal(runs, rf.to_frame(rf.design(SQUARE, 5, method=method)))
    campaign.tell(pd.Series({4: 9.0}))
    assert campaign.pending.index.tolist() == [1, 2, 3, 5]
    assert not campaign.result.attrs["complete"]
    result = rf.explore(lambda run: 1, SQUARE, 5, store=tmp_path)
    assert result.response.values[:, 0].tolist() == [1, 1, 1, 9, 1]


@pytest.mark.parametrize("seed", range(3))
def test_no_turns_of_several_writers_lose_anything(seed, tmp_path):
    rng, expected = np.random.default_rng(seed), {}
    campaigns = [quick(store=tmp_path) for _ in range(3)]
    for _ in range(20):
        campaign = campaigns[rng.integers(3)]
        if (waiting := [n for n, y in expected.items() if y is None]) and rng.random() < 0.8:
            run = int(rng.choice(waiting))
            expected[run] = 1.0
            campaign.tell(pd.Series({run: 1.0}))
        elif rng.random() < 0.5:
            assert campaign.result.attrs["complete"] == (bool(expected) and not waiting)
        else:
            expected |= dict.fromkeys(campaign.ask(2).index)
        assert campaigns[0].pending.index.tolist() == [n for n, y in expected.items() if y is None]
    assert list(expected) == list(range(1, len(expected) + 1))


def test_writers_wait_for_their_turn(tmp_path):
    runs = quick(store=tmp_path).ask(4)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: quick(store=tmp_path).tell(pd.Series({n: n})), runs.index))
    assert quick(store=tmp_path).result.response.values[:, 0].tolist() == [1, 2, 3, 4]


def test_telling_writes_one_small_file_and_lists_none(tmp_path, monkeypatch):
    campaign, sizes = quick(store=tmp_path), []
    campaign.ask(500)
    campaign.tell(pd.Series({1: 1.0}))
    monkeypatch.setattr(Folder, "names", pytest.fail)
    monkeypatch.setattr(Folder, "write", lambda self, key, data: sizes.append(len(data)))
    campaign.tell(pd.Series({500: 1.0}))
    assert len(sizes) == 1
    assert sizes[0] < 5000


def test_a_sheet_has_results_failures_and_runs_not_yet_made(tmp_path, caplog):
    campaign = quick()
    sheet = campaign.ask(4).assign(well=list("ABCD"), y=[1.5, "failed", None, 2])
    sheet.to_csv(tmp_path / "sheet.csv")
    campaign.tell(pd.read_csv(tmp_path / "sheet.csv", index_col="n"))
    result = campaign.result
    np.testing.assert_array_equal(result.response[:, 0], [1.5, np.nan, np.nan, 2])
    assert result.failure.values.tolist() == ["", "failed", "", ""]
    assert result.well.values.tolist() == list("ABCD")
    assert "stay pending: 3." in caplog.text
    campaign.tell(sheet.assign(y=[1.5, 7, 8, 2], z=1))
    assert campaign.result.response.values.tolist() == [[1.5, 1], [7, 1], [8, 1], [2, 1]]
    assert campaign.result.attrs["complete"]


def test_a_series_holds_whatever_a_simulator_gave():
    campaign = quick()
    runs = campaign.ask(4)
    campaign.tell(pd.Series({1: {"y": 1, "u": [1, 2]}, 2: OSError("down"), 3: "diverged"}))
    campaign.tell(2 * runs["x1"].loc[[4]])
    result = campaign.result
    np.testing.assert_array_equal(result.response.sel(output="y"), [1, np.nan, np.nan, 0.5])
    assert result.failure.values.tolist() == ["", "OSError: down", "diverged", ""]
    assert result.u[0].values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("told", "said"),
    [
        (pd.Series([1.0, 2.0]), "index 0"),
        (pd.Series({2: 1.0, 9: 1.0}), "numbered 1 to 3"),
        (pd.Series([1.0, 2.0], [2, 2]), "two rows"),
        (pd.Series({2: 1.0, 1: 6.0}), "already has another 'response'"),
        (pd.Series({2: 1.0, 1: "failed"}), "already has a result"),
        (pd.Series({2: "1,5"}), "plain number"),
        (pd.DataFrame({"x1": [0.75, 0.5], "response": 1}, [2, 3]), "Correct the index"),
        (np.ones(3), "DataFrame or Series"),
    ],
)
def test_results_in_doubt_are_refused_whole(told, said):
    campaign = quick()
    campaign.ask(3)
    campaign.tell(pd.Series({1: 5.0}))
    with pytest.raises(BAD_INPUT, match=said):
        campaign.tell(told)
    np.testing.assert_array_equal(campaign.result.response[:, 0], [5, np.nan, np.nan])


def test_initial_runs_bring_their_results_or_are_pending():
    done = pd.DataFrame({"x1": [0.1, 0.2, 0.3], "x2": 0.9, "y": [1, "failed", None]})
    campaign = quick(initial=done)
    assert campaign.pending.index.tolist() == [3]
    campaign.tell(campaign.ask(1).assign(y=4))
    np.testing.assert_array_equal(campaign.result.response[:, 0], [1, np.nan, np.nan, 4])
    assert campaign.result.failure.values.tolist() == ["", "failed", "", ""]


def test_other_settings_and_too_many_runs_are_refused(tmp_path):
    quick(store=tmp_path).ask(1)
    with pytest.raises(rf.InputError, match="seed"):
        quick(store=tmp_path, seed=1)
    campaign = rf.Campaign(rf.Space({"a": [1, 2, 3]}))
    campaign.ask(2)
    with pytest.raises(rf.InputError, match="only 1 distinct"):
        campaign.ask(2)


def test_telling_again_finds_what_was_kept_under_another_name():
    campaign = quick()
    campaign.ask(1)
    for _ in range(2):
        campaign.tell({1: {"dT/dt": [1, 2], "mesh [mm]": "fine"}})
    assert not [name for name in campaign.result if name.endswith(("_text", "_curve"))]
    with pytest.raises(rf.InputError, match="already has another"):
        campaign.tell({1: {"dT/dt": [1, 3]}})


def test_a_column_of_run_numbers_must_agree_with_the_index():
    campaign = quick()
    sheet = campaign.ask(3).assign(y=[5, 6, 7]).reset_index()[["n", "y"]]
    with pytest.raises(rf.InputError, match="set_index"):
        campaign.tell(sheet.iloc[1:])
    campaign.tell(sheet.set_axis([1, 2, 3]))
    assert campaign.result.response.values.tolist() == [[5], [6], [7]]


def test_remarks_beside_a_number_are_kept_and_a_cell_may_be_a_series():
    campaign = quick()
    campaign.ask(2)
    with pytest.raises(rf.InputError, match="no name"):
        campaign.tell({1: [[1], [1, 2]]})
    campaign.tell({1: pd.Series({"y": 1, "z": 2}), 2: {"y": 3, "z": "diverged", "failure": "slow"}})
    result = campaign.result.sel(n=2)
    assert (result.z, result.failure_text, result.failure) == ("diverged", "slow", "")
