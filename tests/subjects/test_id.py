"""With id=, cutting a subject's follow-up into rows changes nothing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests import jackknife
from tests.model_cases import TIMES, table


def whole(n=160):
    data = table(n=n).assign(start=0.0, id=lambda d: [f"p{i:03}" for i in d.index])
    rng = np.random.default_rng(5)
    data["unsure"] = data["status"].where(rng.random(n) < 0.75)
    data["measured"] = data["x"].where((data["cause"] == 1) | (rng.random(n) < 0.6))
    return data


def split(data, cuts=(120, 400)):
    """In shuffled order. The status is missing in every row of a subject for whom it is."""
    pieces = []
    for start, stop in zip((0, *cuts), (*cuts, np.inf), strict=True):
        piece = data[data["time"] > start].assign(start=float(start))
        going = piece["time"] > stop
        piece.loc[going, ["status", "cause", "masked"]] = 0
        piece.loc[going, "unsure"] *= 0
        pieces.append(piece.assign(time=piece["time"].clip(upper=stop)))
    return pd.concat(pieces, ignore_index=True).sample(frac=1, random_state=1)


EVENTS, SAMPLING = {"event_model": "~ time + x + z"}, {"sampling_model": "~ v | I(cause == 1)"}
FITS = {
    "cox": ("Surv(start, time, status) ~ x + z", {}),
    "robust": ("Surv(start, time, status) ~ x + z | g", {"cov_type": "robust"}),
    "tv": ("Surv(start, time, status) ~ x + tv(z)", {"bandwidth": 300.5}),
    "assisted": ("Surv(start, time, unsure) ~ x + z", EVENTS),
    "assisted, kept": ("Surv(start, time, unsure) ~ x + z", EVENTS | {"replace": "missing"}),
    "assisted, model": ("Surv(start, time, unsure) ~ x + z", EVENTS | {"cov_type": "nonrobust"}),
    "causes": ("Event(start, time, masked) ~ x + z", {"cause_model": "~ time + x + z"}),
    "two-phase": ("Surv(start, time, cause == 1) ~ measured + z", SAMPLING),
    "calibrated": (
        "Surv(start, time, cause == 1) ~ measured + z",
        SAMPLING | {"covariate_model": "~ v + z"},
    ),
    "both": (
        "Surv(start, time, unsure) ~ measured + z",
        {"event_model": "~ time + measured + z", "sampling_model": "~ v + time"},
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_split_rows_give_the_fit_to_whole_rows(name):
    formula, options = FITS[name]
    data = whole()
    res, expected = (
        sf.fit(formula, split(data), id="id", **options),
        sf.fit(formula, data, **options),
    )
    assert res.cov_type == expected.cov_type
    assert_allclose(res.params, expected.params, rtol=1e-6)
    assert_allclose(res.bse, expected.bse, rtol=1e-6)
    new = data.dropna().iloc[:2]
    frames = [
        r.get_prediction(new, TIMES, what="survival").summary_frame() for r in (res, expected)
    ]
    assert_allclose(frames[0]["se"], frames[1]["se"], rtol=1e-6)
    assert res.summary()._facts["Subjects"] == "160"
    for fact in {"Phase one", "Phase two", "Unknown status"} & set(res.summary()._facts):
        found = res.summary()._facts[fact].replace("subjects", "rows")
        assert found == expected.summary()._facts[fact]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(start, time, status) ~ z", {}),
        ("Event(start, time, cause) ~ z", {}),
        ("Surv(start, time, unsure) ~ z", EVENTS),
    ],
)
def test_split_rows_give_the_same_curves_and_counts(formula, options):
    data = whole()
    curves = sf.survfit(formula, split(data), id="id", **options)
    expected = sf.survfit(formula, data, **options)
    pd.testing.assert_frame_equal(curves.summary_frame(TIMES), expected.summary_frame(TIMES))


def test_split_rows_give_the_same_robust_log_rank_test():
    data, formula = whole(), "Surv(start, time, status) ~ g"
    test = sf.survdiff(formula, split(data), id="id", cov_type="robust")
    assert_allclose(test.statistic, sf.survdiff(formula, data, cov_type="robust").statistic)


def test_subjects_are_resampled_whole():
    data, formula = whole(), "Surv(start, time, cause == 1) ~ measured + z"
    rows = split(data).sort_values(["id", "start"])
    draws = sf.fit(formula, rows, id="id", **SAMPLING).bootstrap(4)
    expected = sf.fit(formula, data, cluster="id", **SAMPLING).bootstrap(4)
    assert_allclose(draws.estimates, expected.estimates, rtol=1e-6)
    assert "subjects" in repr(draws)


def test_covariance_by_subject_is_the_jackknife():
    formula, options = FITS["both"]
    rows = split(whole(60))
    rows["z"] = np.where(rows["start"] > 0, rows["z"], rows["v"] > 0)
    res = sf.fit(formula, rows, id="id", **options)
    expected = jackknife.covariance(
        lambda w: sf.fit(formula, rows, id="id", weights=w, tol=1e-12, **options).params,
        len(rows),
        clusters=rows["id"],
    )
    assert_allclose(res.cov_params(), expected, rtol=1e-5)


def test_robust_only_where_a_subject_has_several_events(heart, cgd, reference):
    r = reference("subjects")
    fits = {
        "single": sf.fit("Surv(start, stop, event) ~ age + transplant", heart, id="id"),
        "recurrent": sf.fit("Surv(tstart, tstop, status) ~ treat + age", cgd, id="id"),
    }
    for name, res in fits.items():
        assert (res.cov_type == "robust") == r[name]["robust"]
        assert_allclose(res.bse, r[name]["se"], rtol=1e-6)
    curves = sf.survfit("Surv(tstart, tstop, status) ~ 1", cgd, id="id")
    with pytest.warns(sf.SurvformulaWarning, match="several events"):
        frame = curves.summary_frame([100, 300])
    assert_allclose(frame["estimate"], r["recurrent_curve"]["estimate"])
    assert_allclose(frame["se"], r["recurrent_curve"]["se"])


def test_a_change_of_group_or_a_gap_is_a_censoring():
    rows = {"id": [1, 1, 2, 2, 3, 3], "start": [0, 2, 0, 3, 0, 5], "stop": [2, 6, 3, 7, 4, 8]}
    rows |= {"status": [0, 1, 0, 1, 0, 0], "g": list("aaabaa")}
    frame = sf.survfit("Surv(start, stop, status) ~ g", rows, id="id").summary_frame()
    assert frame.loc[frame["censored"] > 0, "time"].tolist() == [3, 4, 8]


@pytest.mark.parametrize("entry", [sf.fit, sf.survfit, sf.survdiff])
def test_overlaps_name_the_subjects(entry, kidney):
    rows = split(whole())
    rows.loc[(rows["id"] == "p003") & (rows["start"] == 120), "start"] = 100
    with pytest.raises(sf.SurvformulaError, match=r"overlap in time for subject 'p003'"):
        entry("Surv(start, time, status) ~ z", rows, id="id")
    with pytest.raises(sf.SurvformulaError, match=r"subjects 1, 2, .* cluster= in place of id="):
        entry("Surv(time, status) ~ sex", kidney, id="id")
    entry("Surv(time, status) ~ sex", kidney, cluster="id")


@pytest.mark.parametrize("entry", [sf.fit, sf.survfit])
def test_rows_after_an_event(entry):
    data, formula = whole(), "Event(start, time, cause) ~ z"
    relapsed = data[data["cause"] == 1]
    later = relapsed.assign(start=relapsed["time"], time=relapsed["time"] + 50, cause=2)
    rows = pd.concat([data, later], ignore_index=True)
    with pytest.raises(
        sf.SurvformulaError, match=f"after the Event for subjects '{later.id.min()}'"
    ):
        entry(formula, rows, id="id")
    with pytest.warns(sf.SurvformulaWarning, match="goes on after its own Event"):
        entry(formula, rows, cluster="id")
    assert entry(formula, rows[rows["start"] == 0], id="id").nobs == len(data)
    assert entry(formula, rows, cluster="id", id=np.arange(len(rows))).nobs == len(rows)


def test_a_centre_whose_patients_enter_late_stays_quiet():
    data = whole().assign(start=lambda d: d.index * 5.0, time=lambda d: d["time"] + d.index * 5)
    for size in (2, 4):
        centre = np.random.default_rng(0).permutation(data.index // size)
        assert sf.fit("Event(start, time, cause) ~ z", data, cluster=centre).cov_type == "robust"


def test_what_cannot_be_one_subject_is_refused(cgd):
    rows, formula = split(whole()), "Surv(start, time, cause == 1) ~ measured + z"
    with pytest.raises(sf.SurvformulaError, match="cluster changes between the rows of subjects"):
        sf.fit(FITS["cox"][0], rows, id="id", cluster="start")
    assert "3 clusters" in str(sf.fit(FITS["cox"][0], rows, id="id", cluster="g").summary())

    partly = rows.assign(measured=rows["measured"].where(rows["start"] == 0))
    with pytest.raises(sf.SurvformulaError, match="missing in only some of the rows of subjects"):
        sf.fit(formula, partly, id="id", **SAMPLING)
    partly["measured"] = partly.groupby("id")["measured"].transform("max")
    expected = sf.fit(formula, rows, id="id", **SAMPLING).params
    assert_allclose(sf.fit(formula, partly, id="id", **SAMPLING).params, expected)

    chance = pd.Series(np.where(rows["cause"] == 1, 1, 0.6), rows.index)
    with pytest.raises(sf.SurvformulaError, match="sampling_prob changes between the rows"):
        sf.fit(formula, rows, id="id", sampling_prob=chance)
    res = sf.fit(formula, rows, id="id", sampling_prob=chance.groupby(rows["id"]).transform("max"))
    data = whole()
    expected = sf.fit(formula, data, sampling_prob=np.where(data["cause"] == 1, 1, 0.6))
    assert_allclose(res.bse, expected.bse)

    formula, options = "Surv(tstart, tstop, status) ~ age", {"event_model": "~ tstop + age"}
    with pytest.raises(sf.SurvformulaError, match="rows go on after it for subjects 1, 2"):
        sf.fit(formula, cgd, id="id", **options)
    assert sf.fit(formula, cgd[cgd["enum"] == 1], id="id", **options).converged
