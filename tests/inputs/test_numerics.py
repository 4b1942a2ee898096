"""Numerical safety of the Cox fit, against the partial likelihood summed in logarithms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import survformula as sf
from tests.model_cases import assert_same_fit, table


def by_definition(data, beta):
    """The log-likelihood, score and information of one covariate, for untied events."""
    x, eta = data.x.to_numpy(), (data.x * beta + data.o).to_numpy()
    start, stop = data.start.to_numpy(), data.stop.to_numpy()
    totals = np.zeros(3)
    for i in np.flatnonzero(data.status):
        at_risk = (start < stop[i]) & (stop[i] <= stop)
        log_total = logsumexp(eta[at_risk])
        shares = np.exp(eta[at_risk] - log_total)
        mean = shares @ x[at_risk]
        totals += eta[i] - log_total, x[i] - mean, shares @ (x[at_risk] - mean) ** 2
    return totals


@pytest.mark.parametrize("size", [20, 40, 200, 600])
@pytest.mark.parametrize("extreme", ["late", "early", "brief"])
def test_extreme_risk_scores_with_delayed_entry(size, extreme):
    rng = np.random.default_rng(1)
    start = rng.uniform(0, 10, 80)
    data = pd.DataFrame({"start": start, "stop": start + rng.exponential(2, 80)})
    data["status"], data["x"] = rng.random(80) < 0.8, rng.normal(size=80)
    high = {"late": start > 7, "early": data.stop < 4, "brief": data.stop - start < 0.4}[extreme]
    data["o"] = size * high
    res = sf.fit("Surv(start, stop, status) ~ x + offset(o)", data)
    loglik, score, information = by_definition(data, res.params["x"])
    assert abs(score) < 1e-6
    assert_allclose([res.llf, res.bse["x"]], [loglik, information**-0.5], rtol=1e-8)


@pytest.mark.parametrize("outlier", [1e3, 1e5])
def test_one_wild_covariate_value_is_not_taken_for_separation(outlier):
    rng = np.random.default_rng(2)
    x = rng.normal(size=80)
    data = pd.DataFrame({"x": x, "start": 0.0, "stop": 1 + rng.exponential(np.exp(-x))})
    data = data.assign(status=True, o=0.0)
    data.loc[0, ["x", "status"]] = -outlier, False
    res = sf.fit("Surv(start, stop, status) ~ x", data)
    loglik, score, information = by_definition(data, res.params["x"])
    assert abs(score) < 1e-5
    assert_allclose([res.llf, res.bse["x"]], [loglik, information**-0.5], rtol=1e-5)


def test_robust_errors_with_ties_survive_extreme_risk_scores():
    # Past e^100 the low-risk rows count for nothing until the others have gone.
    formula = "Surv(time %/% 50 + 1, status) ~ x + offset({} * early)"
    data = table().eval("early = time < 200")
    res, expected = (sf.fit(formula.format(k), data, cov_type="robust") for k in (900, 100))
    assert_same_fit(res, expected)


def test_strata_without_events_or_company_add_nothing():
    data = table()
    idle = data.head(6).assign(g=["d"] * 5 + ["e"], status=[0] * 5 + [1], x=1e6 * np.arange(6))
    res = sf.fit("Surv(time, status) ~ x + z | g", pd.concat([data, idle]))
    expected = sf.fit("Surv(time, status) ~ x + z | g", data)
    assert_allclose([*res.params, *res.bse], [*expected.params, *expected.bse], rtol=1e-6)
    assert res.predict_survival({"x": 0, "z": 0, "g": "d"}, [1.0]).iloc[0, 0] == 1


@pytest.mark.parametrize("size", [1e-29, 1e29])
def test_the_size_of_the_weights_does_not_change_a_robust_fit(size):
    data, formula = table(), "Surv(time, status) ~ x + z"
    res = sf.fit(formula, data, weights=(1 + data.z) * size, cov_type="robust")
    assert_same_fit(res, sf.fit(formula, data, weights=1 + data.z, cov_type="robust"))


@pytest.mark.parametrize("size, word", [(1e-200, "small"), (1e-155, "small"), (1e200, "large")])
def test_values_beyond_floating_point_are_not_called_constant(size, word):
    with pytest.raises(sf.SurvformulaError, match=f"too {word} to square"):
        sf.fit(f"Surv(time, status) ~ I(x * {size})", table())


def test_a_term_that_orders_the_events_is_flagged():
    with pytest.warns(sf.SurvformulaWarning, match="order.*infinite"):
        assert not sf.fit("Surv(time, status) ~ order", table().eval("order = -time")).converged


def test_a_clustered_fit_that_runs_away_gives_only_our_warnings():
    with pytest.warns(sf.SurvformulaWarning, match="both sides|did not converge"):
        res = sf.fit("Surv(time, status) ~ (time + z + g)^2 + cluster(v)", table(n=40))
    assert not res.converged
