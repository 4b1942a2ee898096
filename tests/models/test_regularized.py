"""Lasso and elastic-net paths, against glmnet and against the definitions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula import limits
from survformula._ext.descent import settle
from survformula.core import elastic_net
from survformula.formula.algebra import expand

COLUMNS = ["age", "sex", "ph.ecog", "ph.karno", "pat.karno", "wt.loss"]
TERMS = " + ".join(COLUMNS)
FORMULA = f"Surv(time, dead) ~ {TERMS}"


@pytest.fixture(scope="module")
def table():
    lung = sf.datasets.load("lung").dropna(subset=COLUMNS).reset_index(drop=True)
    row, time = lung.index.to_numpy() + 1, lung["time"] + 0.5 * (lung["status"] == 1)
    return lung.assign(
        time=time,
        dead=lung["status"] == 2,
        entry=np.floor(time * (row % 4) / 5) + 0.25,
        w=0.5 + row % 3,
        shift=row % 5 / 10,
        half=row % 2,
        fold=row % 5,
        row=row,
    )


def plain(table, predictor, efron=False):
    """The log partial likelihood and its gradient in the predictor, one risk set at a time."""
    time, dead, entry, w, half = (
        table[c].to_numpy() for c in ["time", "dead", "entry", "w", "half"]
    )
    risk, loglik, gradient = w * np.exp(predictor), (w * dead) @ predictor, w * dead
    for t, s in set(zip(time[dead], half[dead], strict=True)):
        tied, at_risk = dead & (time == t) & (half == s), (entry < t) & (time >= t) & (half == s)
        for k in range(tied.sum()):
            risks = risk * (at_risk - efron * tied * k / tied.sum())
            loglik -= w[tied].mean() * np.log(risks.sum())
            gradient = gradient - w[tied].mean() * risks / risks.sum()
    return loglik, gradient


def worst_breach(res, table, share, efron, offset=0.0, at=slice(None, None, 9)):
    x, w, worst = table[res.path.columns].to_numpy(float), table["w"].to_numpy(), 0.0
    sd = np.sqrt(np.average((x - np.average(x, axis=0, weights=w)) ** 2, axis=0, weights=w))
    for alpha, params in zip(res.path.index[at], res.path.to_numpy()[at], strict=True):
        score = plain(table, x @ params + offset, efron)[1] @ x / sd / w.sum()
        slope = score / alpha - (1 - share) * params * sd
        gaps = np.where(params == 0, abs(slope) - share, abs(slope - share * np.sign(params)))
        worst = max(worst, gaps.max())
    return worst


@pytest.mark.parametrize(
    ("case", "formula", "bound", "options"),
    [
        ("lasso", FORMULA, {}, {}),
        ("net", FORMULA, {}, {"L1_wt": 0.4}),
        ("ridge", FORMULA, {}, {"L1_wt": 0}),
        ("weights", FORMULA, {"weights": "w"}, {}),
        ("offset", f"{FORMULA} + offset(shift)", {}, {}),
        ("strata", f"{FORMULA} + strata(half)", {}, {}),
        ("entry", f"Surv(entry, time, dead) ~ {TERMS}", {}, {}),
        ("unpenalized", FORMULA, {}, {"unpenalized": "age"}),
    ],
)
def test_paths_equal_glmnet(table, reference, case, formula, bound, options):
    r, model = reference("regularized"), sf.model(formula, table, ties="breslow", **bound)
    res = model.fit_regularized(0.04, alphas=r["alphas"], tol=1e-8, **options)
    assert_allclose(res.path, r[case], rtol=1e-5, atol=1e-8)
    assert_allclose(model.fit_regularized(0.04, **options).params, r[case][2], rtol=1e-5, atol=1e-8)


def test_the_path_starts_where_glmnet_does(table, reference):
    path = sf.model(FORMULA, table, ties="breslow").fit_regularized(0.05).path
    assert_allclose(path.index[0], reference("regularized")["largest"])
    assert list(path.any(axis=1).iloc[:2]) == [False, True]


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("cached", [0, elastic_net._CACHED_CELLS], ids=["single", "double"])
def test_optimality_with_everything_at_once(table, ties, cached, monkeypatch):
    monkeypatch.setattr(elastic_net, "_CACHED_CELLS", cached)
    table = table.assign(time=np.ceil(table["time"] / 50) * 50)
    formula = f"Surv(entry, time, dead) ~ {TERMS} + offset(shift) + strata(half)"
    res = sf.model(formula, table, weights="w", ties=ties).fit_regularized(1e-4, 0.7)
    assert worst_breach(res, table, 0.7, ties == "efron", table["shift"].to_numpy()) < 1.01e-4
    assert worst_breach(res, table, 0.7, ties == "efron", table["shift"].to_numpy(), [-1]) < 2e-8


@pytest.mark.parametrize("share", [1.0, 0.3])
def test_optimality_with_more_columns_than_rows(share, monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 600)) + rng.normal(size=(80, 1))
    x[:, 1] = x[:, 0]
    table = pd.DataFrame(x).add_prefix("x")
    table = table.assign(time=rng.exponential(np.exp(x[:, 0] - x[:, 2])), dead=rng.random(80) < 0.7)
    model = sf.model("Surv(time, dead) ~ .", table)
    res = model.fit_regularized(0.005, share)
    assert worst_breach(res, table.assign(entry=0, w=1.0, half=0), share, False) < 1.01e-4
    monkeypatch.setattr(elastic_net, "MOST_COLUMNS", 20)
    with pytest.raises(sf.SurvformulaError, match="limit of 20 columns"):
        model.fit_regularized(0.005, share)


@pytest.mark.parametrize("rows, entries", [(60, 64), (60, 1), (15, 64)])
def test_the_active_set_method_meets_the_conditions_of_a_quadratic(rows, entries):
    rng = np.random.default_rng(rows)
    x = rng.normal(size=(rows, 40)) + 2 * rng.normal(size=(rows, 1))
    x[:, 1], x[:, 2] = x[:, 0], 0
    curvature, score = x.T @ x, x.T @ rng.normal(size=rows)
    threshold, params = 0.5 * (np.arange(40) != 5), rng.normal(size=40) * (np.arange(40) % 3 == 0)
    slope = score - curvature @ params
    assert any(settle(curvature, threshold, slope, params, 1e-7, entries) for _ in range(200))
    assert_allclose(slope, score - curvature @ params, atol=1e-9)
    assert_allclose(slope[params != 0], (threshold * np.sign(params))[params != 0], atol=1e-5)
    assert (abs(slope) < threshold + 1e-5).all() and 5 < np.count_nonzero(params) < 39


def test_only_the_lasso_takes_a_design_past_the_usual_limit(table, monkeypatch):
    model = sf.model(FORMULA, table)
    expected = model.fit_regularized(0.1).predict(table)
    monkeypatch.setattr(limits, "MAX_DESIGN_COLUMNS", 4)
    monkeypatch.setattr(limits, "MAX_FORMULA_PRODUCTS", 4)
    expand.cache_clear()
    model = sf.model("Surv(time, dead) ~ .", table[["time", "dead", *COLUMNS]])
    assert_allclose(model.fit_regularized(0.1).predict(table), expected)
    with pytest.raises(sf.SurvformulaError, match=r"limit of 4.*fit_regularized"):
        model.fit()
    for formula, options in ((FORMULA, {"dist": "weibull"}), ("Surv(time, dead) ~ C(row)", {})):
        with pytest.raises(sf.SurvformulaError, match="limit of 4"):
            sf.model(formula, table, **options)


def test_cross_validation_follows_its_definition(table):
    formula, alphas = f"Surv(entry, time, dead) ~ {TERMS} + offset(shift) | half", [0.3, 0.04, 1e-3]
    options = {"alphas": alphas, "tol": 1e-8}
    res = sf.model(formula, table, weights="w").fit_regularized("cv_1se", folds="fold", **options)
    found, events = [], (table["w"] * table["dead"]).groupby(table["fold"]).sum().to_numpy()
    for fold in range(5):
        rest = table[table["fold"] != fold]
        path = sf.model(formula, rest, weights="w").fit_regularized(0.3, **options).path
        for params in path.to_numpy():
            both = [
                plain(t, (t[COLUMNS] @ params + t["shift"]).to_numpy(), True)[0]
                for t in (table, rest)
            ]
            found.append(-2 * (both[0] - both[1]) / events[fold])
    found = np.reshape(found, (5, 3))
    mean = events @ found / events.sum()
    se = np.sqrt(events @ (found - mean) ** 2 / events.sum() / 4)
    assert_allclose(res.cv_curve[["deviance", "se"]].T, [mean, se], rtol=1e-7)
    assert res.alpha == max(np.array(alphas)[mean <= (mean + se)[mean.argmin()]])


def test_cross_validation_ranks_penalties_as_glmnet_does(table, reference):
    r = reference("regularized")
    res = sf.model(FORMULA, table, ties="breslow").fit_regularized(alphas=r["alphas"], folds="fold")
    assert_allclose(np.diff(res.cv_curve["deviance"]), np.diff(r["cv"]), atol=1e-5)
    assert res.alpha == r["alphas"][np.argmin(r["cv"])]


def test_folds_keep_subjects_together(table):
    first = table.assign(time=table["entry"], entry=0.0, dead=False, fold=0)
    rows, formula = pd.concat([first, table]), f"Surv(entry, time, dead) ~ {TERMS}"
    model = sf.model(formula, rows, id="row")
    folds = model.fit_regularized("cv_1se", alphas=[0.1, 0.02])._validation.folds
    assert_allclose(*folds.reshape(2, -1))
    assert np.ptp(np.bincount(folds, rows["dead"])) <= 1
    with pytest.raises(sf.SurvformulaError, match="splits some subjects"):
        model.fit_regularized(folds="fold")
    with pytest.raises(sf.SurvformulaError, match="id="):
        sf.model(formula, table).fit_regularized()


def test_a_vanishing_penalty_predicts_as_the_plain_fit(table):
    model = sf.model(f"{FORMULA} + offset(shift) | half", table, weights="w")
    res, cox = pickle.loads(pickle.dumps(model.fit_regularized(1e-10))), model.fit()
    assert_allclose(res.params, cox.params, rtol=1e-6)
    for new in (None, table.head(3)):
        for method in ("predict", "predict_survival", "predict_cumhaz", "predict_median"):
            assert_allclose(getattr(res, method)(new), getattr(cox, method)(new), 1e-5, 1e-7)
    assert_allclose(res.baseline_cumhaz()["cumhaz"], cox.baseline_cumhaz()["cumhaz"], rtol=1e-5)


def test_a_constant_column_is_reported_and_changes_nothing(table):
    with pytest.warns(sf.SurvformulaWarning, match="constant.*'one'"):
        res = sf.model(f"{FORMULA} + one", table.assign(one=0.1)).fit_regularized(0.02)
    assert_allclose(res.params, [*sf.model(FORMULA, table).fit_regularized(0.02).params, 0])


def test_there_are_no_p_values(table):
    res = sf.model(FORMULA, table).fit_regularized(0.1)
    assert "lasso" in res.summary().as_text()
    assert list(res.summary().tables[0].frame.index) == list(res.params.index[res.params != 0])
    with pytest.raises(sf.SurvformulaError, match="chosen on the same data"):
        _ = res.pvalues
    with pytest.raises(sf.SurvformulaError, match="not cross-validated"):
        res.plot_cv()


@pytest.mark.parametrize(
    ("extra", "bound", "options", "message"),
    [
        (" + frailty(half)", {}, {}, "penalty of its own"),
        (" + pspline(row)", {}, {}, "penalty of its own"),
        (" + tv(shift)", {}, {}, "only CoxPH"),
        ("", {"dist": "weibull"}, {}, "only CoxPH"),
        (" + half", {"treatment_model": "half ~ age"}, {}, "treatment_model="),
        ("", {"cov_type": "robust"}, {}, "cov_type='robust'"),
        (" + tt(row)", {"tt": lambda x, t: x * t}, {}, "does not take tt"),
        ("", {}, {"alpha": 0}, "positive"),
        ("", {}, {"alpha": "aic"}, "cv_1se"),
        ("", {}, {"alpha": 0.1, "folds": 5}, "are for alpha='cv'"),
        ("", {}, {"alphas": [0.1, -1]}, "positive"),
        ("", {}, {"L1_wt": 2}, "L1_wt"),
        ("", {}, {"folds": 200}, "too few"),
        ("", {}, {"folds": "nowhere"}, "nowhere"),
        ("", {}, {"unpenalized": "agee"}, "Did you mean 'age'"),
        ("", {}, {"unpenalized": COLUMNS}, "No column is left"),
        ("", {}, {"unpenalized": 3}, "no term or column"),
    ],
)
def test_refusals(table, extra, bound, options, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.model(FORMULA + extra, table, **bound).fit_regularized(**options)
