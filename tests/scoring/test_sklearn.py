"""The adapter in scikit-learn's own machinery."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import survformula as sf
from survformula.sklearn import SurvivalRegressor
from tests.model_cases import table

DATA = table(n=300)
X = DATA[["x", "z", "v"]]
Y = np.rec.fromarrays([DATA["status"] == 1, DATA["time"]], names="event,time")


def test_a_pipeline_gives_the_cox_model():
    res = sf.fit("Surv(time, status) ~ x + z + v", DATA, ties="breslow")
    pipeline = clone(make_pipeline(StandardScaler(), SurvivalRegressor(ties="breslow"))).fit(X, Y)
    pipeline = pickle.loads(pickle.dumps(pipeline))
    assert_allclose(pipeline.predict(X), res.predict() - res.predict().mean(), atol=1e-8)
    assert pipeline.score(X, Y) == pytest.approx(res.concordance)
    curves = pipeline[-1].predict_survival_function(pipeline[0].transform(X))
    assert_allclose([each([100, 300]) for each in curves], res.predict_survival(X, [100, 300]).T)


def test_a_search_varies_the_formula_and_the_options():
    grid = {"formula": ["~ v", "~ x + z"], "dist": [None, "weibull"]}
    search = GridSearchCV(SurvivalRegressor(), grid, cv=3, error_score="raise").fit(X, Y)
    assert search.best_params_["formula"] == "~ x + z"
    # A longer predicted time is a lower risk.
    assert (search.cv_results_["mean_test_score"][1::2] > 0.55).all()


def test_bad_input():
    with pytest.raises(NotFittedError):
        SurvivalRegressor().predict(X)
    with pytest.raises(sf.SurvformulaError, match="structured array"):
        SurvivalRegressor().fit(X, DATA["time"])
    with pytest.raises(sf.SurvformulaError, match="one-sided"):
        SurvivalRegressor("Surv(time, status) ~ x").fit(X, Y)
    with pytest.raises(sf.SurvformulaError, match="2 columns, but had 3"):
        SurvivalRegressor().fit(X.to_numpy(), Y).predict(X.to_numpy()[:, :2])


def test_columns_are_matched_by_name_or_else_by_position():
    named, plain = SurvivalRegressor().fit(X, Y), SurvivalRegressor().fit(X.to_numpy(), Y)
    assert list(named.feature_names_in_) == ["x", "z", "v"]
    assert not hasattr(plain, "feature_names_in_")
    for model, new in ((named, X.to_numpy()), (named, X[["v", "x", "z"]]), (plain, X)):
        assert_allclose(model.predict(new), named.predict(X))


@pytest.mark.parametrize("weights", [[1, 2], -np.ones(300), np.full(300, np.nan)])
def test_bad_weights_of_a_score_are_refused(weights):
    with pytest.raises(sf.SurvformulaError, match="sample_weight"):
        SurvivalRegressor().fit(X, Y).score(X, Y, sample_weight=weights)
