"""What editors and pickles see of the results."""

import pickle
from pathlib import Path

import jedi
import pytest

import survformula as sf
from survformula import api
from survformula.results.any_results import AnyResults
from tests.model_cases import table


@pytest.mark.parametrize("call", ["sf.fit('', None)", "sf.model('', None).fit()"])
def test_an_editor_completes_the_members_of_any_result(call, tmp_path, monkeypatch):
    monkeypatch.setattr(jedi.settings, "cache_directory", str(tmp_path))
    project = jedi.Project(Path(sf.__file__).parents[1])
    code = f"import survformula as sf\nres = {call}\nres."
    script = jedi.Script(code, project=project, environment=jedi.InterpreterEnvironment())
    offered = {each.name for each in script.complete()}
    assert {"summary", "params", "survival_band", "coef_band", "cause", "sensitivity"} <= offered


def test_every_models_results_are_known_to_editors():
    assert all(
        issubclass(AnyResults, getattr(sf, f"{each.__name__}Results")) for each in api.MODELS
    )


@pytest.mark.parametrize("call", [sf.fit, sf.survfit])
def test_a_pickle_warns_under_another_version_only(call, monkeypatch):
    res, made_by = call("Surv(time, status) ~ z", table()), sf.__version__
    stored = pickle.dumps(res)
    assert pickle.loads(stored).summary().as_text() == res.summary().as_text()
    monkeypatch.setattr(sf, "__version__", "99.0")
    with pytest.warns(sf.SurvformulaWarning, match=f"survformula {made_by}, and this is 99.0"):
        pickle.loads(stored)
