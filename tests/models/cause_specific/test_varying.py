"""Cause-specific effects that change over time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests import jackknife
from tests.models.competing import small

DATA, TIMES = small(400), [0.1, 0.3, 0.6]
FORMULA = "Event(entry, time, cause) ~ z + tv(x) | s"
SUBJECTS = pd.DataFrame({"x": [0.5, -1.0], "z": [1, 0], "s": [0, 1]})


@pytest.fixture(scope="module")
def res():
    return sf.fit(FORMULA, DATA)


@pytest.mark.parametrize("options", [{}, {"folds": 3}, {"bandwidth": 0.4, "method": "integrated"}])
def test_each_cause_is_a_time_varying_fit_with_the_others_censored(options):
    res = sf.fit(FORMULA, DATA, **options)
    assert res.tau == sf.fit("Surv(entry, time, cause > 0) ~ tv(x)", DATA).tau
    alone = sf.fit("Surv(entry, time, cause == 2) ~ z + tv(x) | s", DATA, tau=res.tau, **options)
    one = res.cause(2)
    assert res.bandwidth[2] == one.bandwidth == alone.bandwidth
    assert_allclose(res.bse["cause[2]:z"], alone.bse["z"])
    assert_allclose(res.coef(TIMES)["cause[2]:x"], alone.coef(TIMES)["x"])
    assert_allclose(res.coef_band("cause[2]:x").frame, alone.coef_band().frame)
    assert_allclose(res.test_constant().loc["cause[2]:x"], alone.test_constant().loc["x"])
    assert_allclose(
        one.cumhaz_band(SUBJECTS.iloc[0]).frame, alone.cumhaz_band(SUBJECTS.iloc[0]).frame
    )
    assert_allclose(res.predict(SUBJECTS, TIMES, cause=2), alone.predict(SUBJECTS, TIMES))
    assert_allclose(one.bootstrap(3).estimates, alone.bootstrap(3).estimates)


@pytest.mark.parametrize("form", ["exponential", "plug-in"])
def test_one_window_over_everything_gives_proportional_hazards(form):
    """That model's incidences are checked against riskRegression."""
    end = DATA["time"].max()
    res = sf.fit(FORMULA, DATA, bandwidth=end / 2, tau=end, kernel="uniform", tol=1e-11)
    plain = sf.fit(FORMULA.replace("tv(x)", "x"), DATA, ties="breslow", cov_type="robust")
    found, expected = (
        each.get_prediction(SUBJECTS, TIMES, cause=3, form=form).summary_frame()
        for each in (res, plain)
    )
    assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-6)
    names = res.params.index
    assert_allclose(res.cov_params(), plain.cov_params().loc[names, names], rtol=1e-6)


def test_incidences_and_survival_add_to_one(res):
    total = res.predict_survival(SUBJECTS, [0, *TIMES])
    for cause in res.causes:
        total += res.cause(cause).predict_incidence(SUBJECTS, [0, *TIMES])
    assert_allclose(total, 1)


def test_errors_are_the_infinitesimal_jackknife():
    data, contrast = DATA.assign(id=DATA["id"] % 5), "cause[1]:x - cause[2]:x"

    def refit(weights):
        # The correction is a tuning value, which the weights would move.
        options = {"grid": 9, "bias_correction": False, "tol": 1e-11}
        return sf.fit(FORMULA, data, weights=weights, cluster="id", **options)

    def estimates(weights):
        res = refit(weights)
        plug_in = res.predict_incidence(SUBJECTS, 0.3, cause=2, form="plug-in").iloc[0]
        survival, coef = res.predict_survival(SUBJECTS, 0.3).iloc[0, 0], res.coef(0.3).iloc[0]
        return np.r_[res.params, plug_in[0] - plug_in[1], survival, coef.iloc[0] - coef.iloc[1]]

    res, (a, b) = refit(data["w"]), SUBJECTS.to_dict("records")
    options = {"interval": (0.3, 0.6), "draws": 99}
    bands = [
        res.difference_band(a, b, cause=2, form="plug-in", **options),
        res.survival_band(a, **options),
        res.coef_band(contrast, **options),
    ]
    expected = jackknife.covariance(estimates, data["w"], clusters=data["id"])
    assert_allclose(res.cov_params(), expected[:3, :3], rtol=1e-5)
    assert_allclose(
        [b.frame["se"].iloc[0] for b in bands], np.sqrt(np.diag(expected)[3:]), rtol=1e-5
    )


def test_a_contrast_of_causes_has_the_influence_of_each(res):
    def curve(term):
        paths, contrast, _ = res._contrast(term)
        return paths.curve(contrast, np.array(TIMES), paths.reading(np.array(TIMES)))

    a, b, both = (curve(t) for t in ("cause[1]:x", "cause[3]:x", "cause[1]:x - 2 * cause[3]:x"))
    assert_allclose(both.estimate, a.estimate - 2 * b.estimate)
    assert_allclose(both.se, np.linalg.norm(a.process.dense() - 2 * b.process.dense(), axis=0))


def test_what_a_fit_shows(res):
    text = res.summary().as_text()
    assert "cause[3]:x" in text and "Bandwidth, cause 2" in text
    assert [ax.get_title() for ax in res.plot().figure.axes] == ["Cause 1", "Cause 2", "Cause 3"]
    assert "x" in res.plot_constancy("cause[2]:x").get_ylabel()
    assert res.cause(2).nevents == (DATA["cause"] == 2).sum()


def test_refusals(res):
    with pytest.raises(sf.SurvformulaError, match=r"cause\[1\]:x"):
        res.coef_band("x")
    with pytest.raises(sf.SurvformulaError, match="One cause has no survival"):
        res.cause(1).predict_survival(SUBJECTS)
    with pytest.raises(sf.SurvformulaError, match="test_constant"):
        res.test_ph()
    rare = DATA.assign(cause=DATA["cause"].mask(DATA.index < 4, 4))
    with pytest.raises(sf.SurvformulaError, match="For cause 4, there are too few events"):
        sf.fit(FORMULA, rare)
