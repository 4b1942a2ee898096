"""Data that the model cannot use, or can use only with a warning."""

from __future__ import annotations

import numpy as np

from survformula._ext import group_sums
from survformula.arrays import Ints
from survformula.errors import SurvformulaError, listing
from survformula.estimators.partial_strata.binned import STRATUM_MODEL, BinnedData
from survformula.formula.design import UNKNOWN, Design, Groups
from survformula.formula.outcome_checks import is_origin

_FEW_TIES = 0.2
_NESTED = 1e-9
# With so many expected to be known, finding none is no accident.
_EXPECTED_KNOWN = 10


def known_counts(design: Design) -> tuple[Ints, Ints]:
    """The rows, and the failures, known to be in each stratum."""
    assert design.strata is not None
    codes, size = design.strata.codes - UNKNOWN, len(design.strata.labels) + 1
    failed = codes[design.response.outcome != 0]
    return np.bincount(codes, minlength=size)[1:], np.bincount(failed, minlength=size)[1:]


def check_strata(design: Design) -> list[str]:
    """Refuse strata that the known rows cannot anchor (conditions d and e); return warnings."""
    strata = design.strata
    if strata is None:
        raise SurvformulaError(
            "stratum_model= needs a stratified formula, such as 'Surv(time, status) ~ age | "
            "stage', where stage is missing for the rows of unknown stratum."
        )
    name, unknown = listing(strata.names), int(np.count_nonzero(strata.codes == UNKNOWN))
    if unknown == design.nobs:
        raise SurvformulaError(
            f"The stratum ({name}) is never observed: it is missing in all {unknown:,} rows used. "
            "Some rows of each stratum must be known. Check the column."
        )
    rows, failures = known_counts(design)
    unseen = [label for label, count in zip(strata.labels, rows, strict=True) if not count]
    if unknown and (unseen := [*strata.unobserved, *unseen]):
        raise SurvformulaError(
            f"The stratum {listing(unseen)} is never observed, so nothing tells which of the "
            f"{unknown:,} rows of unknown stratum are in it. Merge it with another or, if nobody "
            "is in it, remove the category, as with .cat.remove_unused_categories()."
        )
    if len(strata.labels) < 2:
        raise SurvformulaError(
            f"Only the stratum {strata.labels[0]!r} is observed, and stratum_model needs at least "
            f"two. If a missing {name} stands for another stratum, fill it in."
        )
    quiet = [label for label, count in zip(strata.labels, failures, strict=True) if not count]
    if not quiet:
        return _partly_known(strata) + _blind_spots(design)
    if unknown:
        raise SurvformulaError(
            f"The stratum {listing(quiet)} has no known failure, so its baseline hazard cannot be "
            "told from the others'. Merge it with another stratum."
        )
    return [f"The stratum {listing(quiet)} has no failure, so its hazard is estimated as zero."]


def _partly_known(strata: Groups) -> list[str]:
    if not strata.partly_known:
        return []
    return [
        f"In {strata.partly_known:,} rows only some of {listing(strata.names)} are missing, but "
        "their stratum counts as wholly unknown. That loses information, and biases the estimates "
        "if the chance of a gap depends on the known part. If you can, make that part a covariate."
    ]


def _blind_spots(design: Design) -> list[str]:
    """The outcome may decide whose stratum is known, so long as every outcome has a chance."""
    assert design.strata is not None
    known, stop = design.strata.codes != UNKNOWN, design.response.stop
    censored, last = design.response.outcome == 0, stop[known].max()
    for rows, what in (
        (censored, "censored rows"),
        (~censored & (stop > last), f"failures after time {last:g}"),
    ):
        if rows.sum() * known.mean() >= _EXPECTED_KNOWN and not known[rows].any():
            return [
                f"The stratum is known for none of the {rows.sum():,} {what}. Only the form of the "
                "model shares them among the strata, so the baselines and stratum_model may be far "
                "off, even with small standard errors. Find the stratum for a sample of them."
            ]
    return []


def check_unknown_kept(design: Design) -> None:
    """A second use of the stratum's column would leave only the complete cases."""
    assert design.strata is not None
    for name in sorted(design.strata.variables):
        if count := design.dropped.get(f"missing {name}"):
            raise SurvformulaError(
                f"{name!r} gives the stratum, but a term or option uses it too, which would drop "
                f"the {count:,} rows where it is missing. Use it only as the stratum: "
                "PartialStrataCox has the same coefficients in every stratum."
            )


def check_baseline_only(design: Design) -> None:
    """The outcome enters through the hazards; in the stratum model it would count twice."""
    response = design.response
    shared = design.auxiliary[STRATUM_MODEL].variables & response.variables
    if used := sorted(name for name in shared if not is_origin(name, response.text)):
        raise SurvformulaError(
            f"stratum_model uses {listing(used)}, which is part of the response. It must give the "
            "chance of each stratum at time zero, and the fit itself then allows for the outcome, "
            "even where the outcome decided whose stratum is known. Remove it from stratum_model."
        )


def check_not_nested(sample: BinnedData) -> None:
    """Refuse covariates that only tell the known strata apart, as the baselines do already.

    The shared rows would give such a coefficient a finite estimate that means nothing.
    """
    known = sample.strata != UNKNOWN
    if known.all():
        return
    x, strata = sample.covariates.x[known], sample.strata[known]
    x -= x.mean(axis=0)
    values, vectors = np.linalg.eigh(x.T @ x)
    # A direction that is constant over all the known rows is not a stratum's indicator.
    varying = values > _NESTED * len(x)
    whiten = vectors[:, varying] / np.sqrt(values[varying])
    sums = group_sums.sum_by_code(strata, x, sample.nstrata) @ whiten
    between, directions = np.linalg.eigh((sums.T / np.bincount(strata)) @ sums)
    if len(between) and between[-1] > 1 - _NESTED:
        pull = np.abs(whiten @ directions[:, -1])
        terms = [sample.covariates.names[j] for j in np.flatnonzero(pull > 1e-4 * pull.max())]
        what = "The term" if len(terms) == 1 else "A combination of"
        raise SurvformulaError(
            f"{what} {listing(terms)} is constant within each stratum among the {len(x):,} rows of "
            "known stratum, so its effect cannot be told from the baselines. Remove it from the "
            "formula."
        )


def own_share(sample: BinnedData) -> float:
    """How much of the events at its time a failure of unknown stratum makes up, on average.

    The bias of "npmle" grows with it.
    """
    rows = sample.unknown[sample.sets.fails[sample.unknown]]
    return float(np.mean(1 / sample.ties[sample.sets.hi[rows] - 1])) if len(rows) else 0.0


def check_ties(sample: BinnedData) -> list[str]:
    share = own_share(sample)
    if share <= _FEW_TIES:
        return []
    return [
        "method='npmle' is biased unless the times are coarsely tied, and here a failure of "
        f"unknown stratum is typically one of only {1 / share:.1f} at its time. It then goes "
        "almost wholly to one stratum, whatever the true hazards. Use method='smoothed', the "
        "default."
    ]
