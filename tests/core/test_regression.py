import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.special import softmax
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from survformula.core import links
from survformula.core.regression import Names, RegressionDesign, fit_regression
from survformula.core.regression_solver import StandardisedRows
from survformula.errors import SurvformulaError
from tests import jackknife

COLUMNS = ("Intercept", "age", "treated")
ORACLE_LINKS = {
    "logit": sm.families.links.Logit,
    "probit": sm.families.links.Probit,
    "cloglog": sm.families.links.CLogLog,
    "cauchy": sm.families.links.Cauchy,
}
MODELS = [*((link, 2) for link in links.LINKS), ("logit", 3)]


def names(levels=2, groups=(), columns=COLUMNS):
    return Names("cause_model", columns, ("a", "b", "c")[:levels], "known failures", groups)


def table(levels=2, n=300, seed=1):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(5, 2, n), rng.random(n) < 0.4])
    eta = x @ np.array([[0, -2, 1], [0, 0.4, -0.3], [0, 0.7, 0.5]])[:, :levels]
    return x, (eta + rng.gumbel(size=eta.shape)).argmax(axis=1), rng.uniform(0.5, 2, n)


@pytest.mark.parametrize("link", links.LINKS)
def test_binary_equals_statsmodels(link):
    x, y, w = table()
    known = np.arange(len(y)) % 4 > 0
    fit = fit_regression(x, np.where(known, y, -1), names(), weights=w, link=link)
    family = sm.families.Binomial(ORACLE_LINKS[link]())
    model = sm.GLM(y[known], x[known], family=family, freq_weights=w[known])
    oracle = model.fit(tol=1e-13, tol_criterion="params")
    assert_allclose(fit.params, oracle.params, rtol=1e-7)
    assert_allclose(np.linalg.inv(fit.cov), -model.hessian(oracle.params, observed=True), rtol=1e-6)
    assert_allclose([fit.loglik, fit.aic], [oracle.llf, oracle.aic], rtol=1e-11)
    assert_allclose(fit.probabilities()[:, 1], oracle.predict(x), rtol=1e-7)
    assert_allclose(fit.probabilities(2 * x[:3])[:, 0], 1 - oracle.predict(2 * x[:3]), atol=1e-7)
    assert (fit.nobs, fit.labels, fit.link) == (225, COLUMNS, link)


@pytest.mark.parametrize(("levels", "n"), [(3, 300), (2, 21_000), (3, 21_000)])
def test_multinomial_equals_statsmodels(levels, n):
    x, y, _ = table(levels, n)
    fit = fit_regression(np.asfortranarray(x), y, names(levels))
    oracle = sm.MNLogit(y, x).fit(disp=False, tol=1e-12)
    assert_allclose(fit.params, oracle.params.T.ravel(), rtol=1e-7)
    assert_allclose(fit.cov, oracle.cov_params(), rtol=1e-6)
    assert_allclose(fit.loglik, oracle.llf, rtol=1e-12)
    assert_allclose(fit.probabilities(), oracle.predict(x), rtol=1e-7)


@pytest.mark.parametrize("levels", [2, 3])
def test_many_columns_with_weights_equal_repeated_rows(levels):
    x, y, w = table(levels, n=700)
    x = np.hstack([x, np.random.default_rng(5).normal(size=(len(x), 6))])
    counts = np.rint(2 * w - 1).astype(int)
    fit = fit_regression(x, y, names(levels, columns=tuple("abcdefghi")), weights=counts)
    oracle = sm.MNLogit(y.repeat(counts), x.repeat(counts, axis=0)).fit(disp=False, tol=1e-12)
    assert_allclose(fit.params, oracle.params.T.ravel(), atol=1e-8)
    assert_allclose(fit.cov, oracle.cov_params(), atol=1e-9)
    assert_allclose(fit.loglik, oracle.llf, rtol=1e-12)


@pytest.mark.parametrize("link", links.LINKS)
def test_threads_change_no_bit(monkeypatch, link):
    x, y, w = table(n=26_000)
    found = []
    for threads in "13":
        monkeypatch.setenv("SURVFORMULA_THREADS", threads)
        found.append(fit_regression(x, y, names(), weights=w, link=link))
    assert_array_equal(found[0].params, found[1].params)
    assert_allclose(found[0].influence().sum(axis=0), 0, atol=1e-7)


def test_no_intercept():
    x, y, _ = table()
    fit = fit_regression(x[:, 1:], y == 1, names(columns=COLUMNS[1:]))
    assert_allclose(fit.params, sm.Logit(y, x[:, 1:]).fit(disp=False).params, rtol=1e-7)


@pytest.mark.parametrize(("link", "levels"), MODELS)
@pytest.mark.parametrize("groups", [(), ("f", "m")])
def test_influence_is_the_jackknife(link, levels, groups):
    x, y, w = table(levels)
    y[::4] = -1
    codes = np.arange(len(y)) % 3 // 2 if groups else None
    a = np.random.default_rng(2).normal(size=(len(y), 2))

    def refit(weights):
        return fit_regression(x, y, names(levels, groups), weights=weights, groups=codes, link=link)

    def estimates(weights):
        fit = refit(weights)
        return np.concatenate([fit.params, (fit.probabilities().T @ a).ravel()])

    fit = refit(w)
    influence = fit.influence()
    found = np.hstack([influence, *(influence @ fit.contract(a, k) for k in range(levels))])
    expected = jackknife.influence(estimates, w, units=range(6), step=1e-3)
    assert_allclose(found[:6], expected, rtol=1e-4, atol=1e-6)
    assert_array_equal(influence[::4], 0)
    for k in range(levels):
        assert_allclose(fit.gradient(k).T @ a, fit.contract(a, k), atol=1e-11)
        assert_allclose(fit.contract(a[:, 0], k), fit.contract(a, k)[:, 0], atol=1e-11)
        assert_allclose(fit.gradient(k, x[:2], codes[:2] if groups else None), fit.gradient(k)[:2])


def test_groups_are_separate_fits():
    x, y, w = table(3)
    codes = np.arange(len(y)) % 2
    fit = fit_regression(x, y, names(3, ("g=0", "g=1")), weights=w, groups=codes)
    apart = [fit_regression(x, y, names(3), weights=w, rows=codes == g) for g in (0, 1)]
    assert_allclose(fit.params, np.concatenate([one.params for one in apart]))
    assert_allclose(fit.cov, block_diag(*(one.cov for one in apart)))
    assert_allclose(fit.aic, sum(one.aic for one in apart))
    assert_allclose(fit.probabilities(x, np.ones_like(codes)), apart[1].probabilities())
    assert fit.labels[4::6] == ("g=0:c:age", "g=1:c:age")
    assert_array_equal(pickle.loads(pickle.dumps(fit)).influence(), fit.influence())


def test_a_fully_sampled_group_has_no_parameters():
    x, y, codes = np.ones((7, 1)), np.array([1, 1, 1, 1, 0, 0, 0]), np.array([0, 0, 0, 1, 1, 1, 1])
    labels = names(groups=("case", "control"), columns=COLUMNS[:1])
    fit = fit_regression(x, y, labels, groups=codes, allow_certain=True)
    assert_allclose(fit.probabilities()[:, 1], [1, 1, 1, 0.25, 0.25, 0.25, 0.25])
    assert (fit.labels, fit.certain_groups, fit.nobs) == (("control:Intercept",), (0,), 4)
    assert_allclose(fit.influence()[:, 0], [0, 0, 0, 1, -1 / 3, -1 / 3, -1 / 3])
    assert_allclose(fit.gradient(1)[:, 0], [0, 0, 0, *[3 / 16] * 4])

    everyone = fit_regression(x, np.ones_like(y), labels, groups=codes, allow_certain=True)
    assert_array_equal(everyone.probabilities(), [[0, 1]] * 7)
    assert everyone.cov.shape == (0, 0)
    assert_array_equal(everyone.influence() @ everyone.contract(np.ones((7, 2)), 1), 0)
    with pytest.raises(SurvformulaError, match=r"'case'.*'b' never occurs"):
        fit_regression(x, 1 - y, labels, groups=codes, allow_certain=True)


def test_auto_takes_the_lowest_aic_and_the_logit_in_a_tie():
    x, _, _ = table(n=3000)
    y = np.random.default_rng(3).standard_cauchy(len(x)) < 3 * (x[:, 1] - 5)
    aic = {link: fit_regression(x, y, names(), link=link).aic for link in links.LINKS}
    assert fit_regression(x, y, names(), link="auto").link == min(aic, key=aic.get) == "cauchy"
    assert fit_regression(x[:, ::2], y, names(columns=COLUMNS[::2]), link="auto").link == "logit"


@pytest.mark.parametrize("levels", [2, 3])
@pytest.mark.parametrize("groups", [(), ("f", "m")])
def test_fractional_responses_equal_split_rows(levels, groups):
    x, _, w = table(levels)
    shares = softmax(np.random.default_rng(4).normal(size=(len(x), levels)), axis=1)
    codes = np.arange(len(x)) % 2 if groups else None
    split = fit_regression(
        np.repeat(x, levels, axis=0),
        np.tile(np.arange(levels), len(x)),
        names(levels, groups),
        weights=(w[:, None] * shares).ravel(),
        groups=np.repeat(codes, levels) if groups else None,
    )
    design = RegressionDesign(x, names(levels, groups), weights=w, groups=codes)
    params = np.ones_like(split.params)
    assert_allclose(design.fit(shares, start=params).params, split.params, atol=1e-8)
    climb = []
    for _ in range(12):
        climb.append(w @ (shares * design.log_probabilities(params)).sum(axis=1))
        params = design.step(shares, params)
    assert np.diff(climb).min() > -1e-9
    assert_allclose(params, split.params, atol=1e-7)
    assert_allclose(climb[-1], split.loglik)


def test_evaluation_away_from_the_maximum():
    x, y, w = table(3)
    design = RegressionDesign(x, names(3), weights=w)
    sample, params = StandardisedRows.take(x, np.arange(len(y)), w), np.linspace(-0.3, 0.3, 6)

    def loglik(values):
        original = values.reshape(2, 3) @ sample.unscale.T
        return w @ design.log_probabilities(original.ravel())[np.arange(len(y)), y]

    there = sample.evaluate("logit", np.eye(3)[:, y].copy(), params)
    assert_allclose(there.loglik, loglik(params))
    assert_allclose(there.score, approx_fprime(params, loglik, centered=True), 1e-6)
    assert_allclose(there.information, -approx_hess3(params, loglik, 1e-3), rtol=1e-4)


@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-12), (0, 1e12), (1e8, 1)])
def test_units_do_not_matter(shift, scale):
    x, y, _ = table()
    plain = fit_regression(x, y, names())
    fit = fit_regression(x * [1, scale, 1] + [0, shift, 0], y, names())
    assert_allclose(fit.params[1] * scale, plain.params[1], rtol=1e-7)
    assert_allclose(fit.influence()[:, 1] * scale, plain.influence()[:, 1], atol=1e-8)
    assert_allclose(fit.probabilities(), plain.probabilities(), rtol=1e-6)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_a_well_predicted_outlier_is_not_separation(link):
    x, y, _ = table()
    x[0, 1], y[0] = 1e6, 1
    fit = fit_regression(x, y, names(), link=link)
    assert_allclose(fit.params, fit_regression(x[1:], y[1:], names(), link=link).params, rtol=1e-5)


@pytest.mark.parametrize("link", links.LINKS)
@pytest.mark.parametrize("y", [0, 1])
def test_tails_are_finite_and_consistent(link, y):
    eta = np.array([-1e4, -200, -30, -5, 0, 5, 30, 200, 1e4])
    terms = np.array(links.binary_terms(link, eta, np.full(9, float(y))))
    assert np.isfinite(terms).all()
    assert_allclose(terms[0], links.log_probabilities(link, eta[None])[y], atol=1e-15)
    assert_allclose(links.probabilities(link, eta[None]).sum(axis=0), 1)
    up, down = (np.array(links.binary_terms(link, eta + h, np.full(9, y))) for h in (1e-4, -1e-4))
    assert_allclose(((up - down) / 2e-4)[:2, 1:-1] * [[1], [-1]], terms[1:, 1:-1], 1e-6, 1e-9)


@pytest.mark.parametrize(("link", "levels"), [*MODELS, ("auto", 2)])
def test_separation_names_the_term(link, levels):
    x, y, _ = table(levels)
    with pytest.raises(SurvformulaError, match=r"cause_model.*separation: 'treated' can"):
        fit_regression(x, np.where(x[:, 2] == 1, 1, y), names(levels), link=link)
    with pytest.raises(SurvformulaError, match="separation: 'age'"):
        fit_regression(x, np.digitize(x[:, 1], [4, 6][: levels - 1]), names(levels), link=link)


def test_separation_by_one_row_of_many_or_behind_a_warm_start():
    x, y, _ = table(n=21_000)
    x[:, 2], y[7] = np.arange(len(y)) == 7, 1
    design = RegressionDesign(x, names())
    for start in (None, np.array([-2, 0.4, 1000])):
        with pytest.raises(SurvformulaError, match="separation: 'treated'"):
            design.fit(y, start=start)
    with pytest.raises(SurvformulaError, match=r"by design.*after '\|'"):
        design.fit(y, allow_certain=True)


X, Y, _ = table()
ROW = np.arange(len(Y))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": Y * 0 - 1}, "there are no known failures"),
        ({"y": Y * 0}, r"'b' never occurs among the known failures \('a': 300, 'b': 0\)"),
        ({"names": names(3)}, "'c' never occurs"),
        ({"names": names(1), "y": Y * 0}, "at least two outcomes"),
        ({"rows": X[:, 2] == 1}, "'treated' is constant among the known failures"),
        ({"rows": X[:, 2] == 0}, "'treated' is constant"),
        ({"x": X[:, [0, 1, 1]] * [1, 1, 3]}, "'treated' is collinear with 'age' among"),
        ({"x": X[:2], "y": ROW[:2]}, r"\(2\) are fewer than its columns \(3\)"),
        ({"x": X * [1, np.nan, 1]}, "missing or infinite values in 'age'"),
        ({"x": X[:, :0], "names": names(columns=())}, "no terms"),
        ({"link": "probt"}, "Did you mean 'probit'"),
        (
            {"names": names(groups=("f", "m")), "groups": ROW % 2, "rows": ROW % 2 == 0},
            "group 'm' cannot be fitted: the group has no known failures",
        ),
    ],
)
def test_refusals_name_the_option(change, message):
    with pytest.raises(SurvformulaError, match=message) as caught:
        fit_regression(**{"x": X, "y": Y, "names": names(), **change})
    assert "cause_model" in str(caught.value)
