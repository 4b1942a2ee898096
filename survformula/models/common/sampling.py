"""Two-phase samples: who was measured, with what probability, and what estimating it changes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Bools, Floats
from survformula.core.regression import Regression
from survformula.errors import SurvformulaError, listing
from survformula.formula.columns import name_rows
from survformula.formula.design import Design
from survformula.inference.units import Units
from survformula.models.common.auxiliary import ProbabilityResults, fit_auxiliary, sandwich
from survformula.models.common.model import Options, default_cov_type

MODEL, PROBABILITY = "sampling_model", "sampling_prob"

# A weight is extreme when one row stands for this share of the cohort, or dwarfs the others.
_HEAVY, _LARGEST_SHARE, _LARGEST_RATIO = 10.0, 0.05, 50.0
# Weights that miss a known total by this many standard errors, and this share, are not chance.
_IMBALANCE_Z, _IMBALANCE = 4.0, 0.1


def is_two_phase(sampling_model: object, sampling_prob: object) -> bool:
    if sampling_model is not None and sampling_prob is not None:
        raise SurvformulaError(
            f"Give {MODEL}= to estimate the sampling probabilities, or {PROBABILITY}= if the "
            "design fixed them, but not both."
        )
    return sampling_model is not None or sampling_prob is not None


@dataclass(frozen=True, eq=False)
class Sampling:
    """Arrays cover the whole cohort, in the design's order."""

    design: Design
    cases: Bools
    """The rows with the event of interest."""
    sampled: Bools
    weights: Floats
    """One over the probability for a sampled row, and zero for the others."""
    regression: Regression | None

    @classmethod
    def of(cls, design: Design, cases: Bools) -> Sampling | None:
        """None for a design that is not two-phase."""
        if design.incomplete is None:
            return None
        sampled = ~design.incomplete
        _check_someone_sampled(design, cases, sampled)
        regression = _fit_model(design, sampled) if MODEL in design.auxiliary else None
        probability = regression.probabilities()[:, 1] if regression else _given(design, sampled)
        weights = np.divide(1, probability, out=np.zeros(design.nobs), where=sampled)
        return cls(design, cases, sampled, weights, regression)

    def parameter_terms(self) -> tuple[Floats, Floats]:
        """Each row's influence on the model's parameters, and its log weight's slope in them."""
        if self.regression is None:
            return np.empty((self.design.nobs, 0)), np.empty((self.design.nobs, 0))
        return self.regression.influence(), self.regression.gradient(1) * -self.weights[:, None]

    def correction(self, fixed: Floats) -> Floats:
        """What estimating the probabilities adds to the rows' influence at `fixed` ones."""
        if self.regression is None:
            return np.zeros_like(fixed)
        slopes = self.regression.contract(fixed * -self.weights[:, None], 1)
        return self.regression.influence() @ slopes

    @property
    def phase_two_columns(self) -> Bools:
        return np.asarray(np.isnan(self.design.x).any(axis=0))

    @property
    def heavy(self) -> bool:
        """Whether some sampled row stands for very many."""
        return bool(self.weights.max() > _HEAVY)

    def auxiliary(self) -> dict[str, ProbabilityResults]:
        if self.regression is None:
            return {}
        design = self.design
        robust = default_cov_type(design, Options()) == "robust"
        covariance = sandwich(self.regression, design) if robust else None
        return {MODEL: ProbabilityResults(self.regression, design.auxiliary[MODEL], covariance)}

    def facts(self) -> dict[str, str]:
        design, cases, weights = self.design, self.cases, self.weights[self.sampled]
        facts = {
            "Phase one": f"{design.nobs:,} rows, {cases.sum():,} cases",
            "Phase two": f"{len(weights):,} rows, {cases[self.sampled].sum():,} cases",
        }
        if len(columns := np.flatnonzero(self.phase_two_columns)):
            facts["Phase-two columns"] = ", ".join(design.columns[j] for j in columns)
        model = design.auxiliary.get(MODEL)
        facts["Sampling"] = f"logistic model, {model.formula}" if model else "known probabilities"
        facts["Sampling weights"] = f"{weights.min():.4g} to {weights.max():.4g}"
        return facts

    def problems(self) -> list[str]:
        """What the user must be told."""
        return [*self._contradictions(), *self._extremes()]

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
        units, weights = Units.of(design.nobs, design.clusters), design.case_weights()
        for label, rows in (("cases", self.cases), ("non-cases", ~self.cases)):
            gaps = units.pool((rows * weights * (self.weights - 1))[:, None])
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
        if not self.heavy:
            return []
        weights, case_weights = self.weights, self.design.case_weights()
        heaviest = weights.max()
        share = heaviest * case_weights[weights.argmax()] / (weights @ case_weights)
        if share <= _LARGEST_SHARE and heaviest <= _LARGEST_RATIO * np.median(weights[weights > 1]):
            return []
        where = name_rows(self.design.index, weights == heaviest)
        remedy = f"Simplify {MODEL}" if self.regression else f"Check {PROBABILITY}"
        return [
            f"The sampling weights are extreme: the largest is {heaviest:,.4g} ({where}), and one "
            f"such row stands for {share:.1%} of the cohort. The estimates rest on few rows, and "
            f"their standard errors may be too small. {remedy}, or merge small sampling groups."
        ]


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
            counts = np.bincount(groups.codes[sampled], minlength=len(groups.labels))
            if not counts.all():
                empty = listing(groups.labels[g] for g in np.flatnonzero(counts == 0))
                raise SurvformulaError(
                    f"Nobody was sampled in the {what} {empty}: every row there has a missing "
                    "covariate, so no weight can stand in for them. Merge it with a similar one, "
                    "or leave its rows out."
                )


def _fit_model(design: Design, sampled: Bools) -> Regression:
    codes = sampled.astype(np.intp)
    return fit_auxiliary(design, MODEL, codes, ("unsampled", "sampled"), allow_certain=True)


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
    return probability
