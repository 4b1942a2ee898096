"""`CoxPH.fit_regularized`: its options, and what it refuses."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import fields
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from survformula import limits
from survformula.arrays import Bools, Floats
from survformula.errors import SurvformulaError, listing, suggestion, warn
from survformula.estimators.cox.fit import CoxOptions
from survformula.estimators.regularized.crossval import assign_folds, cross_validate
from survformula.estimators.regularized.path import NetOptions, PathSolver
from survformula.formula.design import Design
from survformula.inference.multipliers import Seed, generator
from survformula.missing.mechanisms import asked_of
from survformula.options import check_choice, check_positive
from survformula.parallel import single_threaded_blas
from survformula.results.regularized import RegularizedCoxResults


class Regularizing:
    """For a model that is Cox's."""

    _design: Design
    _options: CoxOptions

    def fit_regularized(
        self,
        alpha: float | Literal["cv", "cv_1se"] = "cv",
        L1_wt: float = 1.0,
        *,
        unpenalized: str | Iterable[str] | None = None,
        alphas: ArrayLike | None = None,
        folds: int | str | None = None,
        rng: Seed = None,
        tol: float = 1e-4,
    ) -> RegularizedCoxResults:
        """Fit with a lasso or elastic-net penalty.

        Minimises ``−ℓ/n + α Σ (L1_wt |β| + (1 − L1_wt) β²/2)``, where ℓ is the log partial
        likelihood, n the rows' total weight, and β a coefficient per standard deviation.

        Parameters
        ----------
        alpha : float, "cv" or "cv_1se"
            The penalty. "cv" takes that of least cross-validated deviance, and "cv_1se" the
            largest within one standard error of it.
        L1_wt : float
            From 0, for ridge regression, to 1, for the lasso.
        unpenalized : name or list of names, optional
            Terms or columns that carry no penalty.
        alphas : list of numbers, optional
            The penalties of the path. By default 100, from the least that zeroes every
            coefficient; a number as `alpha` ends these there.
        folds : int or column name, optional
            The number of folds, by default 10, or the column that gives each row's. A subject
            (``id=``) or cluster stays in one fold.
        rng : int or numpy.random.Generator, optional
            For dealing the folds. By default a fixed seed.
        tol : float
            The share of each penalty to which the path meets the optimality conditions.

        References
        ----------
        Simon, N., Friedman, J., Hastie, T. and Tibshirani, R. (2011). Regularization paths for
        Cox's proportional hazards model via coordinate descent. *Journal of Statistical
        Software* 39(5), 1–13.
        """
        call = {"alpha": alpha, "L1_wt": L1_wt, "unpenalized": unpenalized, "alphas": alphas}
        results = self._regularize(**call, folds=folds, rng=rng, tol=tol)
        for message in results._warnings:
            warn(message)
        return results

    def _regularize(
        self, alpha: Any, L1_wt: Any, unpenalized: Any, alphas: Any, folds: Any, rng: Any, tol: Any
    ) -> RegularizedCoxResults:
        """Fit without issuing warnings: they go in the results."""
        design = self._design
        _check_model(design, self._options)
        if isinstance(L1_wt, bool) or not (isinstance(L1_wt, Real) and 0 <= float(L1_wt) <= 1):
            raise SurvformulaError(f"L1_wt must lie from 0 (ridge) to 1 (lasso), not {L1_wt!r}.")
        efron, penalised = self._options.ties == "efron", _penalised(design, unpenalized)
        options = NetOptions(penalised, float(L1_wt), efron, check_positive("tol", tol))
        given = None if alphas is None else _checked_alphas(alphas)
        if isinstance(alpha, str):
            check_choice("alpha", alpha, ("cv", "cv_1se"))
            dealt = assign_folds(design, 10 if folds is None else folds, generator(rng))
        elif folds is not None or rng is not None:
            raise SurvformulaError("folds= and rng= are for alpha='cv'. Leave them out.")
        else:
            alpha = check_positive("alpha", alpha)

        with single_threaded_blas:
            solver, validation = PathSolver(design, options), None
            grid = solver.default_alphas() if given is None else given
            if isinstance(alpha, str):
                validation = cross_validate(design, options, grid, dealt)
                chosen = validation.best if alpha == "cv" else validation.within_one_se
            else:
                grid = np.union1d(grid[grid > alpha] if given is None else grid, [alpha])[::-1]
                chosen = int(np.argmax(grid == alpha))
            path = solver.path(grid, tight=grid[chosen])

        problems = []
        if solver.constant.any():
            names = listing(design.columns[j] for j in np.flatnonzero(solver.constant))
            problems.append(f"These columns are constant, so their coefficients are zero: {names}.")
        if not (met := path.converged & (validation is None or validation.converged)).all():
            problems.append(
                f"The fit did not converge at {(~met).sum()} of the penalties, the largest being "
                f"{grid[~met][0]:.4g}. Do not use those; give larger alphas=, or a lower L1_wt."
            )
        if validation is not None and 0 < chosen == len(grid) - 1:
            problems.append(
                "Cross-validation chose the smallest penalty tried, so a smaller one may be "
                "better. Give smaller alphas=, or use fit() if the columns are few."
            )
        free = [design.columns[j] for j in np.flatnonzero(~penalised)]
        call = {"alpha": alpha, "L1_wt": L1_wt, "unpenalized": free, "alphas": given, "tol": tol}
        # A generator would give each refit other folds, by the order in which they run.
        call |= {"folds": folds, "rng": rng if isinstance(rng, Integral) else None}
        scale = np.where(solver.constant, 0.0, solver.scale)
        return RegularizedCoxResults(self, options, path, chosen, scale, validation, problems, call)


def _check_model(design: Design, options: CoxOptions) -> None:
    """Refuse all that the path would ignore."""
    if design.penalties:
        raise SurvformulaError(
            f"fit_regularized cannot be combined with {listing(design.penalties)}, which has a "
            "penalty of its own. Use fit(); or write plain terms, ns() or strata() instead."
        )
    if options.transforms:
        raise SurvformulaError(
            "fit_regularized does not take tt() terms. Cut the follow-up with survsplit(), and "
            "give the product with time as a column."
        )
    if asked := asked_of(design):
        raise SurvformulaError(
            f"fit_regularized does not take {asked[0]}=: its model would have to be refitted in "
            "each fold. Use fit(), or give known weights as weights=."
        )
    usual = type(options)(ties="breslow" if options.ties == "breslow" else "efron")
    for field in fields(options):
        if (value := getattr(options, field.name)) != getattr(usual, field.name):
            raise SurvformulaError(
                f"fit_regularized does not take a model with {field.name}={value!r}, which is "
                "for fit(). Leave it out."
            )
    if not design.response.failed.any():
        raise SurvformulaError("There are no events, so there is nothing to fit.")


def _penalised(design: Design, unpenalized: str | Iterable[str] | None) -> Bools:
    known: dict[str, tuple[int, ...]] = {name: (j,) for j, name in enumerate(design.columns)}
    known |= {term.name: term.columns for term in design.terms}
    penalised = np.ones(len(design.columns), dtype=bool)
    if unpenalized is not None:
        several = isinstance(unpenalized, Iterable) and not isinstance(unpenalized, str)
        for name in map(str, unpenalized if several else [unpenalized]):
            if name not in known:
                raise SurvformulaError(
                    f"unpenalized= names {name!r}, which is no term or column of the formula."
                    f"{suggestion(name, known)} Choose from {listing(known)}."
                )
            penalised[list(known[name])] = False
    if not penalised.any():
        raise SurvformulaError("No column is left to penalise. Use fit().")
    return penalised


def _checked_alphas(alphas: ArrayLike) -> Floats:
    values = [check_positive("Each of alphas", each) for each in np.ravel(alphas).tolist()]
    if not values:
        raise SurvformulaError("alphas= is empty. Give positive numbers, or leave it out.")
    return np.unique(values)[::-1]


def check_fit_width(design: Design) -> None:
    """A Cox model may be bound to more columns than Newton's method can take."""
    if len(design.columns) > limits.MAX_DESIGN_COLUMNS:
        raise SurvformulaError(
            f"The design has {len(design.columns):,} columns, past the limit of "
            f"{limits.MAX_DESIGN_COLUMNS:,}. Use fewer terms or levels, put a factor with many "
            "levels in strata(), or select columns with survformula.model(...).fit_regularized()."
        )
