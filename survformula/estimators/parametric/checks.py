"""What stops a parametric fit, or makes it unsound, with the cause and the remedy."""

from __future__ import annotations

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.core.cox import infinite_coefficients
from survformula.core.newton import Maximum
from survformula.errors import SurvformulaError, listing
from survformula.estimators.parametric.families import ParametricOptions
from survformula.estimators.parametric.likelihood import Evaluation
from survformula.estimators.parametric.predictor import Predictor
from survformula.estimators.parametric.splines import Spline
from survformula.formula.columns import name_rows
from survformula.formula.design import Design, Subjects

_LARGE_SHAPE = 4.0
_FAR = 50.0
"""In spreads of the observed times."""
_FLAT = 1e-12


def check_times(design: Design, options: ParametricOptions) -> None:
    """Refuse a time to which the family gives no probability."""
    response, family = design.response, options.family
    zero = response.stop == 0
    if response.lower is not None:
        zero &= response.failed  # (0, ∞) says nothing, and does no harm.
        if family.form == "gompertz":
            zero &= response.lower < 0
    elif family.form == "gompertz":
        return
    if family.positive and zero.any():
        raise SurvformulaError(
            f"The time is 0 in {name_rows(design.index, zero)} of {response.text}, and "
            f"dist={options.dist!r} needs times above zero: it takes their logarithm. Remove a row "
            "censored at 0, which tells nothing. An event at 0 happened before the first time that "
            "could be recorded: give it half that time, or write it as (0, that time] in "
            "Surv(lo, hi, type='interval2')."
        )


def check_information(design: Design, options: ParametricOptions) -> None:
    """Refuse data that plainly cannot determine the baseline."""
    response, family, strata = design.response, options.family, design.strata
    failed = response.outcome > 0
    if not failed.any():
        raise SurvformulaError("There are no events, so no model can be fitted.")
    if strata is not None and not family.accelerated:
        idle = np.bincount(strata.codes[failed], minlength=len(strata.labels)) == 0
        if idle.any():
            raise SurvformulaError(
                "There are no events in stratum "
                f"{listing(np.array(strata.labels)[idle].tolist())}, so its baseline hazard cannot "
                "be estimated. Merge it with another, or leave it out."
            )
    if family.form == "spline" and response.lower is not None:
        if (failed & (response.lower == response.stop)).any():
            return
        seen = np.unique(np.concatenate([response.lower, response.stop]))
        seen = seen[seen > 0]
        if len(seen) < len(options.knots):
            remedy = f"df={len(seen) - 1} or less" if len(seen) > 1 else "dist='exponential'"
            raise SurvformulaError(
                f"The intervals' ends take only {len(seen)} different times ({listing(seen)}), too "
                f"few for a spline with {len(options.knots)} parameters. Give {remedy}."
            )


def entry_at_zero(design: Design, options: ParametricOptions) -> list[str]:
    """On the whole line, a start of 0 is a truncation like any other, which few intend."""
    start = design.response.start
    if options.family.positive or start is None or start.min() != 0:
        return []
    return [
        f"dist={options.dist!r} allows times below zero, so rows that start at 0 are taken as "
        "delayed entry there. The fit differs from that to the same subjects without a start, and "
        "its curves do not begin at 1. For times since an origin, use a family such as 'weibull'."
    ]


def failures(
    maximum: Maximum[Evaluation], names: list[str], params: Floats, of_columns: Ints, late: bool
) -> list[str]:
    """Why there is no finite maximum, or it was not found.

    `late` says that the model is one of location, and that entry is delayed.
    """
    information = maximum.last.information
    values, vectors = np.linalg.eigh(information)
    flat = bool(len(values)) and values[0] <= _FLAT * values[-1]
    if maximum.converged and not flat:
        return []
    if names[-1] == "Q" and len(names) - 1 not in of_columns and abs(params[-1]) > _LARGE_SHAPE:
        return [
            f"The shape Q runs away (it stopped at {params[-1]:.3g}): the likelihood rises towards "
            "a distribution with a sharp first or last time, as it often does with few events. The "
            "estimates and standard errors are unreliable. Use dist='weibull', 'lognormal' or "
            "'spline'."
        ]
    lost = maximum.infinite.copy()
    if flat and not lost.any():
        lost = np.abs(vectors[:, 0]) > 0.1
    if late and names[0] == "Intercept" and maximum.params[0] < -_FAR:
        return [
            "The intercept runs away. Under delayed entry the data show only the distribution's "
            "tail, and the likelihood keeps rising as its centre moves back before every entry. "
            "The estimates mean nothing. Use dist='weibull', 'gompertz' or 'spline'."
        ]
    ancillary = [
        name
        for j, name in enumerate(names)
        if lost[j] and j not in of_columns and not name.startswith("Intercept")
    ]
    if ancillary:
        remedy = (
            "Lower df=, or merge strata"
            if ancillary[0].startswith("gamma")
            else "Merge strata, remove terms, or fix the scale with scale= or dist='exponential'"
        )
        return [
            f"The parameter {listing(ancillary)} runs away: the data do not determine the spread "
            "of the times, as when the events are too few or all at one time, or the terms predict "
            f"them exactly. The estimates and standard errors mean nothing. {remedy}."
        ]
    if lost.any():
        terms = [names[j] for j in of_columns if lost[j]] or [
            n for n, k in zip(names, lost, strict=True) if k
        ]
        return [infinite_coefficients(terms)]
    return [
        f"The fit did not converge in {maximum.iterations} iterations, so the estimates are "
        "unreliable. Raise maxiter=, look for extreme times or covariates, or choose a family with "
        "fewer parameters."
    ]


def negative_hazards(predictor: Predictor, subjects: Subjects, *, fitted: bool) -> list[str]:
    """Nothing holds a spline's slope above zero, except at the events' own times."""
    index = predictor.index
    if not isinstance(index, Spline):
        return []
    # The slope is linear in the tv() columns, so with one of them its extremes will do.
    varying, deciding = subjects.x[:, [j - 1 for j in index.varying]], []
    for stratum in np.unique(subjects.strata):
        rows = np.flatnonzero(subjects.strata == stratum)
        if len(index.varying) == 1:
            rows = rows[[varying[rows].argmin(), varying[rows].argmax()]]
        deciding.append(rows if index.varying else rows[:1])
    times = np.exp(index.basis.grid)
    negative = np.zeros(len(times), dtype=bool)
    for _, laws in predictor.strata(subjects.take(np.concatenate(deciding)), len(times)):
        negative |= (laws.slope(times[:, None]) < 0).any(axis=1)
    if not negative.any():
        return []
    first, last = times[negative][[0, -1]]
    span = f"{'0' if negative[0] else f'{first:.4g}'} {'on' if negative[-1] else f'to {last:.4g}'}"
    whom = "" if not index.varying else " for some fitted rows" if fitted else " for these subjects"
    remedy = "Lower tv_df= or df=" if index.varying else "Lower df=, or move the knots="
    return [
        f"The spline's hazard is negative{whom} at times from {span}, so survival rises there and "
        f"is no distribution. The spline is too free for the events near those times. {remedy}."
    ]
