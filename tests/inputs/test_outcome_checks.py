"""The outcome among the terms, rows dropped by their outcome, and causes that are unknown."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula.formula import build_design
from tests.inputs.messages import advised, warning
from tests.model_cases import every_model, table

BOTH_SIDES = r"on both sides.*tv\(x\)"


@pytest.fixture
def aged(lung):
    return lung.assign(exit=lung.age + lung.time / 365, died=lung.status - 1, moved=lung.sex - 1)


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(time, status) ~ sex + sex:time",
        "Surv(time, status) ~ I(sex * log(time))",
        "Surv(time / 365, status == 2) ~ age + I(time > 100)",
        "Surv(time, status) ~ age + offset(log(time))",
        "Surv(time, status) ~ age | cut(time, 3)",
        "Surv(time, status) ~ age:status",
        "Surv(age, exit, status) ~ sex:exit",
        "Surv(age, age + time, status) ~ sex:time",
        "Surv(exit - age, status) ~ exit",
        "Surv(pmin(time, exit), status) ~ exit",
        "Surv(time, died | moved) ~ moved",
        "Event(time, died) ~ tv(sex):time",
    ],
)
def test_a_term_that_reads_the_outcome_warns(formula, aged):
    warning(build_design, formula, aged, match=BOTH_SIDES)


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(age, exit, status) ~ age + sex:age",
        "Surv(age, age + time, status) ~ age",
        "Surv(exit - age, status) ~ age",
        "Surv((exit - as.numeric(age)) * 12, status) ~ age",
        "Surv(age + time, status) ~ age",
        "Surv(time, died * (sex == 1)) ~ sex",
        "Surv(aged$time, aged$status) ~ aged$age",
        "Surv(time, status) ~ age + cluster(time)",
    ],
)
def test_what_is_known_at_entry_is_quiet(formula, aged):
    assert build_design(formula, aged).warnings == ()


@every_model
def test_every_model_warns_of_the_time_in_a_term(case):
    with pytest.warns(sf.SurvformulaWarning) as caught:
        case.fit(table(), "x + z:time")
    assert any(re.search(BOTH_SIDES, str(each.message)) for each in caught)


@pytest.mark.parametrize("function", [sf.survfit, sf.survdiff])
def test_groups_made_from_the_outcome_warn(function, lung):
    with pytest.warns(sf.SurvformulaWarning) as caught:
        function("Surv(time, status) ~ I(time > 200)", lung)
    assert re.search(BOTH_SIDES, str(caught[0].message))


def test_the_stop_time_is_valid_only_in_rows_split_at_every_event(lung):
    def split(cuts):
        rows = lung.merge(pd.DataFrame({"a": [0, *cuts], "b": [*cuts, np.inf]}), how="cross")
        rows = rows[rows.a < rows.time]
        return rows.assign(
            d=(rows.status == 2) & (rows.time <= rows.b), b=rows.b.clip(0, rows.time)
        )

    formula = "Surv(a, b, d) ~ sex + sex:b"
    warning(sf.fit, formula, split([100, 300]), match=BOTH_SIDES)
    # R: coxph(Surv(time, status) ~ sex + tt(sex), lung, tt = function(x, t, ...) x * t)
    res = sf.fit(formula, split(np.unique(lung.time[lung.status == 2])))
    assert_allclose(res.params, [-0.950194272, 0.00142475199], rtol=1e-6)


@pytest.mark.parametrize(
    "response", ["Surv(edrel, rel)", "Surv(edrel, rel == 1)", "Event(edrel, rel)"]
)
def test_rows_dropped_by_their_outcome_warn_and_the_remedy_weights_them(response, nwtco):
    sampled = nwtco["in.subcohort"] | (nwtco.rel == 1)
    data, formula = nwtco.assign(histol=nwtco.histol.where(sampled)), f"{response} ~ histol"
    _, said = warning(sf.fit, formula, data, match="0 of the 571 events and 2,874 of the 3,457")
    res = sf.fit(formula, data, sampling_model=re.search("sampling_model='(.*)'", said)[1])
    weights = np.where(nwtco.rel == 1, 1, 3457 / (3457 - 2874))
    by_hand = sf.fit(formula, data, weights=weights)  # Quiet: the weights make up for the rows.
    assert_allclose(res.params, by_hand.params, rtol=1e-6)


def test_the_summary_counts_the_events_among_the_rows_dropped(pbc):
    summary = str(sf.fit("Surv(time, status == 2) ~ chol", pbc).summary())
    assert re.search(
        rf"Events dropped: +{(pbc.chol.isna() & (pbc.status == 2)).sum()} for", summary
    )


def test_rows_dropped_by_their_cause_warn():
    cause, row = np.resize([0, 1, 2], 600), np.arange(600)
    data = {"t": row + 1, "k": cause, "x": np.where((cause == 1) & (row % 2 == 0), np.nan, row % 7)}
    warning(build_design, "Event(t, k) ~ x", data, match="50%, 0% by cause")


@pytest.mark.parametrize(
    "rows, events, censored", [(40, 0.1, 0.3), (40_000, 0.1, 0.15), (400, 0.5, 0.5)]
)
def test_drops_that_differ_by_chance_or_by_little_are_quiet(rows, events, censored):
    status, place = np.arange(rows) % 2, np.arange(rows) / rows
    x = np.where(place < np.where(status, events, censored), np.nan, place)
    assert build_design("Surv(t, d) ~ x", {"t": place + 1, "d": status, "x": x}).dropped


@pytest.fixture
def masked():
    """Two causes with hazards e^x and 1. Half of the failures lose their cause, at random."""
    rng, n = np.random.default_rng(0), 4000
    x = rng.integers(2, size=n)
    times = rng.exponential(size=(3, n)) / [np.full(n, 2), np.exp(x), np.ones(n)]
    full = times.argmin(axis=0)
    cause = np.where((full > 0) & (rng.random(n) < 0.5), np.nan, full)
    return pd.DataFrame({"t": times.min(axis=0), "x": x, "full": full, "cause": cause}).assign(
        entry=0, died=full > 0
    )


def test_unknown_causes_are_sent_to_a_cause_model(masked):
    formula = "Surv(entry, t, cause == 1) ~ x"
    _, said = warning(sf.fit, formula, masked, match="unknown cause.*cause_model=")
    assert "event_model" not in said and advised(said, "Event") == "Event(entry, t, cause)"
    res = sf.fit(f"{advised(said, 'Event')} ~ x", masked, cause_model="~ x")
    assert abs(res.params.iloc[0] - 1) < 3 * res.bse.iloc[0]


@pytest.mark.parametrize("status", ["cause == 1", "cause %in% c(1)", "died & kind == 1"])
def test_an_event_model_for_unknown_causes_warns(status, masked):
    data = masked.assign(kind=masked.cause.where(masked.died))
    warning(sf.model, f"Surv(t, {status}) ~ x", data, event_model="~ x", match="cause_model=")


@pytest.mark.parametrize("status", ["cause > 0", "cause != 0"])
def test_failures_of_unknown_cause_count_as_failures_of_any_cause(status, masked):
    _, said = warning(sf.survfit, f"Surv(t, {status}) ~ 1", masked, match="those rows are events")
    assert sf.survfit(f"{advised(said)} ~ 1", masked).nevents == masked.died.sum()


@pytest.mark.parametrize("status", ["known", "known == 2"])
def test_an_event_model_for_an_unknown_status_is_quiet(status, masked):
    data = masked.assign(known=(masked.died + 1.0).where(masked.index % 3 > 0))
    assert sf.model(f"Surv(t, {status}) ~ x", data, event_model="~ x").nobs == len(data)


@pytest.mark.parametrize(
    "name, formula",
    [
        ("lung", "Surv(time, status) ~ ."),
        ("pbc", "Surv(time, status == 2) ~ . - id"),
        ("pbc", "Event(time, status) ~ age + log(chol) + copper"),
        ("pbcseq", "Surv(futime, status == 2) ~ log(bili) + platelet + cluster(id)"),
        ("mgus2", "Surv(futime, death) ~ age + sex + hgb + creat + mspike"),
        ("mgus2", "Surv(age, age + futime / 12, death) ~ sex + age"),
        ("stanford2", "Surv(time, status) ~ age + t5"),
        ("heart", "Surv(start, stop, event) ~ (age + year + surgery) * transplant"),
        ("nwtco", "Surv(edrel, rel) ~ factor(histol) * factor(stage) + age"),
        ("colon", "Surv(time, status) ~ rx + nodes + differ + strata(etype)"),
        ("rotterdam", "Surv(pmin(rtime, dtime), pmax(recur, death)) ~ age + size + nodes"),
        ("gbsg", "Surv(rfstime, status) ~ . - pid"),
        ("cgd", "Surv(tstart, tstop, status) ~ treat + cluster(id) + strata(enum)"),
        ("kidney", "Surv(time, status) ~ age + sex + disease"),
        ("veteran", "Surv(time, status) ~ ."),
        ("myeloid", "Surv(futime, death) ~ trt + sex"),
    ],
)
def test_the_usual_analyses_of_the_bundled_data_are_quiet(name, formula):
    assert build_design(formula, sf.datasets.load(name)).warnings == ()
