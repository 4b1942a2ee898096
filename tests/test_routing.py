import pytest

import survformula as sf
from tests.model_cases import every_model, table

SURV, EVENT = "Surv(time, status) ~ x", "Event(time, cause) ~ x"


@every_model
def test_fit_model_and_from_formula_agree(case):
    formula, options, data = case.formula.format("x + z"), case.options(1.0), table()
    model = sf.model(formula, data, **options)
    assert type(model) is getattr(sf, case.model)
    direct = type(model).from_formula(formula, data, **options).fit()
    assert model.fit().params.equals(direct.params)
    assert model.fit().bse.equals(sf.fit(formula, data, **options).bse)


def test_the_data_never_choose_the_class():
    with pytest.warns(sf.SurvformulaWarning, match="stratum_model"):
        assert type(sf.model(f"{SURV} | site", table())) is sf.CoxPH
    assert type(sf.model(SURV, table(), event_model="~ time")) is sf.AssistedCox


def test_an_option_of_none_is_as_if_left_out():
    assert type(sf.model(SURV, table(), event_model=None, link=None, hazard=None)) is sf.CoxPH


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (f"{SURV} + tv(z) | site", {"stratum_model": "~ x"}, "does not take tv.*Without stratum"),
        (f"{SURV} | site", {"stratum_model": "~ x", "event_model": "~ x"}, "condition on the stra"),
        (f"{EVENT} + tv(z)", {"cause": 1, "hazard": "subdistribution"}, "link='cloglog'"),
        (SURV, {"cause_model": "~ x"}, "Write the response as Event"),
        (f"{SURV} + tv(z)", {"event_model": "~ x", "replace": "all"}, "belongs to AssistedCox"),
        (SURV, {"event_link": "probit"}, "belongs to event_model"),
        (f"{EVENT} + tv(z)", {"ties": "efron"}, "needs whole events"),
        (f"{EVENT} + tv(z)", {"cov_type": "nonrobust"}, "only covariance is the sandwich"),
        (EVENT, {"bandwidth": 3}, r"inside tv\(\)"),
        (SURV, {"link": "logit", "cause": 1}, "No model covers"),
        (EVENT, {"stratum_model": "~ x"}, "No model covers"),
        (EVENT, {"link": "logit", "event_model": "~ x"}, "use cause_model="),
        (EVENT, {"hazard": "subdistrib", "cause": 1}, "Did you mean 'subdistribution'"),
        (EVENT, {"cause": 1}, "belongs to FineGray.*IncidenceRegression"),
        (EVENT, {"hazard": "subdistribution"}, "cause="),
        (SURV, {"tie": "efron"}, "Did you mean 'ties'"),
        (EVENT, {"ties": "exact"}, "'efron'.*'breslow'"),
        (SURV, {"bandwidth": 3}, r"belongs to TimeVaryingCox.*tv\(\)"),
        (SURV, {"maxiter": 0}, "maxiter"),
    ],
)
def test_what_no_class_covers_is_refused(formula, options, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.fit(formula, table(), **options)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(time / 2, time, status) ~ x | site", {"stratum_model": "~ x"}),
        ("Event(time / 2, time, cause) ~ x", {"cause": 1, "link": "logit"}),
    ],
)
def test_models_for_whole_subjects_refuse_start_stop_rows(formula, options):
    with pytest.raises(sf.SurvformulaError, match="one row per subject"):
        sf.fit(formula, table(), **options)


def test_a_class_refuses_another_models_formula():
    with pytest.raises(sf.SurvformulaError, match="needs a Surv"):
        sf.CoxPH.from_formula(EVENT, table())
    with pytest.raises(sf.SurvformulaError, match="does not take tv"):
        sf.CoxPH.from_formula(f"{SURV} + tv(z)", table())
