"""Robust tests of proportional hazards, and curves and tests at their edges."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula.estimators.nonparametric import rank_scores
from tests import jackknife
from tests.model_cases import table


def test_the_robust_test_of_proportional_hazards_is_the_jackknife():
    data = table(n=60)
    weights, clusters = np.random.default_rng(0).uniform(50, 900, 60), data.index // 3
    time, x, failed = (data[name].to_numpy() for name in ("time", "x", "status"))

    def fit(weights, **options):
        return sf.fit("Surv(time, status) ~ x", data, weights=weights, ties="breslow", **options)

    def score(weights):
        risks = (time >= time[:, None]) * weights * np.exp(fit(weights, tol=1e-12).params["x"] * x)
        return (weights * failed * time) @ (x - risks @ x / risks.sum(axis=1))

    expected = score(weights) ** 2 / jackknife.covariance(score, weights, clusters=clusters).item()
    for unit in (1e-15, 1, 1e15):
        test = fit(weights * unit, cluster=clusters).test_ph("identity")
        assert_allclose(test["statistic"], expected, rtol=1e-6)


@pytest.mark.parametrize("response", ["Surv(time, status)", "Event(time, cause)"])
def test_no_test_of_a_robust_fit_depends_on_the_unit_of_the_weights(response):
    data, weights = table(), np.random.default_rng(0).uniform(0.5, 2, 160)
    fits = [sf.fit(f"{response} ~ x + g", data, weights=weights * unit) for unit in (1, 1000.1)]
    pd.testing.assert_frame_equal(*(res.test_ph() for res in fits))
    shown = [str(res.summary()).partition("coef")[2] for res in fits]
    assert shown[0] == shown[1]


def test_an_early_lone_death_leaves_the_test_of_proportional_hazards_as_it_was():
    data = table().assign(entry=lambda d: 100 + d["v"])
    data["exit"] = data["time"] + 101
    early = pd.DataFrame([{"entry": 10, "exit": 20, "status": 1, "x": 0.0}])
    formula = "Surv(entry, exit, status) ~ x"
    res = sf.fit(formula, pd.concat([data, early], ignore_index=True))
    pd.testing.assert_frame_equal(res.test_ph(), sf.fit(formula, data).test_ph())
    res.plot_ph("x")


def test_a_log_rank_test_of_a_measured_variable_warns(lung):
    with pytest.warns(sf.SurvformulaWarning, match="of the 42 groups that 'age' makes .* cut"):
        sf.survdiff("Surv(time, status) ~ age", lung)
    assert sf.survdiff("Surv(time, status) ~ cut(age, 3)", lung).df == 2
    sf.survdiff("Surv(time, status) ~ age", lung, weights=np.full(228, 5))


def test_a_subject_who_changes_group_is_at_risk_in_one():
    rows = {"start": [0, 3, 0, 0], "stop": [3, 9, 5, 8], "status": [0, 1, 1, 0], "g": list("abaa")}
    curves = sf.survfit("Surv(start, stop, status) ~ g", rows, id=[1, 1, 2, 3])
    assert curves.summary_frame([0, 3, 4])["at_risk"].tolist() == [3, 3, 2, 0, 0, 1]


def test_a_curve_that_has_reached_zero_stays_there():
    rows = {"time": [1, 2, 3, 1, 4, 9], "cause": [1, 2, 1, 1, 0, 0], "g": list("aaabbb")}
    curves = sf.survfit("Surv(time, cause > 0) ~ g", rows)
    assert_allclose(curves.summary_frame(8)["estimate"], [0, 2 / 3])
    assert_allclose(curves.compare("a", "b", times=8)["estimate"], -2 / 3)
    with pytest.warns(sf.SurvformulaWarning, match="ends at 9 in group g=b"):
        assert_allclose(curves.summary_frame(10)["estimate"], [0, np.nan])
    with pytest.warns(sf.SurvformulaWarning, match="ends at 3 in group g=a"):
        assert_allclose(curves.summary_frame(8, "cumhaz")["estimate"], [np.nan, 1 / 3])
    incidence = sf.survfit("Event(time, cause) ~ g", rows).summary_frame(8, cause=1)
    assert_allclose(incidence["estimate"], [2 / 3, 1 / 3])


def test_the_log_rank_test_in_blocks_is_the_same(monkeypatch):
    data = table(n=600).assign(
        entry=lambda d: d["time"] * (d.index % 4) / 5, k=lambda d: d.index % 23
    )

    def run():
        formula = "Surv(entry, time, status) ~ k | g"
        return sf.survdiff(formula, data, rho=1, weights=1 + data.index % 3)

    whole = run()
    monkeypatch.setattr(rank_scores, "_CELLS_AT_ONCE", 1)
    monkeypatch.setattr(sf.limits, "MAX_RESULT_CELLS", 1000)
    parts = run()
    pd.testing.assert_frame_equal(parts.frame, whole.frame)
    pd.testing.assert_frame_equal(parts.covariance, whole.covariance)
