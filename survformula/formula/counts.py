"""`weight_type=`: whether a whole weight counts identical subjects, or is a sampling weight."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from survformula import limits
from survformula.errors import SurvformulaError
from survformula.formula.columns import name_rows
from survformula.formula.design import Design, WeightType


def with_weight_type(design: Design, weight_type: WeightType | None) -> Design:
    """Counts become repeated rows, so that every rule of every model sees the subjects."""
    if weight_type is None:
        return design
    if design.weights is None:
        raise SurvformulaError("weight_type= says how to read weights=. Give both, or neither.")
    design = replace(design, weight_type=weight_type)
    return _expanded(design) if weight_type == "counts" else design


def _expanded(design: Design) -> Design:
    weights, ids = design.case_weights(), design.ids
    if design.fractionally_weighted:
        raise SurvformulaError(
            "weight_type='counts' needs whole weights, unlike those in "
            f"{name_rows(design.index, weights % 1 != 0)}. For survey or inverse-probability "
            "weights, give weight_type='sampling'."
        )
    if ids is not None and (changing := weights != weights[ids.last_rows]).any():
        raise SurvformulaError(
            f"The weight changes between the rows of {ids.name(changing)}, so it cannot count "
            "identical subjects. Give a subject one count, or use weight_type='sampling'."
        )
    width = design.x.shape[1] + sum(part.x.shape[1] for part in design.auxiliary.values())
    most = max(design.nobs, limits.most_counted_rows(width))
    if weights.sum() > most:
        raise SurvformulaError(
            f"weight_type='counts' fits a row for each of the {weights.sum():,.0f} that the "
            f"weights count, past the limit of {most:,}. Leave it out to use CoxPH, "
            "CauseSpecificCox, survfit or survdiff with cov_type='nonrobust', which count whole "
            "weights of any size."
        )
    counts = weights.astype(np.intp)
    rows = np.repeat(np.arange(design.nobs), counts)
    expanded = replace(design.take(rows), weights=None)
    if ids is None:
        return expanded
    copies = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    ids = ids.take(rows, copies)
    keep = ids.clustered or design.clusters is None
    return replace(expanded, ids=ids, clusters=expanded.clusters if keep else ids.codes)
