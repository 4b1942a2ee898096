"""The curves of every group."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.core.regression_fit import split_by_group
from survformula.errors import SurvformulaError, listing
from survformula.estimators.fit import Quantity
from survformula.estimators.nonparametric.efron import EfronLimit
from survformula.estimators.nonparametric.product_limit import ProductLimit
from survformula.estimators.options import Options, is_robust
from survformula.formula.design import Groups
from survformula.formula.groups import check_group_count, crossed
from survformula.formula.recurrent import TERMINAL
from survformula.inference.band_rules import BandRule
from survformula.inference.hazards import Form
from survformula.inference.units import Units
from survformula.limits import MAX_CURVES
from survformula.missing.completed import Completed


@dataclass(frozen=True, kw_only=True)
class CurveOptions(Options):
    form: Form = "product-limit"
    efron: bool = False
    start_time: float | None = None
    p0: tuple[float, ...] | None = None


class GroupCurves:
    """A `ProductLimit` for each combination of the terms and strata."""

    def __init__(self, completed: Completed, options: CurveOptions) -> None:
        self.completed, design = completed, completed.design
        usual = options.cov_type is None and design.response.kind != "Surv"
        self.robust = usual or is_robust(completed.cohort, options)
        self.groups = groups = crossed(design.groups, design.strata)
        check_group_count(groups, MAX_CURVES)
        self.units = units = completed.units(clustered=self.robust)
        members: list[Ints] = [np.arange(design.nobs) if units.pooled else units.codes]
        if groups is not None:
            members = split_by_group(groups.codes, len(groups.labels))
        if not all(map(len, members)):
            raise SurvformulaError("One of the groups has no rows.")
        if (start := options.start_time) is not None:
            # Only now, since the auxiliary models are for the whole cohort.
            members = [rows[design.response.stop[rows] >= start] for rows in members]
            if gone := [i for i, rows in enumerate(members) if not len(rows)]:
                where = f" in {listing(groups.labels[i] for i in gone)}" if groups else ""
                raise SurvformulaError(
                    f"All follow-up{where} ends before start_time={start:g}. Give an earlier time."
                )
        samples = (self._sample(units, rows, options) for rows in members)
        self.samples = tuple(s if start is None else replace(s, origin=start) for s in samples)
        if options.cov_type == "jackknife":
            self.samples = tuple(each.among(units) for each in self.samples)
        clustered = self.robust and design.clusters is not None
        # Without a terminal event, a mean number of events does not depend on survival.
        recurrent = bool(design.ids and design.ids.recurrent) and TERMINAL not in design.extras
        self.problems = list(_problems(self.samples, groups, clustered, recurrent))

    def _sample(self, units: Units, rows: Ints, options: CurveOptions) -> ProductLimit:
        kind = EfronLimit if options.efron else ProductLimit
        return kind.of(self.completed, units, rows, self.robust, options.form)

    def key_influence(self) -> Floats:
        """As `Fit.key_influence`."""
        return self._key_influence()[self.completed.cohort_units(self.units).codes]

    def _key_influence(self) -> Floats:
        """By unit: on each group's curves, at the quartiles of the event times."""
        response = self.completed.cohort.response
        times = np.quantile(response.stop[response.failed], [0.25, 0.5, 0.75])
        count = len(response.states or response.causes)
        quantities = [Quantity("incidence", k) for k in range(count)]
        parts = []
        for sample in self.samples:
            for quantity in quantities or [Quantity("survival")]:
                parts.append(sample.among(self.units).curve(quantity, times).process.dense())
        return np.hstack(parts)

    def band_rule(self, samples: list[ProductLimit]) -> BandRule:
        """For the curve of one of `samples`, or the difference of two."""
        rule = self.completed.evidence(robust=self.robust).for_curves()
        if self.robust:
            rows = np.bincount(np.concatenate([each.codes for each in samples]))
            return replace(rule, subjects=int(np.count_nonzero(rows)))
        return replace(rule, subjects=sum(each.weights.sum() for each in samples))


def _problems(
    samples: tuple[ProductLimit, ...], groups: Groups | None, clustered: bool, recurrent: bool
) -> Iterator[str]:
    def where(found: list[int]) -> str:
        return f" in {listing(groups.labels[i] for i in found)}" if groups else ""

    if alone := [i for i, s in enumerate(samples) if clustered and not np.ptp(s.codes)]:
        if len(alone) == len(samples):
            raise SurvformulaError(
                "Each curve's rows are in one cluster, so its robust variance would be zero. "
                "Cluster on a column that tells independent subjects apart."
            )
        yield f"All rows{where(alone)} are in one cluster, so those standard errors mean nothing."
    elif lone := [i for i, s in enumerate(samples) if _rests_on_one(s)]:
        yield f"There is only one subject{where(lone)}, so those robust errors mean nothing."
    if stuck := [i for i, s in enumerate(samples) if s.zero_time < s.end and not recurrent]:
        last = max(samples[i].zero_time for i in stuck)
        yield (
            f"Everyone at risk{where(stuck)} fails by time {last:g}, before later rows enter, so "
            "survival stays at zero and those rows do not count. For a curve conditional on "
            "reaching a later time, keep only the rows that stop after it."
        )
    if broken := [i for i, s in enumerate(samples) if i not in stuck and _has_gap(s)]:
        yield (
            f"For part of the follow-up nobody{where(broken)} is at risk. Failures in that gap "
            "cannot be seen, so the curve takes there to be none."
        )


def _rests_on_one(sample: ProductLimit) -> bool:
    return sample.robust and bool(sample.sets.fails.any()) and not np.ptp(sample.codes)


def _has_gap(sample: ProductLimit) -> bool:
    start, stop = sample.sets.start, sample.sets.stop
    if start is None:
        return False
    earliest_of_later = np.minimum.accumulate(start[::-1])[::-1]
    return bool((earliest_of_later[1:] > stop[:-1]).any())
