"""Why an auxiliary regression cannot be fitted, in the user's own names."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Floats
from survformula.core.regression_solver import RegressionSolution, StandardisedRows
from survformula.errors import SurvformulaError, listing


@dataclass(frozen=True)
class Names:
    """The words for labels and messages."""

    option: str
    """Such as "cause_model"."""
    columns: tuple[str, ...]
    levels: tuple[str, ...]
    """One for each outcome, the reference first: ("censored", "event")."""
    rows: str = "rows"
    """The rows that are fitted, as a plural: "failures of known cause"."""
    groups: tuple[str, ...] = ()
    """One for each group that has its own fit: ("sex=f", "sex=m")."""

    def subject(self, group: int) -> str:
        """The model, or one group of it, to open a message."""
        return f"{self.option} in the group {self.groups[group]!r}" if self.groups else self.option


_MERGE = "Merge the group with another, or remove the grouping after '|'."


def check_finite(names: Names, x: Floats) -> None:
    if not np.isfinite(x).all():
        bad = [names.columns[j] for j in np.flatnonzero(~np.isfinite(x).all(axis=0))]
        raise SurvformulaError(
            f"{names.option} has missing or infinite values in {listing(bad)}. "
            f"Correct them, or remove the term from {names.option}."
        )


def no_rows(names: Names, group: int | None) -> SurvformulaError:
    if group is None:
        return SurvformulaError(
            f"{names.option} cannot be fitted: there are no {names.rows}. "
            "Check how the outcome and its missing values are coded."
        )
    return SurvformulaError(
        f"{names.subject(group)} cannot be fitted: the group has no {names.rows}. {_MERGE}"
    )


def check_levels(names: Names, group: int, counts: Floats) -> None:
    absent = [level for level, count in zip(names.levels, counts, strict=True) if count <= 0]
    if absent:
        seen = ", ".join(
            f"{level!r}: {n:.8g}" for level, n in zip(names.levels, counts, strict=True)
        )
        remedy = "Check how the outcome is coded" + (
            ", or merge the level with another." if len(counts) > 2 else "."
        )
        raise SurvformulaError(
            f"{names.subject(group)} cannot be fitted: {listing(absent)} never occurs among "
            f"the {names.rows} ({seen}). {_MERGE if names.groups else remedy}"
        )


def check_columns(names: Names, group: int, sample: StandardisedRows) -> None:
    redundant = sample.redundant()
    if redundant is None:
        return
    column, earlier = redundant
    opening = f"{names.subject(group)} cannot be fitted:"
    if len(sample.rows) < len(names.columns):
        raise SurvformulaError(
            f"{opening} the {names.rows} ({len(sample.rows)}) are fewer than its columns "
            f"({len(names.columns)}). Use fewer terms{' or fewer groups' * bool(names.groups)}."
        )
    fault = (
        "is constant"
        if sample.constant[column]
        else f"is collinear with {listing(names.columns[j] for j in earlier)}"
    )
    raise SurvformulaError(
        f"{opening} {names.columns[column]!r} {fault} among the {names.rows}. "
        f"Remove the term from {names.option}, or merge its rare levels."
    )


def check_solution(
    names: Names, group: int, solution: RegressionSolution, *, allow_certain: bool
) -> None:
    if solution.separating.any():
        columns = listing(names.columns[j] for j in np.flatnonzero(solution.separating))
        hint = (
            f" If some rows are {names.levels[-1]!r} by design, put the variable that marks "
            "them after '|', as in '~ x | status': such a group gets probability 1."
        )
        raise SurvformulaError(
            f"{names.subject(group)} has no finite estimate because of separation: {columns} "
            f"can predict the outcome perfectly for some of the {names.rows}. Remove the term "
            f"from {names.option}, or merge its rare levels.{hint * allow_certain}"
        )
    if not solution.converged:
        raise SurvformulaError(
            f"{names.subject(group)} did not converge. Use fewer terms, or transform those "
            "with extreme values."
        )
