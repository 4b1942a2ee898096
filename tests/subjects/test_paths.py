"""One curve along each subject's (start, stop] rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests import jackknife
from tests.model_cases import TIMES, every_model, table

HEART = "Surv(start, stop, event) ~ age + transplant | surgery"
PATHS = pd.DataFrame(
    {
        "id": [1, 1, 2, 2, 2],
        "start": [0, 50, 10, 30, 200],
        "stop": [50, 900, 30, 200, 900],
        "age": [-5, -5, 4, 4, 6],
        "transplant": [0, 1, 0, 1, 1],
        "surgery": [0, 0, 0, 0, 1],
    }
)
PATH = pd.DataFrame(
    {"id": "a", "start": [20, 200, 380], "stop": [200, 380, 500], "x": [-1, 1.5, 0], "site": 1}
).assign(z=[0, 1, 1], v=[0.5, -0.5, 0], g=["a", "a", "b"])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_against_r(heart, reference, ties):
    res, times = sf.fit(HEART, heart, ties=ties), [20, 50, 100, 400]
    frame = res.get_prediction(PATHS.iloc[[1, 4, 0, 2, 3]], times, id="id").summary_frame()
    survival = res.predict_survival(PATHS, times, id="id")
    for subject, r in enumerate(reference("subjects")["paths"][ties], 1):
        own = frame[frame["subject"] == subject]
        assert_allclose(own["estimate"], r["estimate"][:4], rtol=1e-6)
        assert_allclose(own["se"], r["se"][:4], rtol=1e-6)
        assert_allclose(survival[subject], own["estimate"])
    assert_allclose(res.predict_cumhaz(PATHS, times, id="id"), -np.log(survival))


@every_model
def test_a_path_that_never_changes_gives_the_usual_curve(case):
    res = case.fit(table())
    fixed = PATH.assign(start=[0, 200, 380], x=1.5, z=1, v=0.5, g="b")
    options = {"what": case.curve} | ({"cause": 1} if case.model == "CauseSpecificCox" else {})
    if case.model in ("FineGray", "IncidenceRegression"):
        with pytest.raises(sf.SurvformulaError, match="CauseSpecificCox"):
            res.predict_incidence(fixed, TIMES, id="id")
        return
    along = res.get_prediction(fixed, TIMES, id="id", **options).summary_frame()
    expected = res.get_prediction(fixed.iloc[:1], TIMES, **options).summary_frame()
    assert_allclose(along[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-7)


@pytest.mark.parametrize("form", ["exponential", "plug-in"])
def test_incidence_is_the_sum_over_event_times(form):
    data = table()
    res = sf.fit("Event(time, cause) ~ x | g", data)
    days = np.arange(501.0)
    steps = np.zeros((2, 501))
    for k in (0, 1):
        for _, row in PATH.iterrows():
            own = np.diff(res.predict_cumhaz(row, days, cause=k + 1).iloc[:, 0], prepend=0)
            steps[k] += own * (days > row["start"]) * (days <= row["stop"])
    total = steps.sum(axis=0)
    share = -np.expm1(-total) / np.maximum(total, 1e-300) if form == "exponential" else 1
    expected = np.cumsum(np.exp(total - total.cumsum()) * steps[0] * share)
    found = res.predict_incidence(PATH, days, id="id", cause=1, form=form)
    assert_allclose(found["a"], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "options", "wanted"),
    [
        ("Event(time, masked) ~ x | z", {"cause_model": "~ time + x"}, {"cause": 1}),
        ("Surv(time, status) ~ z + tv(x)", {"bandwidth": 300.5, "tau": 700.5, "grid": 5}, {}),
        ("Surv(time, status) ~ x | site", {"stratum_model": "~ v"}, {}),
    ],
)
def test_errors_are_the_jackknife(formula, options, wanted):
    data = table(n=90)
    clusters = data.index % 9

    def frame(weights):
        res = sf.fit(formula, data, weights=weights, cluster=clusters, tol=1e-11, **options)
        return res.get_prediction(PATH, TIMES, id="id", **wanted).summary_frame()

    expected = jackknife.covariance(lambda w: frame(w)["estimate"], len(data), clusters=clusters)
    assert_allclose(frame(None)["se"], np.sqrt(np.diag(expected)), rtol=1e-4)


def test_where_a_curve_is_known(heart):
    res = sf.fit(HEART, heart, id="id")
    with pytest.warns(sf.SurvformulaWarning, match="subjects 1, 2 .* at 1000.0 are NaN"):
        found = res.predict_survival(PATHS, [1000, 5, 900], id="id")
    assert found.loc[1000].isna().all() and found.loc[900].notna().all() and found.loc[5, 2] == 1
    with pytest.warns(sf.SurvformulaWarning, match="gap between rows for subject 2"):
        found = res.predict_survival(PATHS.drop(index=3), [30, 200], id="id")
    assert found.loc[30, 2] == found.loc[200, 2]
    whole = res.get_prediction(PATHS, id="id")
    assert whole.quantile(0.5)["estimate"].notna().all()

    # Along the fitted rows, the cumulative hazards add up to the number of events.
    cumhaz = sf.fit(HEART, heart, ties="breslow").predict_cumhaz(id="id")
    assert_allclose(cumhaz.max().sum(), heart["event"].sum())


def test_refusals(heart):
    res = sf.fit(HEART, heart)
    with pytest.raises(sf.SurvformulaError, match="overlap in time for subject 1"):
        res.predict_survival(PATHS.assign(start=[0, 40, 10, 30, 200]), id="id")
    with pytest.raises(sf.SurvformulaError, match="need each row's start and stop"):
        res.predict_survival(PATHS.drop(columns="start"), id="id")
    with pytest.raises(sf.SurvformulaError, match="'stop' is missing in"):
        res.predict_survival(PATHS.assign(stop=[50, np.nan, 30, 200, 900]), id="id")
    res = sf.fit("Surv(time, status) ~ x | site", table(), stratum_model="~ v")
    with pytest.raises(sf.SurvformulaError, match="needs the stratum of every row"):
        res.predict_survival(PATH.drop(columns="site"), id="id")
    res = sf.fit("Surv(time, status) ~ x", table(), dist="weibull")
    with pytest.raises(sf.SurvformulaError, match="leave out id="):
        res.get_prediction(PATH, TIMES, "hazard", id="id")
