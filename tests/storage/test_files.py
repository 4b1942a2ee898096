"""Files of format 1 load for good, and damaged files are refused.

The files in version_1/ must never be written again. expected.json and expected/ hold what the fits
themselves gave, before they were saved; add_file.py adds to the latter.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import survformula as sf
from survformula.formula import portable
from survformula.results.storage import document, predictors
from tests.storage.every_kind import KINDS, answers, numbers_in, questions
from tests.storage.saved_cases import cohort, dated

FOLDER = Path(__file__).parent / "version_1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
DAMAGED = 20
NEW = EXPECTED["newdata"]
DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("name", EXPECTED["models"])
def test_a_version_1_file_gives_its_numbers(name):
    loaded, expected = sf.load(FOLDER / f"{name}.json"), EXPECTED["models"][name]
    frame = loaded.get_prediction(NEW, EXPECTED["times"]).summary_frame()
    np.testing.assert_allclose(frame["estimate"], expected["estimate"], rtol=1e-8)
    np.testing.assert_allclose(frame["se"], expected["se"], rtol=1e-6)
    np.testing.assert_allclose(loaded.predict(NEW), expected["linear"], rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(loaded.pvalues, expected["pvalues"], rtol=1e-8)
    assert loaded.formula in " ".join(loaded.summary().as_text().split())


def test_a_version_1_file_gives_each_causes_incidence():
    loaded = sf.load(FOLDER / "cause_specific.json")
    for cause, expected in enumerate(EXPECTED["incidences"], 1):
        found = loaded.predict_incidence(NEW, EXPECTED["times"], cause=cause)
        np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_a_version_1_file_holds_intervals_dates_and_durations():
    loaded, new = sf.load(FOLDER / "dated.json"), dated(cohort(1))
    assert loaded.formula.endswith("band + I(wave > opened):age + strata(zoned, wait)")
    karno, later = new["karno"], new["ecog"] > 0
    columns = (
        karno.between(70, 82.5, "right"),
        karno > 82.5,
        new["age"] * ~later,
        new["age"] * later,
    )
    np.testing.assert_allclose(loaded.predict(new), np.transpose(columns) @ loaded.params)
    assert loaded.predict_survival(new, 100).notna().all(axis=None)


def questions_of(name):
    expected = json.loads((FOLDER / "expected" / f"{name}.json").read_text())
    asked = questions(pd.DataFrame(expected["newdata"]), expected["times"])
    return {key: asked[key] for key in expected["answers"]}, expected["answers"]


@pytest.mark.parametrize("name", KINDS)
def test_a_version_1_file_of_each_kind_gives_its_numbers(name):
    asked, expected = questions_of(name)
    found = answers(sf.load(FOLDER / f"{name}.json"), asked, refusals=())
    for key, values in expected.items():
        ours, theirs = numbers_in(found[key][0]), np.array(values, dtype=float)
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-11, err_msg=key)


def test_every_kind_of_predictor_has_a_file_and_a_description():
    files = "".join(path.read_text() for path in FOLDER.glob("*.json"))
    page = (DOCS / "storage_format.md").read_text(encoding="utf-8")
    wrappers = "jackknife", "penalised", "firth", "regularized", "pooled", "time-transformed"
    for kind in (*predictors.KINDS, *wrappers):
        assert f'"kind": "{kind}"' in files
        assert f'"{kind}"' in page


@pytest.mark.parametrize("name", ["firth", "jackknife", "pspline", "lasso", "pooled"])
def test_coefficients_that_are_not_normal_are_of_no_kind_that_the_first_reader_knew(name):
    kind = json.loads(stored(name))["predictor"]["kind"]
    assert kind not in ("proportional", "cause-specific", "parametric")


def load_text(text, folder):
    (folder / "model.json").write_text(text)
    return sf.load(folder / "model.json")


def stored(name):
    return (FOLDER / f"{name}.json").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "cut short"),
        (stored("weibull")[:-20], "cut short"),
        ("[" * 100_000, "nested too deeply"),
        ("[1, 2]", "not a model"),
        ('{"format": "survformula model", "version": 1, "version": 1}', "repeated"),
        ('{"format": "survformula model", "version": NaN}', "not JSON"),
        ('{"format": "survformula model", "version": 1}', "lacks 'predictor'"),
        ('{"format": "survformula model", "version": 2}', "version 2.*Upgrade"),
        (stored("weibull").replace('"parametric"', '"forest"'), "'forest'.*upgrade"),
    ],
    ids=range(9),
)
def test_a_bad_file_gets_a_clear_error(text, message, tmp_path):
    with pytest.raises(sf.SurvformulaError, match=f"Cannot load .*{message}"):
        load_text(text, tmp_path)


def test_a_long_table_is_refused_before_it_is_squared(tmp_path):
    model = json.loads(stored("weibull"))
    model["summary"]["tables"][0] |= {key: ["nan"] * 20_000 for key in ("rows", "coef", "se")}
    with pytest.raises(sf.SurvformulaError, match="limit of 5,000 estimates"):
        load_text(json.dumps(model), tmp_path)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"period": "2020"}, "form of value.*upgrade"),
        ({"date": "now"}, "damaged"),
        ({"nanoseconds": 10**30}, "damaged"),
        ({"interval": [2, 1], "closed": "right"}, "damaged"),
        ({"interval": [1, 2], "closed": "ajar"}, "'ajar'"),
    ],
)
def test_a_bad_level_is_refused(value, message, tmp_path):
    model = json.loads(stored("dated"))
    model["covariates"]["variables"][0]["levels"][0] = value
    with pytest.raises(sf.SurvformulaError, match=message):
        load_text(json.dumps(model), tmp_path)


def test_a_large_file_is_refused_unread(monkeypatch):
    monkeypatch.setattr(document, "MOST_BYTES", 100)
    with pytest.raises(sf.SurvformulaError, match="past the limit"):
        sf.load(FOLDER / "weibull.json")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("print(age)", [{"function": "print"}, {"column": "age"}]),
        ("np.load(age)", [{"function": "np.load"}, {"column": "age"}]),
        ("age.to_csv('out')", [{"column": "age"}]),
        ("I(age).to_csv('out')", [{"function": "I"}, {"column": "age"}]),
        ("I(age)[0]", [{"function": "I"}, {"column": "age"}]),
        ("I(lambda: 1)", [{"function": "I"}]),
    ],
)
def test_a_stored_term_may_call_only_the_listed_functions(text, names, tmp_path):
    model = json.loads(stored("weibull"))
    model["covariates"]["variables"][0]["expression"] |= {"text": text, "names": names}
    with pytest.raises(sf.SurvformulaError, match="variables/0/expression"):
        load_text(json.dumps(model), tmp_path)


def test_a_paths_times_are_read_with_the_listed_functions_alone(tmp_path):
    model = json.loads(stored("cox_entry"))
    model["formula"] = model["formula"].replace("entry", "print(entry)")
    path = {"who": 1, "entry": 0, "time": 9, "age": 60, "sex": "f"}
    with pytest.raises(sf.SurvformulaError, match=r"does not evaluate print\(entry\)"):
        load_text(json.dumps(model), tmp_path).predict_survival(path, id="who")


def test_lost_knots_are_not_learnt_again_from_new_data(tmp_path):
    model = json.loads(stored("cox_splines"))
    model["covariates"]["variables"][0]["expression"]["learnt"] = {}
    with pytest.raises(sf.SurvformulaError, match="damaged"):
        load_text(json.dumps(model), tmp_path).predict(NEW)


def places(value):
    keys = value if isinstance(value, dict) else range(len(value))[:2]
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


@pytest.mark.parametrize("name", ["cox_factors", "cox_strata", "fine_gray", "spline_strata"])
def test_any_damage_gives_our_own_error_or_a_working_model(name, tmp_path):
    rng, refused = np.random.default_rng(1), 0
    wrong = [None, -1, 10**30, 1e308, "x", True, [], {}, [[1]], "nan"]
    for _ in range(100):
        model = json.loads(stored(name))
        found = list(places(model))
        parent, key = found[rng.integers(len(found))]
        if rng.random() < 0.3:
            del parent[key]
        else:
            parent[key] = wrong[rng.integers(len(wrong))]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                loaded = load_text(json.dumps(model), tmp_path)
                loaded.get_prediction(NEW, [100]).summary_frame()
        except sf.SurvformulaError:
            refused += 1
    assert refused > 50


def damage(model, rng):
    """One entry is lost or wrong, or a list is cut short, doubled or turned round.

    Half the time it is in the predictor, which is the least like other files.
    """
    found = list(places(model["predictor"] if rng.random() < 0.5 else model))
    parent, key = found[rng.integers(len(found))]
    value = parent[key]
    wrong = [None, -1, 0, 10**9, 10**400, 1e308, -1e308, "x", True, [], {}, [[1]], "nan", "inf"]
    if isinstance(value, list):
        wrong += [value[:-1], value * 2, value[::-1], [value]] * 3
    if rng.random() < 0.15:
        del parent[key]
    else:
        parent[key] = wrong[rng.integers(len(wrong))]
    return json.dumps(model)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(KINDS)))
@pytest.mark.filterwarnings("ignore")
def test_damage_to_any_kind_gives_our_own_error_or_a_working_model(seed, name, tmp_path):
    rng, asked, refused = np.random.default_rng(seed), questions_of(name)[0], 0
    for _ in range(DAMAGED):
        try:
            loaded = load_text(damage(json.loads(stored(name)), rng), tmp_path)
        except sf.SurvformulaError:
            refused += 1
        else:
            answers(loaded, asked)
    assert refused > DAMAGED / 3


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_matrix_that_overflows_is_explained(tmp_path):
    model = json.loads(stored("pspline"))
    model["predictor"]["inverse"] = (1e308 + 0 * np.array(model["predictor"]["inverse"])).tolist()
    model["predictor"]["scale"][0] = 1e-3
    with pytest.raises(sf.SurvformulaError, match="may be damaged"):
        load_text(json.dumps(model), tmp_path).wald_test_terms()


def test_the_manual_lists_every_function():
    page = (DOCS / "storage.md").read_text(encoding="utf-8")
    assert set(portable.FUNCTIONS) <= set(page.replace("`", " ").split())
