"""The coefficient paths of several causes as one, so that a contrast can compare causes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from survformula.arrays import Floats
from survformula.estimators.cause_specific.varying_curves import summed
from survformula.estimators.time_varying.fit import TimeVaryingFit
from survformula.inference.blocks import BlockInfluence
from survformula.inference.paths import Paths


def joint_paths(fits: Sequence[TimeVaryingFit]) -> Paths:
    """On the union of the grids, with the coefficients cause after cause."""
    each = [fit.paths for fit in fits]
    if len(each) == 1:
        return each[0]
    grid = reduce(np.union1d, (paths.times for paths in each))

    def on_paths(contrasts: Floats, weights: Floats) -> BlockInfluence:
        by_contrast, parts = weights.reshape(len(weights), len(contrasts), -1), []
        for fit, own in zip(fits, np.split(contrasts, len(fits), axis=1), strict=True):
            found = fit.estimate
            on_local = by_contrast @ (fit.paths.reading(grid) @ found.tuning.correction)
            scale = found.sample.covariates.scale[: found.sample.nvarying]
            parts.append(found.on_paths(own / scale, on_local))
        return summed(parts)

    def leverage(contrast: Floats) -> float:
        pairs = zip(each, np.split(contrast, len(each)), strict=True)
        return max(paths.widening(own) for paths, own in pairs)

    firsts, lasts = zip(*(paths.interval for paths in each), strict=True)
    # Where the causes' own intervals do not meet, this is the gap between them.
    first, last = sorted([max(firsts), min(lasts)])
    return replace(
        each[0],
        times=grid,
        estimate=np.hstack([paths.at(grid) for paths in each]),
        covariance=lambda rows: on_paths(rows, np.eye(len(rows) * len(grid))).covariance(),
        influence=lambda contrasts, weights: on_paths(contrasts, weights).dense(),
        interval=(first, last),
        leverage=leverage,
    )
