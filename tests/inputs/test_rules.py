"""The input rules, which every model must keep."""

import csv
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests.model_cases import TIMES, assert_same_fit, every_model, subjects, table

DATA = table()


def spoilt(column, value):
    data = DATA.astype({column: object if isinstance(value, str) else float})
    data.loc[5, column] = value
    return data


DATES = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.time, unit="D")
ONE = np.arange(len(DATA)) == 5
REFUSED = [
    (spoilt("time", -1), "x", {}, "'time' is negative in row 5"),
    (spoilt("time", np.inf), "x", {}, "'time' is not finite in row 5"),
    (spoilt("time", 8.988e307), "x", {}, "'time' is past the limit of .* in row 5"),
    (DATA.assign(time=DATES), "x", {}, "'time' holds dates"),
    (spoilt("x", "1,5"), "x", {}, "'x' holds numbers as text, because of '1,5'"),
    (spoilt("x", -np.inf), "x", {}, "'x' is not finite in row 5"),
    (DATA, "log(z)", {}, r"'log\(z\)' is not finite"),
    (DATA, "sqrt(x)", {}, r"'sqrt\(x\)' is not finite"),
    (DATA.assign(dose=0.1), "x + dose", {}, "'dose' is constant"),
    (DATA.assign(total=DATA.x + DATA.z), "x + z + total", {}, "'total' is collinear"),
    (DATA.assign(status=0, cause=0, masked=0), "x", {}, "no events"),
    (DATA, "x + G", {}, "no column 'G'.*Did you mean 'g'"),
    (spoilt("x", np.nan), "x", {"missing": "raise"}, "'x' is missing in row 5"),
    (DATA, "x", {"weights": np.where(ONE, -1, 1)}, "weights are negative in row 5"),
    (DATA, "x", {"weights": np.where(ONE, np.inf, 1)}, "not finite in row 5"),
    (DATA, "x", {"weights": np.where(ONE, np.nan, 1)}, "not finite in row 5"),
    (DATA, "x", {"weights": np.full(len(DATA), 1e-300)}, "Divide them by their mean"),
    (DATA, "x", {"weights": [1, 2]}, "weights has 2 values"),
    (DATA, "x", {"wieghts": "z"}, "Did you mean 'weights'"),
]


@every_model
def test_bad_input_is_refused_by_name(case):
    for data, terms, options, message in REFUSED:
        with pytest.raises(sf.SurvformulaError, match=message):
            case.fit(data, terms, **options)


@every_model
def test_gaps_and_zero_weights_drop_their_rows_and_are_counted(case):
    weights = np.where(np.arange(len(DATA)) < 2, 0, 1)
    res = case.fit(spoilt("x", np.nan), "I(x > 0) + z", weights=weights)
    assert_same_fit(res, case.fit(DATA.drop([0, 1, 5]), "I(x > 0) + z"))
    text = " ".join(str(res.summary()).split())
    assert "missing x" in text and "zero weight" in text


@every_model
def test_timedeltas_are_days_and_rounding_error_breaks_no_tie(case):
    expected = case.fit(DATA)
    assert DATA.time.duplicated().any()
    blurred = DATA.time * (1 - 1e-13 * np.arange(len(DATA)))
    for time in (pd.to_timedelta(DATA.time, unit="D"), blurred):
        assert_same_fit(case.fit(DATA.assign(time=time)), expected)


@every_model
def test_separation_is_named_in_a_warning_and_in_the_summary(case):
    data = DATA.assign(spared=(DATA.status == 0) & (DATA.z == 1))
    # With every status replaced, each row would keep some chance of an event.
    options = {"replace": "missing"} if case.model == "AssistedCox" else {}
    with pytest.warns(sf.SurvformulaWarning) as caught:
        res = case.fit(data, "x + spared", **options)
    assert any("spared" in str(w.message) and "infinite" in str(w.message) for w in caught)
    assert "infinite" in str(res.summary())
    assert not res.converged


@every_model
def test_new_data_are_coded_as_fitted_after_pickling_or_are_refused(case):
    res = case.fit(DATA, "ns(x, 2) + g")
    people = subjects(DATA)
    both = case.prediction(res, people).summary_frame()
    alone = case.prediction(pickle.loads(pickle.dumps(res)), people.iloc[1]).summary_frame()
    assert_allclose(alone.estimate, both.estimate[both.subject == people.index[1]], rtol=1e-10)
    for newdata, message in [
        (people.assign(g="d"), "level 'd'.*known levels are 'a', 'b', 'c'"),
        (people.assign(x=np.nan), "'x' is missing"),
        (people.rename(columns={"x": "X"}), "no column 'x' in the new data"),
    ]:
        with pytest.raises(sf.SurvformulaError, match=message):
            case.prediction(res, newdata)


@every_model
def test_labels_stay_text(case):
    name = "=1+<script>$\\bad{$_%"
    res = case.fit(DATA.rename(columns={"x": name}), f"`{name}`")
    summary = res.summary()
    assert name in summary.as_text()
    assert "<script>" not in summary.as_html() and "&lt;script&gt;" in summary.as_html()
    assert "\\bad" not in summary.as_latex() and "\\_\\%" in summary.as_latex()
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert any(name in cell for cell in cells)
    assert not any(cell.startswith("=") for cell in cells)
    res.plot_forest().figure.canvas.draw()  # Mathtext would fail on the unknown command.


@every_model
def test_oversized_requests_are_refused(case):
    res = case.fit(DATA, "x")
    cause = {"cause": 1} if case.model == "CauseSpecificCox" else {}
    with pytest.raises(sf.SurvformulaError, match="limit"):
        getattr(res, f"{case.curve}_band")(subjects(DATA).iloc[0], draws=10**9, **cause)
    with pytest.raises(sf.SurvformulaError, match="limit"):
        res.bootstrap(10**9)
    crowd = {"x": np.zeros(20_000), "v": 0, "site": 1}
    with pytest.raises(sf.SurvformulaError, match="limit"):
        getattr(res, f"predict_{case.curve}")(crowd, np.resize(TIMES, 20_000), **cause)


def test_an_interval_lost_to_rounding_gets_its_own_advice():
    data = {"a": 1.7e9 + np.arange(4) * 1e3, "status": [1, 0, 1, 1], "x": [1, 3, 2, 0]}
    with pytest.raises(sf.SurvformulaError, match=r"not before.*subtract their origin"):
        sf.fit("Surv(a, a + 5.5, status) ~ x", data)
    with pytest.raises(sf.SurvformulaError, match=r"remove those rows\.$"):
        sf.fit("Surv(a, a, status) ~ x", data)
