import io

import numpy as np
import pytest

import rayfill as rf

NAME = r"$\bad{ <b>"  # neither mathematics nor markup
SPACE = rf.Space({NAME: (0, 1), "k": rf.Log(1, 100), "salt": ["a", NAME]})


@pytest.fixture(scope="module")
def model():
    runs = rf.to_frame(rf.design(SPACE, 24, method=rf.Sobol(scramble=True)))
    y = (runs[NAME] + np.log(runs["k"]) + (runs["salt"] == "a")).to_numpy()
    wild = np.where(np.arange(24) == 5, -999, y)
    return rf.fit(runs, SPACE, {"y": y, "wild": wild, "p": np.outer(y, np.arange(9))})


def drawn(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return figure.axes


def test_bars_are_the_indices_largest_first(model):
    answer = model.sensitivity()
    (ax,) = drawn(rf.plot.sensitivity(answer, output="y"))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["k", "salt", NAME]
    totals = answer["total"].sel(output="y").values[[1, 2, 0]]
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches[3:]], totals)
    (ax,) = drawn(rf.plot.sensitivity(answer, output="p"))
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), answer["p_total"].sel(factor="k"))


def test_effects_and_the_optimum_have_a_panel_for_each_factor(model):
    answer, best = model.effects(), model.optimum("y", maximize=True)
    assert len(drawn(rf.plot.effects(answer.sel(factor="salt"), output="y"))) == 1
    at_one_place = rf.plot.effects(answer.isel(p_index=3), output="p")
    for figure in rf.plot.effects(answer, output="y"), at_one_place, rf.plot.optimum(best):
        axes = drawn(figure)
        assert (axes[0].get_xlabel(), axes[0].get_xscale(), len(axes)) == (
            "k (log scale)",
            "log",
            3,
        )
    assert axes[0].lines[-1].get_xydata().tolist() == [[100, best["mean"].item()]]


def test_the_share_above_the_limit_lies_on_its_curve(model):
    answer = model.exceedance(4, "y")
    (ax,) = drawn(rf.plot.exceedance(answer))
    assert np.interp(4, *ax.lines[0].get_data()) == pytest.approx(answer["share"].item(), abs=0.01)


def test_a_suspect_run_is_named_and_curves_have_bands(model):
    (ax,) = drawn(rf.plot.validation(model, output="wild"))
    assert [text.get_text() for text in ax.texts] == ["run 6"]
    assert not drawn(rf.plot.validation(model.validation, output="p"))[0].texts
    answer = model.predict(rf.design(SPACE, 2))
    (ax,) = drawn(rf.plot.prediction(answer, output="p"))
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], answer["p_mean"])
    (ax,) = drawn(rf.plot.prediction(answer, output="y"))
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), answer["mean"].sel(output="y"))


def test_the_wrong_answer_or_no_output_is_refused(model):
    with pytest.raises(rf.InputError, match="several outputs"):
        rf.plot.validation(model)
    with pytest.raises(rf.InputTypeError, match=r"model.exceedance\(limit\)"):
        rf.plot.exceedance(model.validation)
