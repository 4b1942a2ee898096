"""The reach and the limits of difference bands, and monotone limits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import survformula as sf
from tests.model_cases import every_model, subjects, table


@every_model
def test_a_difference_reaches_as_far_as_its_curves(case):
    data = table(n=300)
    res, (a, b) = case.fit(data), (row for _, row in subjects(data).iterrows())
    own = getattr(res, f"{case.curve}_band")
    options = {"draws": 50} | ({"cause": 1} if case.curve == "incidence" else {})
    (first, last), (start, end) = (own(each, **options).interval for each in (a, b))
    assert res.difference_band(a, b, **options).interval == (max(first, start), min(last, end))


@pytest.mark.parametrize("standardised", [False, True])
def test_so_does_one_between_groups(lung, standardised):
    curves = sf.survfit("Surv(time, status) ~ sex", lung)
    if standardised:
        curves = sf.fit("Surv(time, status) ~ sex + age", lung).standardize("sex")
    (first, last), (start, end) = (curves.survival_band(sex).interval for sex in (1, 2))
    band = curves.difference_band(1, 2)
    assert band.interval == (max(first, start), min(last, end))
    assert not np.allclose(band.frame["lower"] + band.frame["upper"], 2 * band.frame["estimate"])


@pytest.mark.parametrize("what", ["survival", "cumhaz"])
def test_the_limits_are_the_extremes_over_the_joint_region(rotterdam, what):
    """Of the two log cumulative hazards, by a general optimiser."""
    res = sf.fit("Surv(dtime, death) ~ nodes + age", rotterdam[::4])
    a, b = {"nodes": 12, "age": 80}, {"nodes": 0, "age": 50}
    band = res.difference_band(a, b, what=what)
    hazards = res.difference_band(a, b, what="cumhaz").frame
    for time in band.frame.index[[0, 7, 100, -1]]:
        both = res.get_prediction(pd.DataFrame([a, b]), time, "cumhaz").summary_frame()
        cumhaz, se = both["estimate"].to_numpy(), both["se"].to_numpy()
        joint = (se @ se - hazards["se"][time] ** 2) / 2
        covariance = np.array([[se[0] ** 2, joint], [joint, se[1] ** 2]]) / np.outer(cumhaz, cumhaz)
        root = band.critical_value * np.linalg.cholesky(covariance)

        def gap(angle, root=root, cumhaz=cumhaz):
            moved = cumhaz * np.exp(root @ [np.cos(angle[0]), np.sin(angle[0])])
            return -np.diff(np.exp(-moved) if what == "survival" else moved)[0]

        lower = optimize.brute(gap, [(0, 2 * np.pi)], full_output=True)[1]
        upper = -optimize.brute(lambda angle: -gap(angle), [(0, 2 * np.pi)], full_output=True)[1]
        row = band.frame.loc[time]
        assert_allclose(row[["lower", "upper"]], [lower, upper], atol=1e-3 * (upper - lower))


def test_plain_limits_are_symmetric_and_the_order_of_the_subjects_only_mirrors(lung):
    res, a, b = sf.fit("Surv(time, status) ~ sex", lung), {"sex": 1}, {"sex": 2}
    plain = res.difference_band(a, b, transform="plain")
    margin = plain.critical_value * plain.frame["se"]
    assert_allclose(plain.frame["upper"], plain.frame["estimate"] + margin)
    forth, back = res.difference_band(a, b).frame, res.difference_band(b, a).frame
    assert_allclose(forth["upper"], -back["lower"], rtol=1e-6)


def test_survival_and_incidence_limits_are_monotone():
    """Hall and Wellner's limits, from the first event, start wide and so would turn back."""
    data = table()
    options = {"kind": "hw", "interval": (1, 600)}
    cox = sf.fit("Surv(time, status) ~ x", data, event_model="~ log(time) + x")
    for sign, band in [
        (-1, cox.survival_band({"x": 0}, **options)),
        (-1, sf.survfit("Surv(time, status) ~ 1", data).survival_band(**options)),
        (1, sf.survfit("Event(time, cause) ~ 1", data).incidence_band(cause=1, **options)),
    ]:
        frame = band.frame
        assert (sign * frame[["lower", "upper"]].diff().iloc[1:] >= 0).all(axis=None)
        assert (frame["lower"] <= frame["pointwise_lower"]).all()
        assert (frame["upper"] >= frame["pointwise_upper"]).all()
