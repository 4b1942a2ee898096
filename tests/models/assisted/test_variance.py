import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survformula as sf
from survformula.inference import multipliers
from tests import jackknife

# A variance is checked whether or not the event model fits.
pytestmark = pytest.mark.filterwarnings("ignore:check_fit.. rejects")

FORMULA = "Surv(time, status) ~ age + score + offset(age / 90) | sex"
SUBJECTS = {"age": [55.0, 70.0], "score": [0.5, -0.2], "sex": [1, 2]}
A, B = ({name: values[i] for name, values in SUBJECTS.items()} for i in range(2))
TIMES = [100.0, 200.0, 300.0]


@pytest.mark.parametrize(
    ("event_model", "link", "replace", "cluster"),
    [
        ("~ log(time) + age + family", "logit", "all", None),
        ("~ time + age", "cauchy", "all", "family"),
        ("~ time + score | sex", "probit", "missing", "family"),
        ("~ 0 + time + age", "cloglog", "missing", "family"),
        ("~ time + age | I(time >= 400)", "logit", "all", "family"),
    ],
)
def test_robust_errors_are_the_jackknife(trial, event_model, link, replace, cluster):
    status = trial["status"] * (trial["time"] < 400)
    data = trial.assign(time=trial["time"].clip(upper=400), status=status)
    options = {"event_model": event_model, "event_link": link, "replace": replace, "tol": 1e-12}

    def estimate(weights):
        res = sf.fit(FORMULA, data, weights=weights, **options)
        survival = res.predict_survival(SUBJECTS, TIMES).to_numpy()
        theta = res.auxiliary["event_model"].params
        return [*res.params, *survival.T.ravel(), *(survival[:, 0] - survival[:, 1]), *theta]

    res = sf.fit(FORMULA, data, weights="fractional", cluster=cluster, **options)
    se = [
        *res.bse,
        *res.get_prediction(SUBJECTS, TIMES).summary_frame()["se"],
        *res.difference_band(A, B, interval=(100, 300)).frame["se"].asof(TIMES),
        *res.auxiliary["event_model"].bse,
    ]
    expected = jackknife.covariance(estimate, data["fractional"], clusters=data.get(cluster))
    assert_allclose(se, np.sqrt(np.diag(expected)), rtol=1e-5)
    assert_allclose(res.cov_params(), expected[:2, :2], rtol=1e-5)


def by_definition(res, data, law, replace, times):
    """The covariances of β and of subject A's cumulative hazard: (A.13) and (B.21), densely."""
    time, status, sex = (data[name].to_numpy() for name in ("time", "status", "sex"))
    z, z0 = data[["age", "score"]].to_numpy(), np.array([A["age"], A["score"]])
    known, w = ~np.isnan(status), np.column_stack([np.ones(len(data)), time, data["age"]])
    eta = w @ res.auxiliary["event_model"].params.to_numpy()
    m, grad = law.cdf(eta), law.pdf(eta)[:, None] * w
    replaced = ~known | (replace == "all")
    event = np.where(replaced, m, status)

    beta = res.params.to_numpy()
    risk = ((time >= time[:, None]) & (sex == sex[:, None])) * np.exp(z @ beta + z[:, 0] / 90)
    s0 = risk.sum(axis=1)
    mean = risk @ z / s0[:, None]
    information = np.einsum("i,ij,jk,jl->kl", event / s0, risk, z, z) - mean.T * event @ mean
    inverse = np.linalg.inv(information)
    jump = (time <= np.c_[times]) * (sex == A["sex"]) * np.exp(z0 @ beta + z0[0] / 90) / s0

    # Each row's effect per unit of event weight, on β and then on the curve: a(t, X) of (B.7).
    on_beta = (z - mean) @ inverse
    a = np.hstack([on_beta, jump.T + on_beta @ (jump * event @ (z0 - mean)).T])
    b = (grad * replaced[:, None]).T @ a
    if replace == "all":
        fisher = grad.T * known / (m * (1 - m)) @ grad
        total = a.T * m**2 @ a + b.T @ np.linalg.solve(fisher, b)
    else:
        fisher = w.T * known * m * (1 - m) @ w
        scores = np.nan_to_num(status - m)[:, None] * w
        terms = event[:, None] * a + scores @ np.linalg.solve(fisher, b)
        total = terms.T @ terms
    return total[:2, :2], total[2:, 2:]


@pytest.mark.parametrize(
    ("link", "law", "replace"),
    [
        ("logit", stats.logistic, "all"),
        ("probit", stats.norm, "all"),
        ("cloglog", stats.gumbel_l, "all"),
        ("cauchy", stats.cauchy, "all"),
        ("logit", stats.logistic, "missing"),
    ],
)
def test_nonrobust_errors_and_bands_follow_the_definitions(trial, link, law, replace, monkeypatch):
    # The paper's supremum is over the observed times, with no allowance for those between.
    monkeypatch.setattr(multipliers, "overshoot", lambda *_: 0.0)
    options = {"event_link": link, "replace": replace, "cov_type": "nonrobust"}
    res = sf.fit(FORMULA, trial, event_model="~ time + age", **options)
    band = res.cumhaz_band(A, interval=(100, 300), draws=20_000)
    coefficients, curve = by_definition(res, trial, law, replace, band.frame.index.to_numpy())
    assert_allclose(res.cov_params(), coefficients, rtol=1e-7)
    se = np.sqrt(np.diag(curve))
    assert_allclose(band.frame["se"], se, rtol=1e-7)
    draws = np.random.default_rng(0).multivariate_normal(0 * se, curve, 20_000, method="eigh")
    expected = np.quantile(np.abs(draws / se).max(axis=1), 0.95)
    assert band.critical_value == pytest.approx(expected, rel=0.025)


def test_the_papers_three_bands(trial):
    res = sf.fit(FORMULA, trial, event_model="~ time + age", cov_type="nonrobust")
    times = res.survival_band(A, interval=(150, 300)).frame.index.to_numpy()
    variance = np.diag(by_definition(res, trial, stats.logistic, "all", times)[1])
    cumhaz, n = res.predict_cumhaz(A, times).iloc[:, 0].to_numpy(), len(trial)
    survival, hall_wellner = np.exp(-cumhaz), (1 + n * variance) / np.sqrt(n)

    for kind, width in [("ep", np.sqrt(variance)), ("hw", hall_wellner)]:
        band = res.survival_band(A, kind=kind, interval=(150, 300))
        power = np.exp(band.critical_value * width / cumhaz)
        assert_allclose(band.frame["lower"], survival**power)
        assert_allclose(band.frame["upper"], survival ** (1 / power))

    # The delta method multiplies by S where (3.11) divides by Λ.
    band = res.survival_band(A, kind="hw", transform="plain", interval=(150, 300))
    assert_allclose(band.frame["lower"], survival * (1 - band.critical_value * hall_wellner))


@pytest.mark.parametrize("replace", ["all", "missing"])
def test_nonrobust_weights_are_counts(trial, replace):
    options = {"event_model": "~ time + age", "replace": replace, "cov_type": "nonrobust"}
    weighted = sf.fit(FORMULA, trial, weights="counts", **options)
    repeated = sf.fit(FORMULA, trial.loc[trial.index.repeat(trial["counts"])], **options)
    for read in [
        lambda res: res.cov_params(),
        lambda res: res.get_prediction(SUBJECTS, TIMES).summary_frame()["se"],
        lambda res: res.auxiliary["event_model"].bse,
        lambda res: res.check_fit().tidy(),
    ]:
        assert_allclose(read(weighted), read(repeated), rtol=1e-4)


@pytest.mark.parametrize("replace", ["all", "missing"])
def test_the_two_covariances_agree_in_a_large_sample(replace):
    data = sf.datasets.simulate_unknown_status(20_000, rng=1)
    model = sf.model("Surv(time, status) ~ x", data, event_model="~ z", replace=replace)
    robust, paper = model.fit(), model.fit(cov_type="nonrobust")
    assert (robust.cov_type, paper.cov_type) == ("robust", "nonrobust")
    assert_allclose(paper.bse, robust.bse, rtol=0.02)
    se = [r.get_prediction({"x": 1.2}, [0.1, 0.3]).summary_frame()["se"] for r in (robust, paper)]
    assert_allclose(*se, rtol=0.02)
    assert abs(robust.params["x"] - 1) < 3 * robust.bse["x"]
