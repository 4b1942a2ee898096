"""A design's elastic-net path, in the user's units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from survformula._ext import ordering
from survformula.arrays import Bools, Floats
from survformula.core.elastic_net import ElasticNet, null_likelihood
from survformula.errors import SurvformulaError
from survformula.estimators.cox.equations import fit_cox, risk_sets, sorted_design
from survformula.estimators.options import Options
from survformula.formula.design import Design

_PENALTIES = 100
# A ridge penalty zeroes nothing, so its path starts where it would with this share of lasso.
_LEAST_SHARE = 1e-3
_ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class NetOptions:
    penalised: Bools
    l1_share: float
    efron: bool
    tol: float


@dataclass(frozen=True, eq=False)
class Path:
    """A row for each of the decreasing `alphas`."""

    alphas: Floats
    params: Floats
    logliks: Floats
    converged: Bools


class PathSolver:
    """Columns are scaled by their weighted standard deviations, with divisor n."""

    def __init__(self, design: Design, options: NetOptions) -> None:
        self.options, sets = options, risk_sets(design)
        null = null_likelihood(sets, design.weights, design.offset, options.efron)
        x, centre, scale = ordering.standardised_rows(
            design.x, sets.rank, np.array([0, design.nobs], dtype=np.intp)
        )
        for j in np.flatnonzero(~np.isfinite(scale)):
            raise SurvformulaError(
                f"The term {design.columns[j]!r} has values too large to square. Rescale it."
            )
        self.constant: Bools = scale <= _ROUNDING * np.abs(centre[0])
        x[:, self.constant] = 0.0
        if null.weights is not None:
            shares = null.weights / null.weights.sum()
            x -= shares @ x
            spread = np.sqrt(np.einsum("i,ij,ij->j", shares, x, x)) + self.constant
            x /= spread
            scale *= spread
        self.scale: Floats = np.where(self.constant, np.inf, scale)
        start, free = np.zeros(len(scale)), ~options.penalised
        if free.any():
            start[free] = _unpenalised_fit(design, free, options.efron) * scale[free]
        self.net = ElasticNet(null, x, options.penalised, options.l1_share, start)

    def default_alphas(self) -> Floats:
        """Even on the log scale, down from the least penalty that zeroes every coefficient."""
        net = self.net
        largest = float(np.abs(net.score[self.options.penalised]).max())
        if largest < 1e-12:
            raise SurvformulaError(
                "No penalised column varies among those at risk at the event times, so there is "
                "nothing to select. Check the terms and the strata."
            )
        largest /= max(self.options.l1_share, _LEAST_SHARE)
        ratio = 1e-4 if net.null.sets.fails.sum() > len(net.params) else 1e-2
        return np.geomspace(largest, largest * ratio, _PENALTIES)

    def path(self, alphas: Floats, tight: float | None = None) -> Path:
        """Solve at each penalty in turn; at `tight`, as far as rounding allows."""
        net, count = self.net, len(alphas)
        params, logliks = np.empty((count, len(net.params))), np.empty(count)
        converged, tol = np.empty(count, dtype=bool), self.options.tol
        for k, alpha in enumerate(alphas):
            converged[k] = net.solve(alpha, tol)
            if alpha == tight:
                converged[k] = net.solve(alpha, min(tol, 1e-8)) or converged[k]
            params[k], logliks[k] = net.params / self.scale, net.loglik * net.n
        return Path(alphas, params, logliks, converged)


def _unpenalised_fit(design: Design, free: Bools, efron: bool) -> Floats:
    """Where every path starts. No penalty can cure what is wrong with this fit."""
    names = tuple(design.columns[j] for j in np.flatnonzero(free))
    part = replace(design, x=design.x[:, free], columns=names)
    cox = fit_cox(part, Options(), *sorted_design(part), efron=efron)
    if not cox.converged:
        raise SurvformulaError(
            "The terms in unpenalized= have no finite estimates by themselves: let them be "
            f"penalised. {' '.join(cox.problems())}"
        )
    return cox.params
