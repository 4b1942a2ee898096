"""The one auxiliary formula with a left side: ``treatment_model="arm ~ age + sex"``."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from survformula.arrays import Bools, Ints, take_rows
from survformula.errors import SurvformulaError, listing
from survformula.formula.auxiliary import TREATMENT_MODEL, AuxiliaryFormula
from survformula.formula.design import UNKNOWN, AuxiliaryDesign, Groups
from survformula.formula.groups import make_groups
from survformula.formula.parser import parse_auxiliary
from survformula.formula.scope import Scope
from survformula.formula.variables import Variable, evaluate

_MOST_ARMS = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class TreatmentDesign(AuxiliaryDesign):
    arms: Groups

    def take(self, rows: Ints) -> TreatmentDesign:
        groups = self.groups and self.groups.take(rows)
        return replace(self, x=take_rows(self.x, rows), groups=groups, arms=self.arms.take(rows))


class TreatmentFormula(AuxiliaryFormula):
    def __init__(self, formula: object, scope: Scope) -> None:
        left, tilde, right = str(formula).partition("~")
        if not (isinstance(formula, str) and left.strip() and tilde):
            raise SurvformulaError(
                f"{TREATMENT_MODEL} must be a formula with the treatment on its left, such as "
                f"'arm ~ age + sex', not {formula!r}."
            )
        super().__init__(TREATMENT_MODEL, "~" + right, scope)
        named = parse_auxiliary("~" + left, TREATMENT_MODEL).terms
        if len(named.factors) != 1 or named.strata:
            raise SurvformulaError(
                f"The left side of {TREATMENT_MODEL} must be one treatment, not {left.strip()!r}. "
                "To cross two, make a column of their combinations."
            )
        with self._context():
            self._arm = evaluate(named.factors[0], scope)
        if both := sorted(self.columns & set(self._arm.inputs)):
            raise SurvformulaError(
                f"{both[0]!r} is on both sides of {TREATMENT_MODEL}. Its right side is for the "
                "confounders alone."
            )
        self.formula = f"{self._arm.name} {self.formula}"
        self.variables[named.factors[0]] = self._arm
        self.columns |= set(self._arm.inputs)

    def design(self, positions: Ints, outcome: Ints, unsampled: Bools | None) -> TreatmentDesign:
        with self._context():
            arms = make_groups([self._arm], positions)
        assert arms is not None
        if len(arms.labels) > _MOST_ARMS:
            raise SurvformulaError(
                f"{self._arm.name!r} has {len(arms.labels):,} different values, and "
                f"{TREATMENT_MODEL} takes at most {_MOST_ARMS} arms. Group it with cut(); or "
                "adjust for the confounders in the formula, and call standardize()."
            )
        if len(arms.labels) < 2:
            raise SurvformulaError(
                f"{TREATMENT_MODEL} needs two arms or more, but the rows used hold only "
                f"{listing(arms.labels) or 'missing values'}."
            )
        design = super().design(positions, outcome, unsampled)
        assert design.on_sample or not (arms.codes == UNKNOWN).any()
        return TreatmentDesign(**vars(design), arms=arms)


def auxiliary_formula(option: str, formula: str, scope: Scope) -> AuxiliaryFormula:
    if option == TREATMENT_MODEL:
        return TreatmentFormula(formula, scope)
    return AuxiliaryFormula(option, formula, scope)


def confounders(models: Iterable[AuxiliaryFormula]) -> list[Variable]:
    """The treatment model's variables. Like covariates, they may be known for a sample only."""
    return [v for m in models if m.option == TREATMENT_MODEL for v in m.variables.values()]
