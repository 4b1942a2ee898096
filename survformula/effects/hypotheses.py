"""The Wald hypotheses of an analysis of variance by variable, as in R's rms (Harrell 2015, 2.7)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.effects.nested_terms import as_crossed
from survformula.errors import UnavailableError
from survformula.formula.dependence import column_effects, column_inputs, curvature
from survformula.formula.design import Design
from survformula.formula.spec import FormulaSpec
from survformula.formula.transitions import OwnSpec

TOTAL = "TOTAL"

_MOST_VALUES = 200


def hypotheses(design: Design) -> Iterator[tuple[str, str, Floats]]:
    """A variable, a kind of test, and rows C on the design's columns, for Cβ = 0.

    The variables of `tv()` terms are left out, since no constant describes them.
    """
    spec = formula_spec(design)
    if not (found := dict(as_crossed(spec.layout))):
        return
    rows = np.array(list(found.values()))
    varying = rows[:, design.varying].any(axis=1)
    inputs = column_effects(replace(spec, layout=replace(spec.layout, parts=tuple(found))))
    crossed = np.array(
        [len(parts) > 1 and len(names) > 1 for parts, names in zip(found, inputs, strict=True)]
    )
    bends = curvatures(design)
    for name in dict.fromkeys(name for names in inputs for name in names):
        own = np.array([name in names for names in inputs])
        if not (own & varying).any():
            yield name, "overall", rows[own]
            if name in bends:
                yield name, "non-linear", bends[name]
            if (own & crossed).any():
                yield name, "interaction", rows[own & crossed]
    if not varying.any():
        yield TOTAL, "overall", np.eye(len(design.columns))
        if bends:
            yield TOTAL, "non-linear", np.concatenate(list(bends.values()))
        if crossed.any():
            yield TOTAL, "interaction", rows[crossed]


def curvatures(design: Design) -> dict[str, Floats]:
    """`curvature` for each measured variable whose effect is constant in time, and may bend."""
    spec, found = formula_spec(design), {}
    inputs = column_inputs(spec)
    for name in dict.fromkeys(name for names in inputs for name in names):
        own = np.array([name in names for names in inputs])
        if own.sum() > 1 and not (own & design.varying).any():
            values = design.frame([name])[name].dropna()
            if is_measured(values) and len(rows := curvature(spec, name, _spread(values))):
                found[name] = rows
    return found


def is_measured(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf" and values.nunique() > 2


def _spread(values: pd.Series) -> pd.Series:
    distinct = values.drop_duplicates().sort_values()
    return distinct.iloc[np.unique(np.linspace(0, len(distinct) - 1, _MOST_VALUES).astype(int))]


def formula_spec(design: Design) -> FormulaSpec:
    spec = design.spec
    if isinstance(spec, OwnSpec):  # A transition's own terms, with the main strata and offset.
        assert isinstance(spec.terms, FormulaSpec) and isinstance(spec.main, FormulaSpec)
        layout, parts = spec.terms.layout, spec.terms.layout.parts[spec.skip :]
        own = replace(layout, parts=parts, columns=design.columns, terms=design.terms)
        return replace(spec.main, layout=own)
    if not isinstance(spec, FormulaSpec):
        raise UnavailableError(
            "A fit with tt() has no contrast(), effect_band() or anova(), since its effects change "
            "with time. Use t_test() for an effect at one time, and wald_test_terms() for tests."
        )
    return spec
