"""Matched sets, rare levels and lone strata, where a sandwich has too little to go on."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula.results.resampling import Resampler
from tests.model_cases import every_model, table

FINE_GRAY = {"cause": 1, "hazard": "subdistribution"}
ROBUST = {"cov_type": "robust"}


def matched(size, n=600, effect=0.0):
    rng = np.random.default_rng(0)
    treated = np.arange(n) % 2
    time, censoring = rng.exponential(np.exp(-effect * treated)), rng.uniform(0, 3, n)
    data = pd.DataFrame({"set": np.arange(n) // size, "treated": treated, "z": rng.normal(size=n)})
    data = data.assign(time=np.minimum(time, censoring), status=1 * (time <= censoring))
    data["cause"] = data["status"] * rng.choice([1, 2], n, p=[0.7, 0.3])
    return data.assign(unsure=data["status"].where(rng.random(n) < 0.8))


def first_failures(pairs):
    """The numbers of pairs in which the untreated, and the treated, is seen to fail first."""
    first = pairs.loc[pairs.groupby("set")["time"].idxmin()]
    return first.groupby("treated")["status"].sum().to_numpy()


@pytest.mark.parametrize(
    ("entry", "formula", "options"),
    [
        (sf.fit, "Surv(time, status) ~ treated | set", ROBUST),
        (sf.fit, "Surv(time, status) ~ treated + tv(z) | set", {"bandwidth": 0.6, "grid": 5}),
        (sf.fit, "Surv(time, unsure) ~ treated | set", {"event_model": "~ time + treated"}),
        (sf.fit, "Event(time, cause) ~ treated | set", ROBUST),
        (sf.fit, "Event(time, cause) ~ treated | set", FINE_GRAY),
        (sf.survdiff, "Surv(time, status) ~ treated | set", ROBUST),
    ],
)
def test_small_strata_warn_and_name_the_remedy(entry, formula, options):
    with pytest.warns(sf.SurvformulaWarning, match="only about 4 rows each.*cluster='set'"):
        res = entry(formula, matched(4), **options)
    assert "matched sets" in str(res.summary())
    entry(formula, matched(4), cluster="set", **options)
    entry(formula, matched(20), **options)


def test_clustering_on_pairs_gives_the_binomial_error():
    pairs, formula = matched(2), "Surv(time, status) ~ treated | set"
    expected = np.sqrt((1 / first_failures(pairs)).sum())
    assert_allclose(sf.fit(formula, pairs).bse, expected)
    assert_allclose(sf.fit(formula, pairs, cluster="set").bse, expected)
    with pytest.warns(sf.SurvformulaWarning, match="matched sets"):
        by_row = sf.fit(formula, pairs, **ROBUST).bse
    # A pair's influence falls to its two rows in the shares p and 1 − p.
    shares = first_failures(pairs) / first_failures(pairs).sum()
    assert_allclose(by_row, expected * np.hypot(*shares))


@pytest.mark.parametrize("options", [{}, {"cluster": "set"}, {"id": np.arange(600)}])
def test_the_bootstrap_draws_whole_pairs_as_new_strata(options):
    pairs = matched(2, effect=0.7)
    res = sf.fit("Surv(time, status) ~ treated | set", pairs, **options)
    resample = Resampler(res._design, res._robust)
    sample = resample(np.random.default_rng(1))
    drawn = pairs.iloc[sample.positions].assign(set=sample.strata.codes).reset_index()
    assert (drawn.groupby("set")["treated"].agg(["size", "sum"]) == [2, 1]).all(axis=None)
    untreated, treated = first_failures(drawn)
    assert_allclose(sf.CoxPH(sample, res._options).fit().params, np.log(treated / untreated))

    draws = res.bootstrap(60)
    assert abs(draws.estimates.mean() - res.params).item() < 3 * res.bse.item() / np.sqrt(60)


def test_large_strata_are_resampled_by_row():
    res = sf.fit("Surv(time, status) ~ treated | set", matched(20))
    assert "on rows" in repr(res.bootstrap(2))


def with_rare(count):
    data = table()
    data["rare"] = 0
    early = data.index[(data["masked"] == 1) & (data["time"] < 400)]
    others = data.index[(data["masked"] == 2) & (data["time"] > 200)]
    data.loc[[*early[: count - count // 2], *others[: count // 2]], "rare"] = 1
    return data


@every_model
def test_a_rare_level_warns_where_the_covariance_is_robust(case):
    weights = np.full(160, 0.5)
    with pytest.warns(sf.SurvformulaWarning, match=r"to go on in 'rare' = 1 \(5: rows"):
        case.fit(with_rare(5), "x + rare", weights=weights)
    case.fit(with_rare(10), "x + rare", weights=weights)


def test_rare_levels_are_named():
    data = with_rare(3)
    data["h"] = np.where(data["rare"], "a", np.where(data["z"], "b", "c"))
    data["cell"] = np.where(data["z"] == 1, data["g"] == "a", data.index < 12)
    sf.fit("Surv(time, status) ~ h", data)
    for terms, name in {
        "h": "the reference level of 'h'",
        "relevel(factor(h), 'b')": r"relevel.*\[T.a\]",
        "C(h, contr.poly)": r"a level of 'C\(h",
        "z * cell": "a level of 'z:cell'",
    }.items():
        with pytest.warns(sf.SurvformulaWarning, match=name):
            sf.fit(f"Surv(time, status) ~ {terms}", data, **ROBUST)
    with pytest.warns(sf.SurvformulaWarning, match=r"the group 'h=a' \(3\)"):
        sf.survdiff("Surv(time, status) ~ h", data, **ROBUST)
    with pytest.warns(sf.SurvformulaWarning, match=r"too few clusters .* 'I\(centre < 2\)"):
        data["centre"] = data.index // 5
        sf.fit("Surv(time, status) ~ I(centre < 2)", data, cluster="centre")
    sf.fit("Surv(time, status) ~ h", data.replace({"h": {"a": "b"}}), **ROBUST)
    sf.fit("Surv(time, status) ~ h", data[data["h"] != "a"], **ROBUST)


@pytest.mark.parametrize(
    ("response", "options"), [("Surv(time, cause == 1)", ROBUST), ("Event(time, cause)", FINE_GRAY)]
)
def test_the_curve_of_a_lone_stratum_warns(response, options):
    data = with_rare(1)
    data["h"] = np.where(data["rare"], "lone", data["g"])
    end = data.loc[data["rare"] == 1, "time"].item()
    res = sf.fit(f"{response} ~ x | h", data, **options)
    with pytest.warns(sf.SurvformulaWarning, match="stratum 'h=lone' has fewer than 5 rows"):
        res.get_prediction({"x": 0, "h": "lone"}, end)
    res.get_prediction({"x": 0, "h": "a"}, end)
    res.predict_cumhaz({"x": 0, "h": "lone"}, end)
    merged = sf.fit(f"{response} ~ x | h", data.replace({"h": {"lone": "a"}}), **options)
    assert merged.get_prediction({"x": 0, "h": "a"}, end).summary_frame()["se"].item() > 0.01


def test_a_stratum_that_is_one_cluster_and_a_group_of_one():
    data = matched(20)
    res = sf.fit("Surv(time, status) ~ z | set", data, cluster="set")
    with pytest.warns(sf.SurvformulaWarning, match="'set=3' has fewer than 5 clusters"):
        res.survival_band({"z": 1, "set": 3})
    sf.fit("Surv(time, status) ~ z + set", data, cluster="set").survival_band({"z": 1, "set": 3})
    with pytest.warns(sf.SurvformulaWarning, match="only one subject in 'rare=1'"):
        sf.survfit("Event(time, cause) ~ rare", with_rare(1))
    sf.survfit("Surv(time, status) ~ rare", with_rare(1))


def test_the_usual_analyses_of_the_bundled_data_stay_quiet(
    lung, cgd, kidney, colon, mgus2, veteran
):
    sf.fit("Surv(time, status) ~ age + sex + ph.ecog + cluster(inst)", lung)
    sf.fit("Surv(time, status) ~ age + sex | inst", lung.dropna(subset="inst"), **ROBUST)
    sf.fit("Surv(tstart, tstop, status) ~ treat + sex + inherit | enum", cgd, id="id")
    sf.fit("Surv(time, status) ~ age + sex", kidney, cluster="id")
    sf.fit("Surv(time, status) ~ rx + factor(extent) + node4 | etype", colon, cluster="id")
    sf.fit("Surv(time, status) ~ trt + celltype + karno", veteran, **ROBUST)
    sf.fit("Surv(futime, death) ~ age + sex", mgus2, id="id")
    for group in ("inst", "ph.ecog", "ph.karno", "pat.karno"):
        sf.survdiff(f"Surv(time, status) ~ {group}", lung)
