"""Designs like real studies

Time is in months. Most have staggered entry and a common closing date, so 70% to 95% of the rows
are censored. Every fit takes the defaults, and every band its default interval and 199 draws.
Where a design names a remedy, each run is fitted again with it. No constant of the methods was
chosen on any of these designs. The jackknife's degrees of freedom and its t process were compared
with other formulas on those with 12 and 15 clusters and the 5% subcohort, with other seeds. Those
with 10 and 16 clusters played no part in that, and are the independent check.

A *marker* is lognormal. Cluster sizes have a coefficient of variation of 0.3 to 0.8. A Gaussian
copula of correlation 0.03 to 0.15 joins their times, and treatment is by cluster.
A *subcohort* is a simple random sample; the marker is known for it and for the cases. With
staggered entry no simple event model is true. The warning then names two remedies: one design takes
the first, and the next takes both. `validation/hard.py` has each design's numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

import survformula as sf
from validation import _cohorts as cohorts
from validation._cohorts import Incidence, TwoHazards, TwoStrata, Weibull, staggered, subcohort
from validation._curves import DRAWS, covered
from validation.harness import BAR, Cell, Estimate, Rejected, remedied

ARMS = ({"trt": 1, "age": 0.0, "marker": 1.0}, {"trt": 0, "age": 0.0, "marker": 1.0})
SURV, EVENT = "Surv(time, status) ~ ", "Event(time, cause) ~ "
JACKKNIFE = {"cov_type": "jackknife"}
FINE_GRAY = {"cause": 1, "hazard": "subdistribution"}
CASE_COHORT = {"cause": 1, "sampling_model": "~ 1 | I(cause == 1)"}
SPLINE = "ns(time, df=4)"
THIN = 0.925


@dataclass(frozen=True)
class Design:
    covariates: Callable
    law: object
    censoring: Callable
    formula: str
    options: dict = field(default_factory=dict)
    subjects: tuple = ARMS
    hide: Callable | None = None
    whole_months: bool = False
    remedy: dict = field(default_factory=dict)
    bar: float = BAR

    def simulate(self, rng):
        rows = self.covariates(rng)
        data = cohorts.simulate(rng, rows, self.law, self.censoring, self.whole_months)
        return data, self.hide(rng, data) if self.hide else data

    def __call__(self, rng):
        whole, data = self.simulate(rng)
        measure = partial(
            covered,
            stepped=not self.whole_months and "link" not in self.options,
            time=whole["time"],
            event=whole["cause"] == 1,
        )
        draws = {"draws": DRAWS, "rng": rng}
        res = sf.fit(self.formula, data, **self.options)
        found = self.measured(res, measure, draws)
        if {"event_model", "cause_model"} & set(self.options):
            found["check_fit()"] = Rejected(res.check_fit(**draws).pvalue <= 0.05, not self.remedy)
        if self.remedy:
            res = sf.fit(self.formula, data, **self.options | self.remedy)
            found |= remedied(self.measured(res, measure, draws))
        return found

    @property
    def effects(self):
        law = self.law
        return getattr(law, "first", getattr(law, "low", law)).effects

    def measured(self, res, measure, draws):
        found, ends = {}, res.conf_int()
        for name in ends.index[~ends.index.astype(str).str.startswith("cause[2]")]:
            term = name.removeprefix("cause[1]:")
            figures = res.params[name], self.effects[term], res.bse[name], tuple(ends.loc[name])
            found[f"β of {term}"] = Estimate(*figures)
        if "tv(" in self.formula:
            found |= self.varying(res, measure, draws)
        a, b = (partial(self.law.curve, subject) for subject in self.subjects)
        if self.formula.startswith(SURV):
            found["survival band"] = measure(res.survival_band(self.subjects[0], **draws), a)
        else:
            draws = draws | {"cause": 1}
            found["incidence band"] = measure(res.incidence_band(self.subjects[0], **draws), a)
        difference = res.difference_band(*self.subjects, **draws)
        return found | {"difference band": measure(difference, lambda t: a(t) - b(t))}

    def varying(self, res, measure, draws):
        """Treatment has no effect. Under the identity link a marker's is the baseline itself."""
        found = {
            "coefficient band, trt": measure(res.coef_band("trt", **draws), np.zeros_like),
            "constancy test": Rejected(res.test_constant(**draws)["pvalue"]["trt"] <= 0.05),
            "test of zero": Rejected(res.test_zero(**draws)["pvalue"]["trt"] <= 0.05),
        }
        if "tv(marker" in self.formula:
            band = res.coef_band("marker", **draws)
            found["coefficient band, marker"] = measure(band, self.law.baseline)
        return found


class Curves(Design):
    """`survfit` by treatment, which is all that the law depends on."""

    def __call__(self, rng):
        data, _ = self.simulate(rng)
        found = self.measured(sf.survfit(self.formula, data, **self.options), data, rng)
        if self.remedy:
            res = sf.survfit(self.formula, data, **self.options, **self.remedy)
            found |= remedied(self.measured(res, data, rng))
        return found

    def measured(self, res, data, rng):
        a, b = (partial(self.law.curve, subject) for subject in self.subjects)
        measure, draws = partial(covered, time=data["time"], event=data["status"]), {"draws": DRAWS}
        row = res.compare(1, 0, times=24).iloc[0]
        ends = row["lower"], row["upper"]
        return {
            "difference at 24": Estimate(row["estimate"], a(24) - b(24), row["se"], ends),
            "survival band": measure(res.survival_band(1, rng=rng, **draws), a),
            "difference band": measure(
                res.difference_band(1, 0, rng=rng, **draws), lambda t: a(t) - b(t)
            ),
        }


def with_age(treatment):
    return {"trt": treatment, "age": 0.3}


def markers(first, second):
    return {"trt": 0, "marker": first}, {"trt": 0, "marker": second}


def assisted(n, censoring, event_model, **more):
    return Design(
        partial(cohorts.alternated, n=n),
        Weibull(90, 1.1, with_age(-0.5)),
        censoring,
        SURV + "trt + age",
        {"event_model": event_model},
        hide=cohorts.lost_statuses,
        **more,
    )


def unknown_strata(hide, **more):
    return Design(
        partial(cohorts.histology, n=1500),
        TwoStrata(Weibull(250, 1, with_age(-0.4)), Weibull(50, 0.8, with_age(-0.4))),
        staggered(36, 72),
        SURV + "trt + age | high",
        {"stratum_model": "~ local"},
        tuple(subject | {"high": 1} for subject in ARMS),
        hide,
        **more,
    )


DESIGNS = {
    "Cox, 20 clusters of 40": Design(
        partial(cohorts.centres, count=20, size=40),
        Weibull(70, 1.2, with_age(-0.4)),
        staggered(18, 42),
        SURV + "trt + age",
        {"cluster": "site"},
        remedy=JACKKNIFE,
    ),
    "Cox, 10 clusters of 70": Design(
        partial(cohorts.centres, count=10, size=70, correlation=0.03, variation=0.3),
        Weibull(100, 0.8, with_age(-0.6)),
        staggered(24, 60),
        SURV + "trt + age",
        {"cluster": "site"},
        remedy=JACKKNIFE,
    ),
    "Cox, treatment weights, n = 1,000": Design(
        partial(cohorts.confounded, n=1000),
        Weibull(110, 1.2, {"trt": -0.4}),
        staggered(36, 60),
        SURV + "trt",
        {"weights": "w"},
    ),
    "Cox, a marker, whole months, n = 150": Design(
        partial(cohorts.patients, n=150, spread=0.9),
        Weibull(140, 1.1, {"trt": -0.5, "marker": 0.2}),
        staggered(36, 60),
        SURV + "trt + marker",
        whole_months=True,
    ),
    "Cox, 5% subcohort of 2,000": Design(
        partial(cohorts.patients, n=2000, treated=0.4),
        Weibull(600, 1.2, {"trt": -0.4, "marker": 0.4}),
        staggered(24, 72),
        SURV + "trt + marker",
        {"sampling_model": "~ 1 | status"},
        markers(2.0, 1.0),
        subcohort("marker", 0.05),
        remedy=JACKKNIFE,
        bar=THIN,
    ),
    "Assisted Cox, true event model, n = 300": assisted(
        300, lambda rng, n: 35 * rng.weibull(2.5, n), "~ log(time) + trt + age"
    ),
    "Assisted Cox, staggered entry, n = 600": assisted(
        600, staggered(18, 48), "~ time + trt + age", remedy={"replace": "missing"}
    ),
    "Assisted Cox, the same, mended with a spline too": assisted(
        600,
        staggered(18, 48),
        "~ time + trt + age",
        remedy={"replace": "missing", "event_model": f"~ {SPLINE} + trt + age"},
    ),
    "A rare cause, a third unknown, n = 1,000": Design(
        partial(cohorts.patients, n=1000),
        TwoHazards(Weibull(420, 1.3, with_age(-0.5)), Weibull(170, 0.9, {"age": 0.5})),
        staggered(36, 72),
        EVENT + "trt + age",
        {"cause_model": "~ log(time) + trt + age"},
        hide=cohorts.lost_causes,
    ),
    "Fine–Gray, a cause in 6%, whole months, n = 400": Design(
        partial(cohorts.patients, n=400),
        Incidence("cloglog", 0.1, with_age(-0.5)),
        staggered(36, 60),
        EVENT + "trt + age",
        FINE_GRAY,
        whole_months=True,
    ),
    "Fine–Gray, 15 clusters of 60": Design(
        partial(cohorts.centres, count=15, size=60),
        Incidence("cloglog", 0.25, with_age(-0.4)),
        staggered(36, 60),
        EVENT + "trt + age",
        FINE_GRAY | {"cluster": "site"},
        remedy=JACKKNIFE,
    ),
    "Strata known for 10% of 1,500": unknown_strata(subcohort("high", 0.1, cases=False), bar=THIN),
    "Strata known for the cases and 5% of 1,500": unknown_strata(subcohort("high", 0.05), bar=THIN),
    "Incidence regression, cloglog, n = 300": Design(
        partial(cohorts.patients, n=300),
        Incidence("cloglog", 0.3, with_age(0.0)),
        staggered(36, 60),
        EVENT + "age + tv(trt)",
        {"cause": 1, "link": "cloglog"},
    ),
    "Incidence regression, logit, 7% subcohort of 2,000": Design(
        partial(cohorts.patients, n=2000),
        Incidence("logit", 0.06, {"marker": 0.4}),
        staggered(24, 60),
        EVENT + "marker + tv(trt)",
        CASE_COHORT | {"link": "logit"},
        markers(2.0, 1.0),
        subcohort("marker", 0.07),
        remedy={"weighting": "binomial"} | JACKKNIFE,
        bar=THIN,
    ),
    "Incidence regression, AIPW, 7% subcohort of 2,000": Design(
        partial(cohorts.proxied, n=2000),
        Incidence("ratio", 0.06, {"marker": 1.0}),
        staggered(24, 60),
        EVENT + "tv(marker + trt)",
        CASE_COHORT | {"link": "identity", "covariate_model": "~ proxy | I(cause == 1)"},
        markers(1, 0),
        subcohort("marker", 0.07),
        bar=THIN,
    ),
    "Kaplan–Meier, 12 clusters of 50": Curves(
        partial(cohorts.centres, count=12, size=50, correlation=0.05),
        Weibull(60, 0.9, {"trt": -0.3}),
        staggered(12, 48),
        SURV + "trt",
        {"cluster": "site"},
        remedy=JACKKNIFE,
    ),
    "Kaplan–Meier, 16 clusters of 30": Curves(
        partial(cohorts.centres, count=16, size=30, correlation=0.15, variation=0.8),
        Weibull(35, 1.3, {"trt": 0.25}),
        staggered(20, 44),
        SURV + "trt",
        {"cluster": "site"},
        remedy=JACKKNIFE,
    ),
    "Kaplan–Meier, two arms of 1:2, n = 180": Curves(
        partial(cohorts.patients, n=180, treated=2 / 3),
        Weibull(30, 1.4, {"trt": -0.6}),
        staggered(24, 48),
        SURV + "trt",
    ),
    "Cox, a harmful exposure in a fifth, n = 350": Design(
        partial(cohorts.patients, n=350, treated=0.2),
        Weibull(80, 0.8, with_age(0.8)),
        staggered(30, 54),
        SURV + "trt + age",
    ),
}


def spelt(remedy):
    """As the warning has it."""
    return ", with ".join(
        SPLINE if SPLINE in value else f"{option}={value!r}" for option, value in remedy.items()
    )


CELLS = [
    Cell(name, each, bar=each.bar, remedy=spelt(each.remedy)) for name, each in DESIGNS.items()
]
