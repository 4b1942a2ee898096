import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import survformula
from survformula.errors import SurvformulaError
from survformula.report import plots
from survformula.report.plots.thinning import thin_curves, thin_scatter

LABELS = {"xlabel": "Days", "ylabel": "Survival"}
# Not valid mathtext, so drawing fails if it is read as such.
ODD = r"_cost $\nonsense{$"


def band(size=4):
    estimate = np.linspace(1, 0.4, size)
    offsets = {"lower": -0.2, "upper": 0.2, "pointwise_lower": -0.1, "pointwise_upper": 0.1}
    columns = {"estimate": estimate} | {name: estimate + by for name, by in offsets.items()}
    return pd.DataFrame(columns, index=np.linspace(0, 30, size))


def at_risk(*names):
    return lambda times: pd.DataFrame(
        [120 - 5 * times.clip(max=24)] * len(names), list(names), times
    )


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def every_plot(frame, name):
    time, values, labels = frame.index, frame["estimate"], {"xlabel": name, "ylabel": name}
    return {
        "band": lambda **k: plots.plot_band(frame, step=True, label=name, **labels, **k),
        "forest": lambda **k: plots.plot_forest(frame.head(1).set_axis([name]), xlabel=name, **k),
        "curves": lambda **k: plots.plot_curves(
            {name: frame}, marks={name: time}, at_risk=at_risk(name), **labels, **k
        ),
        "points": lambda **k: plots.plot_points({name: frame.head(20)}, **labels, **k),
        "stacked": lambda **k: plots.plot_stacked(values.to_frame(name), **labels, **k),
        "process": lambda **k: plots.plot_process(time, values, [-values], bound=2, **labels, **k),
        "residuals": lambda **k: plots.plot_residuals(
            time, values, frame, ticks={10: name}, **labels, **k
        ),
        "criterion": lambda **k: plots.plot_criterion(values, chosen=10, **labels, **k),
    }


KINDS = list(every_plot(band(), ""))


@pytest.mark.parametrize("kind", KINDS)
def test_labels_are_drawn_literally(kind):
    ax = every_plot(band(), ODD)[kind]()
    stream = io.StringIO()
    with pyplot.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(stream, format="svg")
    assert f">{ODD}<" in stream.getvalue()
    if kind in ("band", "curves", "stacked"):
        assert legend(ax)[0].startswith("_cost")


@pytest.mark.parametrize("kind", KINDS)
def test_large_inputs_are_thinned_onto_the_given_axes(kind):
    _, ax = pyplot.subplots()
    assert every_plot(band(100_000), "x")[kind](ax=ax) is ax
    assert len(pyplot.get_fignums()) == 1
    assert max(len(line.get_xdata()) for line in ax.lines) < 10_000
    for collection in ax.collections:
        assert len(collection.get_offsets()) <= 20_000
        assert all(len(path) < 40_000 for path in collection.get_paths())


def test_matplotlib_is_not_imported_until_needed():
    code = "import sys, survformula.report.plots; sys.exit('matplotlib' in sys.modules)"
    subprocess.run(
        [sys.executable, "-c", code], check=True, cwd=Path(survformula.__path__[0]).parent
    )


def test_an_array_of_axes_is_refused():
    with pytest.raises(SurvformulaError, match="one matplotlib Axes"):
        plots.plot_band(band(), step=True, ax=pyplot.subplots(1, 2)[1], **LABELS)


def test_a_band_shows_its_frame_as_right_continuous_steps():
    frame = band()
    ax = plots.plot_band(
        frame, step=True, level=0.9, reference=0.5, reference_label="Cox", **LABELS
    )
    names = ["estimate", "pointwise_lower", "pointwise_upper"]
    for line, name in zip(ax.lines[:3], names, strict=True):
        np.testing.assert_array_equal(line.get_ydata(), frame[name])
        assert line.get_drawstyle() == "steps-post"
    # From time 10 to 20 the band is 0.6 to 1.0.
    shade = ax.collections[0].get_paths()[0]
    inside = shade.contains_points([(19, 0.59), (11, 0.61), (19, 0.99), (11, 1.01)])
    assert inside.tolist() == [False, True, True, False]
    assert legend(ax) == ["90% simultaneous band", "90% pointwise limits", "Cox"]


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("limit", [np.nan, np.inf, 1e300])
def test_a_band_may_have_wild_limits(limit, log):
    frame = band()
    frame.loc[20, ["lower", "upper"]] = 0, limit
    ax = plots.plot_band(frame, step=True, log=log, **LABELS)
    ax.figure.draw_without_rendering()
    assert ax.collections[0].get_paths()[0].contains_point((19, 0.8))


def test_each_call_takes_a_new_style_until_the_axes_are_cleared():
    _, ax = pyplot.subplots()
    for name in "abcdefgh":
        plots.plot_band(band(), step=True, label=name, ax=ax, **LABELS)
    styles = [(line.get_color(), line.get_linestyle()) for line in ax.lines[:8]]
    assert len(set(styles)) == 8
    assert legend(ax) == [*"abcdefgh", "95% simultaneous band", "95% pointwise limits"]
    keys = ax.legend(list("ABCDEFGH")).legend_handles
    assert [(key.get_color(), key.get_linestyle()) for key in keys] == styles
    ax.clear()
    assert plots.plot_band(band(), step=True, ax=ax, **LABELS).lines[0].get_color() == styles[0][0]


def test_censoring_marks_sit_on_the_curve_after_its_drop():
    ax = plots.plot_curves({"a": band()}, marks={"a": [9.9, 10, 25]}, **LABELS)
    np.testing.assert_allclose(ax.lines[1].get_xydata(), [[9.9, 1], [10, 0.8], [25, 0.6]])


@pytest.mark.parametrize("name", ["b", "a name too long to stand beside its counts"])
@pytest.mark.parametrize("layout", [None, "tight", "constrained"])
def test_numbers_at_risk_stay_in_the_figure_under_their_times(layout, name):
    figure, ax = pyplot.subplots(layout="constrained" if layout == "constrained" else None)
    for label in ("a", name):
        plots.plot_curves({label: band()}, at_risk=at_risk(label), ax=ax, **LABELS)
    if layout == "tight":
        figure.tight_layout()
    figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in [*ax.texts, ax.xaxis.label]]
    for place, box in enumerate(boxes):
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
        assert not any(box.overlaps(other) for other in boxes[:place])
    middles = [t.get_window_extent().intervalx.mean() for t in ax.texts if t.get_text() == "45"]
    assert middles == pytest.approx([ax.transData.transform((15, 0))[0]] * 2, abs=1)


def test_stacked_areas_accumulate():
    ax = plots.plot_stacked(pd.DataFrame({"a": [0, 0.1], "b": [0, 0.3]}), **LABELS)
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([0.1, 0.4])
    assert legend(ax) == ["b", "a"]


def test_a_second_forest_is_matched_by_name():
    first = pd.DataFrame({"estimate": [1.5, 2], "lower": 1.0, "upper": 3.0}, index=["a", "$b"])
    ax = plots.plot_forest(first, xlabel="HR")
    plots.plot_forest(first.set_axis(["$b", "c"]), xlabel="HR", ax=ax)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["a", r"\$b", "c"]
    squares = [line for line in ax.lines if line.get_marker() == "s"]
    assert squares[1].get_xydata().round(1).tolist() == [[1.5, 1.2], [2, 2.2]]
    assert ax.yaxis_inverted()


def test_an_unbounded_interval_becomes_arrows():
    frame = pd.DataFrame({"estimate": [2, 5], "lower": [1, 0], "upper": [3, np.inf]})
    ax = plots.plot_forest(frame, xlabel="HR")
    ax.figure.draw_without_rendering()
    assert [arrow.xy for arrow in ax.texts] == [(0, 1), (1, 1)]
    assert 0.5 < ax.get_xlim()[0] < ax.get_xlim()[1] < 10


def test_an_empty_forest_is_refused():
    with pytest.raises(SurvformulaError, match="no coefficients"):
        plots.plot_forest(band().head(0), xlabel="HR")


def test_thinning_keeps_ends_and_spikes():
    rng = np.random.default_rng(0)
    x, y = np.sort(rng.exponential(size=100_000)), rng.normal(size=100_000)
    spikes = np.arange(1234, 100_000, 5000)
    y[spikes] = 50 * (-1) ** np.arange(len(spikes))
    y[:500] = np.nan
    shuffle = rng.permutation(len(x))
    at, values = thin_curves(x[shuffle], y[shuffle])
    assert np.isin(x[[0, -1, *spikes]], at).all()
    np.testing.assert_array_equal(values, y[np.searchsorted(x, at)])


def test_a_thinned_scatter_keeps_its_outliers():
    x, y = np.random.default_rng(0).normal(size=(2, 200_000))
    y[[5, 6, 7]] = 40, -30, np.nan
    kept = thin_scatter(x, y)[1]
    assert (kept.min(), kept.max()) == (-30, 40)


def test_a_long_name_leaves_the_forest_its_room():
    frame = pd.DataFrame({"estimate": 2.0, "lower": 1.0, "upper": 3.0}, index=["long_name_" * 9])
    ax = plots.plot_forest(frame, xlabel="HR")
    ax.figure.draw_without_rendering()
    assert ax.get_window_extent().width / ax.figure.dpi > 3


@pytest.mark.parametrize(("lower", "upper"), [(0.9, 1.2), (0.56, 3.3), (0.6, 7), (0.3, 50)])
def test_a_ratio_axis_has_ticks_on_both_sides_of_one(lower, upper):
    frame = pd.DataFrame({"estimate": [1.0], "lower": lower, "upper": upper})
    ax = plots.plot_forest(frame, xlabel="HR")
    low, high = ax.get_xlim()
    ticks = [tick for tick in ax.get_xticks() if low <= tick <= high]
    assert min(ticks) < 1 < max(ticks) and len(ticks) <= 10


def test_a_crowd_of_curves_has_no_legend():
    assert plots.plot_curves(dict.fromkeys(range(30), band()), **LABELS).get_legend() is None
