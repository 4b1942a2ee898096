"""Effect curves and conditional survival

The hazard is 0.5 exp(f(x) + 0.4 z), with x standard normal, z a fair coin and censoring uniform
on (0, 4). f is a restricted cubic spline with knots at −1.2, 0 and 1.2, which are given to the
fit. The effect band is for f(x) − f(0). The conditional band is for x = 0 and z = 1, among those
alive at time 0.5.
"""

from functools import partial

import numpy as np

import survformula as sf
from validation._curves import DRAWS, covered
from validation.harness import Cell, Estimate


def effect(x):
    def cube(knot):
        return np.maximum(x - knot, 0) ** 3

    return -0.4 * x + 0.15 * (cube(-1.2) - 2 * cube(0) + cube(1.2))


def run(rng, n):
    x, z = rng.normal(size=n), rng.integers(2, size=n)
    failure, end = rng.exponential(2 * np.exp(-effect(x) - 0.4 * z)), rng.uniform(0, 4, n)
    data = {"time": np.minimum(failure, end), "status": failure <= end, "x": x, "z": z}
    res = sf.fit("Surv(time, status) ~ rcs(x, c(-1.2, 0, 1.2)) + z", data)
    contrast, rate = res.contrast({"x": 1}, {"x": -1}).iloc[0], 0.5 * np.exp(effect(0) + 0.4)
    return {
        "contrast": Estimate(contrast["estimate"], effect(1) - effect(-1), contrast["se"]),
        "effect band": covered(
            res.effect_band("x", 0, draws=DRAWS, rng=rng),
            lambda values: effect(values) - effect(0),
            stepped=False,
        ),
        "conditional survival band": covered(
            res.survival_band({"x": 0, "z": 1}, given=0.5, draws=DRAWS, rng=rng),
            lambda times: np.exp(-rate * (times - 0.5)),
        ),
    }


CELLS = [Cell(f"n = {n:,}", partial(run, n=n)) for n in (200, 1000)]
