"""The frailty fit against a slow, dense version of its definition."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import survformula as sf
from survformula.core.frailty_laws import Gamma, Normal

TIMES = np.array([0.3, 0.8, 1.2])
TERMS = "Surv(start, stop, status) ~ x + z + strata(s) + "


def simulate(groups, size=6, nested=False, days=12):
    rng = np.random.default_rng(groups)
    g = np.arange(groups).repeat(size)
    x, z = rng.standard_normal(len(g)), rng.standard_normal(groups)[g]
    rate = np.exp(0.5 * x + 0.3 * z) * rng.gamma(1.5, 1 / 1.5, groups)[g]
    start = rng.integers(0, 3, len(g)) / days
    failure, censoring = rng.exponential(1 / rate), rng.uniform(0.5, 3, len(g))
    stop = start + np.ceil(days * np.minimum(failure, censoring)) / days
    s = g % 2 if nested else rng.integers(2, size=len(g))
    columns = {"start": start, "stop": stop.round(9), "status": failure <= censoring}
    return pd.DataFrame(columns | {"x": x, "z": z, "g": g, "s": s}).round(9)


class Dense:
    """Efron's sums, with an indicator column for each group."""

    def __init__(self, data, res):
        self.data, self.res = data, res
        self.design = np.column_stack([data[["x", "z"]], pd.get_dummies(data["g"], dtype=float)])
        self.params = np.concatenate([res.params, res.frailties])
        theta, b = res.frailty_variance, res.frailties.to_numpy()
        gamma = res._fit.penalty.kind == "gamma"
        self.information = np.diag([0, 0, *((np.exp(b) if gamma else np.ones(len(b))) / theta)])
        self.steps = []
        risk = np.exp(self.design @ self.params)
        for (s, t), failed in data[data["status"]].groupby(["s", "stop"]):
            at_risk = (data["s"] == s) & (data["start"] < t) & (data["stop"] >= t)
            for share in np.arange(len(failed)) / len(failed):
                w = (risk * at_risk * (1 - share * data.index.isin(failed.index))).to_numpy()
                mean = w @ self.design / w.sum()
                self.information += (self.design.T * w) @ self.design / w.sum()
                self.information -= np.outer(mean, mean)
                self.steps.append((s, t, 1 / w.sum(), mean))
        self.covariance = np.linalg.inv(self.information)

    def cumhaz(self, subject, t):
        """The estimate, its variance from the events alone, and its gradient."""
        z = np.zeros(len(self.params))
        z[:2] = subject["x"], subject["z"]
        if "g" in subject:
            z[2 + subject["g"]] = 1
        steps = [(h, m) for s, u, h, m in self.steps if s == subject["s"] and u <= t]
        risk = np.exp(z @ self.params)
        gradient = risk * sum(h * (z - m) for h, m in steps)
        return risk * sum(h for h, _ in steps), risk**2 * sum(h**2 for h, _ in steps), gradient

    def se(self, subject, t):
        _, own, gradient = self.cumhaz(subject, t)
        return np.sqrt(own + gradient @ self.covariance @ gradient)


@pytest.fixture(scope="module", params=[(12, False), (40, True), (60, False)], ids=str)
def dense(request):
    data = simulate(*request.param[:1], nested=request.param[1])
    return Dense(data, sf.fit(TERMS + "frailty(g, theta=0.7)", data))


def tolerance(dense):
    """The inverse is exact for blocks of up to 24 groups."""
    return 1e-6 if len(dense.res.frailties) < 60 else 1e-3


def test_covariances(dense):
    assert_allclose(dense.res.cov_params(), dense.covariance[:2, :2], rtol=1e-6)
    se = np.sqrt(np.diag(dense.covariance)[2:])
    assert_allclose(dense.res.frailty_frame()["se"], se, rtol=tolerance(dense))


@pytest.mark.parametrize("group", [3, 4])
def test_curve_of_a_known_group(dense, group):
    subject = {"x": 0.5, "z": -1.0, "s": 1, "g": group}
    frame = dense.res.get_prediction(subject, TIMES, "cumhaz").summary_frame()
    assert_allclose(frame["estimate"], [dense.cumhaz(subject, t)[0] for t in TIMES], rtol=1e-8)
    assert_allclose(frame["se"], [dense.se(subject, t) for t in TIMES], rtol=tolerance(dense))
    assert set(frame["group"]) == {f"g={group}"}


def test_curve_of_a_new_group(dense):
    subject = {"x": 0.5, "z": -1.0, "s": 0}
    frame = dense.res.get_prediction(subject, TIMES).summary_frame()
    base = 1 + 0.7 * np.array([dense.cumhaz(subject, t)[0] for t in TIMES])
    assert_allclose(frame["estimate"], base ** (-1 / 0.7), rtol=1e-8)
    se = base ** (-1 / 0.7 - 1) * [dense.se(subject, t) for t in TIMES]
    assert_allclose(frame["se"], se, rtol=tolerance(dense))
    assert set(frame["group"]) == {"new g"}


def test_difference_between_groups_and_strata(dense):
    a, b = {"x": 0.5, "z": 0.0, "s": 1, "g": 3}, {"x": 0.0, "z": 0.0, "s": 0, "g": 4}
    band = dense.res.difference_band(a, b, what="cumhaz", draws=50)
    t = band.frame.index[-1]
    (_, own_a, slope_a), (_, own_b, slope_b) = dense.cumhaz(a, t), dense.cumhaz(b, t)
    variance = own_a + own_b + (slope_a - slope_b) @ dense.covariance @ (slope_a - slope_b)
    assert_allclose(band.frame["se"].iloc[-1], np.sqrt(variance), rtol=tolerance(dense))
    assert "g=3 and g=4" in repr(band)


def test_limits_of_a_gamma_frailty(dense):
    frame = dense.res.frailty_frame(0.1)
    law = stats.gamma(frame["se"] ** -2, scale=np.exp(frame["estimate"]) * frame["se"] ** 2)
    assert_allclose(law.cdf(np.exp(frame["lower"])), 0.05)
    assert_allclose(law.cdf(np.exp(frame["upper"])), 0.95)


def test_laplace_approximation():
    data = simulate(60)
    res = sf.fit(TERMS + "frailty.gaussian(g, theta=0.5)", data)
    penalty = (res.frailties**2).sum() / 0.5 / 2
    determinant = np.linalg.slogdet(0.5 * Dense(data, res).information[2:, 2:])[1]
    assert_allclose(res.llf_integrated, res.llf - penalty - determinant / 2, atol=0.01)


@pytest.mark.parametrize("law", ["gamma", "gauss"])
@pytest.mark.parametrize("subject", [{"g": 3}, {}], ids=["known", "new"])
def test_errors_allow_for_an_estimated_variance(law, subject):
    data, subject = simulate(40), {"x": 0.5, "z": 0.0, "s": 1, **subject}
    res = sf.fit(TERMS + f"frailty(g, dist='{law}')", data)
    theta, step = res.frailty_variance, 0.01 * res.frailty_variance
    fits = [
        sf.fit(TERMS + f"frailty(g, dist='{law}', theta={theta + shift})", data)
        for shift in (-step, 0, step)
    ]
    low, at, high = (fit.get_prediction(subject, TIMES).summary_frame() for fit in fits)
    slope = (high["estimate"] - low["estimate"]) / (2 * step)
    variance = res._fit._along_theta[0].covariance[0, 0]
    bend = -np.diff([fit.llf_integrated for fit in fits], 2)[0] / step**2
    assert_allclose(variance, 1 / bend, rtol=0.01 if law == "gamma" else 0.15)
    se = np.sqrt(at["se"] ** 2 + slope**2 * variance)
    assert_allclose(res.get_prediction(subject, TIMES).summary_frame()["se"], se, rtol=1e-3)
    band = res.survival_band(subject, draws=50).frame
    pointwise = res.get_prediction(subject, band.index).summary_frame()
    assert_allclose(band["se"], pointwise["se"], rtol=1e-8)


@pytest.mark.parametrize("theta", [0.01, 0.8, 9.0])
def test_averages_over_the_laws(theta):
    cumhaz = np.array([1e-6, 0.4, 5.0])
    densities = {
        Gamma: stats.loggamma(1 / theta, loc=np.log(theta)),
        Normal: stats.norm(scale=np.sqrt(theta)),
    }
    for law, density in densities.items():
        b = np.linspace(*density.ppf([1e-15, 1 - 1e-15]), 20_001)
        failed = -np.expm1(-np.outer(cumhaz, np.exp(b)))
        value, slope, in_theta = law(theta).averaged(cumhaz)
        assert_allclose(-np.expm1(-value), integrate.trapezoid(failed * density.pdf(b), b), 1e-6)
        moved = law(theta).averaged(cumhaz * (1 + 1e-6))[0]
        assert_allclose(slope, (moved - value) / (1e-6 * cumhaz), rtol=1e-4)
        moved = law(theta + 1e-6).averaged(cumhaz)[0]
        assert_allclose(in_theta, (moved - value) / 1e-6, rtol=1e-3, atol=1e-9)


def test_whole_weights_are_repeated_rows():
    data = simulate(30).assign(w=lambda d: 1 + d.index % 3)
    formula = TERMS + "frailty(g)"
    weighted = sf.fit(formula, data, weights="w", ties="breslow")
    repeated = sf.fit(formula, data.loc[data.index.repeat(data["w"])], ties="breslow")
    assert_allclose(weighted.frailty_variance, repeated.frailty_variance, rtol=1e-4)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-4)
    assert_allclose(weighted.test_frailty(), repeated.test_frailty(), rtol=1e-4)


def test_the_test_and_interval_follow_the_integrated_likelihood(kidney):
    formula = "Surv(time, status) ~ age + sex"
    res, plain = sf.fit(formula + " + frailty(id)", kidney), sf.fit(formula, kidney)
    statistic = 2 * (res.llf_integrated - plain.llf)
    assert_allclose(res.test_frailty(), [statistic, stats.chi2.sf(statistic, 1) / 2, 1])
    for end in res.frailty_conf_int(0.1):
        there = sf.fit(formula + f" + frailty(id, theta={end})", kidney)
        drop = 2 * (res.llf_integrated - there.llf_integrated)
        assert_allclose(drop, stats.chi2.ppf(0.9, 1), rtol=1e-3)


@pytest.mark.parametrize("what", ["survival", "cumhaz"])
def test_limits_of_a_known_group_join_a_gamma_part_and_a_normal_one(dense, what):
    subject = {"x": 0.5, "z": -1.0, "s": 1, "g": 3}
    cumhaz = np.array([dense.cumhaz(subject, t)[0] for t in TIMES])
    variance = (np.array([dense.se(subject, t) for t in TIMES]) / cumhaz) ** 2
    shape = 1 / 0.7 + dense.data.query("g == 3")["status"].sum()
    own = np.log(stats.gamma(shape, scale=1 / shape).ppf([0.05, 0.95]))
    rest = stats.norm.ppf(0.95) ** 2 * (variance - 1 / shape)
    ends = cumhaz[:, None] * np.exp(np.sign(own) * np.sqrt(own**2 + rest[:, None]))
    expected = np.exp(-ends[:, ::-1]) if what == "survival" else ends
    both = [subject | {"g": np.nan}, subject]
    frame = dense.res.get_prediction(both, TIMES, what, alpha=0.1).summary_frame()
    assert_allclose(frame[["lower", "upper"]][3:], expected, rtol=5 * tolerance(dense))
    new = frame[:3][["lower", "estimate", "upper"]].to_numpy()
    assert_allclose(np.diff(np.log(-np.log(new) if what == "survival" else new), 2), 0, atol=1e-12)


@pytest.mark.parametrize("law", ["gamma", "gauss"])
def test_bands_paths_and_conditional_curves_have_the_same_skewed_limits(law):
    res, subject = (
        sf.fit(TERMS + f"frailty(g, dist='{law}')", simulate(40)),
        {"x": 0, "z": 0, "s": 1},
    )
    subject["g"] = 3
    band = res.cumhaz_band(subject, draws=50).frame
    path = pd.DataFrame(subject | {"start": [0, 0.5], "stop": [0.5, 3]})
    for newdata, options in ((subject, {}), (subject, {"given": 0}), (path, {"id": "g"})):
        frame = res.get_prediction(newdata, band.index, "cumhaz", **options).summary_frame()
        assert_allclose(frame[["lower", "upper"]], band.filter(like="pointwise"), rtol=1e-7)
    assert (band["lower"] * band["upper"] < band["estimate"] ** 2).all()


def test_limits_stay_open_where_the_variance_is_estimated_at_zero(lung):
    data = lung.assign(g=lung.index % 19)
    res = sf.fit("Surv(time, status) ~ age + sex + frailty(g)", data)
    assert res.frailty_variance == 0
    plain = sf.fit("Surv(time, status) ~ age + sex", data)
    events = (data["status"] == 2).groupby(data["g"]).sum()
    expected = events - plain.residuals().groupby(data["g"]).sum()
    shape = events + np.sqrt((expected**2).sum() / 2)
    assert_allclose(np.exp(res.frailty_frame()["upper"]), stats.gamma(shape).ppf(0.975) / shape)
    subject = {"age": 60, "sex": 1}
    band = res.difference_band(
        subject | {"g": 0}, subject | {"g": 1}, what="cumhaz", draws=50
    ).frame
    cumhaz = plain.predict_cumhaz(subject, band.index)[0]
    assert_allclose(band["se"], cumhaz * np.sqrt(1 / shape[0] + 1 / shape[1]))


def test_few_groups_are_jackknifed_with_the_variance_estimated_anew(tmp_path):
    data, formula = simulate(8, size=15), TERMS + "frailty(g)"
    with pytest.warns(sf.SurvformulaWarning, match="[78] groups of g.* of 'z' within.*jackknife"):
        plain = sf.fit(formula, data)
        changes = [plain.params - sf.fit(formula, data[data["g"] != g]).params for g in range(8)]
    res = sf.fit(formula, data, cov_type="jackknife")
    assert_allclose(res.cov_params(), 7 / 8 * np.transpose(changes) @ changes, rtol=1e-6)
    assert (res.conf_int()[1] - res.params > 0.999 * stats.t.ppf(0.975, 7) * res.bse).all()
    assert res.cov_type == "jackknife" and "jackknife over 8 groups" in res.summary().as_text()
    curves = [each.get_prediction(data[:1], TIMES).summary_frame() for each in (res, plain)]
    pd.testing.assert_frame_equal(*curves)
    assert res.bootstrap(3).estimates.shape == (3, 2)
    res.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(sf.load(tmp_path / "fit.json").tidy(), res.tidy())
    with pytest.raises(sf.SurvformulaError, match="without the group 2 of g"):
        sf.fit(formula + " + I(g == 2)", data, cov_type="jackknife")
    with pytest.raises(sf.SurvformulaError, match="limit of 200"):
        sf.fit(formula, simulate(201), cov_type="jackknife")
    with pytest.raises(sf.SurvformulaError, match="without other penalised terms"):
        sf.fit(formula + " + ridge(I(x * z))", data, cov_type="jackknife")
