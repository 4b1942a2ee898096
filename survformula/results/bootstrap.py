"""The bootstrap, for every model."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, SurvformulaWarning, warn
from survformula.estimators.options import Options
from survformula.formula.design import Design
from survformula.inference.curves import normal_quantile
from survformula.inference.multipliers import Seed, generator
from survformula.limits import MAX_DRAWS
from survformula.options import check_count, checked_options
from survformula.parallel import job_map
from survformula.report import Summary, Table
from survformula.results.facts import confidence
from survformula.results.resampling import Resampler
from survformula.versions import Versioned

_ROWS_PER_JOB = 200_000
_MOST_PER_JOB = 20

Statistic = Callable[[Any], object]


class Bootstrap(Versioned):
    """Coefficients refitted on resampled data.

    Attributes
    ----------
    params : pandas.Series
        The original estimates, and then any `statistic` of the fit itself.
    estimates : pandas.DataFrame
        A row for each refit that succeeded, indexed by draw.
    failures : dict
        The reason for each refit that failed, by draw.
    """

    def __init__(
        self, params: pd.Series, estimates: pd.DataFrame, failures: dict[int, str], unit: str
    ) -> None:
        self.params, self.estimates, self.failures = params, estimates, failures
        self._unit = unit

    @property
    def nfailed(self) -> int:
        """The number of refits that failed and are left out."""
        return len(self.failures)

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of the refitted coefficients."""
        return self.estimates.std()

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the refitted coefficients."""
        return self.estimates.cov()

    @checked_options
    def conf_int(
        self, alpha: float = 0.05, *, method: Literal["percentile", "normal"] = "percentile"
    ) -> pd.DataFrame:
        """Intervals in columns 0 and 1: quantiles of the refits, or `params` ± z × `bse`."""
        if method == "normal":
            margin = normal_quantile(alpha) * self.bse
            return pd.DataFrame({0: self.params - margin, 1: self.params + margin})
        return self.estimates.quantile([alpha / 2, 1 - alpha / 2]).T.set_axis([0, 1], axis=1)

    @checked_options
    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each coefficient: term, estimate, se, and the percentile interval."""
        ends = self.conf_int(alpha)
        columns = {"estimate": self.params, "se": self.bse, "lower": ends[0], "upper": ends[1]}
        return pd.DataFrame(columns).rename_axis("term").reset_index()

    @checked_options
    def summary(self, alpha: float = 0.05) -> Summary:
        """Standard errors and percentile intervals, with any failures."""
        level = confidence(alpha)
        frame = self.tidy(alpha).set_index("term").rename_axis(None)
        frame.columns = ["coef", "se", f"lower {level}", f"upper {level}"]
        facts = {"Resampled": self._unit, "Refits": f"{len(self.estimates):,}"}
        return Summary("Bootstrap", facts, [Table(frame)], warnings=self._problems())

    def _problems(self) -> list[str]:
        if not self.failures:
            return []
        reason, count = Counter(self.failures.values()).most_common(1)[0]
        return [
            f"{self.nfailed} of {self.nfailed + len(self.estimates)} bootstrap refits failed and "
            f"are left out, which can make the intervals too narrow. In {count} of them: {reason}"
        ]

    def __repr__(self) -> str:
        return f"<Bootstrap: {len(self.estimates):,} refits on {self._unit}, {self.nfailed} failed>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def with_statistic(results: Any, statistic: Statistic | None) -> pd.Series:
    """The coefficients, and then the statistic's values."""
    if statistic is None:
        return results.params
    if not callable(statistic):
        raise SurvformulaError(
            "statistic must be a function of the results, such as lambda res: res.concordance, "
            f"not {statistic!r}."
        )
    found = statistic(results)
    values = np.asarray(found)
    if values.dtype.kind not in "biuf" or not values.size:
        raise SurvformulaError(
            f"statistic must return a number or several numbers, not this {type(found).__name__}."
        )
    names = ["statistic"] if values.size == 1 else [f"statistic[{i}]" for i in range(values.size)]
    if (
        isinstance(found, pd.Series)
        and found.index.is_unique
        and found.index.dtype.kind not in "iuf"
    ):
        names = [
            f"statistic[{name}]" if name in results._names else str(name) for name in found.index
        ]
    return pd.Series([*results._params, *values.ravel()], [*results._names, *names], float)


def run_bootstrap(
    model_class: Callable[[Design, Options], Any],
    design: Design,
    options: Options,
    params: pd.Series,
    robust: bool,
    draws: int,
    rng: Seed,
    n_jobs: int | None,
    progress: bool,
    statistic: Statistic | None = None,
) -> Bootstrap:
    draws = check_count("draws", draws, least=2, most=MAX_DRAWS)
    resample = Resampler(design, robust)
    if options.cov_type == "jackknife":
        options = replace(options, cov_type=None if design.frailty else "robust")
    seed = int(generator(rng).integers(2**63))
    refit = _Refit(model_class, resample, options, seed, statistic, len(params))
    step = int(np.clip(_ROWS_PER_JOB // design.nobs, 1, _MOST_PER_JOB))
    jobs = [range(first, min(first + step, draws)) for first in range(0, draws, step)]
    batches = job_map(refit, jobs, n_jobs=n_jobs, progress=progress, description="Bootstrap")
    outcomes = dict(enumerate(outcome for batch in batches for outcome in batch))
    failures = {draw: why for draw, why in outcomes.items() if isinstance(why, str)}
    kept = [draw for draw in outcomes if draw not in failures]
    estimates = pd.DataFrame(
        [outcomes[draw] for draw in kept], index=pd.Index(kept, name="draw"), columns=params.index
    )
    result = Bootstrap(params, estimates, failures, resample.unit)
    for problem in result._problems():
        if len(kept) < 2:
            raise SurvformulaError(problem)
        warn(problem)
    return result


@dataclass(frozen=True)
class _Refit:
    model_class: Callable[[Design, Options], Any]
    resample: Resampler
    options: Options
    seed: int
    statistic: Statistic | None
    size: int

    def __call__(self, draws: range) -> list[Floats | str]:
        return [self._one(draw) for draw in draws]

    def _one(self, draw: int) -> Floats | str:
        """The coefficients, or why there are none."""
        sample = self.resample(np.random.default_rng([self.seed, draw]))
        try:
            results = self.model_class(sample, self.options)._fit(self.options)
        except (SurvformulaError, np.linalg.LinAlgError) as error:
            return str(error)
        if not results.converged:
            return str(next(iter(results._warnings), "The fit did not converge."))
        return (
            np.asarray(results._params) if self.statistic is None else self._with_statistic(results)
        )

    def _with_statistic(self, results: Any) -> Floats | str:
        try:
            # What would be said of one resample is said of the fit itself, or fails below.
            with warnings.catch_warnings(action="ignore", category=SurvformulaWarning):
                values = with_statistic(results, self.statistic).to_numpy()
        except SurvformulaError as error:
            return str(error)
        if len(values) != self.size or not np.isfinite(values).all():
            return "The statistic is not finite, or has another length than for the fit itself."
        return values
