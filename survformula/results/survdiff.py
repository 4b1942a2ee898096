"""What `survdiff` returns."""

from __future__ import annotations

from contextlib import suppress
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from survformula.errors import SurvformulaError, listing, warn
from survformula.estimators.nonparametric.rank_scores import Scores
from survformula.estimators.nonparametric.rank_test import RankTest
from survformula.formula import Groups
from survformula.formula.columns import kind_of
from survformula.missing.completed import Completed
from survformula.report import Summary, Table, format_number, format_pvalue
from survformula.results.facts import covariance_fact, covariance_notes, design_facts
from survformula.results.leverage import few_clusters
from survformula.results.scarcity import sandwich_problems, units_in
from survformula.versions import Versioned

_SINGULAR = 1e-10
_TINY = 5
_MOST_PAIRED = 50


class SurvdiffResults(Versioned):
    """A test that groups share one survival curve, or one cumulative incidence.

    Attributes
    ----------
    statistic, pvalue : float
        The χ² statistic and its p-value.
    df : int
        One less than the number of groups, unless some cannot be compared.
    frame : pandas.DataFrame
        By group: rows, and the observed and expected events, summed over strata. With `rho`,
        each event counts by its weight, as in R.
    covariance : pandas.DataFrame
        That of observed minus expected.
    """

    def __init__(self, test: RankTest, title: str) -> None:
        completed, groups, rho, robust = test.completed, test.groups, test.rho, test.robust
        self._test, scores = test, test.scores()
        index = pd.Index(groups.labels, name="group")
        design = completed.cohort
        rows = np.rint(np.bincount(groups.codes, completed.shares)).astype(int)
        self.frame = pd.DataFrame(
            {"rows": rows, "observed": scores.observed, "expected": scores.expected}, index=index
        )
        self.covariance = pd.DataFrame(scores.covariance, index=index, columns=index)
        self.statistic, self.df = _chi_square(scores)
        self.pvalue = float(special.chdtrc(self.df, self.statistic))

        response = design.response
        competing = response.kind == "Event"
        self._title = title
        self._facts = design_facts(design)
        for mechanism in completed.mechanisms:
            self._facts |= mechanism.facts()
        if test.gamma:
            self._facts["Time weight"] = f"S^{rho:g} (1 − S)^{test.gamma:g}, with pooled survival S"
        elif rho:
            base = "(1 − pooled incidence)" if competing else "pooled survival"
            self._facts["Time weight"] = f"{base} to the power {rho:g}"
        self._facts["Variance"] = covariance_fact(design, robust)
        self._notes = [note for each in completed.mechanisms for note in each.notes()]
        self._notes += few_clusters(design) * robust + covariance_notes(design, robust)
        if design.weights is not None or completed.inverse_probabilities is not None:
            self._notes.append("Observed and expected events are weighted; the rows are not.")
        self._warnings = completed.problems()
        if measured := _tiny_groups(completed, groups, robust):
            self._warnings.append(measured)
        elif robust:
            self._warnings += sandwich_problems(completed.measured)
        if self.df < len(index) - 1:
            self._warnings.append(
                f"The test has {self.df} degrees of freedom, not {len(index) - 1}: some groups "
                "are never at risk together, within a stratum, at the time of an event"
                f"{', or there are too few clusters' if design.clusters is not None else ''}."
            )
        for message in self._warnings:
            warn(message)
        self._warnings[:0] = design.warnings

    def tidy(self) -> pd.DataFrame:
        """One row: statistic, df, pvalue."""
        return pd.DataFrame({"statistic": [self.statistic], "df": self.df, "pvalue": self.pvalue})

    def pairwise(self) -> pd.DataFrame:
        """The same test for each pair of groups, on that pair's rows alone.

        Returns
        -------
        pandas.DataFrame
            Indexed by pair: statistic (χ² on 1 df), pvalue, and `holm`, the p-value adjusted for
            the number of pairs by Holm's method. A pair that cannot be compared is NaN.
        """
        labels = self.frame.index
        if len(labels) > _MOST_PAIRED:
            raise SurvformulaError(
                f"pairwise() takes up to {_MOST_PAIRED} groups, not {len(labels)}. Merge some."
            )
        pairs = list(combinations(range(len(labels)), 2))
        statistic = np.array([self._pair_statistic(pair) for pair in pairs])
        pvalue = special.chdtrc(1, statistic)
        order = np.argsort(pvalue)[: np.count_nonzero(~np.isnan(pvalue))]
        holm = np.full(len(pairs), np.nan)
        holm[order] = np.maximum.accumulate(pvalue[order] * np.arange(len(order), 0, -1))
        index = pd.MultiIndex.from_tuples([tuple(labels[list(p)]) for p in pairs], names=["a", "b"])
        return pd.DataFrame(
            {"statistic": statistic, "pvalue": pvalue, "holm": np.minimum(holm, 1.0)}, index
        )

    def _pair_statistic(self, pair: tuple[int, int]) -> float:
        if self.frame["observed"].iloc[list(pair)].sum() > 0:
            scores = self._test.scores(pair)
            with suppress(SurvformulaError):
                return _chi_square(scores)[0]
        warn(
            f"The groups {listing(self.frame.index[list(pair)])} cannot be compared: no event "
            "falls at a time when both are at risk in one stratum."
        )
        return np.nan

    def trend(self, scores: object = None) -> pd.DataFrame:
        """The test for a trend across the groups, in the order of `frame`.

        Parameters
        ----------
        scores : list of numbers, optional
            One for each group, such as its dose. By default 1, 2, 3 and so on.

        Returns
        -------
        pandas.DataFrame
            One row: statistic (χ²), df, pvalue, and z, which is positive if groups with higher
            scores have more events than expected.
        """
        labels = self.frame.index
        try:
            values = np.asarray(range(len(labels)) if scores is None else scores, dtype=float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape != labels.shape or not np.isfinite(values).all() or not np.ptp(values):
            raise SurvformulaError(
                f"scores must be {len(labels)} numbers, not all equal, for the groups "
                f"{listing(labels)} in that order."
            )
        if scores is None and _alphabetical(self._test):
            warn(
                f"The trend runs through the groups in alphabetical order: {listing(labels)}. Give "
                "scores= in that order, or make the column a pandas Categorical in the order meant."
            )
        values = (values - values.mean()) / np.ptp(values)
        covariance = self.covariance.to_numpy()
        variance = values @ covariance @ values
        if variance <= _SINGULAR * np.trace(covariance):
            raise SurvformulaError(
                "Groups with different scores are never at risk together, so there is no trend to "
                "test. Check that the strata do not fix the scores."
            )
        z = values @ (self.frame["observed"] - self.frame["expected"]) / np.sqrt(variance)
        return pd.DataFrame(
            {"statistic": [z**2], "df": 1, "pvalue": special.chdtrc(1, z**2), "z": z}
        )

    def summary(self) -> Summary:
        """What was tested, the observed and expected events, and the result."""
        test = self.tidy().rename(columns={"statistic": "chi2", "pvalue": "p"})
        tables = [Table(self.frame), Table(test)]
        return Summary(self._title, self._facts, tables, self._notes, self._warnings)

    def __repr__(self) -> str:
        result = f"chi2 {format_number(self.statistic)} on {self.df} df"
        pvalue = f"p = {format_pvalue(self.pvalue)}".replace("= <", "< ")
        return f"<{self._title}: {result}, {pvalue}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _alphabetical(test: RankTest) -> bool:
    """Whether three groups or more are of text, and nobody chose their order."""
    groups, design = test.groups, test.completed.cohort
    names = [level[0] for level in groups.levels]
    if len(names) < 3 or not all(isinstance(name, str) for name in names):
        return False
    columns = design.frame(groups.variables)
    folded = [str(name).casefold() for name in names]
    in_order = folded == sorted(folded) or names == sorted(names, key=str)
    return in_order and any(kind_of(column) == "text" for _, column in columns.items())


def _tiny_groups(completed: Completed, groups: Groups, robust: bool) -> str | None:
    """The χ² law fails where many groups expect hardly any event, as with a measured variable."""
    design, count = completed.design, len(groups.labels)
    sizes: np.ndarray
    if design.ids is None:
        sizes = np.bincount(groups.codes, completed.shares if robust else design.weights)
    else:
        sizes = units_in(groups.codes, count, design.ids.codes)
    if (tiny := np.count_nonzero(sizes.round(6) < _TINY)) < max(_TINY, count / 4):
        return None
    return (
        f"{tiny:,} of the {count:,} groups that {listing(groups.names)} makes have fewer than "
        f"{_TINY} subjects, so the p-value can be far too small. For a measured variable, use "
        "survformula.fit, or make a few groups with cut()."
    )


def _chi_square(scores: Scores) -> tuple[float, int]:
    """The quadratic form and its rank, judged on correlations so that small groups count."""
    variance = np.diag(scores.covariance)
    kept = np.flatnonzero(variance > _SINGULAR**2 * max(variance.max(), scores.observed.max() ** 2))
    if len(kept) < 2:
        raise SurvformulaError(
            "The groups cannot be compared: no event falls at a time when two of them are at risk "
            "in one stratum and someone is spared. Check that the strata do not fix the group."
        )
    sd = np.sqrt(variance[kept])
    values, vectors = np.linalg.eigh(scores.covariance[np.ix_(kept, kept)] / np.outer(sd, sd))
    used = values > _SINGULAR * len(kept)
    projected = ((scores.observed - scores.expected)[kept] / sd) @ vectors[:, used]
    return float((projected**2 / values[used]).sum()), int(used.sum())
