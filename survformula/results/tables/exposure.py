"""The exposure of a subgroup analysis, and whether some rows can estimate its effect."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from survformula.arrays import Bools, Floats
from survformula.errors import SurvformulaError, listing, suggestion
from survformula.formula.auxiliary import TREATMENT_MODEL
from survformula.formula.design import AuxiliaryDesign, Design, Groups
from survformula.results.tables.labels import bare
from survformula.results.tables.terms import (
    Variable,
    variables_of,
)

_SINGULAR = 1e-10
_REDUCED = (TREATMENT_MODEL, "cause_model", "event_model", "sampling_model")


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
    gram, scale = _scaled_gram(x.to_numpy())
    independent = _independent(gram)
    aliased = [j for k, j in enumerate(free) if k not in independent]
    null = linalg.eigh(gram)[1][:, : len(aliased)] if free else gram
    wanted = contrasts[:, free] / scale
    leak = np.linalg.norm(wanted @ null, axis=1)
    # Any function of a constant and of time is the same throughout a risk set.
    transformed = [j for v in variables_of(design) if v.is_transformed for j in v.term.columns]
    constant = [j for j in transformed if not np.ptp(design.x[:, j])]
    kept = [j for j in range(len(design.columns)) if j not in aliased + constant]
    determined = leak <= 1e-6 * np.linalg.norm(wanted, axis=1)
    return kept, determined & ~contrasts[:, constant].any(axis=1)


def without_idle_parts(design: Design, results: Any) -> Design:
    """Without what a subgroup cannot estimate: absent strata, and constant auxiliary terms."""
    if hasattr(results._options, "dist"):  # Each stratum has parameters of its own.
        design = replace(design, strata=_present(design.strata, np.ones(design.nobs, bool)))
    auxiliary = dict(design.auxiliary)
    for name in auxiliary.keys() & _REDUCED:
        # A model of the cause is coded for the failures alone.
        coded = design.response.failed | (name != "cause_model")
        auxiliary[name] = _without_aliased(auxiliary[name], coded)
    return replace(design, auxiliary=auxiliary)


def _present(groups: Groups | None, rows: Bools) -> Groups | None:
    if groups is None or (groups.codes < 0).any():
        return groups
    codes = np.zeros_like(groups.codes)
    present, codes[rows] = np.unique(groups.codes[rows], return_inverse=True)
    labels = tuple(groups.labels[k] for k in present)
    levels = tuple(groups.levels[k] for k in present)
    return replace(groups, labels=labels, levels=levels, codes=codes)


def _without_aliased(model: AuxiliaryDesign, rows: Bools) -> AuxiliaryDesign:
    x = model.x[rows & ~np.isnan(model.x).any(axis=1)]
    if model.columns[:1] == ("Intercept",):
        x = np.column_stack([x[:, 0], x[:, 1:] - x[:1, 1:]])
    kept = _independent(_scaled_gram(x)[0])
    terms = tuple(
        replace(term, columns=columns)
        for term in model.terms
        if (columns := tuple(kept.index(j) for j in term.columns if j in kept))
    )
    names = tuple(model.columns[j] for j in kept)
    return replace(
        model, x=model.x[:, kept], columns=names, terms=terms, groups=_present(model.groups, rows)
    )


def _scaled_gram(x: Floats) -> tuple[Floats, Floats]:
    """The inner products of the columns at unit length, and their lengths."""
    scale = np.linalg.norm(x, axis=0)
    scale[scale == 0] = 1
    return (x / scale).T @ (x / scale), scale


def _independent(gram: Floats) -> list[int]:
    """The columns that are no combination of earlier ones."""
    found: list[int] = []
    for j in range(len(gram)):
        trial = [*found, j]
        if np.linalg.eigvalsh(gram[np.ix_(trial, trial)])[0] > _SINGULAR:
            found = trial
    return found
