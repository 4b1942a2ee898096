"""Every kind of fit answers from its file as it did itself, or says that it needs the data."""

import functools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import survformula as sf
from survformula.results.storage.predictors import KINDS as PREDICTORS
from tests.storage.every_kind import (
    CAUSES,
    KINDS,
    LACKING,
    answers,
    fit,
    has_errors,
    new_rows,
    pooled,
    questions,
    table,
)
from tests.storage.saved_cases import LUNG

ONE_OF_EACH = """
    varying varying_causes varying_spline transformed unknown_strata incidence_logit pspline
    frailty_gamma firth jackknife multi_state lasso pooled
"""
PATH = {"who": 1, "start": 0, "stop": 9, "age": 60, "sex": "f", "ecog": 1, "wt": 0, "karno": 70}
CLOSE = {"rtol": 1e-7, "atol": 1e-11}


def reloaded(res, folder):
    res.save(folder / "model.json")
    return sf.load(folder / "model.json")


@functools.cache
def fitted(name):
    return fit(name, table(0))


def assert_same(ours, theirs, name):
    if isinstance(theirs, pd.DataFrame):
        theirs = theirs.drop(columns="group", errors="ignore")
        assert_frame_equal(ours, theirs, check_index_type=False, obj=name, **CLOSE)
    elif isinstance(theirs, pd.Series):
        assert_series_equal(ours, theirs, check_index_type=False, obj=name, **CLOSE)
    elif isinstance(theirs, str | tuple) and not hasattr(theirs, "pvalue"):
        assert ours == theirs, name
    else:
        assert ours == pytest.approx(theirs, rel=1e-9, nan_ok=True), name


def without_named_rows(model):
    summary = model.summary(**{} if "lasso" in model.summary()._title else {"alpha": 0.01})
    summary._warnings = [each.split("row")[0] for each in summary._warnings]
    return summary.as_text()


@pytest.mark.parametrize(("seed", "name"), list(enumerate(KINDS)))
def test_a_file_answers_as_its_fit_does(seed, name, tmp_path):
    data = table(seed)
    res = fit(name, data)
    loaded, text = reloaded(res, tmp_path), (tmp_path / "model.json").read_text()
    assert "patient" not in text
    assert "clinic" not in text
    assert json.loads(text, parse_constant=pytest.fail)["version"] == 1
    assert without_named_rows(loaded) == without_named_rows(res)
    asked = questions(new_rows(data))
    whole = questions(new_rows(data)[1:3], None)
    keys = "survival", "survival given", "survival along", "incidence 2", "incidence 2 given"
    keys += "incidence along", "states later"
    asked |= {f"{key}, whole": whole[key] for key in keys}
    if not has_errors(name):
        with pytest.raises(sf.SurvformulaError, match=r"no standard errors|no predictions"):
            asked.pop("errors")(loaded)
        del asked["errors of cumhaz"]
    theirs = answers(res, asked, LACKING)
    ours = answers(pickle.loads(pickle.dumps(loaded)), asked)
    assert set(theirs) <= set(ours)
    assert {"params", "nobs"} < set(theirs)
    for key, (expected, warned) in theirs.items():
        assert_same(ours[key][0], expected, key)
        assert len(ours[key][1]) == len(warned), key


@pytest.mark.parametrize("name", ONE_OF_EACH.split())
def test_a_file_grows_with_the_event_times_and_not_the_rows(name, tmp_path):
    def count(value):
        items = value.values() if isinstance(value, dict) else value
        return sum(map(count, items)) if isinstance(value, dict | list) else 1

    sizes = []
    for rows in (200, 600):
        # The same outcomes again, so the same event times, in other subjects and groups.
        data = table(1, rows).assign(region=np.arange(rows) // 8)
        outcomes = ["time", "status", "cause", "karno", "my score", "sex", "arm"]
        data[outcomes] = pd.concat([table(0, 200)[outcomes]] * (rows // 200)).set_axis(data.index)
        fit(name, data).save(tmp_path / "model.json")
        sizes.append(count(json.loads((tmp_path / "model.json").read_text())))
    # Even one number for each added group or cluster would be 50.
    assert sizes[1] - sizes[0] < 25


@pytest.mark.parametrize("option", ["id", "given", "intervals"])
def test_an_option_that_needs_the_fit_says_so(option, tmp_path):
    loaded, new = reloaded(fitted("pspline"), tmp_path), new_rows(table(0))
    for method in (loaded.predict_hazard, loaded.get_prediction):
        with pytest.raises(sf.SurvformulaError, match=f"takes no {option}=. Use the fit"):
            method(new, **{option: 100})
    assert_frame_equal(loaded.predict_cumhaz(new, **{option: None}), loaded.predict_cumhaz(new))


@pytest.mark.parametrize(
    ("name", "ask", "message"),
    [
        ("firth", lambda m: m.summary(0.2), "alpha = 0.1, 0.05, 0.01 only"),
        ("jackknife", lambda m: m.t_test([1, 1, 0]), "sum of several coefficients"),
        ("jackknife", lambda m: m.wald_test([[1, 0, 0], [0, 1, -1]]), "sum of several"),
        ("lasso", lambda m: m.bse, "no standard errors"),
        ("lasso", lambda m: m.wald_test_terms(), "no standard errors"),
        ("varying", lambda m: m.coef_band("age"), "holds no data"),
        ("varying", lambda m: m.test_zero(draws=10), "no option 'draws'"),
        ("frailty_gamma", lambda m: m.frailties, "holds no data"),
        ("multi_state", lambda m: m.predict_survival({}), "predict_states"),
        ("unknown_strata", lambda m: m.predict_survival({"age": 1, "wt": 1}), "stratum_model"),
        ("transformed", lambda m: m.predict({"age": 1}), r"tt\(\) has no predictions"),
        ("multi_state", lambda m: m.transition("ill", "dead"), "Save that part"),
        ("one_cause", lambda m: m.predict_survival({}), "does not predict 'survival'"),
        ("one_cause", lambda m: m.predict_incidence({}, cause=1), "is for cause 2"),
        ("transition", lambda m: m.predict_survival({}), "only 'cumhaz'"),
        ("transition", lambda m: m.predict_cumhaz({}, given=5), "no event-free survival"),
        ("varying_spline", lambda m: m.predict_mean({}, 5, given=5), "must be later"),
        ("frailty_gamma", lambda m: m.predict_survival(PATH, id="who"), "known group's frailty"),
        ("incidence_logit", lambda m: m.predict_incidence(PATH, id="who"), "cannot take id="),
        ("firth", lambda m: m.predict_survival(PATH, id="who", given=5), "Leave out given="),
        ("varying_strata", lambda m: m.predict_survival(PATH, id="who"), "lack 'entry', 'time'"),
        ("pooled", lambda m: m.predict({"age": 1}), "only curves"),
    ],
)
def test_what_a_kind_cannot_give_is_refused(name, ask, message, tmp_path):
    with pytest.raises(sf.SurvformulaError, match=message):
        ask(reloaded(fitted(name), tmp_path))


def test_a_known_group_is_predicted_as_a_new_one_with_a_warning(tmp_path):
    data = table(0)
    res, new = fit("frailty_gamma", data), new_rows(data)
    assert res.frailty_variance > 0.05
    with pytest.warns(sf.SurvformulaWarning, match="no frailty for any group of 'region'"):
        found = reloaded(res, tmp_path).predict_survival(new.assign(region="clinic1"))
    assert_frame_equal(found, res.predict_survival(new), **CLOSE)


def test_pooled_curves_need_no_errors(tmp_path):
    data = table(0)
    res, new = pooled(CAUSES + "age + partial")(data), new_rows(data)
    expected = res.get_prediction(new, cause=1).summary_frame()["estimate"]
    found = reloaded(res, tmp_path).predict_incidence(new, cause=1)
    np.testing.assert_allclose(found.T.to_numpy().ravel(), expected, **CLOSE)


def test_a_transition_with_the_main_terms_keeps_its_errors(tmp_path):
    res, new = fitted("multi_state").transition("entry", "ill"), new_rows(table(0))
    ours, theirs = (m.get_prediction(new, [100, 200]) for m in (reloaded(res, tmp_path), res))
    assert_frame_equal(ours.summary_frame(), theirs.summary_frame(), **CLOSE)


def test_one_cause_is_scored_as_its_fit_is(tmp_path):
    res, new = fitted("one_cause"), table(1)
    ours, theirs = (m.score(new, times=[100]) for m in (reloaded(res, tmp_path), res))
    assert_frame_equal(ours, theirs, **CLOSE)


def with_other_offset(entry):
    return entry | {"offset": entry["offset"] + 1} if "offset" in entry else entry


@pytest.mark.parametrize("kind", ["varying", "incidence_logit", "multi_state", "frailty_gamma"])
def test_save_notices_a_file_that_would_predict_otherwise(kind, tmp_path, monkeypatch):
    res = fitted(kind)
    for stored in PREDICTORS.values():
        if "write" in vars(stored):

            def shifted(fit, errors, write=stored.write):
                return json.loads(json.dumps(write(fit, errors)), object_hook=with_other_offset)

            monkeypatch.setattr(stored, "write", shifted)
    with pytest.raises(sf.SurvformulaError, match="would not give the same predictions"):
        res.save(tmp_path / "model.json")


def test_a_wide_lasso_holds_no_square_matrix(tmp_path):
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.normal(size=(150, 300))).add_prefix("x")
    wide[["time", "status"]] = table(0)[["time", "status"]].to_numpy()
    res = sf.CoxPH.from_formula(LUNG + ".", wide).fit_regularized(alpha=0.1)
    loaded = reloaded(res, tmp_path)
    assert (tmp_path / "model.json").stat().st_size < 300**2 * 2
    assert_frame_equal(loaded.predict_survival(wide[:3]), res.predict_survival(wide[:3]), **CLOSE)
