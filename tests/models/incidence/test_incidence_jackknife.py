import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula.estimators.incidence import variance
from tests import jackknife

TIMES = [0.4, 0.8, 1.5]
A = {"marker": 1.0, "m": 1.0, "grade": "a", "z": 5.0, "v": 0, "site": "n", "shift": 0.02}
B = A | {"marker": 1.5, "m": 1.5, "grade": "c", "v": 1, "site": "s"}
BOTH = {name: [A[name], B[name]] for name in A}
ESTIMATED = {"sampling_model": "~ v + time | case"}
AIPW = {"covariate_model": "~ proxy + time | case"}

CASES = [
    ("cloglog", "m + z", {}),
    ("cloglog", "tv(v) + marker + offset(shift) | site", ESTIMATED | {"censoring_model": "~ z"}),
    ("logit", "tv(marker) + tv(v) + z", ESTIMATED | {"censoring_model": "~ 1 | site"}),
    ("log", "tv(marker) + z", {"sampling_prob": "prob"}),
    ("additive", "tv(v) + marker + z | site", ESTIMATED),
    ("cox-aalen", "tv(v) + marker + z + offset(shift)", ESTIMATED | {"censoring_model": "~ z | v"}),
    ("identity", "tv(marker) + grade + z + offset(shift) | site", ESTIMATED | AIPW),
    ("identity", "marker * v + tv(grade)", ESTIMATED | AIPW | {"censoring_model": "~ z"}),
    ("identity", "tv(marker)", {"sampling_prob": "prob", "covariate_model": "~ 0 + proxy | v"}),
]


def fit(data, link, terms, options, **more):
    formula = f"Event(time, cause) ~ {terms}"
    return sf.fit(formula, data, cause=1, link=link, times=TIMES, **options, **more)


@pytest.mark.parametrize(("link", "terms", "options"), CASES)
def test_clustered_errors_of_coefficients_curves_and_differences(study, link, terms, options):
    def estimate(weights):
        res = fit(study, link, terms, options, weights=weights)
        curves = res.predict_incidence(BOTH, TIMES).to_numpy().T
        return [
            *res.params,
            *res.coef().T.to_numpy().ravel(),
            *curves.ravel(),
            *curves[0] - curves[1],
        ]

    res = fit(study, link, terms, options, weights="w", cluster="family")
    bands = [res.coef_band(name, interval=(0.4, 1.5), draws=20) for name in res.coef()]
    se = [
        *res.bse,
        *np.concatenate([band.frame["se"] for band in bands]),
        *res.get_prediction(BOTH, TIMES).summary_frame()["se"],
        *res.difference_band(A, B, interval=(0.4, 1.5), draws=20).frame["se"],
    ]
    expected = jackknife.covariance(estimate, study["w"], clusters=study["family"])
    assert_allclose(se, np.sqrt(np.diag(expected)), rtol=1e-5)
    assert_allclose(res.cov_params(), expected[: res.df_model, : res.df_model], rtol=1e-5)


def test_large_and_small_fits_find_the_same_covariance(study, monkeypatch):
    """Small ones keep a joint covariance; large ones stream, clusters a few at a time."""

    def errors(cluster):
        res = fit(study, *CASES[6], cluster=cluster)
        frames = res.coef_band().frame, res.difference_band(A, B).frame
        return np.concatenate([res.bse, *(frame["se"] for frame in frames)])

    joint = errors(None)
    monkeypatch.setattr(variance, "_JOINT_CELLS", 0)
    monkeypatch.setattr(variance, "_CELLS_PER_ROW", 0)
    monkeypatch.setattr(variance, "_FEWEST_CELLS", 300)
    assert_allclose(errors(None), joint, rtol=1e-9)
    assert_allclose(errors(np.arange(len(study))), joint, rtol=1e-9)


@pytest.mark.parametrize(("link", "shape"), [("logit", np.ones(3)), ("additive", np.array(TIMES))])
def test_the_statistics_of_the_tests(study, link, shape):
    def estimate(weights):
        return fit(study, link, "tv(m) + z", {}, weights=weights).coef()["m"]

    path = estimate(None).to_numpy()
    covariance = jackknife.covariance(estimate, len(study), clusters=study["family"])
    weights = shape / np.diag(covariance)
    departure = np.eye(3) - np.outer(shape, weights / (weights @ shape))
    res = fit(study, link, "tv(m) + z", {}, cluster="family")
    for test, matrix in ((res.test_zero, np.eye(3)), (res.test_constant, departure)):
        z = matrix @ path / np.sqrt(np.diag(matrix @ covariance @ matrix.T))
        assert_allclose(test(interval=(0.4, 1.5))["statistic"], [abs(z).max()], rtol=1e-5)
