"""What a report or a notebook needs, from every model."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import survformula as sf
from tests.model_cases import CASES, subjects, table

LONG = "systolic_blood_pressure_at_the_first_visit_after_enrolment"


@pytest.fixture(scope="module", params=CASES, ids=lambda case: case.model + case.variant)
def fitted(request):
    return request.param, request.param.fit(table(n=400).rename(columns={"x": LONG}), f"{LONG} + g")


def parts(case, res):
    """A result, and the public objects that it makes."""
    subject = subjects(table().rename(columns={"x": LONG})).iloc[:1]
    band = res.survival_band if case.curve == "survival" else res.incidence_band
    cause = {} if case.curve == "survival" else {"cause": 1}
    made = [res, res.model, res.summary(), band(subject, **cause), case.prediction(res, subject)]
    made += [res.bootstrap(2), *res.auxiliary.values()]
    return made + ([res.check_fit()] if {"event_model", "cause_model"} & {*res.auxiliary} else [])


def test_text_fits_80_columns_and_keeps_names_whole(fitted):
    text = fitted[1].summary().as_text()
    assert max(map(len, text.splitlines())) <= 80
    assert text.count(LONG) >= 2
    assert not re.search(r"\b0\.000\b|\bnan\b", text)
    for fact in ("Formula", "Rows", "Events", "Covariance"):
        assert re.search(f"^{fact}:", text, re.MULTILINE)


def test_every_object_has_a_short_repr_and_html(fitted):
    for each in parts(*fitted):
        assert {base.__name__ for base in type(each).__mro__} & set(sf.__all__)
        assert " at 0x" not in repr(each)
        assert isinstance(each, sf.Summary) or len(repr(each)) < 200
        assert "<table" in each._repr_html_()


def test_every_plot_uses_and_returns_the_axes_and_labels_them(fitted):
    for each in parts(*fitted):
        if hasattr(each, "plot"):
            ax = Figure().subplots()
            assert each.plot(ax=ax) is ax
            assert ax.has_data() and ax.get_xlabel()


def test_every_estimate_has_a_tidy_frame(fitted):
    for each in parts(*fitted):
        if each is not fitted[1].model and not isinstance(each, sf.Summary):
            assert isinstance(each.tidy(), pd.DataFrame) and len(each.tidy())


def test_summary_col_sets_any_fit_beside_cox(fitted):
    res, cox = fitted[1], sf.fit("Surv(time, status) ~ z", table())
    text = summary_col([cox, res], float_format="%.5f").as_text()
    for value in (*res.params, *res.bse, *cox.params):
        assert f"{value:.5f}" in text


def test_a_pickled_result_reports_the_same(fitted):
    case, res = fitted
    copy = pickle.loads(pickle.dumps(res))
    assert copy.summary().as_csv() == res.summary().as_csv()
    assert parts(case, copy)[3].frame.equals(parts(case, res)[3].frame)


def test_chosen_times_are_drawn_as_points_for_every_subject():
    res = sf.fit("Surv(time, status) ~ x", table())
    prediction = res.get_prediction(pd.DataFrame({"x": [0, 1]}, index=[7, 7]), [100, 400])
    ax, frame = prediction.plot(Figure().subplots()), prediction.summary_frame()
    assert all(line.get_linestyle() == "None" for line in ax.lines)
    dots = [line.get_xydata() for line in ax.lines if line.get_marker() == "o"]
    assert_allclose(np.concatenate(dots), frame[["time", "estimate"]])
    bars = np.concatenate([bars.get_segments() for bars in ax.collections])
    assert_allclose(bars[:, :, 1], frame[["lower", "upper"]])


def test_varying_coefficients_are_drawn_against_the_ordinary_cox_fit():
    data = table(n=400).eval("v = 100 * v")
    res = sf.fit("Surv(time, status) ~ z + tv(v) + tv(x)", data, bandwidth=300.5, tau=800)
    cox = sf.fit("Surv(time, status == 1 & time <= 800) ~ z + v + x", data, ties="breslow")
    lines = res.plot(Figure().subplots()).lines
    levels = [line.get_ydata()[0] for line in lines if line.get_label() == "Constant fit"]
    assert_allclose(levels, cox.params[["v", "x"]], rtol=1e-3)


def test_a_log_rank_test_has_its_result_in_one_line():
    test = sf.survdiff("Surv(time, status) ~ sex", sf.datasets.load("lung"))
    assert repr(test) == "<Log-rank test: chi2 10.33 on 1 df, p = 0.0013>"


def test_a_comment_in_a_formula_does_not_hide_the_terms_after_it():
    formula = "Surv(time, status) ~ x  # dose\n + `#z`"
    res = sf.fit(formula, table().rename(columns={"z": "#z"}), event_model="~ time # days\n + x")
    shown = "Surv(time, status) ~ x + `#z`"
    assert all(shown in repr(each) for each in (res, res.model, res.summary()))
    assert "~ time + x" in repr(res.auxiliary["event_model"])
