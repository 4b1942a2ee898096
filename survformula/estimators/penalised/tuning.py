"""Choose each penalty's strength by its rule, refitting from the last solution."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from survformula.arrays import Floats
from survformula.core.covariates import Covariates, check_identified
from survformula.core.frailty_laws import Gamma, Normal
from survformula.core.group_information import SharedGroups
from survformula.core.newton import Maximum
from survformula.core.partial_likelihood import PartialLikelihood
from survformula.core.penalised import PenalisedLikelihood, PenalisedSweep
from survformula.errors import SurvformulaError
from survformula.estimators.cox.fit import CoxOptions
from survformula.estimators.options import Options
from survformula.estimators.penalised.search import crossing, peak
from survformula.formula.design import Design
from survformula.formula.penalty_functions import Penalty

VARIANCES = (1e-5, 100.0)
"""The range searched for a frailty's variance. One that reaches the lower end is zero."""

_MARGINAL = ("gamma", "likelihood")
_ROUNDS = 30
_SETTLED = 1e-4
_SEARCH_TOL = 1e-7
_DF_SLACK = 1e-3


@dataclass(frozen=True, kw_only=True)
class HeldOptions(CoxOptions):
    """For a refit that keeps each block's λ."""

    strengths: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Block:
    """A penalised term with columns. `matrix` is its P at λ = 1, on the internal scale."""

    name: str
    columns: tuple[int, ...]
    penalty: Penalty
    matrix: Floats


def score_parts(point: PenalisedSweep) -> tuple[float, float]:
    """The score in a frailty's variance θ is the first less the second, over θ².

    For the gamma law it is the marginal likelihood's. For the normal it gives the approximate
    REML equation θ = (Σb² + trace of their covariance) / groups (McGilchrist and Aisbett 1991).
    """
    law, b = point.objective.law, point.effects
    assert law is not None
    if isinstance(law, Gamma):
        return law.score_parts(b, point.of_groups.groups.events)
    return float(b @ b) / 2, law.theta * point.effect_df / 2


def integrated_loglik(point: PenalisedSweep) -> float:
    """With the frailties integrated out: exactly if gamma, and by Laplace's method if normal."""
    law = point.objective.law
    if law is None:
        return point.loglik
    block = point.of_groups
    if isinstance(law, Gamma):
        return point.loglik + law.integral(block.groups.events)
    return (
        point.loglik - (block.inverse.log_determinant + len(point.effects) * np.log(law.theta)) / 2
    )


class Tuner:
    """Holds the strengths λ and the frailty's variance `theta`, and fits at any others."""

    def __init__(
        self,
        design: Design,
        options: Options,
        covariates: Covariates,
        likelihood: PartialLikelihood,
        groups: SharedGroups | None,
    ) -> None:
        self.likelihood, self.groups, self.options = likelihood, groups, options
        self.frailty_name = design.frailty.term if design.frailty else ""
        self.frailty = design.penalties.get(self.frailty_name)
        size, scale = len(covariates.names), covariates.scale
        self.blocks: list[Block] = []
        for term in design.terms:
            if penalty := design.penalties.get(term.name):
                if isinstance(options, HeldOptions):
                    theta = penalty.theta(options.strengths[len(self.blocks)])
                    penalty = replace(penalty, rule="fixed", target=theta)
                matrix = np.zeros((size, size))
                matrix[np.ix_(term.columns, term.columns)] = penalty.matrix
                matrix = matrix / scale / scale[:, None]
                self.blocks.append(Block(term.name, term.columns, penalty, matrix))
        null = likelihood.evaluate(np.zeros(size))
        if not np.isfinite(null.loglik):
            raise SurvformulaError(
                "The partial likelihood overflows. Check that the offset is on the log scale."
            )
        self.null_loglik, moments = null.loglik, np.diag(null.second_moments)
        self._usual = [_usual_strength(block, moments, scale) for block in self.blocks]
        self.strengths = np.array(
            [
                block.penalty.strength(block.penalty.target) if block.penalty.rule == "fixed" else u
                for block, u in zip(self.blocks, self._usual, strict=True)
            ]
        )
        check_identified(null.information + self.matrix(), moments, covariates.names)
        self.theta, self.settled = 0.0, True
        self._solutions: dict[float, Floats] = {}
        self._runs_away = False
        self._runs_away = bool(self.fit().infinite.any())

    def matrix(self, strengths: Floats | None = None) -> Floats:
        pairs = zip(self.strengths if strengths is None else strengths, self.blocks, strict=True)
        size = self.likelihood.x.shape[1]
        return sum((strength * block.matrix for strength, block in pairs), np.zeros((size, size)))

    def fit(
        self, theta: float | None = None, strengths: Floats | None = None, *, final: bool = False
    ) -> Maximum[PenalisedSweep]:
        theta = self.theta if theta is None else theta
        objective = PenalisedLikelihood(self.likelihood, self.matrix(strengths))
        if theta and self.frailty:
            law = Gamma(theta) if self.frailty.kind == "gamma" else Normal(theta)
            objective = replace(objective, groups=self.groups, law=law)
        tol = self.options.tol if final else max(self.options.tol, _SEARCH_TOL)
        maximum = objective.maximise(self._start(theta), self.options.maxiter, tol)
        # A coefficient that runs away is only seen to do so from a start at zero.
        if not self._runs_away and not maximum.infinite.any():
            self._solutions[theta] = maximum.params
        return maximum

    def _start(self, theta: float) -> Floats:
        """The line in log θ through the two nearest solutions, or else the nearest."""
        known, size = self._solutions, self.likelihood.x.shape[1]
        if theta in known:
            return known[theta]
        near = sorted((t for t in known if t and theta), key=lambda t: abs(np.log(t / theta)))[:2]
        if not near:
            effects = np.zeros(self.groups.count if self.groups and theta else 0)
            return np.concatenate([known.get(0.0, np.zeros(size)), effects])
        span = np.log(near[-1] / near[0])
        along = np.clip(np.log(theta / near[0]) / span, -1, 1) if span else 0.0
        return np.asarray(known[near[0]] + along * (known[near[-1]] - known[near[0]]))

    def run(self) -> Maximum[PenalisedSweep]:
        """Tune the terms in turn, each with the others held, until none moves."""
        free = [j for j, block in enumerate(self.blocks) if block.penalty.rule != "fixed"]
        for round_ in range(_ROUNDS):
            if self.frailty:
                self.theta = self._variance(self.frailty)
            before = self.strengths[free]
            point = self.fit().last if free else None
            for j in free:
                assert point is not None
                self.strengths[j] = self._strength(j, point)
            moves = np.abs(np.log(self.strengths[free] / before))
            # The peak of AIC is too flat to be found as closely as a root.
            by_aic = np.array([self.blocks[j].penalty.rule != "df" for j in free], dtype=bool)
            self.settled = bool((moves < np.where(by_aic, 100, 1) * _SETTLED).all())
            if self.settled or (round_ and self._runs_away):
                break
        maximum = self.fit(final=True)
        # In a small study the peak that was found can be lower than the one at zero.
        marginal = self.frailty and (self.frailty.kind, self.frailty.rule) == _MARGINAL
        if marginal and self.theta and integrated_loglik(maximum.last) < self.fit(0.0).last.loglik:
            self.theta, maximum = 0.0, self.fit(0.0, final=True)
        for block in self.blocks:
            _check_df(block.name, block.penalty, maximum.last.df(block.columns))
        if self.frailty and self.frailty.rule == "df":
            _check_df(self.frailty_name, self.frailty, maximum.last.effect_df)
        return maximum

    def _strength(self, j: int, point: PenalisedSweep) -> float:
        block, usual = self.blocks[j], self._usual[j]

        def strengths(own: float) -> Floats:
            return np.where(np.arange(len(self.blocks)) == j, own, self.strengths)

        def surplus(own: float) -> float:
            # The information hardly moves with λ, so this needs no refit. The rounds correct it.
            return point.df(block.columns, self.matrix(strengths(own))) - block.penalty.target

        def criterion(own: float) -> float:
            trial = self.fit(strengths=strengths(own)).last
            return self._aic(block.penalty, trial, trial.df(block.columns))

        if block.penalty.rule == "df":
            return crossing(surplus, self.strengths[j], (1e-7 * usual, 1e8 * usual), 1e-7)
        return peak(criterion, (1e-3 * usual, 1e6 * usual))

    def _variance(self, frailty: Penalty) -> float:
        def balance(theta: float) -> float:
            # Unlike the score, this ratio is nearly linear in log θ, and has a limit at zero.
            observed, expected = np.maximum(score_parts(self.fit(theta).last), 1e-300)
            return float(np.log(observed / expected))

        def shortfall(theta: float) -> float:
            return frailty.target - self.fit(theta).last.effect_df

        def criterion(theta: float) -> float:
            trial = self.fit(theta).last
            return self._aic(frailty, trial, trial.effect_df)

        if frailty.rule == "fixed":
            return frailty.target
        start, stride = (self.theta, 0.1) if self.theta else (0.4, 1.0)
        if frailty.rule == "df":
            return crossing(shortfall, start, (1e-12, VARIANCES[1]), stride=stride)
        if frailty.rule == "likelihood":
            theta = crossing(balance, start, VARIANCES, stride=stride)
        else:
            theta = peak(criterion, VARIANCES)
        return 0.0 if theta < 1.01 * VARIANCES[0] else theta

    def _aic(self, penalty: Penalty, point: PenalisedSweep, df: float) -> float:
        """ℓ − df, or with the correction of Hurvich, Simonoff and Tsai (1998)."""
        if penalty.rule == "caic":
            df = (df + 1) / max(1 - (df + 2) / self.likelihood.event_total, 1e-3) - 1
        return point.sweep.loglik - df


def _usual_strength(block: Block, moments: Floats, scale: Floats) -> float:
    """The λ at which the penalty weighs as much as the data."""
    columns = list(block.columns)
    weight = np.trace(block.penalty.matrix)
    return float(moments[columns] @ scale[columns] ** 2 / weight if weight else 0.0) or 1.0


def _check_df(name: str, penalty: Penalty, reached: float) -> None:
    if penalty.rule == "df" and reached < penalty.target * (1 - _DF_SLACK) - 10 * _DF_SLACK:
        raise SurvformulaError(
            f"{name} asks for {penalty.target:g} degrees of freedom, but these data allow it only "
            f"{max(reached, 0):.2f}. Lower df; a variable with few values may be better as a "
            "factor()."
        )
