"""Evaluate the one-sided formulas of auxiliary models on the rows of the main design."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from survformula.arrays import Bools, Ints
from survformula.errors import SurvformulaError
from survformula.formula.columns import name_rows
from survformula.formula.design import AuxiliaryDesign
from survformula.formula.groups import GroupCoder, make_groups
from survformula.formula.matrix import build_matrix, evaluate_terms
from survformula.formula.notes import note
from survformula.formula.parser import parse_auxiliary
from survformula.formula.penalties import find_penalties
from survformula.formula.rows import RowFilter, count_rows
from survformula.formula.scope import Scope
from survformula.formula.spec import FormulaSpec
from survformula.formula.tokens import one_line
from survformula.formula.variables import Variable

TREATMENT_MODEL = "treatment_model"

_MODELS_OF = {"status": "event_model", "cause": "cause_model", "stratum": "stratum_model"}
# These condition on the hazard's covariates, so they may be fitted on a two-phase sample.
_MAY_READ_PHASE_TWO = frozenset([*_MODELS_OF.values(), TREATMENT_MODEL])


def columns_with_gaps(variables: Sequence[Variable], rows: RowFilter) -> list[str]:
    """The columns that leave one of the variables missing in a row that is kept."""
    blamed = (name for v in variables for name, gaps in v.blame() if rows.still_kept(gaps).any())
    return list(dict.fromkeys(blamed))


class AuxiliaryFormula:
    """One option's formula, evaluated on the whole table."""

    def __init__(self, option: str, formula: str, scope: Scope) -> None:
        self.terms = parse_auxiliary(formula, option).terms
        self.option, self.formula = option, one_line(formula)
        self.failures_only = option == "cause_model"
        with self._context():
            for expression in self.terms.removed:
                scope.bind(expression)
            self.variables = evaluate_terms(self.terms, scope)
            find_penalties(self.terms, self.variables, taken=False)
        self.columns = frozenset(name for v in self.variables.values() for name in v.inputs)

    @contextmanager
    def _context(self) -> Iterator[None]:
        try:
            yield
        except SurvformulaError as error:
            raise SurvformulaError(f"In {self.option}: {error}") from error.__cause__

    def refuse_kept_columns(self, kept: Mapping[str, Sequence[Variable]], rows: RowFilter) -> None:
        """Refuse a model that needs a value which is kept missing, by role."""
        for role, variables in kept.items():
            if role == "covariates" and self.option in _MAY_READ_PHASE_TWO:
                continue
            names, read = set(columns_with_gaps(variables, rows)), set(self.columns)
            if role != "covariates" and self.option not in _MODELS_OF.values():
                # A term such as is.na(cause) is known even where the column is not.
                read = set(columns_with_gaps(list(self.variables.values()), rows))
            elif role != "covariates" and len(variables) == 1 and len(variables[0].inputs) == 1:
                names |= set(variables[0].inputs)
            if clash := sorted(names & read):
                what = "a covariate" if role == "covariates" else f"the {role}"
                raise SurvformulaError(
                    f"{self.option} uses {clash[0]!r}, which gives {what} and may be missing. It "
                    "can use only columns that are known in every row."
                    + self._route(role, clash[0])
                )

    def _route(self, role: str, name: str) -> str:
        if self.option != "sampling_model" or role == "covariates":
            return ""
        name = name if name.isidentifier() else f"`{name}`"
        return (
            " Use what was known when the sample was drawn, such as a column that marks the "
            f"failures or a term in is.na({name}); or give the design's sampling_prob=."
        )

    def _needed(self, unsampled: Bools | None) -> list[Variable]:
        """The variables, with only those gaps that the fit cannot do with."""
        variables = list(self.variables.values())
        if unsampled is None or self.option not in _MAY_READ_PHASE_TWO:
            return variables
        return [v if v.gaps is None else replace(v, gaps=v.gaps & ~unsampled) for v in variables]

    def drop_missing(self, rows: RowFilter, unsampled: Bools | None) -> None:
        if self.failures_only:
            return
        for variable in self._needed(unsampled):
            with self._context():
                counts = rows.drop_missing(variable)
            for name, count in counts.items():
                note(
                    f"Dropped {count_rows(count)} where {name!r} is missing, because "
                    f"{self.option} uses it. Leave it out of {self.option} to keep them."
                )

    def design(self, positions: Ints, outcome: Ints, unsampled: Bools | None) -> AuxiliaryDesign:
        """Code the rows at `positions`. A model for the cause has zeros in the censored rows."""
        needed = np.flatnonzero(outcome) if self.failures_only else slice(None)
        rows = positions[needed]
        by = [self.variables[expression] for expression in self.terms.strata]
        with self._context():
            if self.failures_only:
                self._refuse_gaps(rows, unsampled)
            layout, x = build_matrix(self.terms, self.variables, rows, len(rows), baseline=False)
            groups = make_groups(by, rows)
        spec = FormulaSpec(layout, GroupCoder.of(by, groups))
        if self.failures_only:
            x = _spread(x, needed, len(positions))
            groups = groups and replace(groups, codes=_spread(groups.codes, needed, len(positions)))
        on_sample = any(v.gaps is not None and v.gaps[rows].any() for v in self.variables.values())
        return AuxiliaryDesign(
            self.formula, x, layout.columns, layout.terms, groups, self.columns, spec, on_sample
        )

    def _refuse_gaps(self, failures: Ints, unsampled: Bools | None) -> None:
        for variable in self._needed(unsampled):
            for name, gaps in variable.blame():
                if gaps[failures].any():
                    where = name_rows(variable.index[failures], gaps[failures])
                    raise SurvformulaError(
                        f"{name!r} is missing for the failures in {where}. Every failure needs it, "
                        "and dropping only failures would bias the hazards. Fill the gaps, or "
                        f"leave it out of {self.option}."
                    )


def _spread(values: np.ndarray, rows: Ints | slice, count: int) -> np.ndarray:
    spread = np.zeros((count, *values.shape[1:]), dtype=values.dtype, order="F")
    spread[rows] = values
    return spread
