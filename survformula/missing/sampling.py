"""Two-phase samples: who was measured, with what probability, and what estimating it changes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Bools, Floats
from survformula.errors import SurvformulaError, listing
from survformula.formula.columns import name_rows
from survformula.formula.design import UNKNOWN, Design
from survformula.formula.ids import Ids
from survformula.inference.band_rules import HEAVY
from survformula.missing.auxiliary import AuxiliaryFit, Modelled
from survformula.missing.completed import Completed

MODEL, PROBABILITY = "sampling_model", "sampling_prob"

# A weight is extreme when one row stands for this share of the cohort, or dwarfs the others.
_LARGEST_SHARE, _LARGEST_RATIO = 0.05, 50.0
# Weights that miss a known total by this many standard errors, and this share, are not chance.
_IMBALANCE_Z, _IMBALANCE = 4.0, 0.1


@dataclass(frozen=True, eq=False)
class Sampling(Modelled):
    """Arrays cover the whole cohort, in the design's order.

    With `id=`, a subject is sampled whole, with the probability that its last row gives.
    """

    design: Design
    cases: Bools
    """The rows of subjects with the event of interest."""
    sampled: Bools
    weights: Floats
    """One over the probability for a sampled row, and zero for the others."""
    fit: AuxiliaryFit | None

    @classmethod
    def of(cls, design: Design, cases: Bools) -> Sampling:
        assert design.incomplete is not None
        sampled = ~design.incomplete
        if design.ids is not None:
            _check_sampled_whole(design.ids, sampled)
            cases = design.ids.any(cases)
        _check_someone_sampled(design, cases, sampled)
        fit = _fit_model(design, sampled) if MODEL in design.auxiliary else None
        probability = fit.regression.probabilities()[:, 1] if fit else _given(design, sampled)
        if fit and design.ids is not None:
            probability = probability[design.ids.last_rows]
        weights = np.divide(1, probability, out=np.zeros(design.nobs), where=sampled)
        return cls(design, cases, sampled, weights, fit)

    def sample(self) -> Completed:
        """The sampled rows, each weighted by 1/π, so that ∂ log(weight)/∂θ = −(∂π/∂θ)/π."""
        rows = np.flatnonzero(self.sampled)
        sample = Completed(self.design, self.design.measured, rows).without(MODEL)
        sample = sample.weighted(self.weights[rows])
        if self.fit is None:
            return sample.estimated_by(self)
        ids = self.design.ids
        where = self.fit.at(rows if ids is None else ids.last_rows[rows])
        slopes = self.fit.regression.gradient(1, *where, factors=-self.weights[rows])
        return sample.estimated_by(self, self.fit.influence(), slopes)

    @property
    def robust(self) -> bool:
        return self.design.dependent or self.design.sampling_weighted

    @property
    def phase_two_columns(self) -> Bools:
        return np.asarray(np.isnan(self.design.x).any(axis=0))

    def facts(self) -> dict[str, str]:
        design, once = self.design, self.design.last
        cases, weights = self.cases & once, self.weights[self.sampled & once]
        unit = "rows" if design.ids is None else "subjects"
        facts = {
            "Phase one": f"{design.nsubjects:,} {unit}, {cases.sum():,} cases",
            "Phase two": f"{len(weights):,} {unit}, {cases[self.sampled].sum():,} cases",
        }
        if len(columns := np.flatnonzero(self.phase_two_columns)):
            facts["Phase-two columns"] = ", ".join(design.columns[j] for j in columns)
        elif design.phase_two:
            facts["Phase-two columns"] = ", ".join(design.phase_two)
        model = design.auxiliary.get(MODEL)
        facts["Sampling"] = f"logistic model, {model.formula}" if model else "known probabilities"
        facts["Sampling weights"] = f"{weights.min():.4g} to {weights.max():.4g}"
        return facts

    def problems(self) -> list[str]:
        return [*self._contradictions(), *self._extremes(), *self._split_subjects()]

    def _contradictions(self) -> list[str]:
        design, given = self.design, self.design.extras.get(PROBABILITY)
        if self.sampled.all() and (given is None or (given < 1).any()):
            what = f"so {MODEL} does nothing" if given is None else f"yet {PROBABILITY} is below 1"
            dropped = ", ".join(reason for reason in design.dropped if reason.startswith("missing"))
            lost = dropped and f" Rows dropped for {dropped} are not part of the cohort."
            return [
                f"No row has a missing covariate and everyone counts as sampled, {what}. The "
                "data should hold the whole cohort, with the phase-two columns missing (NaN) for "
                f"those who were not sampled.{lost}"
            ]
        if given is not None and (certain := ~self.sampled & (given == 1)).any():
            return [
                f"{PROBABILITY} is 1 in {name_rows(design.index, certain)}, where a covariate is "
                f"missing, so nobody stands in for them. Use {MODEL}= to allow for such gaps."
            ]
        weights = design.case_weights() * design.last
        for label, rows in (("cases", self.cases), ("non-cases", ~self.cases)):
            gaps: Floats = (self.weights - 1) * weights
            gaps *= rows
            if design.clusters is not None:
                gaps = np.asarray(np.bincount(design.clusters, gaps), dtype=float)
            total, excess = weights @ rows, gaps.sum()
            if abs(excess) > max(_IMBALANCE_Z * np.linalg.norm(gaps), _IMBALANCE * total):
                option = MODEL if given is None else PROBABILITY
                return [
                    f"Weighted by {option}, the sampled {label} stand for {total + excess:,.0f}, "
                    f"but the cohort has {total:,.0f}, so the estimates may be biased. If sampling "
                    f"depended on the outcome, so must {option}: in a case-cohort study the cases "
                    f"have probability 1, as with {MODEL}='~ 1 | case'."
                ]
        return []

    def _extremes(self) -> list[str]:
        if self.weights.max() <= HEAVY:
            return []
        weights, case_weights = self.weights * self.design.last, self.design.case_weights()
        heaviest = weights.max()
        share = heaviest * case_weights[weights.argmax()] / (weights @ case_weights)
        if share <= _LARGEST_SHARE and heaviest <= _LARGEST_RATIO * np.median(weights[weights > 1]):
            return []
        where = name_rows(self.design.index, weights == heaviest)
        remedy = f"Simplify {MODEL}" if self.fit else f"Check {PROBABILITY}"
        return [
            f"The sampling weights are extreme: the largest is {heaviest:,.4g} ({where}), and one "
            f"such row stands for {share:.1%} of the cohort. The estimates rest on few rows, and "
            f"their standard errors may be too small. {remedy}, or merge small sampling groups."
        ]

    def _split_subjects(self) -> list[str]:
        """Rows of one subject are sampled together, so they should share a weight."""
        design = self.design
        if design.response.start is None or design.clusters is None or design.ids is not None:
            return []
        lowest, highest = np.full(design.nclusters, np.inf), np.zeros(design.nclusters)
        np.minimum.at(lowest, design.clusters, self.weights)
        np.maximum.at(highest, design.clusters, self.weights)
        together = not ((lowest == 0) & (highest > 0)).any() and not self.sampled.all()
        if not together or np.allclose(lowest, highest):
            return []
        return [
            "Clusters were sampled whole, but rows of one cluster have different sampling weights. "
            "If a cluster is one subject, name it with id=, so that its rows are sampled as one."
        ]


def _check_sampled_whole(ids: Ids, sampled: Bools) -> None:
    if (partly := ids.any(sampled) & ~sampled).any():
        raise SurvformulaError(
            f"A covariate is missing in only some of the rows of {ids.name(partly)}, but a subject "
            "is sampled whole. Fill in those rows, or make the covariate missing in all of them."
        )


def _check_someone_sampled(design: Design, cases: Bools, sampled: Bools) -> None:
    if not sampled.any():
        raise SurvformulaError(
            "Every row has a missing covariate, so nobody counts as sampled. A sampled row needs "
            "all the formula's columns."
        )
    if not (cases & sampled).any():
        raise SurvformulaError(
            "No case has complete covariates, so nothing can be estimated. Phase two must include "
            "some cases."
        )
    model = design.auxiliary.get(MODEL)
    for what, groups in (("stratum", design.strata), (f"{MODEL} group", model and model.groups)):
        if groups:
            counts = np.bincount(groups.codes[sampled] + 1, minlength=len(groups.labels) + 1)[1:]
            if not counts.all():
                empty = listing(groups.labels[g] for g in np.flatnonzero(counts == 0))
                raise SurvformulaError(
                    f"Nobody was sampled in the {what} {empty}: every row there has a missing "
                    "covariate, so no weight can stand in for them. Merge it with a similar one, "
                    "or leave its rows out."
                )


def _fit_model(design: Design, sampled: Bools) -> AuxiliaryFit:
    codes, levels = np.where(design.last, sampled, UNKNOWN), ("unsampled", "sampled")
    return AuxiliaryFit.of(Completed.of(design), MODEL, codes, levels, allow_certain=True)


def _given(design: Design, sampled: Bools) -> Floats:
    probability = design.extras[PROBABILITY]
    unknown = np.isnan(probability)
    if (unknown & sampled).any():
        raise SurvformulaError(
            f"{PROBABILITY} is missing in {name_rows(design.index, unknown & sampled)}, which "
            "were sampled. Every row with complete covariates needs its probability."
        )
    outside = ~unknown & ~((probability > 0) & (probability <= 1))
    if outside.any():
        raise SurvformulaError(
            f"{PROBABILITY} must lie in (0, 1], but is {listing(np.unique(probability[outside]))} "
            f"in {name_rows(design.index, outside)}. Give each row's chance of being sampled, not "
            "a weight, a percentage or whether it was sampled."
        )
    ids = design.ids
    if ids and (changing := sampled & ~np.isclose(probability, probability[ids.last_rows])).any():
        raise SurvformulaError(
            f"{PROBABILITY} changes between the rows of {ids.name(changing)}, but a subject is "
            "sampled whole. Give all its rows one probability: in a case-cohort study, 1 if the "
            "subject ever fails."
        )
    return probability
