"""Fine–Gray model with delayed entry

The population is that of the Fine–Gray study, without strata. A fifth of it could enter at time
zero and the rest at a time uniform on (0, 1.5); only those still free of failure do, which is
about half. n counts those who enter. Censoring comes at a time uniform on (0, 4) after entry. In
the last design those with z = 1 enter on (0, 0.5) and are censored within 2, which
`censoring_model="~ 1 | z"` allows for. Bands are for the same subjects as there. `test_ph()` is
the global test, and the smooth of `plot_ph()` is for x, read at the middle of its axis.
"""

from functools import partial

import numpy as np

import survformula as sf
from validation._curves import DRAWS, both_kinds, covered
from validation.fine_gray import FIRST, SECOND, incidence, simulate
from validation.harness import Cell, Estimate
from validation.proportionality import checks


def entrants(rng, n, grouped):
    data = simulate(rng, 4 * n, grouped=False, censored=False)
    early = grouped * data["z"]
    entry = (rng.random(4 * n) > 0.2) * rng.uniform(0, 1.5 - early)
    end = entry + rng.uniform(0, 4 - 2 * early)
    data |= {
        "entry": entry,
        "cause": data["cause"] * (data["time"] <= end),
        "time": np.minimum(data["time"], end),
    }
    rows = np.flatnonzero(data["time"] > entry)[:n]
    return {name: values[rows] for name, values in data.items()}


def run(rng, n, grouped=False):
    data = entrants(rng, n, grouped)
    res = sf.FineGray.from_formula(
        "Event(entry, time, cause) ~ x + z",
        data,
        cause=1,
        censoring_model="~ 1 | z" if grouped else None,
    ).fit()
    band = partial(res.incidence_band, FIRST), partial(incidence, FIRST)
    known_weights = np.linalg.norm(res.residuals("dfbeta")["z"])
    return {
        "β of x": Estimate(res.params["x"], 0.5, res.bse["x"]),
        "β of z": Estimate(res.params["z"], -0.5, res.bse["z"]),
        "its se with the weights taken as known, over ours": known_weights / res.bse["z"],
        **both_kinds(rng, {"incidence": band}),
        "difference band, equal-precision": covered(
            res.difference_band(FIRST, SECOND, draws=DRAWS, rng=rng),
            lambda t: incidence(FIRST, t) - incidence(SECOND, t),
            time=data["time"],
            event=data["cause"] == 1,
        ),
        **checks(res, "x", 0.5),
    }


CELLS = [
    Cell("n = 300", partial(run, n=300), headline=("β of z", "incidence band, equal-precision")),
    Cell("n = 1,000", partial(run, n=1000)),
    Cell("n = 600, with entry and censoring by group", partial(run, n=600, grouped=True)),
]
