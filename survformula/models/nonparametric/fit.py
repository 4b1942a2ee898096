"""`survfit`: from a formula to curves by group."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Literal

import numpy as np

from survformula.arrays import Ints
from survformula.core.regression_fit import split_by_group
from survformula.errors import SurvformulaError, listing, warn
from survformula.formula import Groups
from survformula.inference.hazards import Form
from survformula.limits import MAX_CURVES
from survformula.models.common.model import CovType, Missing, Options, default_cov_type
from survformula.models.nonparametric.groups import check_group_count, crossed, grouped_design
from survformula.models.nonparametric.results import SurvfitResults
from survformula.models.nonparametric.sample import Sample
from survformula.options import checked_options


@checked_options
def survfit(
    formula: str,
    data: object,
    *,
    weights: object = None,
    cluster: object = None,
    censored: Hashable | None = 0,
    method: Literal["product-limit", "nelson-aalen"] = "product-limit",
    cov_type: CovType | None = None,
    missing: Missing = "drop",
) -> SurvfitResults:
    """Kaplan–Meier and Nelson–Aalen curves by group; Aalen–Johansen for competing risks.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, status) ~ sex"`` or ``"Event(time, cause) ~ 1"``. Each combination
        of the terms and strata gets its own curve.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
    weights, cluster : column name or array, optional
        Case weights, and the groups of rows that are not independent.
    censored : optional
        The cause that marks a censored row in an ``Event`` response.
    method : {"product-limit", "nelson-aalen"}
        Survival is Kaplan and Meier's product, or exp(−cumulative hazard). The cumulative
        hazard is Nelson and Aalen's either way.
    cov_type : {"nonrobust", "robust"}, optional
        "nonrobust" takes weights as counts: Greenwood's variance for survival, and that of R's
        ``cmprsk::cuminc`` for incidence. "robust" is the infinitesimal jackknife. As in R's
        ``survfit``, that is the default with clusters, with weights that are not whole, and
        for an ``Event`` response.
    missing : {"drop", "raise"}
        What to do about rows with a missing value. Dropped rows are counted in the summary.

    Examples
    --------
    >>> import survformula as sf
    >>> curves = sf.survfit("Surv(time, status) ~ sex", sf.datasets.load("lung"))
    >>> curves.median()["estimate"].tolist()
    [270.0, 426.0]
    """
    design = grouped_design(
        formula, data, weights, cluster, missing, censored, require_events=False
    )
    competing = design.response.kind == "Event"
    if competing and method != "product-limit":
        raise SurvformulaError(
            f"method={method!r} belongs to a Surv response. For the Nelson–Aalen hazard of each "
            "cause, leave it out and ask the result for what='cumhaz'."
        )
    usual: CovType = "robust" if competing else default_cov_type(design, Options())
    robust = (cov_type or usual) == "robust"
    groups = crossed(design.groups, design.strata)
    check_group_count(groups, MAX_CURVES)
    if groups is None:
        members: list[Ints] = [np.arange(design.nobs)]
    else:
        members = split_by_group(groups.codes, len(groups.labels))
    form: Form = "product-limit" if method == "product-limit" else "exponential"
    samples = [Sample.of(design, rows, robust, form) for rows in members]
    problems = list(_problems(samples, groups))
    for message in problems:
        warn(message)
    return SurvfitResults(design, groups, samples, problems)


def _problems(samples: list[Sample], groups: Groups | None) -> Iterator[str]:
    def where(found: list[int]) -> str:
        return f" in {listing(groups.labels[i] for i in found)}" if groups else ""

    if alone := [i for i, s in enumerate(samples) if s.units.clustered and s.units.count == 1]:
        if len(alone) == len(samples):
            raise SurvformulaError(
                "Each curve's rows are in one cluster, so its robust variance would be zero. "
                "Cluster on a column that tells independent subjects apart."
            )
        yield f"All rows{where(alone)} are in one cluster, so those standard errors mean nothing."
    if stuck := [i for i, s in enumerate(samples) if s.zero_time < s.end]:
        last = max(samples[i].zero_time for i in stuck)
        yield (
            f"Everyone at risk{where(stuck)} fails by time {last:g}, before later rows enter, so "
            "survival stays at zero and those rows do not count. For a curve conditional on "
            "reaching a later time, keep only the rows that stop after it."
        )
    if broken := [i for i, s in enumerate(samples) if i not in stuck and _has_gap(s)]:
        yield (
            f"For part of the follow-up nobody{where(broken)} is at risk. Failures in that gap "
            "cannot be seen, so the curve takes there to be none."
        )


def _has_gap(sample: Sample) -> bool:
    start, stop = sample.sets.start, sample.sets.stop
    if start is None:
        return False
    earliest_of_later = np.minimum.accumulate(start[::-1])[::-1]
    return bool((earliest_of_later[1:] > stop[:-1]).any())
