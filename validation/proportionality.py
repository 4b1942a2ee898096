"""Checks of proportional hazards with competing risks

The size of `test_ph()`, as a global test, and the coverage of the smooth in `plot_ph()` at the
middle of its axis, where the weights are estimated. The Fine–Gray designs are those of that
model's study. The others are scenario 1 of the cause-specific study, for cause 1.
"""

from functools import partial

import survformula as sf
from survformula.estimators.cox.proportionality import robust_smooth, transformed_times
from validation.fine_gray import simulate
from validation.harness import Cell, Estimate, Rejected


def checks(res, name, truth):
    fit, column = res._checked, list(res.params.index).index(name)
    middle = robust_smooth(fit, transformed_times(fit, "km"), column, 0.05).iloc[50]
    limits = middle["lower"], middle["upper"]
    return {
        "test_ph()": Rejected(res.test_ph()["pvalue"]["GLOBAL"] <= 0.05),
        "smooth of plot_ph()": Estimate(middle["estimate"], truth, interval=limits),
    }


def fine_gray(rng, n, grouped=False):
    formula = "Event(time, cause) ~ x + z" + " + cluster(id) | s" * grouped
    groups = "~ 1 | z" if grouped else None
    data = simulate(rng, n, grouped)
    res = sf.FineGray.from_formula(formula, data, cause=1, censoring_model=groups).fit()
    return checks(res, "x", 0.5)


def unknown_causes(rng, n, theta):
    data = sf.datasets.simulate_competing_risks(n, scenario=1, theta=theta, rng=rng)
    res = sf.fit("Event(time, cause) ~ z1 + z2", data, cause_model="~ time + z1 + z2")
    return checks(res.cause(1), "z1", -0.5)


CELLS = [
    Cell("Fine–Gray, n = 300", partial(fine_gray, n=300), headline=("test_ph()",)),
    Cell("Fine–Gray, n = 600, with strata and clusters", partial(fine_gray, n=600, grouped=True)),
    Cell("25% of causes unknown, n = 200", partial(unknown_causes, n=200, theta=0.7)),
    Cell(
        "56% of causes unknown, n = 400",
        partial(unknown_causes, n=400, theta=-0.8),
        headline=("test_ph()",),
    ),
]
