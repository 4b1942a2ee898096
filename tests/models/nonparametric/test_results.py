import pickle

import numpy as np
import pandas as pd
import pytest

import survformula as sf

SMALL = {"time": [1, 2, 2, 4, 5, 6], "status": [1, 1, 0, 1, 0, 0], "g": list("ababab")}


def test_a_curve_by_hand():
    res = sf.survfit("Surv(time, status) ~ 1", SMALL)
    frame = res.summary_frame([0.5, 2, 6])
    np.testing.assert_allclose(frame["estimate"], [1, 2 / 3, 4 / 9])
    np.testing.assert_allclose(frame["se"][:2], [0, 2 / 3 * np.sqrt(1 / 30 + 1 / 20)])
    counts = frame[["at_risk", "events", "censored"]].to_numpy().tolist()
    assert counts == [[6, 0, 0], [5, 2, 1], [1, 1, 2]]
    assert res.restricted_mean().loc["all", "estimate"] == pytest.approx(1 + 5 / 6 + 4 / 3 + 8 / 9)
    assert res.quantile(1 / 3).loc["all", "estimate"] == 3  # The middle of the flat from 2 to 4.


def test_rows_that_have_not_entered_are_not_at_risk():
    data = {"start": [0, 0, 3, 3], "stop": [2, 5, 5, 6], "status": [1, 1, 0, 0]}
    frame = sf.survfit("Surv(start, stop, status) ~ 1", data).summary_frame([0, 2, 3, 3.1, 6])
    assert frame["at_risk"].tolist() == [2, 2, 1, 3, 1]


def test_nothing_is_extrapolated():
    res = sf.survfit("Surv(time, status) ~ g", SMALL)
    with pytest.warns(sf.SurvformulaWarning, match="ends at 5 in group g=a"):
        frame = res.summary_frame(5.5)
    assert frame["estimate"].isna().tolist() == [True, False]
    with pytest.warns(sf.SurvformulaWarning, match="not extrapolated"):
        assert res.restricted_mean(5.5)["estimate"].isna().tolist() == [True, False]
    assert res.restricted_mean()["tau"].tolist() == [5, 5]
    finished = sf.survfit("Surv(time) ~ 1", SMALL).restricted_mean(100)
    assert finished["estimate"].item() == pytest.approx(np.mean(SMALL["time"]))


@pytest.mark.parametrize("cov_type", ["nonrobust", "robust"])
def test_a_group_without_events_has_a_flat_curve(cov_type):
    data = {**SMALL, "status": [0, 1, 0, 1, 0, 0]}
    res = sf.survfit("Surv(time, status) ~ g", data, cov_type=cov_type)
    assert res.summary_frame(5).iloc[0][["estimate", "se", "lower"]].tolist() == [1, 0, 1]
    assert res.median().loc["g=a"].isna().all()
    assert "not reached" in res.summary().as_text()
    res.plot()
    with pytest.raises(sf.SurvformulaError, match="too few events"):
        res.survival_band("a")


def test_incidences_and_survival_add_to_one(table):
    res = sf.survfit("Event(time, status) ~ sex", table("mgus2"), weights="fractional")
    failed = res.summary_frame().groupby(["group", "time"])["estimate"].sum().to_numpy()
    np.testing.assert_allclose(failed + res.summary_frame(what="survival")["estimate"], 1)
    areas = sum(res.restricted_mean(200, cause=cause)["estimate"] for cause in (None, 1, 2))
    np.testing.assert_allclose(areas, 200)


def test_labelled_causes_and_their_quantiles(pbc):
    pbc["end"] = pbc["status"].map({0: "alive", 1: "transplant", 2: "death"})
    res = sf.survfit("Event(time, end) ~ 1", pbc, censored="alive")
    frame = res.summary_frame(cause="death")
    first = [
        frame.loc[frame[side] >= 0.25, "time"].min() for side in ("estimate", "upper", "lower")
    ]
    assert res.quantile(0.25, cause="death").iloc[0].tolist() == first
    assert "transplant" in res.summary().as_text()
    with pytest.raises(sf.SurvformulaError, match="Name one cause"):
        res.incidence_band()


def test_ways_to_name_a_group(pbc):
    res = sf.survfit("Surv(time, status == 2) ~ factor(edema) | sex", pbc)
    row = pbc[(pbc["edema"] == 0) & (pbc["sex"] == "m")].head(1)
    names = [res.groups[1], (0, "m"), {"edema": 0, "sex": "m"}, row, row.iloc[0]]
    alone = sf.survfit("Surv(time, status == 2) ~ 1", pbc.query("edema == 0 and sex == 'm'"))
    for name in names:
        pd.testing.assert_frame_equal(res.survival_band(name).frame, alone.survival_band().frame)
    for name, message in [(None, "Name one"), ((2, "m"), "no group"), ({"sex": "m"}, "edema")]:
        with pytest.raises(sf.SurvformulaError, match=message):
            res.survival_band(name)


def test_plot_has_curves_marks_and_numbers_at_risk():
    ax = sf.survfit("Surv(time, status) ~ g", SMALL).plot(at_risk=[0, 3])
    curve, marks = ax.lines[:2]
    assert curve.get_ydata()[0] == 1
    assert curve.get_xydata()[-1].tolist() == pytest.approx([5, 2 / 3])
    assert list(marks.get_xdata()) == [2, 5]
    texts = [text.get_text() for text in ax.texts]
    assert texts == ["Number at risk", "g=a", "3", "1", "g=b", "3", "2"]


def test_results_pickle_and_print(lung):
    for function in (sf.survfit, sf.survdiff):
        res = function("Surv(time, status) ~ sex + cluster(inst)", lung)
        text = res.summary().as_text()
        assert pickle.loads(pickle.dumps(res)).summary().as_text() == text
        assert "1 missing inst" in text
        assert "only 18 clusters" in res._repr_html_()


@pytest.mark.parametrize(
    ("start", "status", "message"), [(1, 1, "stays at zero"), (2, 0, "nobody is at risk")]
)
def test_an_empty_risk_set_is_reported(start, status, message):
    data = {"start": [0, start, start], "stop": [1, 3, 4], "status": [status, 1, 0]}
    with pytest.warns(sf.SurvformulaWarning, match=message):
        res = sf.survfit("Surv(start, stop, status) ~ 1", data)
    assert message in " ".join(res.summary().as_text().split())


def test_a_group_never_at_risk_costs_a_degree_of_freedom(lung):
    extra = pd.concat([lung, pd.DataFrame({"time": [1], "status": [1], "sex": [3]})])
    with pytest.warns(sf.SurvformulaWarning, match="1 degrees of freedom, not 2"):
        test = sf.survdiff("Surv(time, status) ~ sex", extra)
    assert test.statistic == pytest.approx(sf.survdiff("Surv(time, status) ~ sex", lung).statistic)


@pytest.mark.parametrize(
    ("function", "formula", "options", "message"),
    [
        (sf.survfit, "Surv(time, status) ~ tv(g)", {}, "names groups"),
        (sf.survfit, "Surv(time, status) ~ g", {"weight": "time"}, "Did you mean 'weights'"),
        (sf.survfit, "Surv(time, status) ~ g", {"censored": 1}, "belongs to an Event"),
        (sf.survfit, "Surv(time, status) ~ g", {"cluster": "g"}, "one cluster"),
        (sf.survfit, "Event(time, status) ~ g", {"method": "nelson-aalen"}, "belongs to a Surv"),
        (sf.survdiff, "Surv(time, status) ~ 1 | g", {}, "no groups to compare"),
        (sf.survdiff, "Surv(time, status) ~ I(time > 0)", {}, "needs two"),
        (sf.survdiff, "Surv(time, status) ~ g | g", {}, "cannot be compared"),
        (sf.survdiff, "Surv(time, status) ~ g", {"rho": "1"}, "rho must"),
        (sf.survdiff, "Surv(time, status) ~ g", {"cause": 1}, "needs an Event"),
        (sf.survdiff, "Surv(time, status) ~ g", {"cluster": "g"}, "many clusters"),
        (sf.survdiff, "Event(time, status) ~ g", {"cause": 2}, "does not occur"),
        (sf.survdiff, "Event(time, time % 3) ~ g", {}, "Name one cause"),
        (sf.survdiff, "Event(time, status) ~ g", {"cluster": "time"}, "no robust form"),
        (sf.survdiff, "Event(time / 2, time, status) ~ g", {}, "one row per subject"),
    ],
)
def test_bad_input(function, formula, options, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        function(formula, SMALL, **options)


def test_a_negative_variance_in_grays_test_is_refused():
    # Other causes take most of group 1, and then nearly everyone left fails at once.
    cells = [(1, 1, 0, 10), (1, 2, 1, 90), (2, 1, 1, 30), (2, 2, 0, 2)]
    data = pd.DataFrame(cells, columns=["time", "cause", "g", "count"])
    with pytest.raises(sf.SurvformulaError, match="variance is negative"):
        sf.survdiff("Event(time, cause) ~ g", data, weights="count", cause=1)


def test_bad_requests():
    res = sf.survfit("Surv(time) ~ g", SMALL)
    for request, message in [
        (lambda: res.difference_band("a", "g=a"), "the same"),
        (lambda: res.survival_band("a", interval=(1, 5)), "zero from time 5"),
        (lambda: res.quantile(50), "between 0 and 1"),
        (lambda: res.restricted_mean(-1), "tau must"),
        (lambda: res.summary_frame(cause=1), "needs an Event"),
    ]:
        with pytest.raises(sf.SurvformulaError, match=message):
            request()
