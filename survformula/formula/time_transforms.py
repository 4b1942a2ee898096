"""`tt()` terms: covariates that are a function of a column and of the time at risk."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from survformula import limits
from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, UnavailableError, listing
from survformula.formula.design import Design, Term
from survformula.formula.expression import Expression, compile_expression
from survformula.formula.snapshot import dumps, snapshot
from survformula.formula.terms import Terms
from survformula.formula.tokens import split, tokenize

TT = "tt()"
OTHER_ROUTES = (
    "tv(x) estimates an effect that changes with time, and survsplit() makes (start, stop) rows "
    "on which any function of time is a column"
)
Function = Callable[[Floats, Floats], Any]


def is_transformed(expression: Expression) -> bool:
    """Whether the expression is one call of `tt`."""
    if not expression.source.startswith("tt"):
        return False
    tokens = tokenize(expression.source)
    return len(tokens) == 2 and tokens[0].text == "tt" and tokens[1].kind == "("


def unwrapped(terms: Terms) -> Terms:
    """The terms, with each `tt(x)` keeping its name but giving the values of x."""
    inner = {}
    for outer in filter(is_transformed, terms.factors):
        first, *others = split(tokenize(outer.source)[1].inside, ",")
        if others or not first:
            raise SurvformulaError(
                f"Cannot use {outer.name}: tt() takes one column or expression. The function is "
                "an option, as in tt=lambda x, t: x * np.log(t)."
            )
        if any(outer in p.factors and len(p.factors) > 1 for p in terms.products):
            raise SurvformulaError(
                f"{outer.name} cannot be part of an interaction. Put the product inside it, as in "
                "tt(x * z)."
            )
        inner[outer] = replace(compile_expression(first), name=outer.name, key=outer.key)
    if not inner:
        return terms

    def swapped(factors: tuple[Expression, ...]) -> tuple[Expression, ...]:
        return tuple(inner.get(factor, factor) for factor in factors)

    products = tuple(replace(p, factors=swapped(p.factors)) for p in terms.products)
    return replace(terms, products=products, factors=swapped(terms.factors))


@dataclass(frozen=True, eq=False)
class Transform:
    """The user's function for one column, and the design columns that its values fill."""

    name: str
    function: Function
    columns: tuple[str, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (dumps(vars(self)),)

    def __call__(self, x: Floats, t: Floats) -> Floats:
        """A row for each pair of `x` and `t`."""
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(x.copy(), t.copy()), dtype=float)
        except Exception as error:
            raise SurvformulaError(
                f"The tt= function failed for {self.name}, with {type(error).__name__}: {error}. "
                "It gets two arrays of numbers, x and t, so write np.log(t) and np.where(...)."
            ) from error
        shape = values.shape
        values = values[:, None] if values.ndim == 1 else values
        widths = (len(self.columns),) if self.columns else range(1, limits.MAX_DESIGN_COLUMNS)
        if values.ndim != 2 or len(values) != len(x) or values.shape[1] not in widths:
            raise SurvformulaError(
                f"The tt= function gave {self.name} the shape {shape} for {len(x):,} values of x "
                "and t. Return a value for each, or a row of fixed width, as np.column_stack does."
            )
        if not np.isfinite(values).all():
            i = np.isfinite(values).all(axis=1).argmin()
            raise SurvformulaError(
                f"The tt= function is not finite for {self.name} at x = {x[i]:g} and t = {t[i]:g}. "
                "It needs a value at every event time: np.log(t + 1) has one at zero."
            )
        return values


def _restore(state: bytes) -> Transform:
    return Transform(**pickle.loads(state))


def values_at(design: Design, transforms: Sequence[Transform], rows: Ints, times: Floats) -> Floats:
    """The covariates of `rows`, each at its time."""
    x = np.ascontiguousarray(design.x[rows])
    for transform in transforms:
        if transform.columns[0] in design.columns:
            j = design.columns.index(transform.columns[0])
            x[:, j : j + len(transform.columns)] = transform(x[:, j], times)
    return x


def no_predictions() -> NoReturn:
    raise UnavailableError(
        "A fit with tt() has no predictions, curves or baseline, since its covariates change at "
        f"every event time. For those, {OTHER_ROUTES}."
    )


@dataclass(frozen=True, eq=False)
class _NoNewData:
    """A `Spec` for covariates that new data alone do not settle."""

    layout: Any
    """That of the terms as written, from which a table names their levels."""

    def encode(self, newdata: object, *, require_strata: bool = True) -> NoReturn:
        no_predictions()


def with_transforms(
    design: Design, terms: Terms, given: object
) -> tuple[Design, tuple[Transform, ...]]:
    """Give each `tt()` term a column for each that its function returns. All of them hold x."""
    names = [factor.name for factor in terms.factors if is_transformed(factor)]
    if not names and given is None:
        return design, ()
    functions = dict(zip(names, _functions(names, given), strict=True))
    if design.penalties:
        raise SurvformulaError(
            f"tt() cannot be combined with {listing(design.penalties)}. Instead, {OTHER_ROUTES}."
        )
    failed = design.response.failed
    columns: list[str] = []
    sources, laid_out, transforms = [], [], []
    for term in design.terms:
        first = len(columns)
        for j in term.columns:
            made = [design.columns[j]]
            if term.name in functions:
                transform = Transform(made[0], functions[term.name])
                width = transform(design.x[failed, j], design.response.stop[failed]).shape[1]
                made = [f"{made[0]}[{k + 1}]" for k in range(width)] if width > 1 else made
                transforms.append(replace(transform, columns=tuple(made)))
            columns += made
            sources += [j] * len(made)
        laid_out.append(Term(term.name, tuple(range(first, len(columns)))))
    limits.check_design_size(design.nobs, len(columns))
    x, spec = design.x[:, sources], _NoNewData(design.spec.layout)  # type: ignore[attr-defined]
    design = replace(design, x=x, columns=tuple(columns), terms=tuple(laid_out), spec=spec)
    return design, tuple(transforms)


def _functions(names: list[str], given: object) -> list[Function]:
    if not names:
        raise SurvformulaError(
            "tt= is given, but the formula has no tt() term. Add one, as in '~ x + tt(x)'."
        )
    functions: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not all(map(callable, functions)):
        raise SurvformulaError(
            f"{names[0]} needs tt= to be a function of the column and the time, such as "
            f"tt=lambda x, t: x * np.log(t), not {given!r}."
        )
    if len(functions) not in (1, len(names)):
        raise SurvformulaError(
            f"tt= has {len(functions)} functions for the terms {listing(names)}. Give one for "
            "all, or one for each."
        )
    return [snapshot(function) for function in functions] * (len(names) // len(functions))
