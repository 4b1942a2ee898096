"""When a sandwich covariance is plainly too narrow, so that a fit advises the jackknife.

A sandwich is a sum of squares over units. It falls short, and is itself uncertain, when few units
carry it. The rules here are meant for plain cases only: a warning that is common goes unread.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from survformula._ext.group_sums import summarise_squares
from survformula.arrays import Floats
from survformula.formula.columns import name_rows
from survformula.formula.design import Design
from survformula.inference.jackknife import satterthwaite
from survformula.results.jackknife import Jackknife
from survformula.results.scarcity import rare, units_in

FEW_CLUSTERS = 30
# With fewer degrees of freedom, the normal's 95% limits on a sandwich cover under 93.5%.
_FEW_DEGREES = 25
# A unit with this share of a variance is left out, to see if the jackknife's is so much wider.
_LARGE_SHARE, _WIDER = 1 / 3, 2.0

_TOO_SMALL = "robust standard errors tend to be too small."
JACKKNIFE = "cov_type='jackknife'"


def narrow_sandwich(results: Any, remedy: str) -> list[str]:
    """The warning, if any, for robust results: of a regression, or of `survfit`."""
    if found := few_clusters(results._design) or _few_in_a_group(results._design):
        remedy = JACKKNIFE
    found = found or _thin_sample(results._fit) or _extreme_unit(results)
    return [f"{each} Use {remedy}." for each in found]


def few_clusters(design: Design) -> list[str]:
    if design.clusters is None:
        return []
    if design.nclusters < FEW_CLUSTERS:
        return [f"With only {design.nclusters} {design.unit_name}, {_TOO_SMALL}"]
    # Kish's formula, on what each cluster would add to a variance were its members independent.
    weights = design.case_weights()
    parts = np.bincount(design.clusters, design.last * (weights / weights.max()) ** 2)
    if (effective := parts.sum() ** 2 / (parts @ parts)) < _FEW_DEGREES:
        how = "so unequal" + " in size or weight" * design.unequally_weighted
        return [f"With {design.unit_name} {how} that they count as {effective:.0f}, {_TOO_SMALL}"]
    return []


def _few_in_a_group(design: Design) -> list[str]:
    """A group's curve rests on its own clusters: at least those of one arm in two are needed."""
    if design.clusters is None or design.groups is None:
        return []
    labels = design.groups.labels
    counts = units_in(design.groups.codes, len(labels), design.clusters)
    # A rare level has its own warning.
    few = np.flatnonzero((counts < FEW_CLUSTERS / 2) & (counts > 0) & ~rare(counts, design))
    if not len(few):
        return []
    where = f"{counts[few[0]]} {design.unit_name} in the group {labels[few[0]]!r}"
    return [f"With only {where}, {_TOO_SMALL}"]


def _thin_sample(fit: Any) -> list[str]:
    if not fit.completed.evidence().heavy:
        return []
    influence = fit._key_influence()
    # There are at least V²/Σφ⁴ − 2 degrees of freedom, which is quicker to find.
    _, variance, fourth = summarise_squares(influence)
    if (np.sqrt((_FEW_DEGREES + 2) * fourth) < variance).all():
        return []
    df = satterthwaite(influence**2, fit.units.count).min(initial=np.inf)
    if df >= _FEW_DEGREES:
        return []
    return [f"With a few heavily weighted rows carrying the variance, {_TOO_SMALL}"]


def _extreme_unit(results: Any) -> list[str]:
    fit, names = results._fit, getattr(results, "_names", ())
    if not names or not fit.converged:
        return []
    shares = fit.largest_shares()
    column = int(shares.argmax())
    if not shares[column] > _LARGE_SHARE:
        return []
    uncertainty = fit.uncertainty
    influence: Floats = uncertainty.influence
    variance = np.diag(uncertainty.covariance)
    unit = np.array([np.abs(influence[:, column]).argmax()])
    jackknife = Jackknife.of(results, unit)
    change = jackknife.changes(fit.params, lambda other: other._params)[0, column]
    if not 1 - shares[column] + change**2 / variance[column] > _WIDER**2:
        return []
    rows = name_rows(results._design.index, jackknife.refit.codes == unit)
    moves = abs(change) / np.sqrt(variance[column])
    return [f"With {rows} moving {names[column]!r} by {moves:.1f} standard errors, {_TOO_SMALL}"]
