"""When two Cox fits may be compared by their likelihoods."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from survformula.arrays import Floats
from survformula.core.cox import CoxFit
from survformula.errors import SurvformulaError, listing
from survformula.formula.design import Design

_SPANNED = 1e-6


def check_same_outcomes(full: Design, restricted: Design) -> None:
    a, b = full.response, restricted.response
    pairs = ((a.stop, b.stop), (a.start, b.start), (a.outcome, b.outcome), (a.lower, b.lower))
    if not all(np.array_equal(*pair) for pair in pairs):  # type: ignore[arg-type]
        raise SurvformulaError(
            f"The fits are on different rows or outcomes ({full.nobs:,} and {restricted.nobs:,} "
            "rows), so their likelihoods cannot be compared. Drop the rows with a missing value "
            "in either model first, and fit both to that table."
        )
    if not np.array_equal(full.case_weights(), restricted.case_weights()):
        raise SurvformulaError("The fits have different weights. Give both the same.")


def check_same_rows(full: Design, restricted: Design) -> None:
    check_same_outcomes(full, restricted)
    codes = np.stack([full.subjects().strata, restricted.subjects().strata])
    if len({np.unique(codes, axis=1).shape[1], *(len(np.unique(each)) for each in codes)}) > 1:
        raise SurvformulaError("The fits have different strata. Give both the same.")


def check_independent(design: Design, robust: bool) -> None:
    """A robust covariance on weighted rows says that the weights, even if whole, are no counts."""
    sampled = robust and (design.case_weights() != 1).any()
    if design.dependent or design.sampling_weighted or sampled:
        raise SurvformulaError(
            "A likelihood-ratio test is not valid with clusters, with several events for a "
            "subject, or with weights that are not counts: fractional ones, or any under "
            "cov_type='robust'. Use wald_test or wald_test_terms."
        )


def check_nested(full: CoxFit, restricted: CoxFit, gain: float | None = None) -> None:
    """The restricted columns, and any change of offset, must be sums of the full model's.

    `gain` is that in degrees of freedom, where it is not that in coefficients.
    """
    gain = len(full.params) - len(restricted.params) if gain is None else gain
    x = full.sets.unsort(full.covariates.x)
    offsets = [
        np.zeros(len(x))
        if fit.covariates.offset is None
        else fit.sets.unsort(fit.covariates.offset)
        for fit in (full, restricted)
    ]
    targets = np.column_stack(
        [restricted.sets.unsort(restricted.covariates.x), np.subtract(*offsets)]
    )
    check_spanned(x, targets, restricted.covariates.names, gain)


def check_spanned(x: Floats, targets: Floats, columns: Sequence[str], gain: float) -> None:
    """`targets` are the restricted fit's `columns`, and then the change of offset."""
    if gain < 0.01:
        raise SurvformulaError(
            "The restricted fit must have fewer coefficients: call "
            "larger.compare_lr_test(smaller). Compare fits that are not nested by their aic."
        )
    left = np.abs(targets - x @ np.linalg.lstsq(x, targets, rcond=None)[0]).max(axis=0)
    names = [*columns, "the offset"]
    if outside := [name for name, gap in zip(names, left, strict=True) if gap > _SPANNED]:
        raise SurvformulaError(
            f"The fits are not nested: the larger one cannot reproduce {listing(outside)}. "
            "Compare them by their aic."
        )
