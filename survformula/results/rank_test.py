"""Choosing the rank test that suits a design."""

from __future__ import annotations

from collections.abc import Hashable

from survformula.errors import SurvformulaError, listing
from survformula.estimators.nonparametric.rank_test import RankTest
from survformula.formula import Design, Groups
from survformula.formula.causes import find_cause
from survformula.formula.groups import check_group_count
from survformula.limits import MAX_DESIGN_COLUMNS
from survformula.missing.completed import Completed
from survformula.results.survdiff import SurvdiffResults


def rank_test(
    completed: Completed, robust: bool, cause: Hashable | None, rho: float = 0.0, gamma: float = 0.0
) -> SurvdiffResults:
    """Compare the design's groups within its strata, as `survdiff` describes."""
    design = completed.design
    response, groups, position = design.response, _groups_to_compare(design), None
    if response.kind == "Surv":
        if cause is not None:
            raise SurvformulaError("cause= needs an Event(time, cause) response. Leave it out.")
        title = "Harrington–Fleming test" if rho or gamma else "Log-rank test"
    else:
        _check_for_gray(design, robust, gamma)
        alone = cause is None and len(response.causes) == 1
        position = 0 if alone else find_cause(response, cause)
        title = f"Gray's test for cause {response.causes[position]}"
    test = RankTest(completed, groups, rho, gamma, position, robust)
    return SurvdiffResults(test, title)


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


def _check_for_gray(design: Design, robust: bool, gamma: float) -> None:
    if gamma:
        raise SurvformulaError("Gray's test takes rho=, but not gamma=. Leave it out.")
    if design.response.start is not None:
        raise SurvformulaError(
            "Gray's test needs one row per subject, followed from time zero, so it does not take "
            "a (start, stop) response. To compare one cause's hazard, use "
            "Surv(start, stop, cause == ...)."
        )
    if robust:
        raise SurvformulaError(
            "Gray's test has no robust form, so it takes no clusters, no weights that are not "
            "whole, and no incomplete data. Use survformula.fit with cause= and "
            "hazard='subdistribution', and its wald_test_terms()."
        )
