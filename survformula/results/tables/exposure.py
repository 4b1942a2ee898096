"""The exposure of a subgroup analysis, and whether some rows can estimate its effect."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from survformula.arrays import Bools, Floats
from survformula.errors import SurvformulaError, listing, suggestion
from survformula.formula.design import Design
from survformula.results.tables.labels import bare
from survformula.results.tables.terms import (
    Variable,
    variables_of,
)

_SINGULAR = 1e-10


def exposure_in(design: Design, name: object) -> Variable:
    """The one term that holds the exposure."""
    variables = variables_of(design)
    found = [v for v in variables if name in (v.term.name, bare(v.term.name))]
    found = found or [v for v in variables if v.reads == {str(name)}]
    if not found:
        known = [bare(v.term.name) for v in variables]
        raise SurvformulaError(
            f"{name!r} is not a term of the model.{suggestion(name, known)} Its terms are "
            f"{listing(known, 20)}."
        )
    exposure = found[0]
    others = [v for v in variables if v is not exposure and v.reads & exposure.reads]
    if others or exposure.term.varying or (len(exposure.tested) > 1 and not exposure.levels):
        raise SurvformulaError(
            f"{name!r} has no single effect in this model, since it is in tv(), a spline or more "
            "than one term. Fit it as one plain term; subgroups() makes the interactions itself."
        )
    return exposure


def estimable_in(design: Design, contrasts: Floats, results: Any) -> tuple[list[int], Bools]:
    """The columns that these rows can tell apart, and the contrasts that they determine."""
    # Penalised columns need no such check, and those of tt() do not hold what is fitted.
    exempt = [*design.penalties, *(v.term.name for v in variables_of(design) if v.is_transformed)]
    plain = [term for term in design.terms if term.name not in exempt]
    free = [j for term in plain for j in term.columns]
    known = ~np.isnan(design.x).any(axis=1)
    x = pd.DataFrame(design.x[known][:, free])
    strata = design.subjects().strata[known]
    # A parametric model's strata share one intercept, and unknown strata absorb nothing for sure.
    if hasattr(results._options, "dist") or (strata < 0).any():
        strata = np.zeros_like(strata)
    x = x - x.groupby(strata).transform("first")
    centred = x.to_numpy()
    scale = np.linalg.norm(centred, axis=0)
    scale[scale == 0] = 1
    gram = (centred / scale).T @ (centred / scale)
    independent: list[int] = []
    for j in range(len(free)):
        trial = [*independent, j]
        if np.linalg.eigvalsh(gram[np.ix_(trial, trial)])[0] > _SINGULAR:
            independent = trial
    aliased = [j for k, j in enumerate(free) if k not in independent]
    null = linalg.eigh(gram)[1][:, : len(aliased)] if free else gram
    wanted = contrasts[:, free] / scale
    leak = np.linalg.norm(wanted @ null, axis=1)
    kept = [j for j in range(len(design.columns)) if j not in aliased]
    return kept, leak <= 1e-6 * np.linalg.norm(wanted, axis=1)
