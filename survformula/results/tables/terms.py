"""A fit as a reader sees it: outcomes, their variables, and each level against a reference."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from survformula.arrays import Bools, Floats
from survformula.errors import SurvformulaError
from survformula.formula.coding import Coding
from survformula.formula.design import Design, Term
from survformula.inference.curves import student_quantile
from survformula.results.tables.labels import Labels

_BASIS = re.compile(r"\b(pspline|bs|ns|nsk|rcs|cr|cs|cc|poly)\(")


@dataclass(frozen=True, eq=False)
class Outcome:
    """The model of one event, cause or transition."""

    name: str
    part: Any
    """Its own results, with plain coefficient names."""
    whole: Any
    """The results that hold the numbers."""
    first: int = 0
    """Where its coefficients start among those of `whole`."""

    @property
    def design(self) -> Design:
        """The rows that have every covariate."""
        return self.part._completed.measured  # type: ignore[no-any-return]

    @property
    def cause(self) -> int:
        """Under competing risks, its position among the causes."""
        return int(self.part._cause if hasattr(self.part, "_cause") else self.part._options.cause)

    def failed(self, design: Design) -> Bools:
        if design.response.kind != "Event":
            return design.response.failed
        return design.response.outcome == self.cause + 1

    def counts(self, design: Design, rows: Bools | None = None) -> tuple[int, int]:
        """The known events, and the subjects, in some rows of `design`."""
        rows = np.ones(design.nobs, dtype=bool) if rows is None else rows
        n = rows.sum() if design.ids is None else len(np.unique(design.ids.codes[rows]))
        return int(self.failed(design)[rows].sum()), int(n)

    def in_params(self, contrasts: Floats) -> Floats:
        """Rows over the design's columns become rows over the coefficients."""
        matrix = np.zeros((len(contrasts), len(self.whole._params)))
        matrix[:, self.first + self.part._effects] = contrasts[:, ~self.design.varying]
        return matrix

    def estimates(self, contrasts: Floats, alpha: float) -> Floats:
        """For each contrast: its estimate and limits, as ratios if the model has them, and p."""
        whole, matrix = self.whole, self.in_params(contrasts)
        estimate, df = matrix @ whole._params, whole._df(matrix)
        se = np.sqrt(np.maximum(np.sum(matrix @ whole._covariance * matrix, axis=1), 0))
        z = np.divide(estimate, se, out=np.full(len(se), np.nan), where=se > 0)
        margin, p = student_quantile(alpha, df) * se, 2 * special.stdtr(df, -np.abs(z))
        values = np.column_stack([estimate, estimate - margin, estimate + margin, p])
        # A lone coefficient takes the fit's own limits, which need not be Wald's.
        lone = (np.count_nonzero(matrix, axis=1) == 1) & (matrix.sum(axis=1) == 1)
        own = whole.tidy(alpha)[["estimate", "lower", "upper", "pvalue"]].to_numpy()
        values[lone] = own[matrix[lone].argmax(axis=1)]
        if getattr(self.part._options, "firth", False) and not lone.all():
            profiled = whole._constant_contrasts(matrix[~lone], np.zeros((~lone).sum()), alpha)
            values[~lone, 1:] = profiled[["lower", "upper", "pvalue"]].to_numpy()
        if self.part._ratio:
            with np.errstate(over="ignore"):
                values[:, :3] = np.exp(values[:, :3])
        return values

    def pvalue(self, contrasts: Floats) -> float:
        """Of Wald's test that all the contrasts are zero."""
        return float(self.whole._wald_row(self.in_params(contrasts))[2])

    def refit(self, design: Design) -> Outcome:
        options = self.part._options
        fit = type(self.part._model)(design, options)._fit(options)
        return replace(self, part=fit, whole=fit, first=0)


def outcomes_of(results: Any) -> list[Outcome]:
    fit = results._fits[0] if is_pooled(results) else results
    parts = {"": fit}
    if hasattr(type(fit), "transition"):
        pairs = [(fit.states[a], fit.states[b]) for a, b in fit._fit.transitions]
        parts = {f"{a} → {b}": fit.transition(a, b) for a, b in pairs}
    elif hasattr(type(fit), "causes") and callable(getattr(type(fit), "cause", None)):
        parts = {k if isinstance(k, str) else f"Cause {k}": fit.cause(k) for k in fit.causes}
    firsts = np.cumsum([0, *(len(part._params) for part in parts.values())])
    return [
        Outcome(name, parts[name], results, int(k)) for name, k in zip(parts, firsts, strict=False)
    ]


def is_pooled(results: Any) -> bool:
    return hasattr(results, "_fits")


def check_intercept(results: Any, what: str) -> None:
    """After `- 1` a factor stands for the intercept, which a smaller model could lose."""
    if not getattr(results._options, "intercept", True):
        raise SurvformulaError(f"{what} needs a model with an intercept. Remove the '- 1'.")


def is_multi_state(results: Any) -> bool:
    """Whether it is the fit of all transitions, or of one."""
    return hasattr(results._options, "transitions")


@dataclass(frozen=True, eq=False)
class Variable:
    """A term, with the contrasts that a table shows for it."""

    term: Term
    codings: tuple[Coding, ...]
    contrasts: Floats
    """Rows over the design's columns: one for each level of a factor, else for each column."""
    parts: tuple[Any, ...] = ()
    """The layout's parts of each of the term's columns."""
    scores: Floats | None = None
    """For a factor: each level's values in the term's columns."""

    @property
    def levels(self) -> tuple[Hashable, ...]:
        return () if self.scores is None else self.codings[0].levels or ()

    @property
    def tested(self) -> Floats:
        """The contrasts, without the reference level's."""
        return self.contrasts[self.contrasts.any(axis=1)]

    @property
    def reads(self) -> frozenset[str]:
        return frozenset(name for coding in self.codings for name in coding.recipe.columns)

    @property
    def is_basis(self) -> bool:
        return len(self.term.columns) > 1 and bool(_BASIS.search(self.term.name))

    @property
    def is_transformed(self) -> bool:
        return self.term.name.startswith("tt(")

    def rows_at(self, design: Design, level: int) -> Bools:
        assert self.scores is not None
        return (design.x[:, list(self.term.columns)] == self.scores[level]).all(axis=1)

    def name(self, labels: Labels) -> str:
        names = []
        for coding in self.codings:
            name, read = coding.recipe.name, coding.recipe.columns
            if len(read) == 1 and _BASIS.match(name):
                names.append(labels.find(labels.variable(read[0]), name))
            else:
                names.append(labels.variable(name))
        return labels.find(" × ".join(names) or self.term.name, self.term.name)

    def column_names(self, labels: Labels, design: Design) -> list[str]:
        """What tells apart the columns of a term that is no factor."""
        if self.is_transformed:
            return [labels.find(design.columns[j], design.columns[j]) for j in self.term.columns]
        names = []
        for k, j in enumerate(self.term.columns):
            words = []
            for coding, (_, at, full) in zip(self.codings, self.parts[k], strict=True):
                if coding.levels is not None and coding.contrasts is not None:
                    scores = np.eye(len(coding.levels))[at] if full else coding.contrasts[:, at]
                    if np.count_nonzero(scores) == 1 and scores.sum() == 1:
                        words.append(
                            labels.level(coding.recipe.name, coding.levels[scores.argmax()])
                        )
                        continue
                words.append(coding.suffixes[at].strip("[]"))
            default = " × ".join(filter(None, words)) or design.columns[j]
            names.append(labels.find(default, design.columns[j]))
        return names


def variables_of(design: Design) -> list[Variable]:
    identity = np.eye(len(design.columns))
    # A transition with its own terms wraps their spec.
    layout = getattr(design.spec, "terms", design.spec).layout  # type: ignore[union-attr]
    parts_of = dict(zip(layout.columns, layout.parts, strict=True))
    variables = []
    for term in design.terms:
        unit, names = identity[list(term.columns)], [design.columns[j] for j in term.columns]
        # A tt() function with several values numbers them after the column's name.
        parts = tuple(parts_of.get(name) or parts_of[name.rpartition("[")[0]] for name in names)
        codings = tuple(layout.codings[i] for i, _, _ in parts[0])
        variable = Variable(term, codings, unit, parts)
        if len(codings) == 1 and not variable.is_transformed and (levels := codings[0].levels):
            every = np.arange(len(levels))
            scores = np.column_stack(
                [codings[0].column(every, j, full) for ((_, j, full),) in parts]
            )
            if len(np.unique(scores, axis=0)) == len(levels):
                # The level coded by zeros; or the first, under contrasts that have none.
                reference = scores[np.argmin(scores.any(axis=1))]
                variable = replace(variable, contrasts=(scores - reference) @ unit, scores=scores)
        variables.append(variable)
    return variables
