"""Scores of lasso, pooled and multi-state models, from their public predictions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula.results.scoring.folds import assign_folds
from tests import jackknife
from tests.model_cases import table

SURV = "Surv(time, status) ~ x + z"
STATE = "State(start, stop, to) ~ x"


def estimates(frame):
    return frame.set_index("metric")["estimate"]


def test_a_lasso_scores_as_a_cox_fit_with_its_predictor_as_offset():
    data, new = table(), table(1)
    lasso = sf.model("Surv(time, status) ~ x + v + g | z", data).fit_regularized(0.03)
    known = sf.fit("Surv(time, status) ~ offset(lp) | z", data.assign(lp=lasso.predict(data)))
    expected = known.score(new.assign(lp=lasso.predict(new)), 300)
    pd.testing.assert_frame_equal(lasso.score(new, 300), expected)
    assert len(lasso.plot_calibration(new, 300).lines[0].get_xdata()) == 3


@pytest.mark.filterwarnings("ignore:Cross-validation chose the smallest")
@pytest.mark.parametrize("inner", [{"folds": 3, "rng": 5}, {"folds": "third"}])
def test_each_fold_chooses_the_lassos_penalty_again(inner):
    data = table().assign(status=1, third=np.arange(160) % 3)
    options = {"alphas": np.geomspace(0.2, 0.005, 12), "unpenalized": ["z"], **inner}

    def fit(rows):
        return sf.model(f"{SURV} + v + g", rows).fit_regularized(**options)

    res = fit(data)
    folds, risk, chosen = assign_folds(res._design, 3, None), np.empty(160), set()
    for k in range(3):
        part = fit(data[folds != k])
        risk[folds == k] = 1 - part.predict_survival(data[folds == k], 300).iloc[0]
        chosen.add(part.alpha)
    assert len(chosen) > 1
    found = estimates(res.cross_validate(300, folds=3))["brier"]
    assert found == pytest.approx(np.mean(((data["time"] <= 300) - risk) ** 2))


def test_a_pooled_fit_is_scored_on_its_pooled_curves():
    noise = np.random.default_rng(0).normal(size=(3, 160))
    pooled = sf.pool([sf.fit(SURV, table().assign(x=lambda d, e=e: d["x"] + e)) for e in noise])
    new = table(1).assign(status=1)
    risk = 1 - pooled.get_prediction(new, 300).summary_frame()["estimate"].to_numpy()
    found = estimates(pooled.score(new, 300))
    assert found["brier"] == pytest.approx(np.mean(((new["time"] <= 300) - risk) ** 2))
    ranked = sf.fit(
        "Surv(time, status) ~ offset(lp)", new.assign(lp=new[["x", "z"]] @ pooled.params)
    )
    assert found["concordance"] == pytest.approx(ranked.concordance)
    with pytest.raises(AttributeError, match="before you impute"):
        pooled.cross_validate()


def test_new_data_from_one_of_the_fits_clusters_are_scored():
    res = sf.fit(SURV, table().assign(site=np.arange(160) // 4), cluster="site")
    new = table(1).assign(site=99)
    pd.testing.assert_frame_equal(res.score(new, 300), res.score(new.drop(columns="site"), 300))


def illness_death(seed, n=120):
    """Shuffled rows, and each subject's times of illness, death and censoring."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    ill, direct = rng.exponential(2 * np.exp(-0.6 * x)), rng.exponential(4, n)
    ill = np.where(ill < direct, ill, np.inf)
    death, lost = np.where(ill < direct, ill + rng.exponential(2, n), direct), rng.uniform(0, 8, n)
    people = pd.DataFrame({"id": range(n), "x": x, "ill": ill, "death": death, "lost": lost})
    end, last = np.minimum(death, lost), np.where(death < lost, "dead", "none")
    first = people.assign(start=0.0, stop=np.minimum(ill, end), to=np.where(ill < end, "ill", last))
    second = people.assign(start=ill, stop=end, to=last)[ill < end]
    return pd.concat([first, second]).sample(frac=1, random_state=0), people


@pytest.fixture(scope="module")
def states():
    return sf.fit(STATE, illness_death(0)[0], id="id", censored="none")


@pytest.mark.parametrize("state", ["entry", "ill", "dead"])
def test_a_state_is_scored_by_who_is_in_it(states, state):
    (rows, people), t = illness_death(1), 1.5
    risk = states.predict_states(people, t)[state].to_numpy()
    end, died = people[["death", "lost"]].min(axis=1).to_numpy(), people["death"] < people["lost"]
    order = np.argsort(end)
    uncensored = np.append(1, np.cumprod(1 - ~died.to_numpy()[order] / np.arange(120, 0, -1)))
    weight = (died | (end > t)) / uncensored[np.searchsorted(end[order], np.minimum(end, t))]
    now = np.where(people["death"] <= t, "dead", np.where(people["ill"] <= t, "ill", "entry"))
    case = now == state
    found = estimates(states.score(rows, t, cause=state))
    assert found["brier"] == pytest.approx(np.mean(weight * (case - risk) ** 2))
    pairs = np.outer(weight * case, weight * ~case)
    assert found["auc"] == pytest.approx(np.average(risk[:, None] > risk, weights=pairs))
    assert ("uno" in found) == (state == "dead")


def test_a_states_errors_are_the_infinitesimal_jackknife(states):
    rows = illness_death(1, 60)[0]

    def scores(w):
        return states.score(rows, 1.5, cause="ill", weights=w[rows["id"]], cluster=rows["id"] % 4)

    with pytest.warns(sf.SurvformulaWarning, match="4 clusters"):
        covariance = jackknife.covariance(
            lambda w: scores(w)["estimate"].to_numpy(), np.ones(60), clusters=np.arange(60) % 4
        )
        assert_allclose(scores(np.ones(60))["se"], np.sqrt(np.diag(covariance)), rtol=1e-5)


def test_subjects_who_lack_a_covariate_are_dropped_whole(states):
    rows = illness_death(1)[0]
    with pytest.warns(sf.SurvformulaWarning, match="113 of the 120 subjects"):
        found = states.score(rows.assign(x=rows["x"].where(rows["id"] >= 7)), 1.5, cause="ill")
    pd.testing.assert_frame_equal(found, states.score(rows[rows["id"] >= 7], 1.5, cause="ill"))


def test_states_are_cross_validated_by_subject():
    rows, people = illness_death(0)
    rows = rows.sort_values(["id", "start"]).reset_index(drop=True)
    res = sf.fit(STATE, rows, id="id", censored="none")
    folds, risk = assign_folds(res._design, 3, None), pd.Series(0.0, people["id"])
    for k in range(3):
        part = sf.fit(STATE, rows[folds != k], id="id", censored="none")
        held = people[people["id"].isin(rows["id"][folds == k])]
        risk[held["id"]] = part.predict_states(held, 1.5)["ill"].to_numpy()
    observed = estimates(res.score(rows, 1.5, cause="ill"))["observed_expected"]
    observed *= res.predict_states(people, 1.5)["ill"].mean()
    found = estimates(res.cross_validate(1.5, cause="ill", folds=3))
    assert found["observed_expected"] == pytest.approx(observed / risk.mean())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d, {}, "Name the state"),
        (lambda d: d, {"cause": "ill", "metrics": "uno"}, "subjects leave this one"),
        (lambda d: d.drop(columns="id"), {"cause": "ill"}, "id= must name"),
        (
            lambda d: d.assign(start=d["start"].where(d["start"] > 0, d["stop"] / 2)),
            {"cause": "ill"},
            "followed from time 0",
        ),
        (lambda d: d.assign(stop=d["stop"].where(d["id"] > 0)), {"cause": "ill"}, "histories"),
    ],
)
def test_refusals_for_states(states, change, options, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        states.score(change(illness_death(1)[0]), 1.5, **options)
