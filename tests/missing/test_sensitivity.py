import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import survformula as sf
from tests import jackknife
from tests.missing.pairs import ESTIMATORS, MECHANISMS, cohort, hidden

CAUSES, STATUSES = MECHANISMS["cause"], MECHANISMS["status"]


def test_a_tilt_is_the_weighted_fit_to_rows_split_by_hand():
    data = hidden(cohort(), CAUSES)
    res = sf.fit("Event(time, cause) ~ x + m", data, **CAUSES)
    gaps = data[data["cause"].isna()]
    second = expit(logit(res.auxiliary["cause_model"].predict(gaps).iloc[:, 1]) + 0.8)
    by_hand = pd.concat(
        [
            data.dropna(subset="cause").assign(w=1.0),
            gaps.assign(cause=1, w=1 - second),
            gaps.assign(cause=2, w=second),
        ]
    )
    expected = sf.fit("Event(time, cause) ~ x + m", by_hand, weights="w", ties="breslow")
    none, tilted = res.sensitivity([0, 0.8], cause=2).fits
    assert_allclose(tilted.params, expected.params, rtol=1e-8)
    assert_allclose([none.params, none.bse], [res.params, res.bse], rtol=1e-9)
    assert "log odds of '2' moved by 0.8" in tilted.summary().as_text()


@pytest.mark.parametrize("replace", ["all", "missing"])
def test_only_the_unknown_statuses_are_tilted(replace):
    data = hidden(cohort(), STATUSES)
    res = sf.fit("Surv(time, status) ~ x + m", data, **STATUSES, replace=replace)
    chance = res.auxiliary["event_model"].predict(data)["event"]
    kept = chance if replace == "all" else data["status"]
    share = kept.where(data["status"].notna(), expit(logit(chance) - 1))
    by_hand = pd.concat([data.assign(status=1, w=share), data.assign(status=0, w=1 - share)])
    expected = sf.fit("Surv(time, status) ~ x + m", by_hand, weights="w", ties="breslow")
    assert_allclose(res.sensitivity(-1).fits[0].params, expected.params, rtol=1e-7)


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("Event(time, cause) ~ x + m", MECHANISMS["sampling and cause"], 1),
        ("Surv(time, status) ~ x + m", STATUSES, None),
    ],
)
def test_tilted_errors_are_the_infinitesimal_jackknife(formula, options, cause):
    data = hidden(cohort(), options)
    groups = np.arange(len(data)) % 40

    def fit(weights):
        res = sf.fit(formula, data, weights=weights, cluster=groups, **options)
        return res.sensitivity(1.5, cause).fits[0]

    expected = jackknife.influence(
        lambda w: fit(w).params, len(data), clusters=groups, units=[0, 1]
    )
    assert_allclose(fit(None)._fit.uncertainty.influence[:2], expected, atol=1e-7)


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name != "unknown strata"])
def test_every_estimator_has_a_table_and_a_plot(name):
    estimator = ESTIMATORS[name]
    options = CAUSES if estimator.competing else STATUSES
    if not estimator.takes(options):
        return
    res = estimator.fit(hidden(cohort(), options), **options)
    found = res.sensitivity([-1, 0, 1], 1 if estimator.competing else None)
    frame = found.tidy()
    assert frame["delta"].unique().tolist() == [-1, 0, 1] and frame["se"].gt(0).all()
    assert frame.groupby("delta")["estimate"].first().nunique() == 3
    lines = [line for line in found.plot().lines if len(line.get_xdata()) == 3]
    assert_allclose(lines[0].get_ydata(), frame.groupby("delta")["estimate"].first())


def test_bad_requests():
    data = hidden(cohort(), CAUSES)
    res = sf.fit("Event(time, cause) ~ x + m", data, **CAUSES)
    for call, message in [
        (lambda: res.sensitivity(1), "Name one cause"),
        (lambda: res.sensitivity([0, np.inf], 1), "delta must be"),
        (lambda: res.sensitivity(1, 1).plot("cause[1]:y"), "Did you mean"),
        (lambda: sf.fit("Surv(time, status) ~ x", data).sensitivity(1), "no event_model="),
    ]:
        with pytest.raises(sf.SurvformulaError, match=message):
            call()
    assert_allclose(
        res.cause(2).sensitivity(1).fits[0].params, res.sensitivity(-1, 1).fits[0].params[2:]
    )
