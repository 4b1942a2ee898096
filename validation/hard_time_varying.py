"""Time-varying coefficients in designs like real studies

Time is in months. Every fit takes the defaults, with `cluster=` or `weights=` where the design
has them, and every band its default interval and 199 draws. A band's width is its mean over the
times in its frame. The skewed marker led to the constancy test's weights and to Student's scale
for differences, and the survey to the warning of clusters that are unequal in weight. The last two
designs played no part in any choice, and are the independent check of those three.

- **Delayed effect.** A trial of 700 whose hazard ratio falls from 1 to 0.45 around month 4.
- **Crossing hazards.** A trial of 1,500, 75% censored, with early harm and later benefit.
- **Small, whole months.** A trial of 150 with no effect, 60% censored, and tied times.
- **Skewed marker.** A cohort of 600, 80% censored: a lognormal marker with a constant effect,
  and an exposure with none, both in `tv()`.
- **20 clusters.** Unequal clusters are randomised; there is no effect, and 70% are censored.
- **Registry.** 900 subjects in three strata, half of whom enter late; whole months; an effect
  that wanes.
- **Survey.** 700 subjects in two strata and 35 clusters, with uneven weights and a skewed
  exposure whose effect is constant.
- **Large trial.** 2,400 subjects, 1,600 events, times in tenths of a month, and an effect that
  sets in around month 6.
- **Laboratory value.** A cohort of 450 with a gamma-distributed marker of skewness 2.4, whose
  effect is constant, and an exposure whose harm wanes, both in `tv()`.
- **42 weighted clinics.** 840 subjects, with weights that vary by clinic, and an exposure of whole
  clinics that has no effect. The clinics are about as few as can pass without a warning.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import survformula as sf
from validation._curves import DRAWS, covered
from validation.harness import BAR, Cell, Estimate, Rejected, remedied

JACKKNIFE = "cov_type='jackknife'"
EDGES = np.linspace(0, 100, 10_001)
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2


def follow_up(rng, n, accrual, close):
    """Entry is uniform, the study closes on one date, and 0.3% a month are lost."""
    return np.minimum(close - accrual * rng.random(n), rng.exponential(1 / 0.003, n))


def two_arms(rng, n):
    return {"x": np.arange(n) % 2, "z": rng.standard_normal(n)}


def skewed(rng, n):
    return {"marker": np.exp(0.9 * rng.standard_normal(n)), "x": 1 * (rng.random(n) < 0.3)}


def randomised_clusters(rng, n):
    """Twenty gamma-distributed sizes, with a coefficient of variation of 0.6."""
    sizes = np.rint(rng.gamma(1 / 0.36, 0.36 * n / 20, 20)).astype(int).clip(3)
    site = np.arange(20).repeat(sizes)
    return {"site": site, "x": site % 2, "z": rng.standard_normal(len(site))}


def registry(rng, n):
    entry = rng.integers(1, 25, n) * (rng.random(n) < 0.5)
    exposed = 1 * (rng.random(n) < 0.4)
    return {
        "entry": entry,
        "stratum": rng.integers(3, size=n),
        "x": exposed,
        "z": rng.normal(size=n),
    }


def survey(rng, n):
    site = rng.integers(35, size=n)
    weight = np.exp(0.4 * rng.normal(size=35)[site] + 0.4 * rng.normal(size=n))
    x, z = rng.gamma(1.5, size=n), rng.normal(size=n)
    return {"site": site, "stratum": site % 2, "weight": weight, "x": x, "z": z}


def laboratory(rng, n):
    return {"marker": rng.gamma(0.7, size=n), "x": 1 * (rng.random(n) < 0.45)}


def clinics(rng, n):
    site = rng.integers(42, size=n)
    weight = rng.uniform(1, 4, 42)[site]
    return {"site": site, "weight": weight, "x": 1 * (site % 5 < 2), "z": rng.normal(size=n)}


@dataclass(frozen=True)
class Design:
    """The hazard is `baseline` × exp(`beta`(t) x + Σ `effects` + 0.4 stratum).

    `beta` is for a binary x; any other x has its coefficient in `effects`. Times are rounded up
    to a multiple of `tick`. A Gaussian copula joins the members of a site.
    """

    n: int
    accrual_and_close: tuple[float, float]
    baseline: Callable
    beta: Callable | None = None
    covariates: Callable = two_arms
    effects: dict = field(default_factory=lambda: {"z": 0.3})
    varying: tuple = ("x",)
    tick: float = 0.0
    remedy: str = ""
    subjects: tuple = ({"x": 1, "z": 0, "stratum": 0}, {"x": 0, "z": 0, "stratum": 0})

    @cached_property
    def cumhaz(self):
        """At `EDGES`, for x = 0 and x = 1."""
        ratio = np.exp(np.outer([0, 1], self.beta(MIDDLES) if self.beta else 0 * MIDDLES))
        steps = self.baseline(MIDDLES) * ratio * np.diff(EDGES)
        return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))

    def risk(self, rows):
        effects = sum(effect * rows[name] for name, effect in self.effects.items())
        return np.exp(effects + 0.4 * rows.get("stratum", 0))

    def survival(self, subject):
        cumhaz = self.cumhaz[int(subject["x"] == 1)] * self.risk(subject)
        return lambda times: np.exp(-np.interp(times, EDGES, cumhaz))

    def coefficient(self, name, times):
        if name == "x" and self.beta:
            # A rounded time stands for the tick that ends there.
            return self.beta(times - self.tick / 2)
        return np.full(len(times), self.effects.get(name, 0.0))

    def simulate(self, rng):
        rows = self.covariates(rng, self.n)
        n = len(rows["x"])
        noise = rng.standard_normal(n)
        if "site" in rows:
            noise = 0.9**0.5 * noise + 0.1**0.5 * rng.normal(size=n)[rows["site"]]
        spent = -np.log(ndtr(noise)) / self.risk(rows)
        entry = rows.get("entry", 0)
        by_arm = [np.interp(np.interp(entry, EDGES, h) + spent, h, EDGES) for h in self.cumhaz]
        times = np.array(
            [np.choose(rows["x"] == 1, by_arm), follow_up(rng, n, *self.accrual_and_close) + entry]
        )
        if self.tick:
            times = np.ceil(times / self.tick) * self.tick
        return pd.DataFrame({**rows, "time": times.min(axis=0), "status": times[0] <= times[1]})

    def fit(self, data, **options):
        terms = [name for name in self.effects if name not in self.varying]
        formula = (
            f"Surv({'entry, ' * ('entry' in data)}time, status) ~ "
            + " + ".join([*terms, f"tv({' + '.join(self.varying)})"])
            + " | stratum" * ("stratum" in data)
        )
        columns = {"cluster": "site", "weights": "weight"}
        options |= {option: name for option, name in columns.items() if name in data}
        return sf.fit(formula, data, **options)

    def __call__(self, rng):
        data = self.simulate(rng)
        found = self.measured(self.fit(data), data, rng)
        if self.remedy:
            found |= remedied(self.measured(self.fit(data, cov_type="jackknife"), data, rng))
        return found

    def measured(self, res, data, rng):
        draws, found = {"draws": DRAWS, "rng": rng}, {}
        for name, (lower, upper) in res.conf_int().iterrows():
            estimate = Estimate(res.params[name], self.effects[name], res.bse[name], (lower, upper))
            found[f"constant term, {name}"] = estimate
        measure = partial(covered, time=data["time"], event=data["status"])
        for name in self.varying:
            band, truth = res.coef_band(name, **draws), partial(self.coefficient, name)
            found[f"coefficient band, {name}"] = measure(band, truth, stepped=False)
            row = band.frame.iloc[len(band.frame) // 2]
            ends, value = (
                (row["pointwise_lower"], row["pointwise_upper"]),
                truth(np.array([row.name]))[0],
            )
            found[f"coefficient at the median event, {name}"] = Estimate(
                row["estimate"], value, row["se"], ends
            )
        for name, pvalue in res.test_constant(**draws)["pvalue"].items():
            null = name != "x" or not self.beta
            found[f"constancy test, {name}"] = Rejected(pvalue <= 0.05, null)
        if not self.beta and "x" not in self.effects:
            found["test of zero, x"] = Rejected(res.test_zero(**draws)["pvalue"]["x"] <= 0.05)
        if self.subjects:
            # With rounded times a step claims nothing about the times between its ends.
            found |= self.curves(res, partial(measure, stepped=not self.tick), draws)
        return found

    def curves(self, res, measure, draws):
        a, b = map(self.survival, self.subjects)
        difference = res.difference_band(*self.subjects, **draws)
        return {
            "survival band": measure(res.survival_band(self.subjects[0], **draws), a),
            "difference band": measure(difference, lambda t: a(t) - b(t)),
        }


def weibull(scale, shape, t):
    return shape / scale * (t / scale) ** (shape - 1)


DESIGNS = {
    "delayed effect": Design(700, (18, 36), lambda t: 0.06, lambda t: -0.8 * expit(2 * (t - 4))),
    "crossing hazards": Design(
        1500, (24, 72), lambda t: 0.005 + 0.012 * np.exp(-t), lambda t: 1.6 * np.exp(-t / 1.5) - 0.4
    ),
    "small, whole months": Design(150, (18, 36), lambda t: 0.02, tick=1),
    "skewed marker": Design(
        600,
        (36, 72),
        lambda t: weibull(260, 1.1, t),
        covariates=skewed,
        effects={"marker": 0.2},
        varying=("marker", "x"),
        subjects=({"x": 0, "marker": 3}, {"x": 0, "marker": 1}),
    ),
    "20 clusters": Design(
        800,
        (18, 42),
        lambda t: weibull(70, 1.2, t),
        covariates=randomised_clusters,
        remedy=JACKKNIFE,
    ),
    "registry": Design(
        900, (30, 48), lambda t: weibull(110, 0.9, t), lambda t: np.exp(-t / 12), registry, tick=1
    ),
    "survey": Design(
        700,
        (12, 48),
        lambda t: weibull(130, 1.3, t),
        covariates=survey,
        effects={"x": 0.25, "z": 0.3},
        remedy=JACKKNIFE,
        subjects=(),
    ),
    "large trial": Design(
        2400, (12, 40), lambda t: 0.045, lambda t: -0.6 * expit(t - 6), tick=0.1, subjects=()
    ),
    "laboratory value": Design(
        450,
        (24, 60),
        lambda t: weibull(150, 0.9, t),
        lambda t: 0.9 * np.exp(-t / 10),
        laboratory,
        effects={"marker": 0.3},
        varying=("marker", "x"),
        subjects=({"x": 0, "marker": 2}, {"x": 0, "marker": 0.3}),
    ),
    "42 weighted clinics": Design(840, (20, 50), lambda t: weibull(90, 1.1, t), covariates=clinics),
}

STEEP = ("delayed effect", "crossing hazards")

CELLS = [
    Cell(
        name,
        design,
        headline=("coefficient band, x",),
        bar=0.925 if name in STEEP else BAR,
        remedy=design.remedy,
    )
    for name, design in DESIGNS.items()
]
