import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests import jackknife

FORMULA = "Surv(start, stop, event) ~ age + transplant + offset(year / 9) | surgery"
SUBJECTS = {"age": [3.0, -8.0], "transplant": [1, 0], "year": [2.0, 4.0], "surgery": [0, 1]}
TIMES = [10.0, 60.0, 400.0]


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_robust_errors_of_coefficients_curves_and_differences(heart, ties):
    data = heart.assign(
        start=heart["start"] // 10 * 10, stop=heart["stop"] // 10 * 10 + 10, id=heart["id"] // 4
    )
    weights = np.random.default_rng(1).uniform(0.5, 2, len(data))

    def estimate(weights):
        res = sf.fit(FORMULA, data, weights=weights, ties=ties, tol=1e-12)
        survival = res.predict_survival(SUBJECTS, TIMES).to_numpy()
        return np.concatenate([res.params, survival.T.ravel(), survival[:, 0] - survival[:, 1]])

    res = sf.fit(FORMULA, data, weights=weights, ties=ties, cluster="id")
    a, b = ({name: values[i] for name, values in SUBJECTS.items()} for i in range(2))
    difference = res.difference_band(a, b, interval=(10, 400)).frame["se"].asof(TIMES)
    se = [*res.bse, *res.get_prediction(SUBJECTS, TIMES).summary_frame()["se"], *difference]

    expected = jackknife.covariance(estimate, weights, clusters=data["id"])
    assert_allclose(se, np.sqrt(np.diag(expected)), rtol=1e-6, atol=1e-12)
    assert_allclose(res.cov_params(), expected[:2, :2], rtol=1e-6)
