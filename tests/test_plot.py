import io
import itertools

import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.text import Text

import rayfill as rf
from rayfill.errors import BAD_INPUT, InputError
from tests import oracle

SETS = {"candidates": 64, "quadrature": 128}
HOSTILE = r"$\broken{$"


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return [text.get_text() for text in figure.findobj(Text)]


def report_on(domain, n=6, **settings):
    return rf.evaluate(rf.design(domain, n, **SETS), domain, test_points=256, **settings)


@pytest.fixture(scope="module")
def results():
    methods = ["halton", {"name": "covering", "label": f"_{HOSTILE}"}]
    study = {"dim": [2, 3], "n": 6, "method": methods, "seed": [0, 1, 2], "test_points": 256}
    return rf.sweep(study | SETS, store=None)


def test_trajectories_are_normalised_as_in_the_paper_with_the_proved_band():
    box = rf.Box([0, 0, 0], [2, 2, 2])
    report, n = report_on(box, budget=0), np.arange(1, 7)
    radius, quantile = rf.plot.trajectories(report).axes
    unit = 2 * oracle.volume_bound(n, 3)
    np.testing.assert_allclose(radius.lines[0].get_ydata(), report["covering_radius"] / unit)
    np.testing.assert_allclose(
        quantile.lines[0].get_ydata(), report["covering_quantile"] * n ** (1 / 3)
    )
    band = radius.collections[0].get_paths()[0].vertices
    tops = [band[band[:, 0] == size, 1].max() for size in n]
    np.testing.assert_allclose(tops, report["covering_radius_upper"] / unit)


def test_a_setting_that_a_method_lacks_gives_no_second_curve():
    study = {"dim": 2, "n": 6, "method": ["sobol", "covering"], "q": [1, 10], "test_points": 64}
    figure = rf.plot.trajectories(rf.sweep(study | SETS, store=None))
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels == ["sobol", "covering, q=1", "covering, q=10"]


def test_a_study_has_one_median_curve_for_each_setting(results):
    figure = rf.plot.trajectories(results, "sampled_radius", sizes=range(2, 99), normalise=False)
    medians = results["sampled_radius"].median("seed").values.reshape(4, 6)[:, 1:]
    np.testing.assert_allclose([line.get_ydata() for line in figure.axes[0].lines], medians)
    assert f"dim=3, _{HOSTILE}" in drawn(figure)


def test_compare_along_numbers_and_labels(results):
    medians = results["covering_radius"].median("seed")
    lines = rf.plot.compare(results, n=4).axes[0].lines
    np.testing.assert_allclose([line.get_ydata() for line in lines], medians.sel(n=4).T)
    figure = rf.plot.compare(results, "method")
    np.testing.assert_allclose(
        [line.get_xdata() for line in figure.axes[0].lines], medians[..., -1]
    )
    assert f"_{HOSTILE}" in drawn(figure)


def test_circles_have_the_covering_radius_in_the_domains_metric():
    space = rf.Space({HOSTILE: (300, 400), "k": rf.Log(1e-3, 1e3)})
    report = report_on(space)
    figure = rf.plot.design(report, n=4)
    ax, at = figure.axes[0], report.sel(n=4)
    (circles,) = (c for c in ax.collections if isinstance(c, PolyCollection))
    for path, point in zip(circles.get_paths(), report["points"].values[:4], strict=True):
        offsets = space.embed(path.vertices) - space.embed(point[None])
        np.testing.assert_allclose(np.linalg.norm(offsets, axis=1), at["covering_radius"].item())
    np.testing.assert_array_equal(ax.lines[0].get_xydata()[0], at["hole"])
    assert [text.get_text() for text in ax.texts] == ["1", "2", "3", "4"]
    assert ax.get_yscale() == "log"
    assert HOSTILE in drawn(figure)


@pytest.mark.parametrize(
    "domain",
    [
        rf.Space({"x": (0, 1), "c": [HOSTILE, "b"]}),
        rf.Space({"i": rf.Integer(1, 4), "j": rf.Integer(0, 9)}),
        rf.Space({"x": (0, 1), "fixed": [3]}),
        rf.Simplex(2),
        rf.Table(np.random.default_rng(0).random((20, 2))),
    ],
    ids=repr,
)
def test_every_kind_of_domain_is_drawn(domain):
    report = report_on(domain, 3)
    assert "3" in drawn(rf.plot.design(report, domain=domain))
    assert len(rf.plot.trajectories(report).axes[0].lines[0].get_ydata()) == 3


def test_a_padded_run_is_drawn_without_its_padding(results):
    run = results.sel({"dim": 2, "method": "halton", "seed": 0})
    assert len(rf.plot.design(run).axes[0].texts) == 6


def test_pairs_are_in_the_users_units():
    space = rf.Space({HOSTILE: (300, 400), "k": rf.Log(1e-7, 1e6), "c": [HOSTILE + "!", "b"]})
    made = rf.design(space, 8, **SETS)
    figure = rf.plot.pairs(made)
    np.testing.assert_array_equal(
        figure.axes[1].collections[0].get_offsets(), made["points"].values[::-1, :2]
    )
    assert figure.axes[1].get_yscale() == "log"
    assert {HOSTILE, HOSTILE + "!"} <= set(drawn(figure))
    assert len(rf.plot.pairs(made, "k", n=1).axes) == 1


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r: rf.plot.design(r), r"choose one, as in \.sel\(\{'dim': 2, 'method': 'halton'"),
        (lambda r: rf.plot.design(rf.best(r.sel(dim=3))), "3 factor"),
        (lambda r: rf.plot.pairs(rf.best(r.sel(dim=3)), ["x9"]), "no factor 'x9'"),
        (lambda r: rf.plot.pairs(rf.best(r.sel(dim=3)), n=7), "only 6 points"),
        (lambda r: rf.plot.pairs(np.zeros((3, 2))), "must be a rayfill result"),
        (lambda r: rf.plot.trajectories(r, "covering_radus"), "did you mean"),
        (lambda r: rf.plot.trajectories(r, sizes=[50]), "none of the sizes"),
        (lambda r: rf.plot.trajectories(dict.fromkeys("abcdef", r)), "too many"),
        (lambda r: rf.plot.trajectories(rf.design(rf.Cube(2), 2, **SETS)), "evaluate"),
        (lambda r: rf.plot.compare(r, "q"), "along dim, method, seed"),
        (lambda r: rf.plot.compare(r, n=7), "n=7"),
        (lambda r: rf.plot.compare(r, measure=["mesh_ratio"]), "did you mean"),
        (lambda r: rf.plot.compare(r, ax=Figure()), "one matplotlib Axes"),
    ],
)
def test_bad_input(results, draw, message):
    with pytest.raises(BAD_INPUT, match=message):
        draw(results)


def test_one_size_or_one_axes_will_do(results):
    ax = rf.plot.compare(results.sel(n=4)).axes[0]
    assert ax.get_ylabel().endswith("= 4")
    medians = results["covering_radius"].sel(n=4).median("seed")
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], medians.T)
    for sizes, expected in (3, [3]), (results["n"][4:], [5, 6]):
        ax = Figure().subplots()
        rf.plot.trajectories(results, "mesh_ratio", sizes=sizes, axes=ax)
        assert ax.lines[0].get_xdata().tolist() == expected


def test_no_circles_are_drawn_with_the_radius_of_other_points():
    box = rf.Box([0, 0], [1, 10])
    report = report_on(box)
    assert rf.plot.design(report.sel(n=slice(3, None))).axes[0].get_title() == "4 points"
    with pytest.raises(InputError, match="not the report of this design"):
        rf.plot.design(rf.design(box, 6, method=rf.Halton()), report)
    swapped = rf.plot.design(report.sel(factor=["x2", "x1"]), report).axes[0]
    assert swapped.get_xlim()[1] > report["points"].max()
    np.testing.assert_array_equal(swapped.lines[0].get_xydata()[0], report["hole"][-1, ::-1])


def test_tick_labels_of_a_pair_plot_keep_apart():
    space = rf.Space({"a": (1e-4, 3e-4), "b": (1e5, 3e5), "c": rf.Log(2, 8)})
    figure = rf.plot.pairs(rf.design(space, 32, method=rf.Sobol()))
    figure.draw_without_rendering()
    boxes = [
        text.get_window_extent()
        for ax in figure.axes[:-1]  # the last holds the colour bar
        for text in ax.get_xticklabels(which="both")
        if text.get_text() and ax.get_xlim()[0] <= text.get_position()[0] <= ax.get_xlim()[1]
    ]
    boxes.sort(key=lambda box: box.x0)
    assert len(boxes) >= 7
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_relevance_and_learning_show_the_results_own_numbers():
    x = np.random.default_rng(0).random((20, 3))
    outputs = {"$a": x[:, 2] ** 2 + x[:, 0] / 3, "flat": np.ones(20), "_b": np.sin(3 * x[:, 2])}
    design = rf.design(rf.Cube(3), 1, initial=x, response=outputs, candidates=64)
    figure = rf.plot.relevance(design)
    (ax,) = figure.axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x3", "x1", "x2"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["$a", "_b"]
    widths = [bar.get_width() for bar in ax.containers[0]]
    np.testing.assert_allclose(widths, design.relevance.values[0, [2, 0, 1]])
    (line,) = rf.plot.learning(design.sel(output="_b")).axes[0].lines
    assert line.get_xydata()[-1].tolist() == [20, design.loo_error.values[2]]
    for result, said in [
        (design.sel(output="flat"), "No output"),
        (design[["points"]], "response="),
    ]:
        with pytest.raises(InputError, match=said):
            rf.plot.learning(result)


def test_ordered_numbers_are_drawn_at_their_values_with_circles():
    figure = rf.plot.design(report_on(rf.Space({"T": [100, 10, 20], "x": (0, 1)})))
    (circles,) = figure.findobj(PolyCollection)
    centres = [
        (path.vertices[:, 0].min() + path.vertices[:, 0].max()) / 2 for path in circles.get_paths()
    ]
    assert set(np.round(centres, 1)) <= {10, 20, 100}


def test_runs_that_lack_a_factor_are_drawn_in_a_margin():
    report = report_on(rf.Space({"T": (0, 1), "k": rf.When("T > 0.5", rf.Log(1, 9))}))
    for figure in rf.plot.design(report), rf.plot.pairs(report):
        assert "inactive" in drawn(figure)


def test_long_labels_leave_the_panels_of_a_pair_plot_their_size():
    def smallest_side(length):
        levels = [letter * length for letter in "abc"]
        space = rf.Space({"a" * length: levels, "b" * length: levels, "c": (0, 1)})
        figure = rf.plot.pairs(rf.design(space, 5, **SETS))
        drawn(figure)
        return min(min(ax.get_position().size * figure.get_size_inches()) for ax in figure.axes)

    assert smallest_side(100) > 0.7 * smallest_side(2)
