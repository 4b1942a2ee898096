"""Draw one resample of a design."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from survformula._ext import ordering
from survformula.arrays import Bools
from survformula.errors import SurvformulaError
from survformula.formula.design import Design
from survformula.results.scarcity import matched_set_size, units_in

_MOST_SUBJECTS = 2**53


class Resampler:
    """Draws a frailty's groups, matched sets or clusters; or else whatever is independent."""

    def __init__(self, design: Design, robust: bool) -> None:
        self._design, self._codes, self.unit = design, design.clusters, design.unit_name
        weights, strata = design.case_weights(), design.strata
        self._counted = not (
            robust
            or design.clusters is not None
            or design.sampling_weighted
            or (weights == 1).all()
        )
        if self._counted and weights.sum() > _MOST_SUBJECTS:
            raise SurvformulaError(
                "The weights count too many subjects to resample. If they are not counts, fit with "
                "cov_type='robust'."
            )
        if frailty := design.frailty:
            self._codes, self._counted, self.unit = frailty.codes, False, f"groups ({frailty.name})"
        elif strata and matched_set_size(design, counted=self._counted) and _hold_clusters(design):
            self._codes, self._counted, self.unit = strata.codes, False, "strata"
        elif self._counted:
            self.unit = "subjects"
        self._whole = None
        """The strata that lie within one unit."""
        if strata and self._codes is not None and strata.codes.min() >= 0:
            whole = units_in(strata.codes, len(strata.labels), self._codes) == 1
            self._whole = whole if whole.any() else None

    def __call__(self, source: np.random.Generator) -> Design:
        design = self._design
        if self._counted:
            return _resample_counts(design, source)
        if self._codes is None:
            return design.take(np.sort(source.integers(design.nobs, size=design.nobs)))
        count = int(self._codes.max()) + 1
        order, bounds = ordering.group_order(self._codes, count)
        chosen = source.integers(count, size=count)
        sizes = np.diff(bounds)[chosen]
        shifts = np.repeat(bounds[chosen] - (np.cumsum(sizes) - sizes), sizes)
        # Each copy of a unit is a new cluster.
        copies = np.repeat(np.arange(count), sizes)
        sample = design.take(order[np.arange(len(shifts)) + shifts], copies)
        sample = sample if self._whole is None else _with_new_strata(sample, self._whole)
        if design.frailty is None:
            return sample
        return replace(
            sample, clusters=None, ids=None, frailty=replace(design.frailty, codes=copies)
        )


def _hold_clusters(design: Design) -> bool:
    """Whether every cluster lies within one stratum."""
    assert design.strata is not None
    clusters = design.clusters
    return clusters is None or units_in(clusters, design.nclusters, design.strata.codes).max() == 1


def _with_new_strata(sample: Design, whole: Bools) -> Design:
    """Each copy of a `whole` stratum is a new one, or its events would tie with their copies."""
    strata, spec = sample.strata, sample.spec
    assert strata is not None and sample.clusters is not None
    keys = strata.codes * sample.nclusters + sample.clusters * whole[strata.codes]
    keys, codes = np.unique(keys, return_inverse=True)
    old = (keys // sample.nclusters).tolist()
    labels, levels = tuple(strata.labels[s] for s in old), tuple(strata.levels[s] for s in old)
    coder: Any = replace(spec.strata, levels=levels)  # type: ignore[attr-defined]
    return replace(
        sample,
        strata=replace(strata, labels=labels, levels=levels, codes=codes),
        spec=replace(spec, strata=coder),  # type: ignore[type-var]
    )


def _resample_counts(design: Design, source: np.random.Generator) -> Design:
    """Draw the subjects that the weights count; each row's weight is how many it gets."""
    weights = design.case_weights()
    counts = source.multinomial(int(weights.sum()), weights / weights.sum())
    rows = np.flatnonzero(counts)
    return replace(design.take(rows), weights=counts[rows].astype(float))
