"""What `CoxPH` does with ``ties="exact"`` and ``firth=True``, and what they cannot go with."""

from __future__ import annotations

from typing import cast

from survformula.core.exact_ties import ExactCoxFit
from survformula.core.firth import FirthFit
from survformula.errors import SurvformulaError
from survformula.estimators.cox.equations import fit_cox, sorted_design
from survformula.estimators.cox.fit import CoxOptions, ProportionalFit, Ties
from survformula.estimators.options import is_robust
from survformula.formula.design import Design
from survformula.missing.completed import Completed
from survformula.missing.mechanisms import asked_of


class _Unsaid(str):
    """A default that can be told from the same value given."""


USUAL_TIES = cast(Ties, _Unsaid("efron"))


def tie_rule(ties: Ties, *, firth: bool, split_events: bool) -> Ties:
    """The rule that is used, given the one that was asked for."""
    if firth and ties is not USUAL_TIES and ties != "breslow":
        raise SurvformulaError(
            f"firth=True penalises Breslow's likelihood, so it does not take ties={ties!r}. Leave "
            "ties= out. In matched sets with one case each, the rules for ties agree."
        )
    if firth or (split_events and ties != "exact"):
        return "breslow"
    return "efron" if ties is USUAL_TIES else ties


def check_likelihood(design: Design, options: CoxOptions) -> None:
    """Both need a true likelihood of independent rows, with no other penalty."""
    if not (option := options.own_likelihood):
        return
    instead = "Leave firth= out" if options.firth else "Use ties='efron'"
    if options.transforms:
        raise SurvformulaError(
            f"{option} cannot be combined with tt(). {instead}; or cut the rows with survsplit(), "
            "and give each period's value of the term as a column."
        )
    if design.penalties:
        raise SurvformulaError(
            f"{option} cannot be combined with {next(iter(design.penalties))}: penalised terms and "
            f"frailties are fitted to Efron's or Breslow's plain likelihood. {instead}."
        )
    if asked := asked_of(design):
        raise SurvformulaError(
            f"{option} cannot be combined with {asked[0]}=: it needs a likelihood, which weighted "
            f"rows do not have. {instead}."
        )
    if design.sampling_weighted or (not options.firth and (design.case_weights() != 1).any()):
        raise SurvformulaError(
            f"{option} takes weights only as counts of identical subjects. If they are, give "
            f"weight_type='counts'. {instead} for sampling weights."
        )
    if is_robust(design, options):
        raise SurvformulaError(
            f"{option} has only a model-based covariance, so it takes no clusters, subjects with "
            f"several events, or robust or jackknife cov_type. {instead}; or give "
            "cov_type='nonrobust', and take intervals from bootstrap()."
        )


def fit_own_likelihood(completed: Completed, options: CoxOptions) -> ProportionalFit:
    sets, covariates = sorted_design(completed.design)
    kind = FirthFit if options.firth else ExactCoxFit
    cox = fit_cox(completed.design, options, sets, covariates, kind=kind)
    return ProportionalFit.of(completed, cox, completed.units(sets.order, clustered=False), False)
