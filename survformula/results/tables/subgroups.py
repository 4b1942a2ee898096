"""One effect within each subgroup, with tests of interaction."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from survformula.arrays import Bools, Ints
from survformula.errors import SurvformulaError, suggestion, warn
from survformula.formula import parse
from survformula.formula.columns import levels_in
from survformula.formula.design import Design
from survformula.formula.scope import Scope
from survformula.formula.selection import with_columns
from survformula.formula.table import read_table
from survformula.formula.variables import evaluate
from survformula.inference.constraints import wald_pvalue, wald_statistic
from survformula.options import checked_options
from survformula.parallel import single_threaded_blas
from survformula.report.paper import Table, fraction, short_pvalue
from survformula.report.plots.forest_table import plot_forest_table
from survformula.report.sheet import Sheet
from survformula.results.facts import confidence
from survformula.results.tables.exposure import estimable_in, exposure_in, without_idle_parts
from survformula.results.tables.labels import LabelMap, Labels
from survformula.results.tables.models import Row, notes_of, ratio_of
from survformula.results.tables.terms import (
    Outcome,
    check_intercept,
    is_multi_state,
    outcomes_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEVELS = 30
_OVERALL = "Overall"


@dataclass(eq=False)
class _Subgroup:
    by: str
    level: Hashable
    rows: Bools
    records: list[dict[str, Any]] = field(default_factory=list)
    """One for each contrast of the exposure."""
    fit: Outcome | None = None
    kept: Sequence[int] = ()
    """The design columns in `fit`."""
    fitted: Bools | None = None
    """The rows in `fit`."""


class Subgroups:
    """An effect in each subgroup, from ``results.subgroups()``.

    The model is fitted again within each subgroup, so each has its own baseline and its own
    coefficients for the other terms. The test of interaction is Wald's test that the subgroups of
    one variable have the same effect.
    """

    def __init__(self, results: Any, exposure: str, by: object, alpha: float) -> None:
        if is_multi_state(results):
            raise SurvformulaError(
                "subgroups() is not available for multi-state fits. Fit a Cox model to the rows at "
                "risk of one transition, and ask that."
            )
        check_intercept(results, "subgroups()")
        outcomes = outcomes_of(results)
        if len(outcomes) > 1:
            raise SurvformulaError(
                "This fit has several causes. Ask one of them, with cause(k).subgroups()."
            )
        self._outcome, self._alpha = outcomes[0], alpha
        self._design: Design = results._design
        self._exposure = exposure_in(self._design, exposure)
        self._notes: list[str] = []
        self._problems: list[str] = []
        names: list[Any] = list(by) if pd.api.types.is_list_like(by) else [by]  # type: ignore[call-overload]
        if not names or not all(isinstance(name, str) for name in names):
            raise SurvformulaError("by must name one or more columns, as in by=['sex', 'stage'].")
        partitions = {name: self._partition(name) for name in names}
        everyone = _Subgroup(_OVERALL, "", np.ones(self._design.nobs, dtype=bool))
        everyone.fit, everyone.kept = self._outcome, range(len(self._design.columns))
        self._record(everyone, [""] * len(self._exposure.tested))
        records = everyone.records
        with single_threaded_blas:
            for name, (codes, levels) in partitions.items():
                groups = [_Subgroup(name, each, codes == k) for k, each in enumerate(levels)]
                groups = [group for group in groups if group.rows.any()]
                for group in groups:
                    self._record(group, self._fit(group))
                for k in range(len(self._exposure.tested)):
                    pvalue = self._interaction(groups, k)
                    records += [g.records[k] | {"interaction_pvalue": pvalue} for g in groups]
        frame = pd.DataFrame(records).sort_values("_contrast", kind="stable", ignore_index=True)
        self._frame = frame
        for problem in self._problems:
            warn(problem)

    def _partition(self, name: str) -> tuple[Ints, list[Hashable]]:
        design, source = self._design, self._design.source
        if name in source.names:
            column, reads = design.frame([name])[name], {name}
        elif name.isidentifier():
            raise SurvformulaError(
                f"by= names {name!r}, which is not a column of the data."
                f"{suggestion(name, source.names)}"
            )
        else:
            factors = parse(f"Surv(time) ~ I({name})").right.terms.factors
            table = read_table(dict(source.read) if source.data is None else source.data)
            variable = evaluate(factors[0], Scope(table))
            column, reads = variable.column.take(design.positions), set(variable.inputs)
        if reads & design.response.variables:
            raise SurvformulaError(f"{name!r} reads the outcome, so it cannot define subgroups.")
        if self._exposure.levels and reads == self._exposure.reads:
            raise SurvformulaError(f"{name!r} is the exposure, so it cannot define subgroups.")
        codes, levels = levels_in(column)
        count = len(np.unique(codes[codes >= 0]))
        if not 2 <= count <= _MOST_LEVELS:
            advice = f" Group it, as in by=['{name} >= 65'], or with cut()." * (count > 2)
            raise SurvformulaError(
                f"Subgroups need from 2 to {_MOST_LEVELS} values, and {name!r} has {count:,} in "
                f"the fitted rows.{advice}"
            )
        if missing := int((codes < 0).sum()):
            self._notes.append(f"{name} is missing in {missing:,} rows, which its subgroups omit.")
        return codes, list(levels)

    def _fit(self, group: _Subgroup) -> list[str]:
        """Fit the subgroup. For each contrast, return why it has no estimate, or nothing."""
        design, exposure = self._design, self._exposure
        failed, rows = self._outcome.failed(design), group.rows.copy()
        if not failed[rows].any():
            return ["No events"] * len(exposure.tested)
        remarks = [""] * len(exposure.tested)
        arms = [exposure.rows_at(design, k) for k in range(len(exposure.levels))]
        if arms:
            reference = int(exposure.contrasts.any(axis=1).argmin())
            firth = getattr(self._outcome.part._options, "firth", False)  # It is finite even so.
            empty = [not (arm & rows & (failed | firth)).any() for arm in arms]
            others = [k for k in range(len(arms)) if k != reference]
            remarks = ["No events in an arm" * (empty[k] or empty[reference]) for k in others]
            # An arm without events has an infinite coefficient, and so no bearing on the rest.
            for arm in (arm for arm, gone in zip(arms, empty, strict=True) if gone):
                rows &= ~arm
        if all(remarks):
            return remarks
        part = without_idle_parts(design.take(np.flatnonzero(rows)), self._outcome.part)
        kept, estimable = estimable_in(part, exposure.tested, self._outcome.part)
        remarks = [r or "Not estimable" * (not e) for r, e in zip(remarks, estimable, strict=True)]
        if all(remarks):
            return remarks
        where = f"In the subgroup {group.by}={group.level}"
        try:
            group.fit, group.kept = self._outcome.refit(with_columns(part, kept)), kept
        except SurvformulaError as error:
            self._problems.append(f"{where}: {error}")
            return [remark or "Not estimable" for remark in remarks]
        self._problems += [f"{where}: {each}" for each in group.fit.part._warnings]
        group.fitted = rows
        return remarks

    def _record(self, group: _Subgroup, remarks: Sequence[str]) -> None:
        design, exposure = self._design, self._exposure
        compared = np.flatnonzero(exposure.contrasts.any(axis=1))
        counted = group.rows if design.incomplete is None else group.rows & ~design.incomplete
        for k, remark in enumerate(remarks):
            values, rows, arms = [np.nan] * 4, counted, {}
            if not remark and group.fit is not None:
                contrast = exposure.tested[[k]][:, list(group.kept)]
                values = group.fit.estimates(contrast, self._alpha)[0].tolist()
            if exposure.levels:
                pair = int(compared[k]), int(exposure.contrasts.any(axis=1).argmin())
                treated, control = (rows & exposure.rows_at(design, j) for j in pair)
                arms = {"exposed": exposure.levels[pair[0]], "reference": exposure.levels[pair[1]]}
                for name, arm in (("exposed", treated), ("reference", control)):
                    events, n = self._outcome.counts(design, arm)
                    arms |= {f"events_{name}": events, f"n_{name}": n}
                rows = treated | control
            events, n = self._outcome.counts(design, rows)
            group.records.append(
                {"_contrast": k, "variable": group.by, "level": group.level}
                | {"events": events, "n": n, **arms}
                | dict(zip(("estimate", "lower", "upper", "pvalue"), values, strict=True))
                | {"interaction_pvalue": np.nan, "remark": remark}
            )

    def _interaction(self, groups: Sequence[_Subgroup], k: int) -> float:
        """Wald's test that contrast `k` is the same in the subgroups that have an estimate."""
        fits = [(g, g.fit) for g in groups if g.fit is not None and not g.records[k]["remark"]]
        if len(fits) < 2:
            return np.nan
        rows = [fit.in_params(self._exposure.tested[[k]][:, list(g.kept)]) for g, fit in fits]
        pairs = [(row, fit.whole) for row, (_, fit) in zip(rows, fits, strict=True)]
        estimates = np.concatenate([row @ whole._params for row, whole in pairs])
        covariance = np.diag([(row @ whole._covariance @ row.T).item() for row, whole in pairs])
        design, whole = self._design, self._outcome.whole
        units = design.frailty.codes if design.frailty else design.clusters
        if units is not None and (design.frailty or whole._robust):
            members = [np.unique(units[g.fitted]) for g, _ in fits]
            if sum(map(len, members)) > len(np.unique(np.concatenate(members))):
                if whole.cov_type != "robust" or design.frailty:
                    self._notes.append(
                        f"The subgroups of {groups[0].by} share clusters, so with a frailty or the "
                        "jackknife they get no test. Put the interaction in the formula instead."
                    )
                    return np.nan
                # A cluster in two subgroups ties their estimates together.
                influence = np.zeros((units.max() + 1, len(fits)))
                for j, (row, each) in enumerate(pairs):
                    influence[members[j], j] = each._fit.uncertainty.influence @ row[0]
                covariance = influence.T @ influence
        steps = np.diff(np.eye(len(fits)), axis=0)
        statistic, df = wald_statistic(steps @ estimates, steps @ covariance @ steps.T)
        return float(wald_pvalue(statistic, df, min(each._df(row).item() for row, each in pairs)))

    def tidy(self) -> pd.DataFrame:
        """A row for everyone, then one for each subgroup; for each level against the reference.

        Columns variable, level, events, n, estimate, lower, upper, pvalue, interaction_pvalue and
        remark, which says why an estimate is missing. Estimates are ratios where the model has
        them. A factor's two levels, and their own counts, come before the estimate.
        """
        return self._frame.drop(columns="_contrast")

    @checked_options
    def table(self, labels: LabelMap = None) -> Table:
        """The table for a paper. `labels` is as for a result's ``table()``."""
        naming, exposure, results = Labels(labels), self._exposure, self._outcome.whole
        name, (short, full) = exposure.name(naming), ratio_of(results)
        arms = {each: naming.level(exposure.term.name, each) for each in exposure.levels}
        several = len(exposure.tested) > 1
        counts = ["Events/N"]
        if arms:
            first = self._frame.iloc[0]
            counts = ["Exposed" if several else arms[first["exposed"]], arms[first["reference"]]]
        header = ["Subgroup", *counts, f"{short} ({confidence(self._alpha)} CI)", "p, interaction"]
        body: list[list[str]] = []
        values: list[Sequence[float]] = []
        indented, overall = set(), []

        def add(*cells: str, p: float = np.nan, drawn: Sequence[float] = (np.nan,) * 3) -> None:
            body.append([*cells, *[""] * (len(header) - 1 - len(cells)), short_pvalue(p)])
            values.append(drawn)

        previous = None
        for row in self._frame.to_dict("records"):
            numbers = {key: row[key] for key in ("estimate", "lower", "upper")}
            if row["level"] == "" and row["variable"] == _OVERALL:
                overall.append(len(body))
                title = _OVERALL + (f", {arms[row['exposed']]}" if several else "")
            else:
                if row["variable"] != previous:
                    add(naming.variable(row["variable"]), p=row["interaction_pvalue"])
                indented.add(len(body))
                title = naming.level(row["variable"], row["level"])
            previous = row["variable"]
            ends = ("_exposed", "_reference") if arms else ("",)
            sizes = [fraction(row[f"events{end}"], row[f"n{end}"]) for end in ends]
            effect = Row("", **numbers, remark=row["remark"]).effect
            add(title, *sizes, effect, drawn=list(numbers.values()))
        naming.check()
        cells = Sheet("", header, body, frozenset(indented))
        against = f"{name} against {counts[-1]}" if arms else f"one unit more of {name}"
        if arms and not several:
            against = f"{counts[0]} against {counts[1]}"
        notes = [
            f"The effect of {against}, fitted within each subgroup. Counts are events/N.",
            *notes_of(results),
            *self._notes,
            *(f"Warning: {each}" for each in self._problems),
        ]
        layout = {"left": 1 + len(counts), "xlabel": full, "log": short != full, "overall": overall}
        draw = partial(plot_forest_table, sheet=cells, values=np.array(values), **layout)  # type: ignore[arg-type]
        return Table(self.tidy(), cells, notes, draw)

    @checked_options
    def plot(self, ax: Axes | None = None, *, labels: LabelMap = None) -> Axes:
        """Draw the forest plot, with the counts and numbers beside it, and return the axes."""
        return self.table(labels).plot(ax)

    def _repr_html_(self) -> str:
        return self.table().as_html()

    def __repr__(self) -> str:
        return self.table().as_text()
