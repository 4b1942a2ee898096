"""A frame's plain columns skip pandas. A dict's never do, so it shows what they must give."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import survformula as sf
from survformula.formula import build_design, direct, matrix
from survformula.formula.columns import codes_in


def table():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"time": rng.exponential(size=60), "x": rng.lognormal(size=60)})
    data["status"], data["count"] = rng.integers(0, 2, 60), rng.integers(1, 9, 60)
    data["ph.ecog"], data["two words"] = rng.random(60), rng.standard_normal(60)
    data["one_two"], data["minus"] = data["status"] + 1, -data["status"]
    for name, odd in {"gap": np.nan, "big": np.inf, "sas": 16.0**-65, "zero": 0.0}.items():
        data[name] = data["x"].mask(data.index == 7, odd)
    return data


def outcome(formula, data):
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always")
        try:
            design = build_design(formula, data)
        except sf.SurvformulaError as error:
            return [str(error)]
    response, again = design.response, design.spec.encode(table().head(5))
    said = design.columns, design.terms, design.warnings, design.dropped, design.variables
    read = design.source.frame(design.positions).to_dict()
    return [said, read, response.reading, design.x, response.stop, response.outcome, again.x]


TERMS = [
    *("x + count", "`two words` + ph.ecog", "x * count", "x + gap", "big", "sas", "x + time"),
    *("log(x) + sqrt(count) + exp(ph.ecog) + log2(x) + log10(x)", "log(zero)", "log(gap)"),
    *("sqrt(minus)", "log(sas)", "log(absent)", "log(2)", "x + log(time)", "x | count", "1"),
    "log(x) + `log(x)`",
]


@pytest.mark.parametrize(
    "formula",
    [f"Surv(time, status) ~ {terms}" for terms in TERMS]
    + [f"Surv({left}) ~ x" for left in ("count, one_two", "time, minus", "sqrt(time), count > 3")],
)
def test_the_short_way_gives_what_the_long_way_does(formula, monkeypatch):
    short = outcome(formula, table())
    monkeypatch.setattr(matrix, "_is_one_column_each", lambda *_: False)
    long = outcome(formula, dict(table()))
    assert short[:3] == long[:3]
    for ours, theirs in zip(short[3:], long[3:], strict=True):
        assert_array_equal(ours, theirs, strict=True)


def test_plain_terms_take_the_short_way(monkeypatch):
    monkeypatch.setattr(direct, "evaluate", None)
    assert sf.fit("Surv(time, status) ~ count + log(x)", table()).converged


def test_the_callers_own_log_wins():
    def log(x):
        return 2 * x

    data = table()
    assert_array_equal(build_design("Surv(time, status) ~ log(x)", data).x[:, 0], log(data["x"]))


def test_a_repeated_name_is_still_refused():
    data = table().rename(columns={"count": "x"})
    with pytest.raises(sf.SurvformulaError, match="More than one column"):
        sf.fit("Surv(time, status) ~ x", data)


def test_later_edits_to_the_frame_change_nothing():
    data, formula = table(), "Surv(time, status) ~ x + count"
    res, untouched = sf.fit(formula, data), sf.fit(formula, table())
    data.loc[:, ["time", "x", "status"]] = [1.0, 2.0, 0]
    data["count"] = 0
    res.params.index.name = "term"
    assert res.params.index.name is None
    for each in (res, pickle.loads(pickle.dumps(res))):
        assert each.predict_survival(times=[1]).equals(untouched.predict_survival(times=[1]))
        assert each._design.source.read["count"].equals(table()["count"])


@pytest.mark.parametrize(
    "values",
    [[2, np.nan, 0, 2], [np.nan], [0.5, 1], [-1, np.nan, 1], [-0.0, 255], [256, 1], [np.inf, 0]],
)
def test_floats_are_numbered_as_pandas_numbers_them(values):
    column = pd.Series(values, dtype=float)
    for found, expected in zip(codes_in(column), pd.factorize(column, sort=True), strict=True):
        assert list(found) == list(expected)
