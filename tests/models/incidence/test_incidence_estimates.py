import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import survformula as sf
from survformula.core.censoring import Stream
from survformula.estimators.incidence import cohort, equations, influence

LINKS = ["cloglog", "logit", "log", "additive", "identity", "cox-aalen"]
TIMES = np.array([0.4, 0.8, 1.5])


def fit(terms, data, link="cloglog", times=TIMES, **options):
    return sf.fit(f"Event(time, cause) ~ {terms}", data, cause=1, link=link, times=times, **options)


def responses(data):
    """Rows × times, by the definition: failures leave before tied censorings."""
    time, censored = data["time"].to_numpy(), data["cause"].to_numpy() == 0
    survival = np.ones(len(data))
    for s in np.unique(time[censored]):
        leaving = (censored & (time == s)).sum()
        survival[time > s] *= 1 - leaving / (leaving + (time > s).sum())
    return (data["case"].to_numpy() / survival)[:, None] * (time[:, None] <= TIMES)


@pytest.mark.parametrize("link", [link for link in LINKS if link != "identity"])
def test_equals_timereg(reference, link):
    r = reference("incidence")
    cases = [case for case in r["fits"] if case["link"] == link]
    assert cases
    for case in cases:
        model = "~ 1 | g" if case["by_group"] else None
        res = fit(case["terms"], r["data"], link, r["times"], censoring_model=model)
        assert_allclose(res.params, case["gamma"], atol=1e-6, rtol=0)
        assert_allclose(res.coef(), case["eta"], atol=1e-6, rtol=0)


def test_errors_differ_from_timeregs_by_the_jacobian_and_the_censoring_term(reference, monkeypatch):
    """timereg uses the Gauss–Newton matrix, and takes the censoring weights as known."""
    evaluate, influence = equations.Equations.evaluate, Stream.influence
    monkeypatch.setattr(
        equations.Equations, "evaluate", lambda *args, observed: evaluate(*args, observed=False)
    )
    monkeypatch.setattr(Stream, "influence", lambda *args: 0 * influence(*args))
    r = reference("incidence")
    for case in (case for case in r["fits"] if not case["by_group"]):
        res = fit(case["terms"], r["data"], case["link"], r["times"])
        assert_allclose(res.bse, case["se"], rtol=1e-5)


@pytest.mark.parametrize("link", LINKS)
def test_ipw_with_strata_and_offset_is_plain_least_squares(study, link):
    kept = study["marker"].notna().to_numpy()
    data, response = study[kept], responses(study)[kept]
    x = np.column_stack([data["site"] == "n", data["site"] == "s", data["v"]])

    def incidence(theta):
        a = x @ theta[2:].reshape(3, 3).T
        b = (data[["marker", "z"]] @ theta[:2] + data["shift"]).to_numpy()[:, None]
        return {
            "cloglog": lambda: 1 - np.exp(-np.exp(a + b)),
            "logit": lambda: 1 / (1 + np.exp(-a - b)),
            "log": lambda: np.exp(a + b),
            "additive": lambda: 1 - np.exp(-a - b * TIMES),
            "identity": lambda: a + b * TIMES,
            "cox-aalen": lambda: 1 - np.exp(-a * np.exp(b)),
        }[link]()

    root = data[["prob"]].to_numpy() ** -0.5
    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "jac": "cs"}
    theta = least_squares(lambda p: (root * (response - incidence(p))).ravel(), [0] * 11, **tight).x

    res = fit("marker + tv(v) + z + offset(shift) | site", study, link, sampling_prob="prob")
    assert_allclose([*res.params, *res.coef().to_numpy().ravel()], theta, atol=1e-6)
    assert_allclose(res.predict_incidence(times=TIMES).T, incidence(theta), atol=1e-6)
    assert list(res.coef()) == ["Intercept[site=n]", "Intercept[site=s]", "v"]


@pytest.mark.parametrize("intercept", [True, False])
def test_aipw_solves_lees_equations(study, intercept):
    """(3.1) and (3.2), row by row, with a varying and a constant phase-two term."""
    model = "~ proxy + time + case" if intercept else "~ 0 + proxy + time + case"
    options = {"sampling_prob": "prob", "covariate_model": model}
    res = fit("tv(marker) + grade + z", study, "identity", **options)

    sampled = study["marker"].notna().to_numpy()
    two = np.column_stack([study["marker"], study["grade"] == "b", study["grade"] == "c"])
    v = study[["proxy", "time", "case"]].assign(one=1.0).to_numpy()[:, : 3 + intercept]
    hat = v @ np.linalg.pinv(v[sampled])
    mean = hat @ two[sampled]
    square = np.einsum("is,sj,sk->ijk", hat, two[sampled], two[sampled])
    slopes = np.column_stack([res.coef(), np.outer(TIMES, res.params)])
    total = np.zeros((3, 5))
    for i, response in enumerate(responses(study)):
        psi = sampled[i] / study["prob"][i]
        expected = np.array([1, *mean[i], study["z"][i]])
        second = np.outer(expected, expected)
        second[1:4, 1:4] = square[i]
        total += (1 - psi) * (np.outer(response, expected) - slopes @ second)
        if sampled[i]:
            actual = np.array([1, *two[i], study["z"][i]])
            total += psi * np.outer(response - slopes @ actual, actual)
    assert_allclose([*total[:, :2].ravel(), *TIMES @ total[:, 2:]], 0, atol=1e-9)
    shown = res.auxiliary["covariate_model"].params.filter(like="marker:").to_numpy()
    assert_allclose(v @ np.roll(shown, -intercept), mean[:, 0])


@pytest.mark.parametrize(
    "options",
    [
        {"sampling_model": "~ z | case"},
        {"sampling_prob": 1},
        {"sampling_model": "~ z", "covariate_model": "~ proxy"},
    ],
)
@pytest.mark.filterwarnings("ignore:No row has a missing covariate")
def test_with_everyone_sampled_it_is_the_full_fit(study, options):
    full, res = (fit("tv(m) + z", study, "identity", **each) for each in ({}, options))
    assert_allclose(res.tidy().iloc[:, 1:], full.tidy().iloc[:, 1:])
    assert_allclose(res.coef_band().frame, full.coef_band().frame)


@pytest.mark.parametrize("link", LINKS)
def test_with_groups_alone_it_is_aalen_johansen(mgus2, link):
    data = mgus2.assign(
        time=mgus2["ptime"], cause=np.where(mgus2["pstat"] == 1, 1, 2 * mgus2["death"])
    )
    res = fit("1 | sex", data, link, times=None, censoring_model="~ 1 | sex")
    found = res.get_prediction({"sex": ["F", "M"]}, res.times).summary_frame()
    expected = sf.survfit("Event(time, cause) ~ sex", data).summary_frame(res.times, cause=1)
    assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], atol=1e-9)


def test_whole_weights_are_replicated_rows():
    data = sf.datasets.simulate_two_phase(900, link="cloglog")
    counts = 1 + np.arange(900) % 3
    weighted, replicated = (
        fit("tv(x) + marker", table, times=None, sampling_model="~ time | I(cause == 1)", weights=w)
        for table, w in ((data, counts), (data.loc[data.index.repeat(counts)], None))
    )
    assert 90 <= len(weighted.times) <= 100
    pd.testing.assert_frame_equal(weighted.coef(), replicated.coef(), rtol=1e-7)


def test_blocks_and_threads_do_not_change_the_answer(study, monkeypatch):
    def answer():
        res = fit(
            "tv(marker) + z | site",
            study,
            "identity",
            sampling_model="~ v | case",
            covariate_model="~ proxy | v",
            censoring_model="~ z | v",
        )
        return [*res.params, *res.bse, *res.coef_band().frame["se"]]

    whole = answer()
    monkeypatch.setattr(cohort, "_BLOCK_CELLS", 1)
    monkeypatch.setattr(cohort, "_FEWEST_ROWS", 7)
    monkeypatch.setattr(equations, "_BLOCKS_PER_JOB", 4)
    monkeypatch.setattr(influence, "_BLOCKS_PER_JOB", 3)
    assert_allclose(answer(), whole, rtol=1e-10)


@pytest.mark.parametrize("link", ["identity", "cloglog", "logit"])
def test_the_simulator_follows_its_model(link):
    data = sf.datasets.simulate_two_phase(40_000, link=link, design="generalized", sampled="few")
    res = fit("x + marker", data, link, sampling_prob="sampling_prob")
    truth, baseline = {
        "identity": ([0.1, 0.03], 0.01 * TIMES),
        "cloglog": ([-0.3, 0.3], 1 - np.exp(-0.2 * TIMES)),
        "logit": ([-0.3, 0.3], 0.01 + 0.2 * np.sqrt(TIMES)),
    }[link]
    assert (abs(res.params - truth) < 4 * res.bse).all()
    curve = res.get_prediction({"x": 0, "marker": 0}, TIMES).summary_frame()
    assert (abs(curve["estimate"] - baseline) < 4 * curve["se"]).all()
