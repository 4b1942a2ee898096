"""The warning that names the jackknife: given in plain cases, and not in those nearby."""

import numpy as np
import pandas as pd
import pytest

import survformula as sf

pytestmark = pytest.mark.filterwarnings("error")
COX = "Surv(time, status) ~ x"
ADVICE = "too small. Use cov_type='jackknife'"


def cohort(n, spread=0.2, rate=1.0):
    rng = np.random.default_rng(0)
    x = np.exp(spread * rng.standard_normal(n))
    failure = rng.exponential(size=n) / (rate * np.exp(0.4 * x))
    return pd.DataFrame({"time": np.minimum(failure, 1), "status": 1 * (failure < 1), "x": x})


@pytest.mark.parametrize(
    "call",
    [
        lambda data, **options: sf.fit(COX, data, **options),
        lambda data, **options: sf.survfit("Surv(time, status) ~ 1", data, **options),
    ],
)
def test_few_clusters(call):
    data, rows = cohort(300), np.arange(300)
    with pytest.warns(sf.SurvformulaWarning, match=f"only 29 clusters.*{ADVICE}"):
        res = call(data, cluster=rows % 29)
    assert "jackknife" in res.summary().as_text()
    with pytest.warns(sf.SurvformulaWarning, match="so unequal"):
        call(data, cluster=np.where(rows < 200, rows % 4, rows))
    call(data, cluster=rows % 30)
    # Squared weights of 4 in ten clusters and 1 in twenty: 60² / 180.
    with pytest.warns(sf.SurvformulaWarning, match="in size or weight that they count as 20,"):
        call(data, cluster=rows % 30, weights=np.where(rows % 3, 1.5, 3.0))
    call(data, cluster=rows % 30, weights=np.where(rows % 3, 1.5, 2.0))
    call(data, cluster=rows % 12, cov_type="jackknife")
    call(data, cluster=rows % 12, cov_type="nonrobust")


def test_a_curve_needs_clusters_of_its_own():
    data = cohort(400).assign(site=np.arange(400) % 40)
    with pytest.warns(sf.SurvformulaWarning, match=f"10 clusters in the group .*{ADVICE}"):
        sf.survfit("Surv(time, status) ~ g", data.assign(g=data.site % 4), cluster="site")
    sf.survfit("Surv(time, status) ~ g", data.assign(g=data.site % 2), cluster="site")
    sf.survfit("Surv(time, status) ~ g", data.assign(g=data.index // 100), cluster="site")


def test_a_thin_subcohort_matters_with_a_skewed_marker():
    def fit(spread, every, **options):
        data = cohort(3000, spread, rate=0.03)
        data["x"] = data.x.where((data.status == 1) | (data.index % every == 0))
        return sf.fit(COX, data, sampling_model="~ 1 | status", **options)

    with pytest.warns(sf.SurvformulaWarning, match=f"heavily weighted.*{ADVICE}"):
        sandwich = fit(0.7, 40)
    assert (fit(0.7, 40, cov_type="jackknife").bse > sandwich.bse).all()
    fit(0.2, 40)
    fit(0.7, 5)


def test_one_extreme_row():
    data = cohort(100)
    survivor = data.index[data.status == 0][0]
    data.loc[survivor, "x"] = 2.0
    sf.fit(COX, data, cov_type="robust")
    data.loc[survivor, "x"] = 30.0
    with pytest.warns(sf.SurvformulaWarning, match=f"row {survivor} moving 'x'.*{ADVICE}"):
        sf.fit(COX, data, cov_type="robust")


def test_the_usual_analyses_of_the_bundled_data_are_quiet(pbc, mgus2, nwtco, kidney, rotterdam):
    sf.fit("Surv(time, status == 2) ~ age + log(bili) + protime + albumin", pbc, cov_type="robust")
    sf.fit("Event(time, status) ~ age + bili + protime", pbc, cause=2, hazard="subdistribution")
    sf.fit("Event(time, status) ~ age + bili + edema", pbc, cause=2, link="logit")
    causes = mgus2.assign(cause=np.where(mgus2.pstat == 1, 1, 2 * mgus2.death))
    sf.fit("Event(ptime, cause) ~ age + mspike + creat", causes, cause=1, hazard="subdistribution")
    sf.fit("Event(ptime, cause) ~ age + sex + mspike", causes, cause=1, link="cloglog")
    sample = nwtco.assign(
        histol=nwtco.histol.where((nwtco["in.subcohort"] == 1) | (nwtco.rel == 1))
    )
    sf.fit("Surv(edrel, rel) ~ histol + C(stage) + age", sample, sampling_model="~ 1 | rel")
    sf.fit("Surv(time, status) ~ age + sex", kidney, cluster="id")
    sf.fit("Surv(dtime, death) ~ age + nodes + pgr + er", rotterdam, cov_type="robust")
