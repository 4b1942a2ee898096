"""The sampling options mean the same, and fail alike, in both models."""

from functools import partial

import numpy as np
import pytest

import survformula as sf


@pytest.fixture(params=["CoxPH", "IncidenceRegression"])
def fit(request):
    if request.param == "CoxPH":
        return lambda data, more="", **options: sf.fit(
            f"Surv(time, case) ~ marker + z {more}", data, **options
        )
    direct = partial(sf.fit, cause=1, link="logit", times=[0.5, 1])
    return lambda data, more="", **options: direct(
        f"Event(time, cause) ~ marker + z {more}", data, **options
    )


@pytest.mark.parametrize("value", [0, -0.1, 1.5, np.inf])
def test_probabilities_outside_the_range(fit, study, value):
    with pytest.raises(sf.SurvformulaError, match=r"\(0, 1\].*row 5"):
        fit(study, sampling_prob=study["prob"].mask(study.index == 5, value))


def test_only_sampled_rows_need_a_probability(fit, study):
    known = study["prob"].where(study["marker"].notna())
    assert fit(study, sampling_prob=known).bse.equals(fit(study, sampling_prob="prob").bse)
    with pytest.raises(sf.SurvformulaError, match="were sampled"):
        fit(study, sampling_prob=known.where(study["case"] == 0))


def test_nobody_sampled(fit, study):
    data = study.assign(marker=study["marker"].where(study["site"] == "n"))
    with pytest.raises(sf.SurvformulaError, match=r"Nobody.*sampling_model group 'site=s'"):
        fit(data, sampling_model="~ 1 | site")
    with pytest.raises(sf.SurvformulaError, match=r"Nobody.*stratum 'site=s'"):
        fit(data, "| site", sampling_prob="prob")
    with pytest.raises(sf.SurvformulaError, match="Every row has a missing covariate"):
        fit(study.assign(marker=np.nan), sampling_prob="prob")
    with pytest.raises(sf.SurvformulaError, match="include some cases"):
        fit(study.assign(marker=study["m"].where(study["case"] == 0)), sampling_model="~ 1")


def test_both_options_and_separation(fit, study):
    with pytest.raises(sf.SurvformulaError, match="not both"):
        fit(study, sampling_model="~ 1", sampling_prob="prob")
    with pytest.raises(sf.SurvformulaError, match="gets probability 1"):
        fit(study, sampling_model="~ case")


def test_doubtful_weights_are_reported(fit, study):
    control = study.index[study["marker"].notna() & (study["case"] == 0)][0]
    unsampled = study["marker"].isna()
    for data, options, message in [
        (study, {"sampling_prob": study["prob"].mask(study.index == control, 0.01)}, "extreme"),
        (study, {"sampling_model": "~ 1"}, "sampled cases stand for"),
        (study, {"sampling_prob": study["prob"].mask(unsampled, 1)}, "nobody stands in"),
        (study[~unsampled], {"sampling_prob": "prob"}, "whole cohort"),
        (study[~unsampled], {"sampling_model": "~ 1 | case"}, "whole cohort"),
        (study, {"sampling_model": "~ 1", "cluster": "grade"}, "dropped for missing grade"),
    ]:
        with pytest.warns(sf.SurvformulaWarning, match=message):
            res = fit(data, **options)
        assert message in " ".join(res.summary().as_text().split())


def test_the_sampling_model_is_exposed(fit, study):
    model = fit(study, sampling_model="~ 1 | case").auxiliary["sampling_model"]
    share = study.loc[study["case"] == 0, "marker"].notna().mean()
    np.testing.assert_allclose(model.predict({"case": [0, 1]})["sampled"], [share, 1])


@pytest.mark.parametrize("option", ["sampling_prob", "weights", "cluster"])
def test_a_series_in_another_order_than_the_rows(fit, study, option):
    with pytest.warns(sf.SurvformulaWarning) as caught:
        fit(study.sort_values("z"), **{"sampling_prob": "prob", option: study["prob"]})
    assert any(f"{option} has the data's row labels" in str(w.message) for w in caught)
