import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests.model_cases import table

MAN, WOMAN = {"age": 60, "sex": 1}, {"age": 60, "sex": 2}


@pytest.fixture(scope="module")
def res(lung):
    return sf.fit("Surv(time, status) ~ age | sex", lung)


def test_curves_are_right_continuous_and_start_at_one(res):
    first = 11  # The first death among men.
    survival = res.predict_survival(MAN, [first, 0, first - 1e-3, first + 0.5]).iloc[:, 0]
    assert list(survival.index) == [first, 0, first - 1e-3, first + 0.5]
    assert survival.iloc[1] == survival.iloc[2] == 1 > survival.iloc[0] == survival.iloc[3]


def test_nothing_is_extrapolated_past_a_stratums_follow_up(res):
    both = pd.DataFrame([MAN, WOMAN], index=["man", "woman"])
    with pytest.warns(sf.SurvformulaWarning, match="ends at 965.*1000"):
        survival = res.predict_survival(both, [965, 1000])
    assert survival.isna().to_numpy().tolist() == [[False, False], [False, True]]
    with pytest.raises(sf.SurvformulaError, match="past the end of follow-up"):
        res.survival_band(WOMAN, interval=(100, 1000))


@pytest.mark.parametrize(
    ("subject", "message"),
    [({"sex": 1}, "'age'"), ({"age": 60}, "'sex'"), ({"age": 60, "sex": 3}, "sex.*3|3.*sex")],
)
def test_new_data_must_be_complete(res, subject, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        res.predict_survival(subject)


def test_a_subject_may_be_a_dict_a_series_or_a_row(res):
    bands = [res.survival_band(s).frame for s in (MAN, pd.Series(MAN), pd.DataFrame([MAN]))]
    assert bands[0].equals(bands[1]) and bands[0].equals(bands[2])
    with pytest.raises(sf.SurvformulaError, match="one subject"):
        res.survival_band(pd.DataFrame([MAN, WOMAN]))


@pytest.mark.parametrize("kind", ["ep", "hw"])
@pytest.mark.parametrize("transform", [None, "plain", "log", "logit", "arcsin"])
def test_a_band_holds_the_pointwise_interval_and_stays_a_probability(res, kind, transform):
    band = res.survival_band(MAN, kind=kind, transform=transform, interval=(0, 1022), draws=200)
    nested = band.frame[["lower", "pointwise_lower", "estimate", "pointwise_upper", "upper"]]
    assert (np.diff(nested, axis=1) >= 0).all()
    assert nested.min().min() >= 0 and nested.max().max() <= 1
    pointwise = res.get_prediction(MAN, band.frame.index, transform=transform).summary_frame()
    assert_allclose(band.frame["pointwise_lower"], pointwise["lower"])


def test_survival_and_hazard_bands_agree(res):
    survival, cumhaz = res.survival_band(MAN).frame, res.cumhaz_band(MAN).frame
    assert_allclose(survival["lower"], np.exp(-cumhaz["upper"]))


def test_a_band_at_one_time_is_the_pointwise_interval(res):
    band = res.survival_band(MAN, interval=(300, 300), draws=100_000)
    assert band.critical_value == pytest.approx(1.96, abs=0.02)


def test_the_hall_wellner_value_is_kolmogorovs_without_censoring():
    times = np.arange(1.0, 2001)
    res = sf.fit("Surv(time) ~ 1", {"time": times})
    band = res.survival_band(kind="hw", interval=(1, 1990), draws=40_000)
    # 1.358 in the limit, less 0.58 / sqrt(n) for a bridge that is seen only at n points.
    assert band.critical_value == pytest.approx(1.345, abs=0.02)


def test_difference_between_strata(res):
    band = res.difference_band(WOMAN, MAN)
    both = res.predict_survival(pd.DataFrame([WOMAN, MAN]), band.frame.index)
    assert_allclose(band.frame["estimate"], both[0] - both[1])
    with pytest.raises(sf.SurvformulaError, match="the same"):
        res.difference_band(MAN, MAN)


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 95},
        {"kind": "EP"},
        {"transform": "sqrt"},
        {"interval": (5, 1)},
        {"draws": 10**10},
        {"draws": 5},
        {"rng": -1},
        {"level": 0.9},
    ],
)
def test_bad_band_options_are_named(res, options):
    with pytest.raises(sf.SurvformulaError, match=next(iter(options))):
        res.survival_band(MAN, **options)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(time, status) ~ x + g + offset(v) | z", {}),
        ("Surv(time / 3, time, status) ~ I(x + 1e6) + z + cluster(time)", {}),
        ("Surv(time, status) ~ offset(v)", {"cov_type": "robust"}),
        ("Surv(time, status) ~ site + x", {"sampling_model": "~ status + v"}),
        ("Surv(time, status) ~ x + z", {"event_model": "~ time + v"}),
        ("Surv(time, status) ~ x + z", {"event_model": "~ time + v", "cov_type": "nonrobust"}),
        ("Event(time, cause) ~ x + g | z", {"cause": 1, "hazard": "subdistribution"}),
    ],
)
@pytest.mark.parametrize("what", [None, "cumhaz"])
def test_subjects_predicted_together_get_their_own_errors(formula, options, what):
    res, subjects = sf.fit(formula, table(), **options), table(1).dropna().iloc[:6]
    together = res.get_prediction(subjects, [0, 300, 100], what).summary_frame()
    alone = [res.get_prediction(subjects.iloc[[i]], [0, 300, 100], what) for i in range(6)]
    assert_allclose(together, pd.concat([each.summary_frame() for each in alone]), rtol=1e-8)


@pytest.mark.parametrize("kind", ["ep", "hw"])
@pytest.mark.parametrize(
    ("response", "options", "curve"),
    [
        ("Surv(time, status)", {"ties": "breslow"}, {}),
        ("Surv(time, status)", {"event_model": "~ time + z", "cov_type": "nonrobust"}, {}),
        ("Event(time, cause)", {"ties": "breslow"}, {}),
        ("Event(time, cause)", {"ties": "breslow"}, {"cause": 2}),
    ],
)
def test_a_table_of_counts_has_the_bands_of_its_subjects(response, options, curve, kind):
    subjects = table(n=1500)[["time", "status", "cause", "z", "g"]].eval("time = time // 60 + 1")
    counted = subjects.value_counts().rename("n").reset_index()
    fits = [
        sf.fit(f"{response} ~ z | g", data, weights=weights, **options)
        for data, weights in ((subjects, None), (counted, "n"))
    ]
    a, b = {"z": 1, "g": "a"}, {"z": 0, "g": "b"}
    for band in (
        lambda res: res.cumhaz_band(a, kind=kind, **curve),
        lambda res: res.difference_band(a, b, kind=kind, **curve),
    ):
        pd.testing.assert_frame_equal(*(band(res).frame for res in fits), rtol=1e-6)
