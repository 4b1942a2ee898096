"""A stratified Cox model whose curves are mixed over a stratum model if no stratum is given."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from survformula.arrays import Floats
from survformula.core import links
from survformula.errors import SurvformulaError
from survformula.estimators.fit import Quantity
from survformula.estimators.partial_strata.binned import STRATUM_MODEL
from survformula.estimators.partial_strata.fit import MixedSubjects, PartialStrataFit, mixed_cumhaz
from survformula.formula.design import UNKNOWN, AuxiliaryDesign, Subjects
from survformula.inference.hazards import positions
from survformula.inference.timeline import Timeline
from survformula.results.storage.covariates import read_spec, write_further
from survformula.results.storage.document import Node, numbers
from survformula.results.storage.predictors.base import Context, all_numbers, from_cumhaz
from survformula.results.storage.predictors.proportional import Baselines


class UnknownStrata(Baselines):
    """The mixture's timeline is the last, which is where `UNKNOWN` points."""

    kind: ClassVar[str] = "unknown strata"

    def __init__(self, node: Node, context: Context) -> None:
        super().__init__(node, replace(context, covariance=None))
        spec, groups = read_spec(node["stratum_model"])
        shape = max(len(groups), 1), context.strata - 1, len(spec.layout.columns)
        self.further, self.log_odds = [spec], node["log_odds"].array(*shape)
        times = np.unique(np.concatenate([line.times for line in self.timelines]))
        end = min(line.end for line in self.timelines)
        self.timelines.append(Timeline(times[times <= end], end, None))

    @classmethod
    def write(cls, fit: PartialStrataFit, errors: bool) -> dict[str, Any]:
        sample, baselines = fit.em.sample, []
        for stratum in range(sample.nstrata):
            line = fit.timeline(stratum, Quantity("cumhaz"))
            entries = {
                "centre": sample.covariates.centre[0],
                "offset": sample.covariates.offset_centre[0],
                "end": line.end,
                "times": line.times,
                "cumhaz": fit.em.estimate.cumhaz[positions(sample.sets.times, line.times), stratum],
            }
            baselines.append(all_numbers(entries))
        return {
            "baselines": baselines,
            "stratum_model": write_further(cls.further_designs(fit)[0]),
            "log_odds": numbers(
                [each.coefficients for each in fit.em.stratum_model.parts.values()]
            ),
        }

    @staticmethod
    def further_designs(fit: PartialStrataFit) -> list[AuxiliaryDesign]:
        return [fit.completed.measured.auxiliary[STRATUM_MODEL]]

    @staticmethod
    def probes(fit: PartialStrataFit, subjects: Subjects) -> Subjects:
        """Every other one is mixed. Any rows of the stratum model will do."""
        rows = np.arange(len(subjects.index))
        model = UnknownStrata.further_designs(fit)[0].take(rows)
        mixed = replace(subjects, strata=np.where(rows % 2, subjects.strata, UNKNOWN))
        groups = model.groups.codes if model.groups else 0 * rows
        return MixedSubjects(**vars(mixed), proxies=model.x, groups=groups)

    def encode(self, newdata: object, require_strata: bool) -> Subjects:
        subjects = super().encode(newdata, require_strata=False)
        if not require_strata or not (subjects.strata == UNKNOWN).any():
            return subjects
        try:
            coded = self.further[0].encode(newdata)
        except SurvformulaError as error:
            raise SurvformulaError(
                "Give each subject's stratum, or else the columns of stratum_model, to average "
                f"over the strata. {error}"
            ) from None
        return MixedSubjects(**vars(subjects), proxies=coded.x, groups=coded.strata)

    def curves(self, subjects: Subjects, times: Floats, what: str, errors: bool) -> list[Floats]:
        if subjects.strata[0] != UNKNOWN:
            return super().curves(subjects, times, what, errors)
        assert isinstance(subjects, MixedSubjects)
        odds = np.einsum("skj,sj->ks", self.log_odds[subjects.groups], subjects.proxies)
        log_prior = np.log(links.probabilities("logit", odds)).T
        baselines = np.column_stack([each.at(times) for each in self.strata])
        risks = self.strata[0].risks(subjects.x, subjects.offset)
        return from_cumhaz(what, mixed_cumhaz(log_prior, baselines, risks))
