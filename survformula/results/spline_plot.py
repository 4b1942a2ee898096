"""`plot()` for a fit with splines: each is drawn as its curve, not as ratios of basis columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from survformula.effects.hypotheses import curvatures, formula_spec, is_measured
from survformula.errors import SurvformulaError
from survformula.formula.dependence import column_inputs
from survformula.report.plots.style import panels
from survformula.results.contrasts import Contrasting

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_effects(
    results: Contrasting, ax: Axes | None, forest: Callable[[Axes | None, Sequence[str]], Axes]
) -> Axes:
    """A panel for each curved effect, and one in which `forest` draws the other coefficients.

    A given `ax` gets the first curved effect alone.
    """
    design, names = results._design, results._names
    try:
        curved = list(curvatures(design))
    except SurvformulaError:  # A term that cannot be computed for new values has no curve.
        curved = []
    if not curved:
        return forest(ax, names)
    inputs = column_inputs(formula_spec(design))
    drawn = [c for c, read in zip(design.columns, inputs, strict=True) if set(read) & set(curved)]
    left = [n for n in names if not any(n == c or n.endswith(f"]:{c}") for c in drawn)]
    axes = [ax] if ax is not None else panels(len(curved) + bool(left))
    for variable, panel in zip(curved, axes, strict=False):
        partners = {name: None for read in inputs if variable in read for name in read}
        at = {name: _typical(design.frame([name])[name]) for name in partners if name != variable}
        for key, part in (results._parts() or {None: results}).items():
            words = [f"{name} = {value}" for name, value in at.items()]
            label = ", ".join(words if key is None else [f"cause {key}", *words])
            band = part.effect_band(variable, at=at, exponentiate=bool(results._ratio))
            band.plot(panel, label=label or None)
    if len(axes) > len(curved):
        forest(axes[-1], left)
    return axes[0]


def _typical(values: pd.Series) -> object:
    """The median of a measured variable, and the commonest level of any other."""
    return values.quantile(0.5, "lower") if is_measured(values) else values.mode().iloc[0]
