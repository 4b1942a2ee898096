"""Confounding: stabilised inverse-probability-of-treatment weights.

A subject in arm a gets the weight P(a) / P(a | confounders), so that every arm has the cohort's
distribution of the confounders (Robins, Hernán and Brumback 2000; Cole and Hernán 2004). Both
probabilities are estimates, and their parameters are one more θ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.auxiliary import TREATMENT_MODEL
from survformula.formula.columns import name_rows
from survformula.formula.design import UNKNOWN, Design
from survformula.formula.rows import count_rows
from survformula.formula.split_rows import seem_split
from survformula.formula.treatment import TreatmentDesign
from survformula.missing.auxiliary import AuxiliaryFit, Modelled
from survformula.missing.completed import Completed

# With two arms, a propensity below 0.01 or above 0.99.
_NEAR_ZERO = 0.02
_IMBALANCE = 0.1


@dataclass(frozen=True, eq=False)
class Treatment(Modelled):
    """With `id=`, a subject's first row gives its confounders."""

    fit: AuxiliaryFit
    before: Completed
    """The copies without these weights: they stand for the cohort as it is."""
    rows: Ints
    """The cohort's rows that were fitted, one for each subject. The arrays below follow them."""
    arms: Ints
    base: Floats
    """Case weight × any sampling weight."""
    propensities: Floats
    """Rows × arms."""
    weights: Floats

    @property
    def model(self) -> TreatmentDesign:
        return cast(TreatmentDesign, self.fit.model)

    @cached_property
    def effective_sizes(self) -> Floats:
        """Kish's (Σw)²/Σw² in each arm."""
        weights = self.base * self.weights
        return np.bincount(self.arms, weights) ** 2 / np.bincount(self.arms, weights**2)

    @cached_property
    def balance(self) -> tuple[list[str], Floats]:
        """The confounders' columns, and their standardised differences before and after.

        That is the second arm's mean less the first's or, with more arms, the widest gap, over the
        root of the arms' mean variance before weighting (Austin and Stuart 2015).
        """
        model = self.model
        names, x = list(model.columns), model.x[self.rows]
        if model.groups is not None:
            names += model.groups.labels
            x = np.hstack(
                [x, model.groups.codes[self.rows, None] == range(len(model.groups.labels))]
            )
        varies = np.ptp(x, axis=0) > 0
        x, means, variances = x[:, varies], [], []
        for arm in range(self.propensities.shape[1]):
            own = self.arms == arm
            values, base = x[own], self.base[own] / self.base[own].sum()
            after = base * self.weights[own]
            means.append([base @ values, after @ values / after.sum()])
            variances.append(base @ (values - base @ values) ** 2 / max(1 - base @ base, 1e-300))
        gaps = np.diff(means, axis=0)[0] if len(means) == 2 else np.ptp(means, axis=0)
        kept = [name for name, keep in zip(names, varies, strict=True) if keep]
        return kept, (gaps / np.sqrt(np.mean(variances, axis=0))).T

    def facts(self) -> dict[str, str]:
        sizes = zip(
            self.model.arms.labels, self.effective_sizes, np.bincount(self.arms), strict=True
        )
        least, largest = self.weights.min(), self.weights.max()
        return {
            "Treatment model": self.model.formula,
            "Treatment weights": f"{least:.3g} to {largest:.3g}, stabilised",
            "Effective size": "; ".join(f"{size:,.0f} of {n:,} ({arm})" for arm, size, n in sizes),
        }

    def notes(self) -> list[str]:
        names, differences = self.balance
        notes = []
        if left := [
            n for n, gap in zip(names, differences[:, 1], strict=True) if abs(gap) > _IMBALANCE
        ]:
            notes.append(
                f"After weighting, the arms still differ in {listing(left)} by over {_IMBALANCE} "
                f"of a standard deviation. Try interactions or splines in {TREATMENT_MODEL}."
            )
        if self.fit.cohort.response.start is not None:
            notes.append(
                "Where entry is delayed, the treatment weights describe those who entered, who may "
                "be healthier than all who started."
            )
        return notes

    def problems(self) -> list[str]:
        cohort, problems = self.fit.cohort, []
        least = _NEAR_ZERO / self.propensities.shape[1]
        if self.propensities.min() < least:
            extreme = self.propensities.min(axis=1) < least
            where = name_rows(cohort.index[self.rows], extreme)
            problems.append(
                f"In {count_rows(int(extreme.sum()))} the propensity is near 0 or 1: some arm has "
                f"a probability below {least:.2g} ({where}). The largest weight is "
                f"{self.weights.max():.3g}. Such subjects have few or no counterparts in that arm, "
                "so the estimates may be biased and their standard errors too small. Restrict the "
                f"cohort to those who could have had any arm, or simplify {TREATMENT_MODEL}."
            )
        read = sorted(self.model.variables & cohort.response.variables)
        if read and cohort.response.start is None:
            problems.append(
                f"{TREATMENT_MODEL} reads {listing(read)}, which is part of the outcome. It should "
                "use only what was known before the treatment was chosen."
            )
        if seem_split(cohort):
            problems.append(
                f"Rows start where others stop, yet {TREATMENT_MODEL} takes each for a subject of "
                "its own. Name the subjects with id=."
            )
        return problems


def fit_treatment(sample: Completed) -> AuxiliaryFit:
    """A binary or multinomial logit for the arm."""
    cohort = sample.cohort
    arms = cast(TreatmentDesign, cohort.auxiliary[TREATMENT_MODEL]).arms
    first = _first_rows(cohort)
    if cohort.ids is not None and (changes := arms.codes != arms.codes[first]).any():
        raise SurvformulaError(
            f"{arms.names[0]!r} changes over time in {cohort.ids.name(changes)}, but "
            f"{TREATMENT_MODEL} is for a treatment that is chosen once, at entry. For one that "
            "changes, compute the weights of a marginal structural model, and pass weights=."
        )
    codes = np.where(first == np.arange(cohort.nobs), arms.codes, UNKNOWN)
    levels = tuple(str(level) for (level,) in arms.levels)
    return AuxiliaryFit.of(sample, TREATMENT_MODEL, codes, levels)


def weigh(completed: Completed, fit: AuxiliaryFit) -> Completed:
    """The copies with their treatment weights."""
    cohort, regression = completed.cohort, fit.regression
    arms, count = cast(TreatmentDesign, fit.model).arms.codes, len(regression.names.levels)
    fitted = np.flatnonzero(fit.codes >= 0)
    rows, base = fit.rows.owners[fitted], fit.rows.design.case_weights()[fitted]
    member = arms[rows, None] == np.arange(count)
    shares = base @ member / base.sum()
    propensities = np.ones((cohort.nobs, count))
    propensities[rows] = regression.probabilities(*fit.at(rows))
    own = propensities[np.arange(cohort.nobs), arms]
    weights = shares[arms] / own

    deciding = _first_rows(cohort)[completed.owners]
    slopes = np.zeros((len(deciding), len(regression.params) + count))
    for arm in range(count):
        copies = np.flatnonzero(arms[deciding] == arm)
        gradient = regression.gradient(arm, *fit.at(deciding[copies]))
        slopes[copies, :-count] = gradient / -own[deciding[copies], None]
        slopes[copies, arm - count] = 1.0
    on_log_shares = np.zeros((len(fit.codes), count))
    on_log_shares[fitted] = (member / shares - 1) * (base / base.sum())[:, None]
    theta = np.hstack([fit.influence(), fit.rows.units(clustered=False).pool(on_log_shares)])

    before = completed.without(TREATMENT_MODEL)
    mechanism = Treatment(fit, before, rows, arms[rows], base, propensities[rows], weights[rows])
    return before.weighted(weights[deciding]).estimated_by(mechanism, theta, slopes)


def _first_rows(design: Design) -> Ints:
    """For each row, its subject's first."""
    ids = design.ids
    if ids is None or ids.last.all():
        return np.arange(design.nobs)
    order = np.argsort(design.response.stop, kind="stable")
    return order[np.unique(ids.codes[order], return_index=True)[1]][ids.codes]
