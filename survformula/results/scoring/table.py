"""From outcomes and predictions to the table of scores."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from survformula._ext import group_sums
from survformula.arrays import Floats, Ints
from survformula.core.accuracy import Horizon, Measure, Outcomes
from survformula.errors import SurvformulaError, listing, warn
from survformula.formula.design import UNKNOWN, Design
from survformula.inference.curves import normal_quantile
from survformula.missing.censoring import OPTION, censoring_problems, fit_censoring
from survformula.options import check_choice, check_times, match_times
from survformula.results.leverage import FEW_CLUSTERS
from survformula.results.scoring.risks import Predictions, RiskModel
from survformula.results.scoring.sample import event_code
from survformula.results.scoring.states import Stays

METRICS = ("brier", "ipa", "auc", "concordance", "uno", "calibration_slope", "observed_expected")
Metrics = str | Sequence[str] | None

_RANGES = {"ipa": (-np.inf, 1.0), "calibration_slope": (-np.inf, np.inf)}
_LEAST_UNCENSORED = 0.05
_FEWEST = 5


class Scorer:
    """The rows to score, with the times and metrics asked for."""

    def __init__(
        self,
        design: Design,
        cause: Hashable | None,
        times: object,
        metrics: Metrics,
        *,
        stays: Stays | None = None,
        folds: Ints | None = None,
        pool: Callable[[Floats], Floats] | None = None,
    ) -> None:
        """`pool` turns the rows' influence into the units'; by default it sums over clusters."""
        response = design.response
        event = response.outcome == event_code(response, cause)
        self._stays = None if stays is None or stays.final else stays
        """Of a state that subjects leave."""
        changes = response.stop[event]
        if self._stays is not None:
            changes = np.concatenate([self._stays.start, self._stays.stop])
        if not len(changes):
            raise SurvformulaError("There are no events among the rows to score.")
        if (response.outcome == UNKNOWN).any():
            raise SurvformulaError("Rows of unknown status or cause cannot be scored.")
        if design.nclusters == 1:
            raise SurvformulaError("All rows are in one cluster, so the errors would be zero.")
        if 0 < design.nclusters < min(FEW_CLUSTERS, design.nobs):
            warn(
                f"With {design.nclusters} clusters, the scores' robust standard errors tend to be "
                "too small."
            )
        self._design, self._pool = design, pool or self._by_cluster
        self.metrics = _chosen(metrics, OPTION in design.auxiliary, self._stays is not None)
        censoring = fit_censoring(design)
        for problem in censoring_problems(censoring):
            warn(problem)
        blocks = np.zeros(design.nobs, dtype=np.intp) if folds is None else folds
        competing = (response.outcome > 0) & ~event
        self.outcomes = Outcomes(
            response.stop, event, competing, design.case_weights(), censoring, blocks
        )
        if times is None:
            times = np.quantile(
                changes[changes > 0] if self._stays else changes, 0.5, method="lower"
            )
        self.times = np.unique(check_times(times))
        if not len(self.times):
            raise SurvformulaError("times= is empty. Give one time or more.")
        self.matched = match_times(self.times, np.sort(np.append(response.stop, changes)))
        """The `times`, equal to any follow-up time that only rounding parts them from."""
        if self.metrics != ["concordance"]:
            for time in self.matched:
                self._check_support(time)

    def times_for(self, model: RiskModel) -> Floats:
        """No time, if a ranking by the linear predictor is all that is needed."""
        return self.times[: 0 if self.metrics == ["concordance"] and model.ranking else None]

    def horizon(self, time: float, outcomes: Outcomes | None = None) -> Horizon:
        cases = self._stays.at(time) if self._stays else None
        return Horizon(outcomes or self.outcomes, time, cases)

    def _check_support(self, time: float) -> None:
        stop, event = self.outcomes.stop, self.outcomes.event
        if time >= stop.max():
            raise SurvformulaError(
                f"Nobody in the data to score is followed past {time:g}: follow-up ends at "
                f"{stop.max():g}. Choose an earlier time."
            )
        cases = np.count_nonzero(self._stays.at(time) if self._stays else event & (stop <= time))
        if self._stays and not cases:
            raise SurvformulaError(f"Nobody is in the state at time {time:g}. Choose another time.")
        if not cases:
            raise SurvformulaError(
                f"There is no event to score by time {time:g}: the first is at "
                f"{stop[event].min():g}. Choose a later time."
            )
        least = self.outcomes.censoring.at(time).min()
        if not least > 0:
            raise SurvformulaError(
                f"Under {OPTION}=, some rows have no chance of being uncensored at time {time:g}, "
                "so nobody can stand for them. Choose an earlier time, or a simpler model."
            )
        followed = np.count_nonzero(stop > time)
        if least < _LEAST_UNCENSORED:
            warn(
                f"The chance of being uncensored at time {time:g} is as low as {least:.2g}, so a "
                "few rows decide the scores, and their errors are unreliable. Choose an earlier "
                "time."
            )
        elif min(cases, followed) < _FEWEST:
            warn(
                f"At time {time:g} the scores rest on {cases:,} events and {followed:,} rows still "
                "followed, so their errors are unreliable. Choose another time."
            )

    def _by_cluster(self, influence: Floats) -> Floats:
        if self._design.clusters is None:
            return influence
        pooled = np.zeros((self._design.nclusters, influence.shape[1]))
        group_sums.add_by_code(pooled, self._design.clusters, np.ascontiguousarray(influence))
        return pooled

    def error(self, influence: Floats) -> float:
        return float(np.linalg.norm(self._pool(influence[:, None])))

    def _measures(self, models: list[Predictions]) -> Iterator[tuple[str, float, list[Measure]]]:
        timed = [metric for metric in self.metrics if metric != "concordance"]
        for k, time in enumerate(self.times if timed else ()):
            horizon = self.horizon(self.matched[k])
            for metric in timed:
                yield metric, time, [getattr(horizon, metric)(each.risks[k]) for each in models]
        if "concordance" in self.metrics:
            yield "concordance", np.nan, [self._concordance(each) for each in models]

    def _concordance(self, model: Predictions) -> Measure:
        blocks = self.outcomes.blocks * (model.strata.max() + 1) + model.strata
        return replace(self.outcomes, blocks=blocks).concordance(model.ranking)

    def table(self, models: Mapping[str, Predictions], alpha: float) -> pd.DataFrame:
        """Each model's scores, and then each later model's minus each earlier one's."""
        names, predicted = list(models), list(models.values())
        pairs, z = list(combinations(range(len(names)), 2)), normal_quantile(alpha)
        rows = []
        for metric, time, found in self._measures(predicted):
            place = self.metrics.index(metric)
            for i, (value, influence) in enumerate(found):
                se = self.error(influence)
                limits = _limits(metric, value, z * se)
                rows.append(((i, place), names[i], metric, time, value, se, *limits, np.nan))
            for k, (i, j) in enumerate(pairs, len(names)):
                name = f"{names[j]} - {names[i]}"
                if metric == "concordance" and not _same_strata(predicted[i], predicted[j]):
                    warn(
                        f"There is no difference in concordance for {name}: it is taken within "
                        "strata, and theirs differ. Compare 'uno' or 'auc'."
                    )
                    continue
                gap, se = found[j][0] - found[i][0], self.error(found[j][1] - found[i][1])
                pvalue = 2 * special.ndtr(-abs(gap) / se) if se > 1e-12 else np.nan
                limits = gap - z * se, gap + z * se
                rows.append(((k, place), name, metric, time, gap, se, *limits, pvalue))
        columns = ["model", "metric", "time", "estimate", "se", "lower", "upper", "pvalue"]
        frame = pd.DataFrame([row[1:] for row in sorted(rows, key=lambda r: r[0])], columns=columns)
        if len(undefined := frame["metric"][frame["estimate"].isna()].unique()):
            warn(
                f"Some values of {listing(undefined)} are NaN. There are no pairs of rows to "
                "compare, or the predicted risks are all equal or part the outcomes completely."
            )
        return frame

    def one_table(self, model: Predictions, alpha: float) -> pd.DataFrame:
        return self.table({"": model}, alpha).drop(columns=["model", "pvalue"])


def _same_strata(a: Predictions, b: Predictions) -> bool:
    return np.array_equal(pd.factorize(a.strata)[0], pd.factorize(b.strata)[0])


def _limits(metric: str, value: float, margin: float) -> tuple[float, float]:
    if metric == "observed_expected":
        return value * np.exp(-margin / value), value * np.exp(margin / value)
    lower, upper = np.clip([value - margin, value + margin], *_RANGES.get(metric, (0, 1)))
    return lower, upper


def _chosen(metrics: Metrics, modelled: bool, transient: bool) -> list[str]:
    if metrics is None:
        left_out = ["uno"] * modelled + ["concordance", "uno"] * transient
        return [metric for metric in METRICS if metric not in left_out]
    chosen = [metrics] if isinstance(metrics, str) or not np.iterable(metrics) else list(metrics)
    if not chosen:
        raise SurvformulaError(f"metrics= is empty. Choose from {listing(METRICS)}.")
    for metric in chosen:
        check_choice("metrics", metric, METRICS)
    if transient and {"concordance", "uno"} & set(chosen):
        raise SurvformulaError(
            "A concordance ranks the times of arrival in a final state, and subjects leave this "
            "one. Ask for 'auc'."
        )
    if modelled and "uno" in chosen:
        raise SurvformulaError(
            f"Uno's concordance takes one censoring curve for all rows, so no {OPTION}=. Ask for "
            "'auc', or leave the model out."
        )
    return list(dict.fromkeys(map(str, chosen)))
