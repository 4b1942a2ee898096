"""MultiStateCox: the model and its options."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, Literal, Self, Unpack

from survformula.core.newton import MAXITER, TOL
from survformula.errors import SurvformulaError
from survformula.estimators.options import CovType
from survformula.estimators.states.fit import MultiStateFit, MultiStateOptions
from survformula.formula.design import Design
from survformula.formula.transitions import (
    name_transition,
    observed_transitions,
    own_terms,
    with_own_terms,
)
from survformula.models.base import Missing, Model
from survformula.models.declarations import TV, Takes
from survformula.models.shared_options import SharedOptions, mechanism_settings, with_shared_options
from survformula.options import checked_options
from survformula.results.multi_state import MultiStateCoxResults


class MultiStateCox(Model[MultiStateOptions, MultiStateCoxResults]):
    """A Cox model for the hazard of each observed transition, with one joint covariance.

    Each transition has its own baseline and coefficients, and is fitted to the rows in the state
    that it leaves. Time runs on from the origin; it does not restart at a transition.

    References
    ----------
    Andersen, P. K., Hansen, L. S. and Keiding, N. (1991). Non- and semi-parametric estimation of
    transition probabilities from censored observation of a non-homogeneous Markov process.
    *Scandinavian Journal of Statistics* 18, 153–167.
    """

    _takes = Takes(
        "State",
        refuses={
            TV: "its hazards are proportional. For one transition, fit Surv(start, stop, to == "
            "...) with tv() to the rows in the state that it leaves.",
        },
    )
    _estimator, _results = MultiStateFit, MultiStateCoxResults

    @classmethod
    @checked_options
    @with_shared_options
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        censored: Hashable | None = 0,
        from_state: object = None,
        transitions: Mapping[tuple[Any, Any], str] | None = None,
        ties: Literal["efron", "breslow"] = "breslow",
        weights: object = None,
        cluster: object = None,
        missing: Missing = "drop",
        cov_type: CovType | None = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        **shared: Unpack[SharedOptions],
    ) -> Self:
        """Bind a formula to data.

        Parameters
        ----------
        formula : str
            Such as ``"State(start, stop, to) ~ age + sex | site"``, which needs `id`, or
            ``"State(time, to) ~ age"``. `to` is the state entered at the end of the row.
        data : table
            A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
        censored : number or str
            The value of `to` in a row that ends without a transition, or None if there is none.
        from_state : column name or array, optional
            The state in which each row starts. By default everyone starts in "entry".
        transitions : dict, optional
            Such as ``{("ill", "dead"): "~ age + onset"}``: terms that replace the formula's for
            one transition. They need to be known only in the state that it leaves. The formula's
            strata and offset still apply.
        ties : {"breslow", "efron"}
            The rule for tied event times. The default is R's for multi-state models.
        weights, cluster : column name or array, optional
            Case weights, and the groups of subjects that are not independent.
        missing : {"drop", "raise"}
            What to do about rows with a missing value. Dropped rows are counted in the summary.
        cov_type : {"robust", "nonrobust", "jackknife"}, optional
            By default robust, by subject, as in R.
            "jackknife" is for few clusters, a thin sample or extreme rows: it refits without each
            influential unit, and takes Student's t.
        maxiter, tol
            The most Newton steps, and the step size, on standardised covariates, that ends them.
        """
        design = cls._bind(
            formula,
            data,
            shared,
            censored=censored,
            from_state=from_state,
            weights=weights,
            cluster=cluster,
            missing=missing,
            remedies={"stratum": ""},
        )
        if transitions is not None:
            if shared.get("covariate_model") is not None:
                raise SurvformulaError(
                    "covariate_model= predicts the columns of the main formula alone, so it does "
                    "not go with transitions=. Leave out one of them."
                )
            design = with_own_terms(design, data, transitions, missing)
        options = MultiStateOptions(
            ties=ties,
            transitions=observed_transitions(design.response),
            cov_type=cov_type,
            maxiter=maxiter,
            tol=tol,
            **mechanism_settings(shared),
        )
        return cls(design, options)

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients, transition after transition: "entry->death:age"."""
        design = self._design
        return [
            f"{name_transition(design.response.states, transition)}:{column}"
            for transition in self._options.transitions
            for column in (own_terms(design, transition) or design).columns
        ]

    @staticmethod
    def _for_transition(design: Design, options: MultiStateOptions) -> Transition:
        return Transition(design, options)


class Transition(Model[MultiStateOptions, Any]):
    """The rows and terms of one transition. It is fitted only as part of a `MultiStateCox`."""

    def _fit(self, options: MultiStateOptions) -> Any:
        raise SurvformulaError("A transition is fitted with the others. Refit the whole model.")
