"""Code new data exactly as the fitted data were."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.errors import SurvformulaError, warn
from survformula.formula.design import GroupedSubjects, Subjects
from survformula.formula.groups import GroupCoder
from survformula.formula.matrix import Layout
from survformula.formula.notes import gathering
from survformula.formula.recipe import Recipe
from survformula.formula.table import read_new_data
from survformula.formula.variables import ALL, replay


@dataclass(frozen=True, eq=False)
class FormulaSpec:
    """Implements `Spec`."""

    layout: Layout
    strata: GroupCoder | None
    offsets: tuple[Recipe, ...] = ()
    frailty: GroupCoder | None = None

    @property
    def variables(self) -> frozenset[str]:
        """The columns that the terms, offsets and strata read."""
        recipes = [*(coding.recipe for coding in self.layout.codings), *self.offsets]
        recipes += self.strata.recipes if self.strata else ()
        return frozenset(name for recipe in recipes for name in recipe.columns)

    def encode(self, newdata: object, *, require_strata: bool = True) -> Subjects:
        table = read_new_data(newdata)
        rows = len(table)
        if not rows:
            raise SurvformulaError("The new data have no rows.")
        with gathering() as notes:
            values = [c.read(replay(c.recipe, table), ALL) for c in self.layout.codings]
            offset = np.zeros(rows)
            for recipe in self.offsets:
                offset += replay(recipe, table).numbers(ALL)
            coder = self.strata
            strata = coder.encode(table, require_strata) if coder else np.zeros(rows, dtype=np.intp)
            groups = self.frailty.encode(table, False) if self.frailty else None
        for message in notes:
            warn(message)
        coded = table.index, self.layout.fill(values.__getitem__, rows), offset, strata
        return Subjects(*coded) if groups is None else GroupedSubjects(*coded, groups)
