"""How much a cross-validated bandwidth raises the suprema behind TimeVaryingCox's bands and tests.

In large samples the local fits are weighted means of independent Gaussian observations, so the
choice can be simulated many times over. This prints each supremum's quantile at the chosen
bandwidth, relative to that at a fixed one. Run it as `python -m validation._selection`.
"""

import numpy as np

from survformula.estimators.time_varying.correction import correction_matrix
from survformula.estimators.time_varying.windows import Windows

RUNS, FOLDS, LEVELS = 10_000, 5, (0.9, 0.95, 0.99)
TIMES = np.linspace(0, 2, 101)
# The information at each time: 600 events, fewer as time goes on.
AMOUNTS = 600 * np.exp(-TIMES) / np.exp(-TIMES).sum()
EFFECTS = {"constant": 0 * TIMES, "mild": np.exp(-2 * TIMES), "steep": 2 * np.exp(-3 * TIMES)}


def smoothers(bandwidth):
    """What takes the observations to the local fits, the corrected band, and the test's process."""
    windows = Windows.around(TIMES, np.full(len(TIMES), bandwidth), "epanechnikov")
    weights = windows.weights(TIMES) * AMOUNTS
    local = weights / weights.sum(axis=1, keepdims=True)
    corrected = correction_matrix(windows, TIMES, AMOUNTS, np.full(len(TIMES), 100.0)) @ local
    mean = np.average(local[:76], axis=0, weights=AMOUNTS[:76])
    return local, corrected[5:76], (local[:76] - mean).cumsum(axis=0)


def suprema(matrices, observed, truth):
    return np.array(
        [(np.abs(observed @ m.T - truth) / np.sqrt(m**2 @ (1 / AMOUNTS))).max(1) for m in matrices]
    )


def main():
    source = np.random.default_rng(0)
    by_fold = source.standard_normal((FOLDS, RUNS, len(TIMES))) * np.sqrt(FOLDS / AMOUNTS)
    noise = by_fold.mean(axis=0)
    others = (FOLDS * noise - by_fold) / (FOLDS - 1)
    local, band, test = zip(*map(smoothers, 0.5 * np.geomspace(600**-0.25, 1, 8)), strict=True)
    for name, beta in EFFECTS.items():
        errors = [((beta + by_fold - (beta + others) @ m.T) ** 2 @ AMOUNTS).sum(0) for m in local]
        chosen = np.argmin(errors, axis=0)
        cases = {"band": (band, beta[5:76])} | ({"test": (test, 0)} if name == "constant" else {})
        for what, (matrices, truth) in cases.items():
            found = suprema(matrices, beta + noise, truth)[chosen, np.arange(RUNS)]
            fixed = np.quantile(suprema(matrices, noise, 0), LEVELS, axis=1)[:, chosen]
            ratios = [np.quantile(found / q, level) for q, level in zip(fixed, LEVELS, strict=True)]
            print(f"{name} effect, {what}: {np.round(ratios, 3)} at levels {LEVELS}")


if __name__ == "__main__":
    main()
