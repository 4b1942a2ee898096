"""The allowances that widen a band or a test are really made."""

import pytest
from scipy import stats

import survformula as sf
from survformula.estimators.fit import Quantity
from survformula.inference.band_rules import BandRule
from survformula.inference.multipliers import degrees_of_freedom
from tests.model_cases import table


def test_a_band_with_unknown_strata_takes_students_scale():
    res = sf.fit("Surv(time, status) ~ x | site", table(), stratum_model="~ v")
    subject = {"x": 0.5, "site": 1}
    band = res.cumhaz_band(subject)
    res._fit.band_rule = BandRule()
    normal = res.cumhaz_band(subject).critical_value
    times = band.frame.index.to_numpy()
    curve = res._fit.curve(res._one_subject(subject), times, Quantity("cumhaz"))
    expected = stats.t.isf(stats.norm.sf(normal), degrees_of_freedom(curve.process))
    assert band.critical_value == pytest.approx(expected)
    assert expected > 1.03 * normal


def test_a_cross_validated_bandwidth_raises_the_suprema_of_the_test_of_constancy():
    data, formula = table(), "Surv(time, status) ~ tv(x)"
    chosen = sf.fit(formula, data, bandwidth="cv", grid=15)
    fixed = type(chosen.model)(chosen._design, chosen._fit.tuned).fit()
    a, b = (res._sup_test("x", *res._constancy(None), 500, 0) for res in (chosen, fixed))
    assert a.statistic == pytest.approx(b.statistic, rel=1e-4)
    # The factor that `python -m validation._selection` finds.
    assert a.suprema / b.suprema == pytest.approx(1.02, abs=0.005)
    assert chosen.test_constant()["pvalue"].item() > fixed.test_constant()["pvalue"].item()
