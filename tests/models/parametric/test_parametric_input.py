"""Interval responses, and what a parametric model refuses or warns of."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf

RIGHT, INTERVAL = "Surv(time, status) ~ z", "Surv(lo, hi, type='interval2') ~ z"


def test_every_spelling_of_an_open_end_gives_one_fit(visits):
    expected = sf.fit(INTERVAL, visits, dist="weibull")
    lo, hi = visits["lo"], visits["hi"]
    code = np.select([hi.isna(), lo == hi, lo.isna()], [0, 1, 2], 3)
    days = {name: pd.to_timedelta(visits[name], unit="D") for name in ("lo", "hi")}
    for formula, columns in [
        (INTERVAL, {"lo": lo.fillna(0), "hi": hi.fillna(np.inf)}),
        (INTERVAL, {"lo": lo.fillna(-np.inf), "hi": hi.astype("Int64")}),
        (INTERVAL, {"hi": hi * (1 - 1e-14)}),
        (INTERVAL, days),
        ("Surv(time=lo, time2=hi, type='interval2') ~ .", {}),
        (
            "Surv(a, b, code, type='interval') ~ z",
            {"a": lo.fillna(hi), "b": hi.where(code == 3), "code": code},
        ),
    ]:
        res = sf.fit(formula, visits[["lo", "hi", "z"]].assign(**columns), dist="weibull")
        assert_allclose([*res.params, res.llf], [*expected.params, expected.llf], rtol=1e-9)


def test_rows_that_say_nothing_change_nothing_and_gaps_are_counted(visits):
    idle = pd.DataFrame({"lo": [np.nan, 0], "hi": [np.nan, np.inf], "z": 1.0})
    res = sf.fit(INTERVAL, pd.concat([visits, idle]), dist="spline")
    assert_allclose(res.params, sf.fit(INTERVAL, visits, dist="spline").params, rtol=1e-6)
    assert "1 missing lo" in str(res.summary())


def with_row(data, **values):
    data = data.astype(dict.fromkeys(values, float))
    data.loc[7, list(values)] = list(values.values())
    return data


@pytest.mark.parametrize(
    ("formula", "row", "options", "message"),
    [
        (RIGHT, {"time": 0}, {}, "time is 0 in row 7.*logarithm"),
        (INTERVAL, {"lo": 0, "hi": 0}, {"dist": "spline"}, "time is 0 in row 7"),
        (INTERVAL, {"lo": 9, "hi": 8}, {}, "lower end is above the upper in row 7"),
        (INTERVAL, {"lo": -1}, {}, "'lo' is negative in row 7"),
        (INTERVAL, {"lo": np.inf}, {}, "'lo' is not finite in row 7"),
        (INTERVAL, {"lo": -np.inf, "hi": np.inf}, {}, "both ends are open in row 7"),
        ("Surv(lo, hi, type='interval2', entry=time) ~ z", {}, {}, "entry 'time' is not before"),
        ("Surv(time, time, status + 2, type='interval') ~ z", {}, {}, "has the values 4"),
        (INTERVAL, {}, {"event_model": "~ z"}, "does not take left or interval censoring"),
        (f"{RIGHT} + tv(sex)", {}, {}, r"does not take tv\(\).*dist='spline'"),
        (RIGHT, {}, {"df": 3}, "does not take df="),
        (RIGHT, {}, {"dist": "weibul"}, "Did you mean 'weibull'"),
        (RIGHT, {}, {"scale": 0}, "scale"),
        (RIGHT, {}, {"dist": "gompertz", "scale": 1}, "no scale to fix"),
        (f"{RIGHT} | sex", {}, {"dist": "exponential"}, "own scale"),
        (RIGHT, {}, {"dist": "spline", "df": 0}, "df"),
        (RIGHT, {}, {"dist": "spline", "knots": [300, 5]}, "rising times"),
        (RIGHT, {}, {"dist": "spline", "tv_df": 1}, r"belongs to tv\(\)"),
        (f"{RIGHT} + sex | sex", {}, {"dist": "spline"}, "'sex' is constant"),
        (f"{RIGHT} | I(whole == 1 & family > 74)", {}, {"dist": "spline"}, "no events in stratum"),
        ("Event(time, status) ~ z", {}, {}, "No model covers"),
        (
            "Surv(ifelse(time > 300, 300, 0), ifelse(time > 300, 2000, 300), type='interval2') ~ z",
            {},
            {"dist": "spline"},
            "only 2 different times.*df=1",
        ),
    ],
)
def test_refusals(formula, row, options, message, visits):
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.fit(formula, with_row(visits, **row), **({"dist": "weibull"} | options))


def test_a_term_cannot_take_a_parameters_name(visits):
    with pytest.raises(sf.SurvformulaError, match=r"name of a parameter.*I\(shape\)"):
        sf.fit("Surv(time, status) ~ shape", visits.assign(shape=visits["z"]), dist="gompertz")


def test_gompertz_takes_an_event_at_time_zero(visits):
    res, near = (sf.fit(RIGHT, with_row(visits, time=t), dist="gompertz") for t in (0, 1e-4))
    assert_allclose([*res.params, res.llf], [*near.params, near.llf], rtol=1e-5)


@pytest.mark.parametrize(
    "response",
    [
        "Surv(lo, hi, type='interval2')",
        "Surv(time, status, type='left')",
        "Surv(time, time + 9, status, type='interval')",
    ],
)
def test_everything_else_refuses_an_interval_response(response, visits):
    formula = f"{response} ~ sex"
    calls = [
        lambda: sf.fit(formula, visits),
        lambda: sf.fit(f"{formula} + tv(z)", visits),
        lambda: sf.fit(formula, visits, event_model="~ z"),
        lambda: sf.fit(formula, visits, link="logit"),
        lambda: sf.fit(formula.replace("Surv", "Event"), visits),
        lambda: sf.CoxPH.from_formula(formula, visits),
        lambda: sf.FineGray.from_formula(formula, visits, cause=1),
        lambda: sf.survdiff(formula, visits),
        lambda: sf.survsplit(response, visits, cuts=[100]),
        lambda: sf.survcheck(formula, visits, id="family"),
        lambda: sf.pyears(formula, visits),
    ]
    for call in calls:
        with pytest.raises(sf.SurvformulaError, match='dist="spline"'):
            call()


@pytest.mark.parametrize(
    ("data", "formula", "options", "message"),
    [
        ({"t": [5.0] * 6}, "Surv(t) ~ 1", {"dist": "weibull"}, r"'log\(scale\)' runs away"),
        (
            {"t": [1, 2, 3, 9, 9], "g": [0, 0, 0, 1, 1]},
            "Surv(t) ~ g | g",
            {"dist": "lognormal"},
            r"'log\(scale\)\[g=1\]' runs away",
        ),
        (
            {"t": [1, 2, 3, 4], "d": [0, 0, 0, 1]},
            "Surv(t, d) ~ 1",
            {"dist": "gompertz"},
            "'shape' runs away",
        ),
        ({"t": np.arange(1.0, 21)}, "Surv(t) ~ 1", {"dist": "gengamma"}, "shape Q runs away"),
        (
            {"t": [1, 2, 3, 4, 9]},
            "Surv(t) ~ 1",
            {"dist": "weibull", "maxiter": 1},
            "did not converge",
        ),
    ],
)
def test_a_fit_without_a_maximum_says_why(data, formula, options, message):
    with pytest.warns(sf.SurvformulaWarning, match=message):
        res = sf.fit(formula, data, **options)
    assert not res.converged and "Warning" in str(res.summary())


def test_a_spline_whose_hazard_goes_negative(visits):
    times = np.concatenate([np.linspace(1, 2, 40), np.linspace(50, 60, 40)])
    with pytest.warns(sf.SurvformulaWarning, match="hazard is negative at times from .*Lower df="):
        res = sf.fit("Surv(t) ~ 1", {"t": times}, dist="spline", df=3)
    assert res.predict_hazard({}, np.geomspace(1, 60)).min().item() < 0
    res = sf.fit("Surv(time, status) ~ tv(z)", visits, dist="spline", tv_df=1)
    with pytest.warns(sf.SurvformulaWarning, match="negative for these subjects"):
        res.predict_survival({"z": [-100, 100]}, 100)
