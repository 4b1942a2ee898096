"""Data that the model cannot use, or can use only with a warning."""

from __future__ import annotations

import numpy as np

from survformula.arrays import Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.design import UNKNOWN, Design, Groups
from survformula.models.partial_strata.sample import Sample

_FEW_TIES = 0.2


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
        return _partly_known(strata)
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


def own_share(sample: Sample) -> float:
    """How much of the events at its time a failure of unknown stratum makes up, on average.

    The bias of "npmle" grows with it.
    """
    rows = sample.unknown[sample.sets.fails[sample.unknown]]
    return float(np.mean(1 / sample.ties[sample.sets.hi[rows] - 1])) if len(rows) else 0.0


def check_ties(sample: Sample) -> list[str]:
    share = own_share(sample)
    if share <= _FEW_TIES:
        return []
    return [
        "method='npmle' is biased unless the times are coarsely tied, and here a failure of "
        f"unknown stratum is typically one of only {1 / share:.1f} at its time. It then goes "
        "almost wholly to one stratum, whatever the true hazards. Use method='smoothed', the "
        "default."
    ]
