"""What a report or a notebook needs, from every model."""

import pickle
import re

import pandas as pd
import pytest
from matplotlib.figure import Figure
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
