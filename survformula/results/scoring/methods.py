"""The public ways to validate a model's predictions."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError, listing
from survformula.inference.multipliers import Seed
from survformula.options import check_count, check_time, checked_options
from survformula.report.plots.calibration import plot_calibration
from survformula.results.facts import confidence
from survformula.results.scoring.calibration import calibration_frame
from survformula.results.scoring.folds import Refits, cross_validated
from survformula.results.scoring.risks import Predictions, RiskModel
from survformula.results.scoring.sample import read_sample
from survformula.results.scoring.table import Metrics, Scorer

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Scored:
    """A model whose predicted risks can be validated in new data."""

    def _risk_model(self, cause: Hashable | None) -> RiskModel:
        raise NotImplementedError

    @checked_options
    def score(
        self,
        newdata: object,
        times: object = None,
        *,
        cause: Hashable | None = None,
        metrics: Metrics = None,
        censoring_model: str | None = None,
        weights: object = None,
        cluster: object = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """How well the predicted risks fit the outcomes in new data.

        Parameters
        ----------
        newdata : table
            A row for each subject, with the covariates and the columns of the response. Rows with
            a missing value are dropped, with a warning.
        times : number or list of numbers, optional
            The horizons of the risks; by default the median time of the events in `newdata`.
        cause : optional
            Under competing risks, the cause to score. A model of one cause needs none. For a
            multi-state model, the state.
        metrics : str or list of str, optional
            Among "brier", "ipa", "auc", "concordance", "uno", "calibration_slope" and
            "observed_expected"; by default all. "uno" does not go with `censoring_model`.
        censoring_model : str, optional
            A Cox model for censoring in `newdata`, such as ``"~ age"``, or groups, such as
            ``"~ 1 | site"``. By default one Kaplan–Meier curve.
        weights, cluster : column name or array, optional
            Sampling weights, and groups of rows that are not independent. By default there are no
            weights, and the clusters are the fit's column of them, if `newdata` has it.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Columns metric, time, estimate, se, lower and upper. "concordance" is one row, whose
            time is NaN. Errors allow for the censoring weights, and take the model as fixed.

        References
        ----------
        Gerds, T. A. and Schumacher, M. (2006). Consistent estimation of the expected Brier score in
        general survival models with right-censored event times. *Biometrical Journal* 48,
        1029–1040. The manual gives the sources of the other metrics.
        """
        scorer, (found,) = _prepare(
            [self._risk_model(cause)], newdata, times, metrics, censoring_model, weights, cluster
        )
        return scorer.one_table(found, alpha)

    @checked_options
    def plot_calibration(
        self,
        newdata: object,
        time: object,
        ax: Axes | None = None,
        *,
        cause: Hashable | None = None,
        groups: int | None = None,
        censoring_model: str | None = None,
        weights: object = None,
        cluster: object = None,
        label: str | None = None,
        alpha: float = 0.05,
    ) -> Axes:
        """Draw observed against predicted risk at `time`, and return the axes.

        Rows are cut by predicted risk into `groups` of equal size: by default ten, or fewer if
        that leaves under 50 rows in each. A group's observed risk is its Kaplan–Meier or
        Aalen–Johansen estimate, unless `censoring_model` is given. `label` goes in the legend.
        The other options are as for `score`.
        """
        time, model = check_time("time", time), self._risk_model(cause)
        scorer, (found,) = _prepare(
            [model], newdata, time, "brier", censoring_model, weights, cluster
        )
        risk = found.risks[0]
        groups = int(np.clip(len(risk) // 50, 2, 10)) if groups is None else groups
        groups = check_count("groups", groups, most=100)
        frame = calibration_frame(scorer, risk, groups, alpha, modelled=censoring_model is not None)
        what = "risk" if model.cause is None else f"risk of cause {model.cause}"
        what, noun = f"{what} by", "risk"
        if model.final_states is not None:
            what, noun = f"chance of the state {model.cause} at", "share"
        return plot_calibration(
            frame,
            xlabel=f"Predicted {what} {model.time_name} = {time:g}",
            ylabel=f"Observed {noun} ({confidence(alpha)} interval)",
            label=label,
            ax=ax,
        )


class CrossValidated(Scored):
    """One that has its rows, and can be fitted again to some of them."""

    def _refits(self) -> Refits:
        raise NotImplementedError

    @checked_options
    def cross_validate(
        self,
        times: object = None,
        *,
        folds: int = 10,
        cause: Hashable | None = None,
        metrics: Metrics = None,
        censoring_model: str | None = None,
        alpha: float = 0.05,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """The table of `score`, with each row predicted by a fit that did not see it.

        Spline knots, auxiliary models, penalties and bandwidths are all found again in each fold.
        The AUC and the concordances compare pairs within a fold. Incomplete rows count as they do
        in the fit. Errors take the folds' fits as fixed, so they are approximate.

        Parameters
        ----------
        times, cause, metrics, censoring_model, alpha
            As for `score`.
        folds : int
            The number of folds. Clusters, and the groups of a frailty, are not split.
        rng : int or numpy.random.Generator, optional
            By default a fixed seed. The result does not depend on `n_jobs`.
        n_jobs : int, optional
            Processes, as in joblib; -1 uses every core.
        progress : bool
            Show a bar when the work takes more than two seconds.
        """
        model = self._risk_model(cause)
        scorer, found = cross_validated(
            self._refits(),
            model,
            times,
            metrics,
            censoring_model,
            folds=folds,
            rng=rng,
            n_jobs=n_jobs,
            progress=progress,
        )
        return scorer.one_table(found, alpha)


@checked_options
def score(
    fits: Mapping[str, object] | Sequence[object],
    newdata: object,
    times: object = None,
    *,
    cause: Hashable | None = None,
    metrics: Metrics = None,
    censoring_model: str | None = None,
    weights: object = None,
    cluster: object = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Score several models on the same rows, and compare them in pairs.

    Parameters
    ----------
    fits : dict or list of results
        Models of one response, by name. Those of a list are named "model 1", "model 2" and so on.
    newdata, times, cause, metrics, censoring_model, weights, cluster, alpha
        As for `CoxPHResults.score`. A row that any model must drop is dropped for all.

    Returns
    -------
    pandas.DataFrame
        Columns model, metric, time, estimate, se, lower, upper and pvalue. After each model's rows
        come the paired differences, named "b - a". Only they have a p-value.
    """
    if isinstance(fits, Mapping):
        named: dict[str, Any] = {str(name): res for name, res in fits.items()}
    else:
        listed = fits if isinstance(fits, list | tuple) else [fits]
        named = {f"model {i}": res for i, res in enumerate(listed, 1)}
    if not named or not all(isinstance(res, Scored) for res in named.values()):
        raise SurvformulaError(
            "fits must be a dict or a list of regression models, as sf.fit() and sf.load() return."
        )
    models = [res._risk_model(cause) for res in named.values()]
    scorer, found = _prepare(models, newdata, times, metrics, censoring_model, weights, cluster)
    return scorer.table(dict(zip(named, found, strict=True)), alpha)


def _prepare(
    models: Sequence[RiskModel],
    newdata: object,
    times: object,
    metrics: Metrics,
    censoring_model: str | None,
    weights: object,
    cluster: object,
) -> tuple[Scorer, list[Predictions]]:
    responses = {"".join(model.response.split()) for model in models}
    if len(responses) > 1:
        raise SurvformulaError(
            f"The models have different responses, {listing(sorted(responses))}. Fit them to one."
        )
    if len(codes := list(dict.fromkeys(m.given.get("censored", 0) for m in models))) > 1:
        raise SurvformulaError(f"The models differ in censored=, {listing(codes)}. Give them one.")
    causes = list(dict.fromkeys(model.cause for model in models))
    if len(causes) > 1:
        raise SurvformulaError(f"The models are of different causes, {listing(causes)}.")
    design, frame, stays = read_sample(models, newdata, censoring_model, weights, cluster)
    scorer = Scorer(design, causes[0], times, metrics, stays=stays)
    return scorer, [model.predict(frame, scorer.times_for(model)) for model in models]
