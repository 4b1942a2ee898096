"""`survdiff`: the log-rank family and Gray's test."""

from __future__ import annotations

import math
from collections.abc import Hashable
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special

from survformula.errors import SurvformulaError, listing, warn
from survformula.formula import Design, Groups
from survformula.inference.units import Units
from survformula.limits import MAX_DESIGN_COLUMNS, check_result_size
from survformula.models.common.causes import events_fact, find_cause
from survformula.models.common.facts import covariance_fact, covariance_notes, design_facts
from survformula.models.common.model import CovType, Missing, Options, default_cov_type, risk_sets
from survformula.models.nonparametric.gray import gray
from survformula.models.nonparametric.groups import check_group_count, grouped_design
from survformula.models.nonparametric.rank_scores import Rows, Scores, log_rank
from survformula.options import checked_options
from survformula.report import Summary, Table, format_number, format_pvalue

_SINGULAR = 1e-10


class SurvdiffResults:
    """A test that groups share one survival curve, or one cumulative incidence.

    Attributes
    ----------
    statistic, pvalue : float
        The χ² statistic and its p-value.
    df : int
        One less than the number of groups, unless some cannot be compared.
    frame : pandas.DataFrame
        By group: rows, and the observed and expected events, summed over strata. With `rho`,
        each event counts by its weight, as in R.
    covariance : pandas.DataFrame
        That of observed minus expected.
    """

    def __init__(
        self, design: Design, groups: Groups, scores: Scores, title: str, rho: float, robust: bool
    ) -> None:
        index = pd.Index(groups.labels, name="group")
        rows = np.bincount(groups.codes)
        self.frame = pd.DataFrame(
            {"rows": rows, "observed": scores.observed, "expected": scores.expected}, index=index
        )
        self.covariance = pd.DataFrame(scores.covariance, index=index, columns=index)
        self.statistic, self.df = _chi_square(scores)
        self.pvalue = float(special.chdtrc(self.df, self.statistic))

        response = design.response
        competing = response.kind == "Event"
        self._title = title
        self._facts = design_facts(
            design,
            events_fact(response) if competing else f"{np.count_nonzero(response.outcome):,}",
        )
        if rho:
            base = "(1 − pooled incidence)" if competing else "pooled survival"
            self._facts["Time weight"] = f"{base} to the power {rho:g}"
        self._facts["Variance"] = covariance_fact(design, robust)
        self._notes = covariance_notes(design, robust)
        self._warnings = list(design.warnings)
        if self.df < len(index) - 1:
            self._warnings.append(
                f"The test has {self.df} degrees of freedom, not {len(index) - 1}: some groups "
                "are never at risk together, within a stratum, at the time of an event"
                f"{', or there are too few clusters' if design.clusters is not None else ''}."
            )
            warn(self._warnings[-1])

    def tidy(self) -> pd.DataFrame:
        """One row: statistic, df, pvalue."""
        return pd.DataFrame({"statistic": [self.statistic], "df": self.df, "pvalue": self.pvalue})

    def summary(self) -> Summary:
        """What was tested, the observed and expected events, and the result."""
        test = self.tidy().rename(columns={"statistic": "chi2", "pvalue": "p"})
        tables = [Table(self.frame), Table(test)]
        return Summary(self._title, self._facts, tables, self._notes, self._warnings)

    def __repr__(self) -> str:
        result = f"chi2 {format_number(self.statistic)} on {self.df} df"
        pvalue = f"p = {format_pvalue(self.pvalue)}".replace("= <", "< ")
        return f"<{self._title}: {result}, {pvalue}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@checked_options
def survdiff(
    formula: str,
    data: object,
    *,
    rho: float = 0.0,
    cause: Hashable | None = None,
    weights: object = None,
    cluster: object = None,
    censored: Hashable | None = 0,
    cov_type: CovType | None = None,
    missing: Missing = "drop",
) -> SurvdiffResults:
    """The log-rank test; for an ``Event`` response, Gray's test of one cause's incidence.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, status) ~ arm | site"``. Each combination of the terms is a group,
        and groups are compared within strata.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
    rho : float
        Weight each time by pooled survival to this power: 0 is the log-rank test, and 1 Peto
        and Peto's, which stresses early differences. Gray's test uses one minus the incidence.
    cause, censored : optional
        For an ``Event`` response, the cause to test and the one that marks a censored row.
    weights, cluster : column name or array, optional
        Case weights, and the groups of rows that are not independent.
    cov_type : {"nonrobust", "robust"}, optional
        "nonrobust" takes weights as counts. "robust" gives the robust score test, and is the
        default with clusters or with weights that are not whole. Gray's test has no such form.
    missing : {"drop", "raise"}
        What to do about rows with a missing value. Dropped rows are counted in the summary.

    Examples
    --------
    >>> import survformula as sf
    >>> test = sf.survdiff("Surv(time, status) ~ sex", sf.datasets.load("lung"))
    >>> round(test.statistic, 2), test.df
    (10.33, 1)
    """
    if isinstance(rho, bool) or not (isinstance(rho, Real) and math.isfinite(rho)):
        raise SurvformulaError(f"rho must be a finite number, such as 0 or 1, not {rho!r}.")
    design = grouped_design(formula, data, weights, cluster, missing, censored, require_events=True)
    response, groups, rho = design.response, _groups_to_compare(design), float(rho)
    robust = default_cov_type(design, Options(cov_type=cov_type)) == "robust"
    sets, size = risk_sets(design), len(groups.labels)
    cells = 4 * size * (design.nobs if robust else len(sets.times))
    check_result_size(cells, "The test's tables", "Compare fewer groups.")
    rows = Rows(sets, sets.sort(groups.codes), size, sets.sort(design.case_weights()))
    if response.kind == "Surv":
        if cause is not None:
            raise SurvformulaError("cause= needs an Event(time, cause) response. Leave it out.")
        units = Units.of(design.nobs, design.clusters, sets.order) if robust else None
        if units is not None and units.count <= size:
            raise SurvformulaError(
                f"A robust test of {size} groups needs many clusters, but there are {units.count}. "
                "Cluster on a column that tells independent subjects apart."
            )
        scores = log_rank(rows, rho, units)
        title = "Harrington–Fleming test" if rho else "Log-rank test"
    else:
        _check_for_gray(design, robust)
        alone = cause is None and len(response.causes) == 1
        position = 0 if alone else find_cause(response, cause)
        scores = gray(rows, sets.sort(response.outcome) == position + 1, rho)
        title = f"Gray's test for cause {response.causes[position]}"
    return SurvdiffResults(design, groups, scores, title, rho, robust)


def _groups_to_compare(design: Design) -> Groups:
    groups = design.groups
    if groups is None:
        raise SurvformulaError(
            "The formula names no groups to compare. Put them before any strata, as in "
            f"'{design.response.text} ~ arm | site'."
        )
    if len(groups.labels) < 2:
        raise SurvformulaError(
            f"All rows used are in the group {listing(groups.labels)}, and a test needs two."
        )
    check_group_count(groups, MAX_DESIGN_COLUMNS)
    return groups


def _check_for_gray(design: Design, robust: bool) -> None:
    if design.response.start is not None:
        raise SurvformulaError(
            "Gray's test needs one row per subject, followed from time zero, so it does not take "
            "a (start, stop) response. To compare one cause's hazard, use "
            "Surv(start, stop, cause == ...)."
        )
    if robust:
        raise SurvformulaError(
            "Gray's test has no robust form, so it takes neither clusters nor weights that are "
            "not whole. Use survformula.fit with cause= and hazard='subdistribution', and its "
            "wald_test_terms()."
        )


def _chi_square(scores: Scores) -> tuple[float, int]:
    """The quadratic form and its rank, judged on correlations so that small groups count."""
    variance = np.diag(scores.covariance)
    kept = np.flatnonzero(variance > _SINGULAR**2 * max(variance.max(), scores.observed.max() ** 2))
    if len(kept) < 2:
        raise SurvformulaError(
            "The groups cannot be compared: no event falls at a time when two of them are at risk "
            "in one stratum and someone is spared. Check that the strata do not fix the group."
        )
    sd = np.sqrt(variance[kept])
    values, vectors = np.linalg.eigh(scores.covariance[np.ix_(kept, kept)] / np.outer(sd, sd))
    used = values > _SINGULAR * len(kept)
    projected = ((scores.observed - scores.expected)[kept] / sd) @ vectors[:, used]
    return float((projected**2 / values[used]).sum()), int(used.sum())
