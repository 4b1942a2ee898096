"""Time-varying coefficients

Data come from `simulate_time_varying`: two strata, a constant coefficient of 0.5 on z, and on x
a coefficient that is constant (0.5), linear (1 − t/2) or steep (2·exp(−3t)). Unless its name
says otherwise a cell has 1,000 subjects and a standard normal x; about 55% fail by time 2.
Cells named "defaults" give no option but `cluster=`, so they take event windows and
correct the bias. Cells with a number h fit the paper's
estimator with τ = 2; on the steep effect they show what its smoothing bias costs.

Bands take their default intervals, and 199 draws. The survival band is for x = 1 and z = 0 in
the first stratum. Where β(t) is not constant, the constancy test's rate is its power.
"""

from functools import partial

import numpy as np

import survformula as sf
from validation._curves import DRAWS, covered
from validation.harness import Cell, Covered, Estimate, Rejected

FORMULA = "Surv(time, status) ~ z + tv(x) | stratum"
SUBJECT = {"x": 1, "z": 0, "stratum": 0}
EFFECTS = {
    "constant": lambda t: 0.5 + 0 * t,
    "linear": lambda t: 1 - t / 2,
    "steep": lambda t: 2 * np.exp(-3 * t),
}
EDGES = np.linspace(0, 2, 2001)


def integral(function, times):
    pieces = function((EDGES[1:] + EDGES[:-1]) / 2) * np.diff(EDGES)
    return np.interp(times, EDGES, np.append(0, pieces.cumsum()))


def holds(band, truth):
    frame = band.frame
    values = truth(frame.index.to_numpy())
    inside = (frame["lower"] <= values) & (values <= frame["upper"])
    return Covered(inside.all(), (frame["upper"] - frame["lower"]).mean())


def run(rng, effect, n=1000, size=1, exposed=None, **options):
    data = sf.datasets.simulate_time_varying(
        n, effect=effect, exposed=exposed, cluster_size=size, rng=rng
    )
    res = sf.fit(FORMULA, data, cluster="id" if size > 1 else None, **options)
    beta, draws = EFFECTS[effect], {"draws": DRAWS, "rng": rng}

    def survival(times):
        return np.exp(-0.4 * integral(lambda t: np.exp(beta(t)), times))

    pvalue = res.test_constant(**draws)["pvalue"]["x"]
    return {
        "constant term": Estimate(res.params["z"], 0.5, res.bse["z"]),
        "coefficient band": holds(res.coef_band(**draws), beta),
        "cumulative coefficient band": holds(
            res.cumulative_coef_band(**draws), partial(integral, beta)
        ),
        "survival band": covered(res.survival_band(SUBJECT, **draws), survival),
        "constancy test": Rejected(pvalue <= 0.05, null=effect == "constant"),
        "bandwidth": res.bandwidth,
    }


BIASED = ("coefficient band", "cumulative coefficient band", "survival band")

CELLS = [
    *(
        Cell(f"defaults, {effect}", partial(run, effect=effect), headline=("coefficient band",))
        for effect in EFFECTS
    ),
    Cell("defaults, constant, 200 clusters of 3", partial(run, effect="constant", n=600, size=3)),
    Cell("defaults, steep, n = 400, binary x", partial(run, effect="steep", n=400, exposed=0.5)),
    Cell("defaults, constant, x = 1 in 10%", partial(run, effect="constant", exposed=0.1)),
    Cell(
        "h = 0.4, constant, integrated",
        partial(run, effect="constant", bandwidth=0.4, tau=2, method="integrated"),
    ),
    Cell(
        "h = 0.2, linear",
        partial(run, effect="linear", bandwidth=0.2, tau=2),
        demonstration=BIASED[1:],
    ),
    Cell(
        "h = 0.4, steep", partial(run, effect="steep", bandwidth=0.4, tau=2), demonstration=BIASED
    ),
]
