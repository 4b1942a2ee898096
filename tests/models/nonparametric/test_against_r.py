import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import survformula as sf

R = json.loads((Path(__file__).parents[2] / "reference" / "nonparametric.json").read_bytes())


def cases(name):
    keys = ("data", "formula", "weights", "transform", "rho", "method")
    ids = [" ".join(str(case[key]) for key in keys if key in case) for case in R[name]]
    return pytest.mark.parametrize("case", R[name], ids=ids)


def check(actual, expected, what=""):
    expected = np.array(expected, dtype=float)
    np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=1e-9, err_msg=what)


def fit(case, table):
    with warnings.catch_warnings():
        # The tests of bad input check these.
        warnings.filterwarnings("ignore", "Dropped|For part of|Everyone", sf.SurvformulaWarning)
        cluster = "family" if case["clustered"] else None
        data = table(case["data"])
        return sf.survfit(case["formula"], data, weights=case["weights"], cluster=cluster)


def check_quartiles(quartiles, curve, expected):
    check(quartiles["estimate"], expected["quantiles"])
    for side in ("lower", "upper"):
        for (q, ours), theirs in zip(
            quartiles[side].items(), expected[f"quantiles_{side}"], strict=True
        ):
            # Of a limit that turns back, R's quantile() takes the time at which it is least
            # past q. We take the first time past q, as R's printed median does.
            past = curve[curve[side] < 1 - q - 1e-7]
            if len(past) and past[side].iloc[0] < past[side].max():
                assert ours == past["time"].iloc[0]
                check(past.loc[past[side].idxmax(), "time"], theirs)
            else:
                check(ours, theirs, side)


@cases("curves")
@pytest.mark.filterwarnings("ignore:There is only one subject in 'ph.ecog=3'")
def test_kaplan_meier_and_nelson_aalen(case, table):
    res, transform = fit(case, table), case["transform"]
    survival, cumhaz = res.summary_frame(transform=transform), res.summary_frame(what="cumhaz")
    medians, quartiles = res.median(transform=transform), res.quantile(transform=transform)
    means = res.restricted_mean(case["tau"])
    for group, expected in zip(res.groups, case["groups"], strict=True):
        rows = survival.index[survival["group"] == group][expected["at"]]
        for name in survival.columns[1:]:
            check(survival.loc[rows, name], expected[name], name)
        check(cumhaz.loc[rows, "estimate"], expected["cumhaz"])
        check(cumhaz.loc[rows, "se"], expected["cumhaz_se"], "cumhaz se")
        check(medians.loc[group], expected["median"], "median")
        check_quartiles(quartiles.loc[group], survival[survival["group"] == group], expected)
        check(means.loc[group, "estimate"], expected["mean"][0], "mean")
        # R keeps Greenwood's error for the mean of a robust fit; the jackknife checks ours.
        if res.cov_type == "nonrobust":
            check(means.loc[group, "se"], expected["mean"][1], "mean se")


@cases("chosen")
def test_table_at_chosen_times(case, lung):
    res = sf.survfit("Surv(time, status) ~ sex", lung, method=case["method"])
    frame = res.summary_frame(case["time"], transform="log")
    for name in frame.columns[1:]:
        check(frame[name], case[name], name)


@cases("incidence")
def test_aalen_johansen(case, table):
    res = fit(case, table)
    for state, cause in enumerate([None, 1, 2]):
        what = "incidence" if cause else "survival"
        frame = res.summary_frame(what=what, cause=cause, transform=case["transform"])
        cumhaz = res.summary_frame(what="cumhaz", cause=cause)
        means = res.restricted_mean(case["tau"], cause=cause)
        for group, expected in zip(res.groups, case["groups"], strict=True):
            times = frame.loc[frame["group"] == group, "time"]
            rows = times.index[times.searchsorted(np.array(expected["time"]) - 1e-6)]
            check(frame.loc[rows, "se"], expected["se"][state], f"se {state}")
            if case["clustered"]:
                continue
            for name in ("estimate", "lower", "upper"):
                check(frame.loc[rows, name], expected[name][state], f"{name} {state}")
            check(means.loc[group, "estimate"], expected["mean"][state], "mean")
            if cause:
                check(cumhaz.loc[rows, "estimate"], expected["cumhaz"][cause - 1])


@cases("cuminc")
def test_classical_variance_of_incidence_is_cmprsks(case, table):
    res = sf.survfit("Event(time, status) ~ sex", table("mgus2"), cov_type="nonrobust")
    frame = res.summary_frame(case["time"]).sort_values(["cause", "group", "time"])
    check(frame["estimate"], np.ravel(case["estimate"]))
    check(frame["se"] ** 2, np.ravel(case["variance"]))


@pytest.mark.filterwarnings("ignore:Dropped")
@cases("log_rank")
def test_log_rank(case, table):
    test = sf.survdiff(case["formula"], table(case["data"]), rho=case["rho"])
    check([test.statistic, test.pvalue], [case["statistic"], case["pvalue"]])
    check(test.frame.T, [case["rows"], case["observed"], case["expected"]])
    check(np.diag(test.covariance), case["variance"])
    assert test.df == len(case["rows"]) - 1


@cases("score")
@pytest.mark.filterwarnings("ignore:A robust variance has too few clusters")
def test_log_rank_with_entry_weights_and_clusters_is_the_cox_score_test(case, table):
    formula, data = case["formula"].replace("floor", "np.floor"), table("heart")
    check(sf.survdiff(formula, data).statistic, case["plain"])
    robust = sf.survdiff(formula, data, weights="fractional", cluster="id")
    check(robust.statistic, case["robust"])


@cases("gray")
def test_gray(case, table):
    for cause, statistic in enumerate(case["statistic"], 1):
        test = sf.survdiff(case["formula"], table(case["data"]), cause=cause, rho=case["rho"])
        check(test.statistic, statistic)
        assert test.df == case["df"]
