"""The likelihood against one written out with SciPy, and its derivatives against differences."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import survformula as sf
from survformula.estimators.parametric.distributions import Extreme, LogGamma, Logistic, Normal
from survformula.estimators.parametric.families import FAMILIES
from survformula.estimators.parametric.likelihood import Kind, row_terms
from survformula.estimators.parametric.problem import Problem
from tests import jackknife

EVERY_KIND = "Surv(lo, hi, type='interval2', entry=late)"
every_family = pytest.mark.parametrize("dist", FAMILIES)


@pytest.fixture(scope="module")
def data(visits):
    late = np.minimum(visits["entry"], visits["lo"].fillna(0))
    return visits.assign(late=late)


def natural_spline(knots, gamma, u):
    k = np.log(knots)
    share = (k[-1] - k[1:-1]) / (k[-1] - k[0])
    cubes = np.maximum(u[:, None] - k, 0) ** 3
    inner = cubes[:, 1:-1] - share * cubes[:, :1] - (1 - share) * cubes[:, -1:]
    return np.column_stack([u, inner]) @ gamma


def survival_of(res, params, z):
    """Each family's survival function as the manual states it, for the model `~ z`."""
    dist, eta, rest = res.dist, params[0] + params[1] * z, params[2:]
    scale = np.exp(rest[0]) if len(rest) else 1.0
    laws = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}
    laws |= {"exponential": stats.gumbel_l}
    shifted = {"extreme": stats.gumbel_l, "gaussian": stats.norm, "logistic": stats.logistic}

    def survival(t):
        if dist in shifted:
            return shifted[dist].sf((t - eta) / scale)
        t = np.maximum(t, 1e-30)
        if dist in laws:
            return laws[dist].sf((np.log(t) - eta) / scale)
        if dist == "gompertz":
            return np.exp(-np.exp(eta) * np.expm1(rest[0] * t) / rest[0])
        if dist == "gengamma":
            q = rest[1]
            tail = stats.gamma.sf if q > 0 else stats.gamma.cdf
            return tail(np.exp(q * (np.log(t) - eta) / scale) / q**2, q**-2)
        index = eta + natural_spline(res.knots, rest, np.log(t))
        return (stats.gumbel_l if dist == "spline" else stats.logistic).sf(index)

    return survival


def written_out(res, params, data):
    """Each row's log-likelihood. A density is a central difference of survival."""
    survival = survival_of(res, params, data["z"].to_numpy())
    lo, hi, entry = data["lo"].fillna(data["late"]), data["hi"], data["late"].to_numpy()
    lo, hi, exact = lo.to_numpy(), hi.to_numpy(), (lo == hi).to_numpy()
    chance = survival(lo) - np.where(np.isnan(hi), 0, survival(np.nan_to_num(hi, nan=1.0)))
    density = (survival(lo * (1 - 1e-4)) - survival(lo * (1 + 1e-4))) / (2e-4 * np.maximum(lo, 1))
    return np.log(np.where(exact, density, chance) / survival(entry))


@every_family
def test_the_fit_maximises_the_likelihood_written_out_under_late_entry(dist, data):
    if not FAMILIES[dist].positive:  # Cut off at zero, these have no maximum: see the next test.
        data = data.assign(late=data["late"].where(data["late"] > 0, -400))
    res = sf.fit(f"{EVERY_KIND} ~ z", data, dist=dist, weights="whole")
    params, root = res.params.to_numpy(), np.linalg.cholesky(res.cov_params())

    def loglik(step):
        return data["whole"] @ written_out(res, params + root @ step, data)

    assert_allclose(res.llf, loglik(0 * params), atol=1e-5)
    # In units of the covariance, the likelihood is level and its curvature is one.
    for step in 0.01 * np.eye(len(params)):
        up, down = loglik(step) - loglik(0 * step), loglik(-step) - loglik(0 * step)
        assert_allclose([(up - down) / 0.02, (up + down) / 1e-4], [0, -1], atol=2e-3)


@pytest.mark.parametrize("dist", ["gaussian", "extreme"])
@pytest.mark.filterwarnings("ignore:.*taken as delayed entry")
def test_under_late_entry_a_location_can_run_away(dist, data):
    with pytest.warns(sf.SurvformulaWarning, match="intercept runs away.*delayed entry"):
        assert not sf.fit(f"{EVERY_KIND} ~ z", data, dist=dist, weights="whole").converged


@every_family
def test_derivatives_away_from_the_maximum(dist, data):
    terms = "z + tv(wt.loss)" if "spline" in dist else "z"
    strata = "" if dist == "exponential" else "| sex"
    responses = [EVERY_KIND, "Surv(lo, hi, type='interval2')"]
    for response in responses:
        model = sf.model(f"{response} ~ {terms} {strata}", data.dropna(subset="wt.loss"), dist=dist)
        problem = Problem(model._design, model._options)
        theta = problem.start + 0.01 * np.cos(np.arange(len(problem.start)))
        theta[-1] -= 0.4 * (dist == "gengamma")
        evaluate, steps = problem.likelihood.evaluate, 1e-5 * np.eye(len(theta))
        pairs, at = [(evaluate(theta + h), evaluate(theta - h)) for h in steps], evaluate(theta)
        score = [(up.loglik - down.loglik) / 2e-5 for up, down in pairs]
        information = [(down.score - up.score) / 2e-5 for up, down in pairs]
        assert_allclose(at.score, score, rtol=1e-6, atol=1e-5)
        assert_allclose(at.information, information, rtol=1e-6, atol=1e-4)
        assert_allclose(problem.likelihood.scores(theta, model.nobs).sum(axis=0), at.score)


@pytest.mark.parametrize("dist", ["weibull", "gaussian", "gompertz", "gengamma", "spline-odds"])
@pytest.mark.filterwarnings("ignore:.*taken as delayed entry")
def test_robust_errors_are_the_infinitesimal_jackknife(dist, data):
    def fit(weights):
        options = {"weights": weights, "cluster": "family", "tol": 1e-10}
        return sf.fit(f"{EVERY_KIND} ~ z | sex", data, dist=dist, **options)

    def estimates(res):
        return np.append(res.params, res.predict_hazard({"z": 1, "sex": 2}, 300))

    weights = data["fractional"].to_numpy()
    res = fit(weights)
    curve = res._fit.curve(
        res._subjects({"z": 1, "sex": 2}), np.array([300.0]), res._request("hazard", None, None)
    )
    found = np.hstack([res._fit.uncertainty.influence, curve.process.dense()])
    se = np.linalg.norm(found, axis=0)
    for family in (0, 3):
        expected = jackknife.derivative(
            lambda w: estimates(fit(w)), weights, data["family"] == family
        )
        assert_allclose(found[family] / se, expected / se, atol=1e-5)


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "gengamma"])
def test_the_residuals_of_an_interval_follow_their_definitions(dist, data):
    res = sf.fit("Surv(lo, hi, type='interval2') ~ z", data, dist=dist)
    params, row = res.params.to_numpy(), data.loc[[1]].assign(late=0.0)
    assert row["lo"].item() < row["hi"].item()

    def loglik(change):
        return written_out(res, params + change, row).item()

    steps = np.eye(len(params))
    best = optimize.minimize_scalar(lambda shift: -loglik(shift * steps[0]), (-0.1, 0.1))
    deviance = np.sign(best.x) * np.sqrt(2 * (-best.fun - loglik(0)))
    assert_allclose(res.residuals("deviance")[1], deviance, rtol=1e-6)
    assert_allclose(res.residuals("response")[1], np.exp(res.predict()[1]) * np.expm1(best.x), 1e-5)
    score = [(loglik(1e-5 * step) - loglik(-1e-5 * step)) / 2e-5 for step in steps]
    assert_allclose(res.residuals("score").loc[1], score, rtol=1e-6)
    assert_allclose(res.residuals("dfbeta").loc[1], res.cov_params() @ score, rtol=1e-6)
    low, high = res.predict_cumhaz(row, [*row["lo"], *row["hi"]])[1]
    mean = stats.expon.expect(lb=low, ub=high, conditional=True)
    assert_allclose([res.residuals("coxsnell")[1], res.residuals()[1]], [mean, 1 - mean])


def test_martingale_residuals_are_events_less_expected_under_late_entry(data):
    res = sf.fit("Surv(entry, time, status) ~ z", data, dist="gompertz")
    survival = survival_of(res, res.params.to_numpy(), data["z"])
    expected = data["status"] - 1 + np.log(survival(data["time"]) / survival(data["entry"]))
    assert_allclose(res.residuals(), expected, atol=1e-10)
    early = sf.fit("Surv(0 * time, time, status) ~ z", data, dist="weibull").residuals("deviance")
    assert_allclose(
        early, sf.fit("Surv(time, status) ~ z", data, dist="weibull").residuals("deviance")
    )


@pytest.mark.parametrize(
    "standard",
    [
        Extreme(),
        Logistic(),
        Normal(),
        *map(LogGamma, (-3, -0.2, -0.011, -0.009, 0, 1e-7, 0.009, 0.5)),
    ],
    ids=lambda standard: f"{type(standard).__name__} {getattr(standard, 'q', '')}",
)
def test_tails_are_integrals_of_the_density_also_where_they_underflow(standard):
    def log_density(z):
        return standard.log_density(np.array([z]))[0][0]

    with np.errstate(all="ignore"):
        assert_allclose(
            integrate.quad(lambda z: np.exp(log_density(z)), -40, 120, points=[0])[0], 1
        )
        for z in (-800.0, -45.0, -4.0, -0.5, 0.5, 4.0, 12.0, 45.0):
            if (top := log_density(z)) < -1e6:
                continue
            width = np.sign(z) / max(abs(standard.log_density(np.array([z]))[1][0]), 0.3)
            area = integrate.quad(lambda s: np.exp(log_density(z + s * width) - top), 0, 60)[0]  # noqa: B023
            kind = Kind.RIGHT if z > 0 else Kind.LEFT
            value, first, second = row_terms(standard, kind, [np.array([z])])
            assert_allclose(value, top + np.log(area * abs(width)), rtol=1e-9)
            assert_allclose(first, -1 / (area * width), rtol=1e-7)
            assert np.isfinite(second) and second <= 1e-9
            ends = np.sort([z, z + 60 * width])[:, None]
            assert_allclose(row_terms(standard, Kind.INTERVAL, list(ends))[0], value, rtol=1e-6)


def test_a_large_fit_starts_from_a_few_rows_and_still_reaches_the_maximum(data):
    """One level is too rare to be among those rows."""
    many = pd.concat([data] * 180, ignore_index=True).assign(rare=lambda d: d.index.isin([1, 3]))
    counts = pd.concat([data.assign(n=180, rare=False), data.loc[[1, 3]].assign(n=1, rare=True)])
    counts.iloc[[1, 3], counts.columns.get_loc("n")] = 179
    for terms in ("z", "z + rare"):
        res = sf.fit(f"{EVERY_KIND} ~ {terms}", many, dist="spline")
        expected = sf.fit(f"{EVERY_KIND} ~ {terms}", counts, dist="spline", weights="n")
        for name in ("knots", "params", "bse", "llf", "bic"):
            assert_allclose(getattr(res, name), getattr(expected, name), rtol=1e-6, err_msg=name)
