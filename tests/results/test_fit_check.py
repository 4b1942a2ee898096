from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survformula as sf
from survformula.core.regression import Names, fit_regression
from survformula.results.fit_check import FitCheck
from tests import jackknife

DRAWS = 20_000


class Case:
    """A regression on x for outcomes of which a fifth are unknown."""

    def __init__(self, n, levels, *, cluster_size=1, tied=0.0):
        rng = np.random.default_rng(5)
        self.time = rng.exponential(size=n).round(4)
        self.time[rng.random(n) < tied] = 0.7
        self.x = np.column_stack([np.ones(n), rng.standard_normal(n) + self.time])
        self.codes = np.where(rng.random(n) < 0.2, -1, rng.integers(levels, size=n))
        self.weights = rng.uniform(0.5, 2, n)
        self.clusters = np.arange(n) // cluster_size
        self.names = Names("cause_model", ("Intercept", "x"), tuple("123"[:levels]))
        self.times = np.unique(self.time[self.codes >= 0])

    def fit(self, weights):
        return fit_regression(self.x, self.codes, self.names, weights=weights)

    def sums(self, weights):
        """The definition, as times × outcomes."""
        probabilities = self.fit(weights).probabilities()
        residuals = (self.codes[:, None] == np.arange(probabilities.shape[1])) - probabilities
        sums = (self.time <= self.times[:, None]) * (self.codes >= 0) * weights @ residuals
        return sums[:, 1:] if sums.shape[1] == 2 else sums

    def check(self, draws=DRAWS):
        design = SimpleNamespace(
            nobs=len(self.time),
            clusters=self.clusters,
            response=SimpleNamespace(stop=self.time, time_name="days"),
            case_weights=lambda: self.weights,
        )
        return FitCheck(self.fit(self.weights), self.codes, design, 0.05, draws, 1)


@pytest.mark.parametrize(
    "case",
    [
        Case(60, 2),
        Case(60, 2, cluster_size=2),
        Case(60, 3, cluster_size=2),
        Case(400, 3, cluster_size=4),
        Case(800, 2, cluster_size=8, tied=0.5),
    ],
    ids=["binary", "clustered", "three outcomes", "thinned", "thinned around a heavy tie"],
)
def test_the_null_law_is_that_of_multipliers_on_the_jackknife(case):
    check, root = case.check(), np.sqrt(case.clusters.max() + 1)
    observed = case.sums(case.weights) / root
    assert_allclose(check.frame.index, case.times)
    assert_allclose(check.frame, observed, atol=1e-10)
    assert check.statistic == pytest.approx(np.abs(observed).max())

    influence = jackknife.influence(case.sums, case.weights, clusters=case.clusters) / root
    multipliers = np.random.default_rng(2).standard_normal((DRAWS, len(influence)))
    suprema = np.abs(multipliers @ influence.reshape(len(influence), -1)).max(axis=1)
    assert check.critical_value == pytest.approx(np.quantile(suprema, 0.95), rel=0.025)
    assert check.pvalue == pytest.approx(np.mean(suprema >= check.statistic), abs=0.03)


def test_other_links_take_the_expected_information(pbc):
    data = pbc.dropna(subset="protime")
    terms = "~ time + age + log(bili) + edema + log(protime)"
    res = sf.fit("Surv(time, status == 2) ~ age", data, event_model=terms, event_link="cauchy")
    time, logs = data["time"].to_numpy(), np.log(data[["bili", "protime"]].to_numpy())
    x = np.c_[np.ones(len(data)), time, data["age"], logs[:, 0], data["edema"], logs[:, 1]]
    eta = x @ res.auxiliary["event_model"].params.to_numpy()
    m, gradient = stats.cauchy.cdf(eta), stats.cauchy.pdf(eta)[:, None] * x
    weighted, before = gradient.T / (m * (1 - m)), time <= np.unique(time)[:, None]
    paths = before - before @ gradient @ np.linalg.solve(weighted @ gradient, weighted)
    paths *= ((data["status"] == 2).to_numpy() - m) / np.sqrt(len(data))
    suprema = np.abs(paths @ np.random.default_rng(2).standard_normal((len(data), DRAWS))).max(0)

    check = res.check_fit(draws=DRAWS)
    assert check.critical_value == pytest.approx(np.quantile(suprema, 0.95), rel=0.025)
    # With the observed information, the p-value would be 0.05.
    assert check.pvalue < 0.01


def test_a_model_saturated_in_time_has_nothing_to_test(stanford2):
    data = stanford2.assign(time=np.digitize(stanford2["time"], [100, 1000]) + 1)
    res = sf.fit("Surv(time, status) ~ age", data, event_model="~ C(time)")
    check = res.check_fit()
    assert (check.statistic, check.pvalue) == (0, 1)
    assert "nothing to test" in res.summary().as_text()


def test_a_statistic_past_every_draw_is_reported_as_a_bound(pbc):
    res = sf.fit("Surv(time, status == 2) ~ age", pbc, event_model="~ age")
    check = res.check_fit(draws=199)
    assert check.pvalue == 1 / 200
    assert "p < 0.01" in repr(check)
    assert "p &lt; 0.01" in check._repr_html_()
    with pytest.raises(sf.SurvformulaError, match="too few"):
        res.check_fit(draws=10)


def test_the_plot_shows_the_outcome_that_strays_furthest():
    check = Case(60, 3).check(draws=200)
    ax = check.plot()
    assert np.abs(ax.lines[0].get_ydata()).max() == check.statistic
    assert_allclose(ax.lines[-1].get_ydata(), -check.critical_value)
    assert ax.get_xlabel() == "days"
    assert_allclose(check.plot(outcome=2).lines[0].get_ydata(), check.frame["2"])
    with pytest.raises(sf.SurvformulaError, match="outcome"):
        check.plot(outcome="relapse")
