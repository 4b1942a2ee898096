"""Tables of models: a row for each variable and level, and a group of columns for each model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError, warn
from survformula.formula.selection import with_columns
from survformula.options import checked_options
from survformula.parallel import single_threaded_blas
from survformula.report.grid import label
from survformula.report.paper import Table, fraction, short_pvalue, with_interval
from survformula.report.plots.forest_table import plot_forest_table
from survformula.report.sheet import Sheet
from survformula.results.facts import confidence
from survformula.results.tables.labels import LabelMap, Labels, bare
from survformula.results.tables.terms import (
    Outcome,
    Variable,
    check_intercept,
    is_multi_state,
    is_pooled,
    outcomes_of,
    variables_of,
)

REFERENCE = "Reference"
_CURVED, _VARYING = "Non-linear", "Varies with time"


@dataclass(frozen=True)
class Row:
    variable: str
    level: str = ""
    events: float = np.nan
    n: float = np.nan
    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    pvalue: float = np.nan
    term_pvalue: float = np.nan
    remark: str = ""

    @property
    def effect(self) -> str:
        if self.remark or np.isnan(self.estimate):
            return self.remark
        return with_interval(self.estimate, self.lower, self.upper)


Rows = dict[tuple[str, str], dict[str | None, Row]]
"""By outcome and term, and then by level. None is the term's own line."""


@checked_options
def table(
    fits: Sequence[Any] | Mapping[str, Any],
    names: Sequence[str] | None = None,
    labels: LabelMap = None,
    *,
    alpha: float = 0.05,
) -> Table:
    """Set several models side by side, with a row for each variable and level.

    Parameters
    ----------
    fits : list or dict of results
        A dict's keys name the models.
    names : list of str, optional
        By default "Model 1", "Model 2", ...
    labels, alpha
        As for a result's ``table()``.
    """
    if isinstance(fits, Mapping):
        fits, names = list(fits.values()), list(fits) if names is None else names
    fits = list(fits) if isinstance(fits, list | tuple) else [fits]
    if not fits or not all(hasattr(f, "_effects") or is_pooled(f) for f in fits):
        raise SurvformulaError(
            "table() takes a list of fitted regression models, such as [crude, adjusted]. For "
            "curves, use their own table()."
        )
    names = [f"Model {k + 1}" for k in range(len(fits))] if names is None else names
    if not pd.api.types.is_list_like(names) or not len(set(names)) == len(names) == len(fits):
        raise SurvformulaError(f"names must be a list of {len(fits)} different names, one a fit.")
    naming = Labels(labels)
    models = {label(n): (f, _rows_of(f, naming, alpha)) for n, f in zip(names, fits, strict=True)}
    naming.check()
    notes = [f"{name}: {note}" for name, (fit, _) in models.items() for note in notes_of(fit)]
    return _assemble(models, alpha, notes)


def model_table(results: Any, labels: LabelMap, univariable: bool, alpha: float) -> Table:
    naming = Labels(labels)
    rows, notes = _rows_of(results, naming, alpha), notes_of(results)
    naming.check()
    if not univariable:
        return _assemble({"": (results, rows)}, alpha, notes)
    with single_threaded_blas:
        alone, problems = _univariable(results, naming, alpha)
    for problem in problems:
        warn(problem)
    notes.append("Univariable fits keep the adjusted model's rows, and any strata or weights.")
    models = {"Univariable": (results, alone), "Adjusted": (results, rows)}
    return _assemble(models, alpha, notes + [f"Warning: {each}" for each in problems])


def _rows_of(results: Any, labels: Labels, alpha: float) -> Rows:
    rows: Rows = {}
    for outcome in outcomes_of(results):
        name = outcome.name and labels.find(outcome.name, outcome.name)
        for variable in variables_of(outcome.design):
            rows[name, _key(variable)] = _lines(outcome, variable, labels, alpha)
    if not rows:
        raise SurvformulaError("This fit has no terms to put in a table.")
    return rows


def _key(variable: Variable) -> str:
    """What matches a term between models: ``C(x)`` is the same as a categorical ``x``."""
    name = variable.term.name
    return f"C({bare(name)})" if variable.levels else name


def _lines(
    outcome: Outcome, variable: Variable, labels: Labels, alpha: float
) -> dict[str | None, Row]:
    design, name = outcome.design, variable.name(labels)

    def counts(level: int | None = None) -> tuple[float, float]:
        if is_pooled(outcome.whole):  # The imputed tables differ in them.
            return np.nan, np.nan
        return outcome.counts(design, None if level is None else variable.rows_at(design, level))

    levels = [labels.level(variable.codings[0].recipe.name, each) for each in variable.levels]
    if variable.term.varying:
        return {None: Row(name, "", *counts(), remark=_VARYING)}
    overall = outcome.pvalue(variable.tested)
    if variable.is_basis:
        return {None: Row(name, "", *counts(), term_pvalue=overall, remark=_CURVED)}
    values = outcome.estimates(variable.contrasts, alpha).tolist()
    if len(values) == 1 and not any(coding.levels for coding in variable.codings):
        return {None: Row(name, "", *counts(), *values[0], term_pvalue=values[0][3])}  # type: ignore[misc]
    if len(variable.tested) == 1:
        overall = values[int(variable.contrasts.any(axis=1).argmax())][3]
    lines: dict[str | None, Row] = {None: Row(name, term_pvalue=overall)}
    for k, level in enumerate(levels):
        key = str(variable.levels[k])
        if variable.contrasts[k].any():
            lines[key] = Row(name, level, *counts(k), *values[k], term_pvalue=overall)  # type: ignore[misc]
        else:
            null = float(bool(outcome.part._ratio))
            lines[key] = Row(name, level, *counts(k), null, term_pvalue=overall, remark=REFERENCE)
    if not levels:
        columns = zip(variable.term.columns, variable.column_names(labels, design), strict=True)
        for (j, level), each in zip(columns, values, strict=True):
            lines[design.columns[j]] = Row(name, level, np.nan, np.nan, *each, term_pvalue=overall)  # type: ignore[misc]
    return lines


def _univariable(results: Any, labels: Labels, alpha: float) -> tuple[Rows, list[str]]:
    """Each variable alone. Terms that read the same columns, as x and its square, stay together."""
    if is_pooled(results) or results._design.varying.any() or is_multi_state(results):
        raise SurvformulaError(
            "univariable=True is not available for pooled or multi-state fits, or with tv(). Fit "
            "the smaller models yourself, and set them side by side with survformula.table()."
        )
    check_intercept(results, "univariable=True")
    rows: Rows = {}
    problems = []
    for outcome in outcomes_of(results):
        name = outcome.name and labels.find(outcome.name, outcome.name)
        main = [v for v in variables_of(outcome.design) if len(v.codings) <= 1]
        for variable in main:
            kin = [v for v in main if v is variable or (v.reads and v.reads == variable.reads)]
            kept = [j for v in kin for j in v.term.columns]
            where = f"In the univariable fit of {variable.term.name}"
            try:
                alone = outcome.refit(with_columns(outcome.part._design, kept))
            except SurvformulaError as error:
                raise SurvformulaError(f"{where}: {error}") from None
            own = variables_of(alone.design)[kin.index(variable)]
            rows[name, _key(variable)] = _lines(alone, own, labels, alpha)
            fresh = [w for w in alone.part._warnings if w not in outcome.part._warnings]
            problems += [f"{where}: {each}" for each in fresh]
    return rows, problems


def ratio_of(results: Any) -> tuple[str, str]:
    """The short and the full name of what the model estimates."""
    fit = results._fits[0] if is_pooled(results) else results
    return fit._ratio or "Coefficient", fit._ratio_label if fit._ratio else "Coefficient"


def notes_of(results: Any) -> list[str]:
    """What a reader needs to know about one model's numbers."""
    fit = results._fits[0] if is_pooled(results) else results
    design, (short, full) = fit._design, ratio_of(results)
    facts = [fit._title, *([f"{short}, {full.lower()}"] if short != full else [])]
    if design.response.kind == "Event" and len(outcomes := outcomes_of(fit)) == 1:
        facts[0] += f", cause {design.response.causes[outcomes[0].cause]}"
    unit = "subjects" if design.ids or design.response.start is None else "rows"
    facts.append(f"{design.nsubjects:,} {unit}")
    if design.dropped:
        facts.append("dropped: " + ", ".join(f"{n:,} {why}" for why, n in design.dropped.items()))
    if design.strata is not None:
        facts.append(f"stratified by {', '.join(design.strata.names)}")
    if design.frailty is not None:
        facts.append(f"frailty for {design.frailty.name}")
    if fit.cov_type != "nonrobust":
        facts.append(f"{fit.cov_type} standard errors")
    if is_pooled(results):
        facts.append(f"pooled over {len(results._fits)} imputations")
    notes = ["; ".join(facts) + "."]
    if fit._completed.design.weights is not None or fit._completed.mechanisms:
        notes.append("Counts are unweighted, of the rows with all covariates and of known events.")
    if any(len(v.codings) > 1 for each in outcomes_of(fit) for v in variables_of(each.design)):
        notes.append("A term in an interaction has its effect where the others in it are coded 0.")
    if getattr(fit._options, "transforms", None):
        notes.append("The ratio of a tt() term is for one unit of its function of time.")
        notes.append("A variable that is also in tt() has its own ratio where that function is 0.")
    if getattr(fit, "_exact", False):
        notes.append("With exact ties, OR is the odds ratio of an event among those at risk.")
    fits = results._fits if is_pooled(results) else [fit]
    return notes + [f"Warning: {w}" for f in fits for w in (*f._design.warnings, *f._warnings)]


def _assemble(models: Mapping[str, tuple[Any, Rows]], alpha: float, notes: list[str]) -> Table:
    every = [rows for _, rows in models.values()]
    lines = list(_merged(every))
    counts = [[fraction(row.events, row.n) if row else "" for row in line] for _, _, line in lines]
    # One column of counts serves where the models agree on them.
    shared = all(len(set(filter(None, each))) <= 1 for each in counts)
    columns = [["Variable", *(name for name, _, _ in lines)]]
    if shared and any(map(any, counts)):
        columns.append(["Events/N", *(max(each) for each in counts)])
    spans, left = [("", len(columns))], len(columns)
    for k, (name, (fit, rows)) in enumerate(models.items()):
        own = [line[k] for _, _, line in lines]
        heading = f"{ratio_of(fit)[0]} ({confidence(alpha)} CI)"
        group = [] if shared else [["Events/N", *(each[k] for each in counts)]]
        group.append([heading, *(row.effect if row else "" for row in own)])
        group.append(["p", *(short_pvalue(_shown_pvalue(row, rows)) if row else "" for row in own)])
        columns += group
        spans.append((name, len(group)))
    header, *body = zip(*columns, strict=True)
    indented = frozenset(i for i, (_, inside, _) in enumerate(lines) if inside)
    cells = Sheet("", header, body, indented, spans if any(models) else ())
    if any(_is_joint(lines) for rows in every for lines in rows.values()):
        notes = [*notes, "The p-value beside a variable's name is Wald's test of the whole term."]

    frame = pd.DataFrame(
        {"model": name, "outcome": outcome, **vars(row)}
        for name, (_, rows) in models.items()
        for (outcome, _), term in rows.items()
        for level, row in term.items()
        if level is not None or len(term) == 1
    ).astype({"events": "Int64", "n": "Int64"})
    frame = frame.drop(columns=[c for c in ("model", "outcome") if (frame[c] == "").all()])
    if len(models) > 1:
        return Table(frame, cells, notes)
    ((fit, _),) = models.values()
    short, full = ratio_of(fit)
    shown = [row or Row("") for _, _, (row,) in lines]
    values = np.array([[row.estimate, row.lower, row.upper] for row in shown])
    draw = partial(
        plot_forest_table, sheet=cells, values=values, left=left, xlabel=full, log=short != full
    )
    return Table(frame, cells, notes, draw)


def _is_joint(lines: Mapping[str | None, Row]) -> bool:
    """Whether a term's test is more than that of its one estimate."""
    estimated = sum(not np.isnan(row.pvalue) for row in lines.values())
    return estimated != 1 and not np.isnan(lines[None].term_pvalue)


def _shown_pvalue(row: Row, rows: Rows) -> float:
    joint = any(lines[None] is row and _is_joint(lines) for lines in rows.values())
    return row.term_pvalue if joint else row.pvalue


def _merged(models: Sequence[Rows]) -> Iterator[tuple[str, bool, list[Row | None]]]:
    """Each line's name, whether it is a level, and what each model has on it."""
    keys = dict.fromkeys(key for rows in sorted(models, key=len, reverse=True) for key in rows)
    for outcome in dict.fromkeys(outcome for outcome, _ in keys):
        if outcome:
            yield f"Outcome: {outcome}", False, [None] * len(models)
        for key in (key for key in keys if key[0] == outcome):
            terms = [rows.get(key, {}) for rows in models]
            for level in dict.fromkeys(level for term in terms for level in term):
                line = [term.get(level) for term in terms]
                first = next(row for row in line if row)
                yield first.variable if level is None else first.level, level is not None, line
