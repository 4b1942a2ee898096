"""Subgroups, univariable columns and curve tables equal the fits that a user would make by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survformula as sf
from tests.model_cases import table

LIMITS = ["estimate", "lower", "upper"]
SURV, EVENT, ALPHA, TIMES = "Surv(time, status) ~ ", "Event(time, cause) ~ ", 0.1, [150, 400]


@pytest.fixture(scope="module")
def data():
    rows, rng = table(n=400), np.random.default_rng(1)
    chance = np.where(rows.status == 1, 0.9, 0.5)
    return rows.assign(
        w=rng.uniform(0.5, 3, len(rows)),
        chance=chance,
        marker=rows.x.where(rng.random(len(rows)) < chance),
        seen=rows.time // 100 * 100 + 1,
        next_seen=(rows.time // 100 * 100 + 101).where(rows.status == 1),
    )


MODELS = {
    "weibull": (SURV, "x", {"dist": "weibull"}),
    "spline": (SURV, "x", {"dist": "spline-odds", "knots": [1, 200, 1400]}),
    "fine-gray": (EVENT, "x", {"hazard": "subdistribution", "cause": 2}),
    "cause-specific": (EVENT, "x", {}),
    "weighted": (SURV, "x", {"weights": "w"}),
    "two-phase": (SURV, "marker", {"sampling_prob": "chance"}),
    "firth": (SURV, "x", {"firth": True}),
    "exact": (SURV, "x", {"ties": "exact"}),
    "tt": (SURV, "tt(x)", {"tt": lambda x, t: x * np.log(t)}),
}


@pytest.mark.parametrize("name", MODELS)
def test_subgroups_and_univariable_columns_are_fits_by_hand(data, name):
    left, other, options = MODELS[name]

    def fit(terms, rows):
        res = sf.fit(left + terms, rows, **options)
        return res.cause(2) if name == "cause-specific" else res

    def expected(res, term):
        logs = [res.params[term], *res.conf_int(ALPHA).loc[term]]
        return [*np.exp(logs), res.pvalues[term]]

    terms, shown = f"z + {other}", [*LIMITS, "pvalue"]
    res = fit(terms, data)
    parts = [data, *(rows for _, rows in data.groupby("g"))]
    fits = [fit(terms, rows) for rows in parts]
    found = res.subgroups("z", "g", alpha=ALPHA).tidy()
    assert_allclose(found[shown], [expected(each, "z") for each in fits], rtol=1e-5)
    counted = [rows.dropna(subset="marker") if name == "two-phase" else rows for rows in parts]
    events = [(rows.cause == 2 if left == EVENT else rows.status).sum() for rows in counted]
    assert found.events.tolist() == events
    assert found.n.tolist() == [len(rows) for rows in counted]
    effect, weight = np.transpose([(each.params["z"], each.bse["z"] ** -2) for each in fits[1:]])
    cochran = weight @ (effect - np.average(effect, weights=weight)) ** 2
    assert_allclose(found.interaction_pvalue[1:], stats.chi2.sf(cochran, 2), rtol=1e-5)

    # In a two-phase sample, only the marker's own fit is on the same rows; tt= needs its term.
    term = other if name in ("two-phase", "tt") else "z"
    alone = fit(term, data)
    for made in res.table(univariable=True, alpha=ALPHA), sf.table([alone, res], alpha=ALPHA):
        rows = made.frame[made.frame.variable == term]
        assert_allclose(rows[shown], [expected(alone, term), expected(res, term)], rtol=1e-5)


@pytest.mark.parametrize(
    ("whole", "within"),
    [
        ({"terms": "z + x | g", "dist": "weibull"}, {"terms": "z + x", "dist": "weibull"}),
        ({"terms": "z + x | g", "dist": "gompertz"}, {"terms": "z + x", "dist": "gompertz"}),
        *(
            ({"terms": terms, option: whole}, {"terms": terms, option: within})
            for terms, option, whole, within in [
                ("z", "treatment_model", "z ~ v | g", "z ~ v"),
                ("z + marker", "sampling_model", "~ status + g", "~ status"),
            ]
        ),
        ({"terms": "z + g + tt(g)", "tt": np.multiply}, {"terms": "z"}),
        (
            {"terms": "z", "treatment_model": "z ~ g + v"},
            {"terms": "z", "treatment_model": "z ~ v"},
        ),
    ],
)
def test_a_subgroup_leaves_out_what_is_constant_in_it(data, whole, within):
    def fit(rows, terms, **options):
        return sf.fit(SURV + terms, rows, **options)

    found = fit(data, **whole).subgroups("z", "g").tidy()
    expected = [fit(rows, **within).conf_int().loc["z"] for _, rows in data.groupby("g")]
    assert_allclose(found[["lower", "upper"]][1:], np.exp(expected), rtol=1e-5)


@pytest.mark.parametrize("model", ["~ v + g", "~ v | g"])
def test_so_does_a_subgroups_model_of_the_cause(data, model):
    def fit(rows, model):
        return sf.fit("Event(time, masked) ~ z", rows, cause_model=model).cause(1)

    found = fit(data, model).subgroups("z", "g").tidy()
    expected = [fit(rows, "~ v").conf_int().loc["z"] for _, rows in data.groupby("g")]
    assert_allclose(found[["lower", "upper"]][1:], np.exp(expected), rtol=1e-5)


def test_firths_limits_do_not_depend_on_a_factors_coding(data):
    tables = [sf.fit(SURV + term, data, firth=True).table() for term in ("g", "C(g, Sum)")]
    assert_allclose(*(each.frame[[*LIMITS, "pvalue"]] for each in tables), rtol=1e-5)


def test_a_table_says_that_exact_ties_give_odds_ratios(data):
    res = sf.fit(SURV + "z", data, ties="exact")
    assert any("odds ratio" in note for note in res.table().notes)
    for text in (res.table().as_text(), res.summary().as_text()):
        assert "OR" in text and "HR" not in text


CURVES = {
    "standardised": lambda rows: sf.fit(SURV + "g + x", rows).standardize("g"),
    "standardised incidence": lambda rows: sf.fit(EVENT + "g + x", rows).standardize("g"),
    "weighted": lambda rows: sf.survfit(SURV + "g", rows, weights="w"),
    "state": lambda rows: sf.survfit("State(time, cause) ~ g", rows),
    "turnbull": lambda rows: sf.survfit("Surv(seen, next_seen, type='interval2') ~ g", rows),
}


@pytest.mark.parametrize("name", CURVES)
def test_curve_tables_are_the_curves_own_numbers(data, name):
    curves = CURVES[name](data)
    frame = curves.table(TIMES, tau=500, alpha=ALPHA).frame
    split = [key for key in ("cause", "state") if key in frame]
    sources = [curves.summary_frame(TIMES, alpha=ALPHA)]
    for key in frame[split].drop_duplicates().to_dict("records") if split else [{}]:
        means = curves.restricted_mean(500, alpha=ALPHA, **key).reset_index()
        sources.append(means.assign(time=500.0, **key))
    if not split:
        sources.append(curves.median(alpha=ALPHA).reset_index().assign(time=np.nan))
    keys = ["group", *split, "time"]
    both = frame.merge(pd.concat(sources), on=keys, suffixes=("", "_source"), validate="1:1")
    assert len(both) == len(frame) == sum(map(len, sources))
    assert both.estimate.notna().all()
    assert_allclose(both[LIMITS], both[[f"{each}_source" for each in LIMITS]])
    if name.startswith("standardised"):
        assert frame.n.isna().all()
        return
    for row in frame.itertuples():
        own = data[data.g == row.group.removeprefix("g=")]
        events = own.cause.astype(str).eq(str(row.state)) if split else own.status
        assert (row.events, row.n) == (events.sum(), len(own))
