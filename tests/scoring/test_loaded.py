"""A saved model is scored as its fit is, and its file still runs no code."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import survformula as sf
from tests.model_cases import table
from tests.storage import every_kind, saved_cases

SURV, EVENT = "Surv(time, status) ~ x + z", "Event(time, cause) ~ x + z"
KINDS = """
    varying varying_causes unknown_strata incidence_logit pspline frailty_gamma firth multi_state
    lasso pooled pooled_weibull
"""


@pytest.mark.parametrize("name", KINDS.split())
def test_every_kind_of_file_scores_as_its_fit(name, tmp_path):
    res = every_kind.fit(name, every_kind.table(0))
    new = every_kind.table(1).drop(columns="region").fillna({"partial": 0})
    cause = {"varying_causes": 2, "multi_state": "ill"}.get(name)
    if name == "multi_state":
        new = every_kind.visits(new).assign(severity=50.0)
    res.save(tmp_path / "m.json")
    found = sf.load(tmp_path / "m.json").score(new, 200, cause=cause)
    pd.testing.assert_frame_equal(found, res.score(new, 200, cause=cause))


@pytest.mark.parametrize(("name", "cause"), [("cox_strata", None), ("fine_gray", 1)])
def test_the_first_files_of_format_1_can_be_scored(name, cause):
    loaded = sf.load(Path(__file__).parents[1] / f"storage/version_1/{name}.json")
    new = saved_cases.cohort(0).assign(status=1, cause=lambda d: np.maximum(d["cause"], 1))
    new = new.assign(cause=new["cause"].mask(new["time"] > 300, 0))
    risk = loaded.predict_incidence(new, 200) if cause else 1 - loaded.predict_survival(new, 200)
    case = (new["time"] <= 200) & (new["cause"] == 1 if cause else True)
    found = loaded.score(new, 200, metrics="brier")["estimate"].item()
    assert found == pytest.approx(np.mean((case - risk.iloc[0]) ** 2))


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("Surv(time / 2, cause %in% c(1, 2)) ~ ns(x, df=2) | z", {"cluster": "group"}, None),
        ("Surv(time, status) ~ x + is.na(site)", {"dist": "weibull"}, None),
        (EVENT, {"censored": 2}, 1),
        (EVENT, {"cause": 2, "hazard": "subdistribution"}, None),
    ],
)
def test_a_loaded_model_scores_as_its_fit(formula, options, cause, tmp_path):
    data, new = (table(seed).assign(group=np.arange(160) // 4) for seed in (0, 1))
    res = sf.fit(formula, data, **options)
    res.save(tmp_path / "m.json")
    loaded = sf.load(tmp_path / "m.json")
    pd.testing.assert_frame_equal(*(each.score(new, 200, cause=cause) for each in (loaded, res)))
    both = sf.score({"fit": res, "file": loaded}, new, 200, cause=cause, metrics="brier")
    assert both["estimate"].iloc[-1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("Surv(spy(time), status)", "not on a file's list"),
        ("Surv(time.map(spy), status)", "not on a file's list"),
        ("Surv(time + 0 * secret, status)", "lack 'secret'"),
    ],
)
def test_a_files_response_reaches_nothing_of_the_callers(response, message, tmp_path):
    path, calls = tmp_path / "m.json", []
    secret = 1  # noqa: F841

    def spy(values):
        calls.append(values)
        return values

    sf.fit(SURV, table()).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"formula": f"{response} ~ x + z"}))
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.load(path).score(table(1), 300)
    assert not calls


def test_a_file_without_its_censoring_code_is_scored_only_if_that_was_zero(tmp_path):
    def reloaded(**options):
        sf.fit(EVENT, table(), **options).save(path := tmp_path / "m.json")
        content = json.loads(path.read_text())
        content["response"] = {k: content["response"][k] for k in ("time", "cause", "recurrent")}
        path.write_text(json.dumps(content))
        return sf.load(path)

    expected = sf.fit(EVENT, table()).score(table(1), 300, cause=1)
    pd.testing.assert_frame_equal(reloaded().score(table(1), 300, cause=1), expected)
    with pytest.raises(sf.SurvformulaError, match="marks a censored row"):
        reloaded(censored=2).score(table(1), 300, cause=1)


def test_one_transition_is_refused_as_a_fit_and_as_a_file(tmp_path):
    part = sf.fit("State(time, cause) ~ x", table()).transition("entry", 1)
    part.save(tmp_path / "m.json")
    for each in (part, sf.load(tmp_path / "m.json")):
        with pytest.raises(sf.SurvformulaError, match="One transition predicts no risk"):
            each.score(table(1), 300)
