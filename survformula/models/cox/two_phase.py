"""Cox's model on a two-phase sample, weighted by the inverse of the sampling probabilities."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from survformula.arrays import Floats
from survformula.core.cox import CoxFit
from survformula.errors import UnavailableError
from survformula.formula.design import Design, Subjects
from survformula.inference.baseline import Baseline
from survformula.inference.units import Parameters, Units
from survformula.models.common.model import Model
from survformula.models.common.sampling import Sampling
from survformula.models.cox.results import CoxOptions, CoxPHResults


def phase_two(sampling: Sampling) -> Design:
    """The sampled rows, with the sampling weights among their case weights."""
    design, rows = sampling.design, np.flatnonzero(sampling.sampled)
    weighted = replace(design, weights=design.case_weights() * sampling.weights, auxiliary={})
    return weighted.take(rows)


class TwoPhaseCoxResults(CoxPHResults):
    """A Cox model fitted to a two-phase sample.

    `nobs` and `nevents` count the whole cohort. Residuals, and predictions without `newdata`,
    are for the sampled rows. Standard errors, bands, `test_ph` and `concordance_se` allow for the
    sampling. The weighted likelihood is not a likelihood, so there is no `llf`, `aic` or
    likelihood-ratio test.
    """

    _title = "Cox proportional hazards model, two-phase sample"
    _weights_are_counts = False

    def __init__(
        self,
        model: Model[CoxOptions, CoxPHResults],
        options: CoxOptions,
        fit: CoxFit,
        sampling: Sampling,
        sample: Design,
    ) -> None:
        cohort = sampling.design
        self._sampling, self._sample = sampling, sample
        self._rows = fit.sets.sort(np.flatnonzero(sampling.sampled))
        self._cohort_units = everyone = Units.of(cohort.nobs, cohort.clusters)
        loadings = self._unit_influence(fit.influence())
        units = Units(everyone.codes[self._rows], everyone.count, clustered=True)
        super().__init__(model, options, fit, Parameters(loadings.T @ loadings, loadings), units)
        self._auxiliary = {**sampling.auxiliary()}
        self._warnings += (*sampling.problems(), *_split_subjects(sampling))

    @property
    def _fitted(self) -> Design:
        return self._sample

    @property
    def _uneven(self) -> bool:
        return self._sample.unequally_weighted

    def _unit_influence(self, by_row: Floats) -> Floats:
        influence = np.zeros((len(self._sampling.sampled), by_row.shape[1]))
        influence[self._rows] = by_row
        influence += self._sampling.correction(influence)
        return self._cohort_units.pool(influence)

    @cached_property
    def _hazard_gradients(self) -> dict[Parameters, Floats]:
        """The baseline's derivative in the sampling model's parameters, through the weights."""
        loadings, slopes = self._sampling.parameter_terms()
        if not loadings.size:
            return {}
        sets, sweep, slopes = self._fit.sets, self._fit.sweep, slopes[self._rows]
        gradient = sets.event_sums(slopes * sweep.jumps[:, None])
        gradient -= sweep.variance[:, None] * sets.at_risk_sums(sweep.risk, slopes)[1]
        return {Parameters.robust(loadings, self._cohort_units): gradient}

    @property
    def _baseline(self) -> Baseline:
        return Baseline(self._fit, self._units, self._coefficients, self._hazard_gradients)

    def _subjects(self, newdata: object, *, require_strata: bool = True) -> Subjects:
        if newdata is None:
            return self._sample.subjects()
        return super()._subjects(newdata, require_strata=require_strata)

    def _logliks(self) -> NoReturn:
        raise UnavailableError(
            "A two-phase fit has no likelihood, so llf, aic and likelihood-ratio tests would "
            "mislead. Use wald_test() or global_tests()."
        )

    def _method_facts(self) -> dict[str, str]:
        return {**self._sampling.facts(), **super()._method_facts()}

    def _notes(self) -> list[str]:
        return []


def _split_subjects(sampling: Sampling) -> list[str]:
    """Rows of one subject are sampled together, so they should share a weight."""
    design = sampling.design
    if design.response.start is None or design.clusters is None:
        return []
    lowest, highest = np.full(design.nclusters, np.inf), np.zeros(design.nclusters)
    np.minimum.at(lowest, design.clusters, sampling.weights)
    np.maximum.at(highest, design.clusters, sampling.weights)
    together = not ((lowest == 0) & (highest > 0)).any() and not sampling.sampled.all()
    if not together or np.allclose(lowest, highest):
        return []
    return [
        "Clusters were sampled whole, but rows of one cluster have different sampling weights. If "
        "a cluster is one subject, base the probabilities on columns that are the same in all of "
        "a subject's rows, such as whether the subject ever fails."
    ]
