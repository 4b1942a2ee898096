"""The options of curve plots, against the numbers that they stand for."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import survformula as sf
from survformula.errors import SurvformulaError
from survformula.report.plots import pvalue_text

LUNG, PBC = sf.datasets.load("lung"), sf.datasets.load("pbc")
BY_SEX = "Surv(time, status) ~ sex"
CURVES = sf.survfit(BY_SEX, LUNG)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def series(ax):
    return [line for line in ax.lines if line.get_linestyle() != "None"]


def texts(ax):
    return [text.get_text() for text in ax.texts]


def counts(ax):
    cells = [t for t in ax.texts if t.get_text().isdigit()]
    return [(t.xy[0], int(t.get_text())) for t in cells]


def at_risk(times):
    return [(t, (LUNG["time"][LUNG["sex"] == sex] >= t).sum()) for sex in (1, 2) for t in times]


@pytest.mark.parametrize("labels", [["M", "F"], {2: "F", "sex=1": "M"}])
def test_labels_and_colours_reach_their_own_curve_and_counts(labels):
    ax = CURVES.plot(labels=labels, colors={2: "red"})
    women = series(ax)[1]
    assert (legend(ax), women.get_label(), women.get_color()) == (["M", "F"], "F", "red")
    assert women.get_xdata()[-1] == LUNG["time"][LUNG["sex"] == 2].max()
    assert [t.get_color() for t in ax.texts if t.get_text() == "F"] == ["red"]


def test_curves_of_one_colour_differ_in_dashes():
    assert [line.get_linestyle() for line in series(CURVES.plot(colors="k"))] == ["-", "--"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"sex=3": "x"}}, "Did you mean 'sex=[12]'"),
        ({"labels": ["a"]}, "one entry for each"),
        ({"labels": ["a", "a"]}, "two curves"),
        ({"colors": ["red", "blew"]}, "'blew'"),
        ({"percent": True, "what": "cumhaz"}, "percent="),
        ({"pvalue": 0.03}, "survdiff"),
    ],
)
def test_bad_options_are_refused_before_drawing(options, message):
    with pytest.raises(SurvformulaError, match=message):
        CURVES.plot(**options)
    assert not pyplot.get_fignums()


def test_a_legend_by_position_names_the_curves():
    ax = CURVES.plot()
    keys = ax.legend(["M", "F"]).legend_handles
    assert [(key.get_color(), key.get_linestyle()) for key in keys] == [
        (line.get_color(), "-") for line in series(ax)
    ]


def test_numbers_at_risk_follow_the_limits_and_the_ticks():
    ax = CURVES.plot()
    ax.set_xlim(0, 400)
    ax.figure.draw_without_rendering()
    assert counts(ax) == at_risk(ax.get_xticks()) and ax.get_xticks().max() == 400
    assert all(ax.figure.bbox.contains(*text.get_window_extent().max) for text in ax.texts)
    ax = pickle.loads(pickle.dumps(ax))
    ax.set_xticks([0, 180, 365])
    ax.figure.draw_without_rendering()
    assert counts(ax) == at_risk([0, 180, 365])
    ax = CURVES.plot(at_risk=[0, 100, 900])
    ax.set_xlim(0, 400)
    assert counts(ax) == at_risk([0, 100])


def test_percent_changes_only_the_ticks():
    ax = CURVES.plot(percent=True)
    ax.figure.draw_without_rendering()
    assert {round(t.get_position()[1], 9): t.get_text() for t in ax.get_yticklabels()}[1] == "100%"


@pytest.mark.parametrize(
    ("formula", "options", "name"),
    [
        (BY_SEX, {}, "Log-rank"),
        ("Surv(time, status) ~ I(age > 65) | sex", {}, "Log-rank (stratified)"),
        ("Surv(time, status) ~ I(age > 65)", {"weights": LUNG["age"] / 70}, "Log-rank (robust)"),
        ("Surv(time, status) ~ I(wt.loss > 5)", {"sampling_model": "~ age"}, "Log-rank (robust)"),
    ],
)
def test_the_pvalue_is_that_of_survdiff(formula, options, name):
    ax = sf.survfit(formula, LUNG, **options).plot(pvalue=True)
    assert pvalue_text(name, sf.survdiff(formula, LUNG, **options).pvalue) in texts(ax)


def test_pvalues_print_as_in_a_journal():
    printed = [pvalue_text("", p) for p in (1e-9, 0.0013, 0.04996, 0.0496, 0.31)]
    assert printed == [" p < 0.001", " p = 0.001", " p = 0.0500", " p = 0.0496", " p = 0.31"]
    ax = CURVES.plot(pvalue=sf.survdiff(BY_SEX, LUNG, rho=1))
    assert "Harrington–Fleming test p < 0.001" in texts(ax)


def test_no_pvalue_is_printed_for_curves_that_it_does_not_test():
    late, adjusted = sf.survfit(BY_SEX, LUNG, start_time=200), sf.fit(BY_SEX + " + age", LUNG)
    for curves in (late, adjusted.standardize("sex")):
        with pytest.raises(SurvformulaError, match="no rank test"):
            curves.plot(pvalue=True)


def test_log_minus_log():
    ax = CURVES.plot(what="loglog")
    frame = CURVES.summary_frame().query("group == 'sex=2' and events > 0")
    drawn = dict(series(ax)[1].get_xydata())
    np.testing.assert_allclose(frame["time"].map(drawn), np.log(-np.log(frame["estimate"])))
    assert ax.get_xscale() == "log"


def test_competing_risks_by_group_get_a_panel_for_each_cause():
    formula = "Event(time, status) ~ sex"
    curves = sf.survfit(formula, PBC)
    axes = curves.plot(pvalue=True, labels={"cause 2": "Death", "m": "Men"}).figure.axes
    assert [ax.get_title() for ax in axes] == ["cause 1", "Death"]
    for cause, ax in enumerate(axes, 1):
        assert legend(ax) == ["sex=f", "Men"]
        last = curves.summary_frame(cause=cause)["estimate"].iloc[-1]
        assert series(ax)[1].get_ydata()[-1] == pytest.approx(last)
        assert pvalue_text("Gray's test", sf.survdiff(formula, PBC, cause=cause).pvalue) in texts(
            ax
        )
    assert len(legend(curves.plot(pyplot.subplots()[1]))) == 4
    assert curves.plot(cause=2, labels={"cause 2": "Death"}).get_title() == "Death"
    with pytest.raises(SurvformulaError, match="3 axes for 2 causes"):
        curves.plot(pyplot.subplots(3)[1])


def test_predicted_curves_are_named_by_what_differs():
    res = sf.fit("Surv(time, status) ~ log(age) + ph.karno | sex", LUNG)
    new = pd.DataFrame({"age": [50, 70], "ph.karno": 80, "sex": [1, 2], "unused": [1, 2]})
    assert legend(res.get_prediction(new).plot()) == ["age=50, sex=1", "age=70, sex=2"]
    ax = res.get_prediction(new, times=[100]).plot(labels={1: "Old"}, colors=["r", "g"])
    assert legend(ax) == ["age=50, sex=1", "Old"] and ax.lines[-1].get_color() == "g"
    assert legend(res.get_prediction(new.set_axis(["Al", "Bo"])).plot()) == ["Al", "Bo"]


def test_plot_ph_takes_a_factor():
    res = sf.fit("Surv(time, status == 2) ~ age + C(edema)", PBC)
    scaled = res.residuals("scaled_schoenfeld").iloc[:, 1:]
    for ax, name in zip(res.plot_ph("C(edema)").figure.axes, scaled, strict=True):
        np.testing.assert_allclose(ax.collections[0].get_offsets()[:, 1], scaled[name])
    assert legend(res.plot_ph("C(edema)", ax=pyplot.subplots()[1])) == list(scaled)


def test_plot_incidence_starts_at_the_first_entry():
    data = PBC.assign(exit=PBC["age"] + PBC["time"] / 365.25)
    ax = sf.fit("Event(age, exit, status) ~ albumin", data).plot_incidence({"albumin": 3.5})
    assert ax.get_xlim()[0] == data["age"].min()


def test_a_plot_takes_the_labels_of_a_table():
    labels = {"sex": "Sex", "sex=1": "Men"}
    assert legend(CURVES.plot(labels=labels)) == ["Men", "Sex=2"]
    assert legend(CURVES.plot(labels={"sex": {1: "M", 2: "F"}})) == ["M", "F"]
    crossed = sf.survfit("Surv(time, status) ~ factor(sex) + I(age > 60)", LUNG)
    names = legend(crossed.plot(labels={**labels, "I(age > 60)": "Old"}))
    assert names == ["Men, Old=False", "Men, Old=True", "Sex=2, Old=False", "Sex=2, Old=True"]
    predicted = sf.fit(BY_SEX, LUNG).get_prediction({"sex": [1, 2]})
    assert legend(predicted.plot(labels=labels)) == ["Men", "Sex=2"]
    causes = sf.survfit("Event(time, (status - 1) * sex) ~ 1", LUNG)
    assert legend(causes.plot(labels={"cause=1": "Relapse"})) == ["Relapse", "cause 2"]


def test_a_label_for_a_value_comes_before_one_for_a_variable_of_that_name():
    data = LUNG.assign(treated=np.where(LUNG["sex"] == 1, "control", "treated"))
    ax = sf.survfit("Surv(time, status) ~ treated", data).plot(labels={"treated": "Drug"})
    assert legend(ax) == ["treated=control", "Drug"]
