"""Robust errors against the jackknife, weights against repeated rows, and bands by definition."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survformula as sf
from tests import jackknife

TIMES = [1.0, 2.0, 3.5]


def simulate(n, seed=0):
    rng = np.random.default_rng(seed)
    stop = np.ceil(rng.exponential(4, n) * 2) / 2
    return pd.DataFrame(
        {
            "start": stop * rng.uniform(-0.8, 0.8, n).clip(0),
            "stop": stop,
            "cause": rng.integers(4, size=n),
            "g": np.arange(n) % 2,
            "site": rng.integers(3, size=n),
            "id": rng.permutation(n) // 3,
            "w": rng.uniform(0.5, 2, n),
            "count": rng.integers(1, 4, n),
        }
    )


@pytest.mark.parametrize(
    ("response", "method"),
    [
        ("Surv(stop, cause > 0)", "product-limit"),
        ("Surv(start, stop, cause > 0)", "product-limit"),
        ("Surv(start, stop, cause > 0)", "nelson-aalen"),
        ("Event(start, stop, cause)", "product-limit"),
    ],
)
def test_robust_errors_are_the_jackknife(response, method):
    data = simulate(36)
    cause = 2 if response.startswith("Event") else None

    def table(weights):
        res = sf.survfit(f"{response} ~ 1", data, weights=weights, cluster="id", method=method)
        parts = [res.summary_frame(TIMES, what) for what in ("survival", "cumhaz", "incidence")]
        return pd.concat([*parts, res.restricted_mean(3.2), res.restricted_mean(3.2, cause=cause)])

    expected = jackknife.covariance(lambda w: table(w)["estimate"], data["w"], clusters=data["id"])
    np.testing.assert_allclose(table(data["w"])["se"], np.sqrt(np.diag(expected)), rtol=1e-6)


def test_difference_of_groups_that_share_clusters_against_plain_multiplier_draws():
    data = simulate(120)
    res = sf.survfit("Event(stop, cause) ~ g", data, weights="w", cluster="id")
    band = res.difference_band(0, 1, cause=1, interval=(1, 4), draws=40_000)
    times = band.frame.index

    def difference(weights):
        res = sf.survfit("Event(stop, cause) ~ g", data, weights=weights)
        first, second = res.summary_frame(times, cause=1)["estimate"].to_numpy().reshape(2, -1)
        return first - second

    influence = jackknife.influence(difference, data["w"], clusters=data["id"])
    se = np.sqrt((influence**2).sum(axis=0))
    np.testing.assert_allclose(band.frame["estimate"], difference(data["w"]))
    np.testing.assert_allclose(band.frame["se"], se, rtol=1e-6)
    draws = np.random.default_rng(1).standard_normal((40_000, len(influence))) @ influence
    normal = np.quantile(np.abs(draws / se).max(axis=1), 0.95)
    df = 2 / np.mean(len(influence) * (influence**2).var(axis=0) / se**4)
    expected = stats.t.isf(stats.norm.sf(normal), min(df, len(influence) - 1))
    assert band.critical_value == pytest.approx(expected, rel=0.025)
    assert expected > 1.05 * normal


@pytest.mark.parametrize("n", [50, 1000])
def test_hall_wellner_band_of_uncensored_data_is_kolmogorovs(n):
    """The exact law is of the supremum over all times: over the events alone it is less."""
    res = sf.survfit("Surv(time) ~ 1", {"time": np.arange(1.0, n + 1)})
    band = res.survival_band(kind="hw", transform="plain", interval=(1, n - 1), draws=20_000)
    middle = band.frame.loc[0.3 * n : 0.7 * n]
    half = stats.kstwo.ppf(0.95, n)
    np.testing.assert_allclose(middle["upper"] - middle["estimate"], half, rtol=0.012)


@pytest.mark.parametrize("response", ["Surv(start, stop, cause > 0)", "Event(stop, cause)"])
def test_whole_weights_are_repeated_rows(response):
    data = simulate(120)
    repeated = data.loc[data.index.repeat(data["count"])]
    cause = 1 if response.startswith("Event") else None

    def numbers(data, weights):
        res = sf.survfit(f"{response} ~ g", data, weights=weights, cov_type="nonrobust")
        test = sf.survdiff(f"{response} ~ g | site", data, weights=weights, cause=cause, rho=1)
        return [
            res.summary_frame().select_dtypes("number"),
            res.restricted_mean(cause=cause),
            res.incidence_band(0, cause, kind="hw").tidy(),
            res.difference_band(0, 1, cause=cause, kind="hw").tidy(),
            test.statistic,
        ]

    for weighted, plain in zip(numbers(data, "count"), numbers(repeated, None), strict=True):
        np.testing.assert_allclose(weighted, plain, rtol=1e-6, atol=1e-12)


def test_robust_log_rank_covariance_is_the_jackknife():
    data = simulate(45)

    def test(weights):
        formula = "Surv(start, stop, cause > 0) ~ site | g"
        return sf.survdiff(formula, data, weights=weights, cluster="id")

    def score(weights):
        frame = test(weights).frame
        return frame["observed"] - frame["expected"]

    expected = jackknife.covariance(score, data["w"], clusters=data["id"])
    np.testing.assert_allclose(test(data["w"]).covariance, expected, rtol=1e-6)


def test_splitting_follow_up_changes_nothing():
    data = simulate(80).assign(start=0.0, id=np.arange(80))
    cut = data["stop"] * 0.4
    split = pd.concat([data.assign(stop=cut, cause=0), data.assign(start=cut)])
    whole, parts = (
        sf.survfit("Event(start, stop, cause) ~ g", each, cluster="id").summary_frame([0, *TIMES])
        for each in (data, split)
    )
    pd.testing.assert_frame_equal(whole.drop(columns="censored"), parts.drop(columns="censored"))
    formula = "Surv(start, stop, cause == 1) ~ g"
    whole, parts = (sf.survdiff(formula, each, cluster="id", rho=1) for each in (data, split))
    assert whole.statistic == pytest.approx(parts.statistic)


@pytest.mark.parametrize("regression", [False, True])
def test_unequal_sampling_weights_put_a_band_on_students_scale(regression):
    data = simulate(150).assign(w=np.exp(np.random.default_rng(1).standard_normal(150)))

    def band(weights):
        # At a single time, the normal critical value is known.
        options = {"interval": (2, 2), "draws": 100_000}
        fit = sf.fit if regression else sf.survfit
        res = fit("Surv(stop, cause > 0) ~ g", data, weights=weights, cov_type="robust")
        return res.survival_band({"g": 0}, **options)

    def estimate(weights):
        if regression:
            res = sf.fit("Surv(stop, cause > 0) ~ g", data, weights=weights, tol=1e-12)
            return res.predict_survival({"g": 0}, [2]).iloc[0, 0]
        res = sf.survfit("Surv(stop, cause > 0) ~ g", data, weights=weights)
        return res.summary_frame(2)["estimate"].iloc[0]

    squares = jackknife.influence(estimate, data["w"]) ** 2
    df = 2 * squares.sum() ** 2 / (len(squares) * squares.var())
    assert stats.t.isf(0.025, df) > 2.05
    assert band(data["w"]).critical_value == pytest.approx(stats.t.isf(0.025, df), rel=0.01)
    assert band(np.full(150, 0.5)).critical_value == pytest.approx(1.96, rel=0.01)
