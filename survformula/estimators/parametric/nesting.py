"""When two parametric fits may be compared by a likelihood-ratio test."""

from __future__ import annotations

import numpy as np

from survformula.errors import SurvformulaError, listing
from survformula.estimators.cox.nesting import check_same_outcomes
from survformula.estimators.parametric.families import ParametricOptions
from survformula.estimators.parametric.fit import ParametricFit

_SPANNED = 1e-6
_SPECIAL_CASES = {
    "weibull": ("exponential",),
    "gengamma": ("weibull", "exponential", "lognormal"),
    "gompertz": ("exponential",),
    "spline": ("weibull", "exponential"),
    "spline-odds": ("loglogistic",),
}


def check_nested(full: ParametricFit, restricted: ParametricFit) -> None:
    """The restricted fit's family, strata and terms must be special cases of the full one's."""
    check_same_outcomes(full.completed.cohort, restricted.completed.cohort)
    if len(restricted.params) >= len(full.params):
        raise SurvformulaError(
            "The restricted fit must have fewer parameters: call larger.compare_lr_test(smaller). "
            "Compare fits that are not nested with survformula.compare."
        )
    missing = _family_outside(full.options, restricted.options) or _terms_outside(full, restricted)
    if missing:
        raise SurvformulaError(
            f"The fits are not nested: the larger one cannot reproduce {missing}. Compare them by "
            "their aic, with survformula.compare."
        )


def _family_outside(full: ParametricOptions, restricted: ParametricOptions) -> str:
    if restricted.dist not in (full.dist, *_SPECIAL_CASES.get(full.dist, ())):
        return f"dist={restricted.dist!r}"
    if full.scale not in (None, restricted.scale):
        return "the other's scale"
    return "" if _within(restricted.knots, full.knots) else "the other's knots"


def _within(knots: tuple[float, ...], others: tuple[float, ...]) -> bool:
    """A spline of two knots is a line, wherever they are."""
    return len(knots) <= 2 or bool(np.isclose(np.array(knots)[:, None], others).any(axis=1).all())


def _terms_outside(full: ParametricFit, restricted: ParametricFit) -> str:
    large, small = full.completed.cohort, restricted.completed.cohort
    a, b = large.subjects(), small.subjects()
    same_form = full.family.accelerated == restricted.family.accelerated
    if small.strata is not None and not (
        same_form and np.unique([a.strata, b.strata], axis=1).shape[1] == len(np.unique(a.strata))
    ):
        return "the other's strata"
    if not same_form and (a.offset.any() or b.offset.any()):
        return "the offset, which is on another scale"
    if not _within(restricted.tv_knots, full.tv_knots):
        return "the other's tv() terms"
    constants = np.ones((large.nobs, int(full.options.intercept)))
    if not full.family.accelerated:
        constants = np.equal.outer(a.strata, np.unique(a.strata)).astype(float)
    x = full.predictor.columns.rows(a.x, a.offset).x[int(full.options.intercept) :].T
    targets = np.column_stack(
        [restricted.predictor.columns.rows(b.x, b.offset).x.T, a.offset - b.offset]
    )
    names = np.array(
        [*["the intercept"] * restricted.options.intercept, *small.columns, "the offset"]
    )
    outside = _outside(targets, np.hstack([constants, x]))
    varying = np.flatnonzero(small.varying) + 1
    outside[varying] |= _outside(targets[:, varying], np.hstack([constants, x[:, large.varying]]))
    return listing(names[outside].tolist()) if outside.any() else ""


def _outside(targets: np.ndarray, x: np.ndarray) -> np.ndarray:
    left = targets - x @ np.linalg.lstsq(x, targets, rcond=None)[0]
    return np.asarray(np.abs(left).max(axis=0, initial=0.0) > _SPANNED)
