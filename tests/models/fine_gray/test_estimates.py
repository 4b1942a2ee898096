import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests import jackknife
from tests.models.competing import TERMS, mgus, small

MGUS = mgus()
A, B = {"x": 0.5, "z": 1, "o": 0.1, "s": 0}, {"x": -1.0, "z": 0, "o": 0.0, "s": 1}
TIMES = [0.1, 0.3, 0.6]


def fine_gray(formula, data, cause=1, **options):
    return sf.fit(formula, data, cause=cause, hazard="subdistribution", **options)


@pytest.mark.parametrize("index", range(18))
def test_equals_crr(reference, index):
    r = reference("competing_risks")
    case = r["crr"][index]
    groups = f"~ 1 | {case['group']}" if case["group"] else None
    formula = f"Event({case['time']}, cause) ~ {TERMS}"
    res = fine_gray(formula, MGUS, case["cause"], censoring_model=groups)
    assert_allclose(res.params, case["coef"], rtol=1e-6)
    # crr's search stops up to 5e-7 short, so a covariance near zero has no relative accuracy.
    scale = np.outer(res.bse, res.bse)
    assert_allclose(res.cov_params() / scale, case["cov"] / scale, rtol=0, atol=1e-6)
    assert_allclose(res.predict_incidence(r["new"], case["times"]), case["incidence"], rtol=1e-6)


def by_definition(data, beta):
    """The score and sandwich at beta, from a rows × failures matrix of weights."""
    t, cause, s, g, w = (data[name].to_numpy() for name in ("time", "cause", "s", "g", "w"))
    x, failed = data[["x", "z"]].to_numpy(), np.flatnonzero(cause == 1)
    censorings = []
    weights = (t[:, None] >= t[failed]).astype(float)
    for group, u in sorted(set(zip(g[cause == 0], t[cause == 0], strict=True))):
        at_risk, leaving = w * (g == group) * (t >= u), w * (g == group) * (t == u) * (cause == 0)
        censorings.append((group, u, at_risk, leaving, leaving.sum() / at_risk.sum()))
    for i in np.flatnonzero(cause > 1):
        weights[i] = t[failed] <= t[g == g[i]].max()
        for group, u, _, _, hazard in censorings:
            if group == g[i] and u >= t[i]:
                weights[i, t[failed] > u] *= 1 - hazard
    shares = (
        weights * (s[:, None] == s[failed]) * (w * np.exp(x @ beta + data["o"].to_numpy()))[:, None]
    )
    shares /= shares.sum(axis=0)
    gaps = x[:, None] - shares.T @ x
    pulls = (shares * w[failed])[:, :, None] * gaps
    scores = -pulls.sum(axis=1)
    scores[failed] += w[failed, None] * gaps[failed, np.arange(len(failed))]
    score = scores.sum(axis=0)
    for group, u, at_risk, leaving, hazard in censorings:
        kept, later = (g == group) & (cause > 1) & (t < u), (g[failed] == group) & (t[failed] >= u)
        q = pulls[kept][:, later].sum(axis=(0, 1))
        scores += np.outer(leaving - at_risk * hazard, q) / at_risk.sum()
    pooled = np.array([scores[data["id"] == unit].sum(axis=0) for unit in set(data["id"])])
    influence = pooled @ np.linalg.inv(np.einsum("ikp,ikq->pq", pulls, gaps))
    return score, influence.T @ influence


@pytest.mark.parametrize(("n", "seed", "strata"), [(150, 3, 2), (40, 4, 2), (90, 5, 25)])
@pytest.mark.filterwarnings("ignore:The strata .* as matched sets do")
def test_strata_groups_weights_and_clusters_by_definition(n, seed, strata):
    data = small(n, seed).assign(s=np.arange(n) % strata)
    formula = "Event(time, cause) ~ x + z + offset(o) + cluster(id) | s"
    res = fine_gray(formula, data, weights="w", censoring_model="~ 1 | g", tol=1e-12)
    score, covariance = by_definition(data, res.params.to_numpy())
    assert_allclose(score, 0, atol=1e-9)
    assert_allclose(res.cov_params(), covariance, rtol=1e-9)


def against_jackknife(data, terms, groups):
    def fit(weights):
        formula = f"Event(time, cause) ~ {terms} + cluster(id) | s"
        return fine_gray(formula, data, weights=weights, censoring_model=groups, tol=1e-12)

    def estimate(weights):
        res = fit(weights)
        a, b = (res.predict_incidence(each, TIMES).to_numpy()[:, 0] for each in (A, B))
        return np.concatenate([res.params, a, a - b])

    res = fit(data["w"])
    difference = res.difference_band(A, B, interval=(0.1, 0.6)).frame["se"].asof(TIMES)
    se = [*res.bse, *res.get_prediction(A, TIMES).summary_frame()["se"], *difference]
    return se, np.sqrt(np.diag(jackknife.covariance(estimate, data["w"], clusters=data["id"])))


@pytest.mark.parametrize("groups", [None, "~ 1 | g", "~ 1 | s"])
@pytest.mark.parametrize("tied", [True, False])
def test_the_baseline_s_influence_is_exact(groups, tied):
    assert_allclose(*against_jackknife(small(tied=tied), "offset(o)", groups), rtol=1e-6)


@pytest.mark.parametrize("groups", [None, "~ 1 | s"])
def test_with_covariates_the_jackknife_is_within_order_one_over_n(groups):
    n = 2000
    assert_allclose(*against_jackknife(small(n, tied=False), "x + z", groups), rtol=1 / n)


def test_without_censoring_competing_failures_stay_at_risk_for_ever():
    data = small().query("cause > 0").assign(kept=lambda d: d["time"].where(d["cause"] == 1, 99))
    res = fine_gray("Event(time, cause) ~ x + z | s", data)
    cox = sf.fit("Surv(kept, cause == 1) ~ x + z | s", data, ties="breslow", cov_type="robust")
    assert_allclose(res.cov_params(), cox.cov_params())
    ours, theirs = (r.cumhaz_band(A, interval=(0.1, 0.6)).frame for r in (res, cox))
    assert_allclose(ours, theirs, rtol=1e-6)


def test_without_competing_failures_it_is_cox():
    data = small().query("cause < 2")
    res = fine_gray("Event(time, cause) ~ x + z", data)
    cox = sf.fit("Surv(time, cause) ~ x + z", data, ties="breslow", cov_type="robust")
    assert_allclose(res.cov_params(), cox.cov_params())
    assert_allclose(res.predict_incidence(A, TIMES), 1 - cox.predict_survival(A, TIMES))
