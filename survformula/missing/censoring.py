"""From `censoring_model=` to the censoring distribution, and what a summary says about it."""

from __future__ import annotations

from survformula.core.censoring import Censoring
from survformula.errors import SurvformulaError
from survformula.formula.design import Design
from survformula.missing.auxiliary import ModelReport

OPTION = "censoring_model"


def fit_censoring(design: Design, *, failures_first: bool = True) -> Censoring:
    """Kaplan–Meier by default or for "~ 1 | g"; Cox when the formula has terms."""
    model = design.auxiliary.get(OPTION)
    groups = model.groups if model else None
    first = int(model is not None and model.columns[:1] == ("Intercept",))
    try:
        return Censoring(
            design.response.stop,
            design.response.outcome == 0,
            design.weights,
            groups.codes if groups else None,
            len(groups.labels) if groups else 1,
            x=model.x[:, first:] if model else None,
            names=model.columns[first:] if model else (),
            failures_first=failures_first,
        )
    except SurvformulaError as error:
        raise SurvformulaError(f"In {OPTION}: {error}") from None


def censoring_fact(design: Design, censoring: Censoring) -> str:
    model = design.auxiliary.get(OPTION)
    if model is not None and censoring.cox is not None:
        return f"Cox model, {model.formula}"
    by = f" by {', '.join(model.groups.names)}" if model and model.groups else ""
    return f"Kaplan–Meier{by}"


def censoring_problems(censoring: Censoring) -> list[str]:
    return [f"In {OPTION}: {each}" for each in censoring.cox.problems()] if censoring.cox else []


def censoring_report(design: Design, censoring: Censoring) -> ModelReport | None:
    """None under Kaplan–Meier, which has no coefficients."""
    if censoring.cox is None:
        return None
    model, cox = design.auxiliary[OPTION], censoring.cox
    names = cox.covariates.names
    first = len(model.columns) - len(names)
    terms = {term.name: [j - first for j in term.columns] for term in model.terms}
    facts = {
        "Formula": model.formula,
        "Rows": f"{design.nobs:,}",
        "Censored": f"{int(censoring.sets.fails.sum()):,}",
        "Ties": "Breslow",
        "Covariance": "model-based",
    }
    return ModelReport(OPTION, cox.params, cox.covariance, names, terms, facts, "HR")
