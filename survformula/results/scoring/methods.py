"""The public ways to validate a model's predictions."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError, listing
from survformula.formula import UNKNOWN, build_design
from survformula.inference.multipliers import Seed
from survformula.missing.censoring import OPTION
from survformula.missing.mechanisms import complete
from survformula.missing.treatment import Treatment
from survformula.options import check_count, check_time, checked_options
from survformula.report.plots.calibration import plot_calibration
from survformula.results.facts import confidence
from survformula.results.predicting import CurveResults
from survformula.results.scoring.calibration import calibration_frame
from survformula.results.scoring.folds import assign_folds, held_out_predictions
from survformula.results.scoring.sample import (
    Predictions,
    cause_label,
    predict_risks,
    read_sample,
    require_from_origin,
    risk_quantity,
)
from survformula.results.scoring.table import Metrics, Scorer

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Scoring(CurveResults):
    """A fitted model whose predicted risks can be validated."""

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
            Under competing risks, the cause to score. A model of one cause needs none.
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
        Gerds and Schumacher (2006), Biometrical Journal 48, 1029–1040 (Brier score).
        Blanche, Dartigues and Jacqmin-Gadda (2013), Statistics in Medicine 32, 5381–5397 (AUC).
        Uno et al. (2011), Statistics in Medicine 30, 1105–1117 (concordance).
        """
        scorer, (found,) = _prepare(
            [self], newdata, times, cause, metrics, censoring_model, weights, cluster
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
        time = check_time("time", time)
        scorer, (found,) = _prepare(
            [self], newdata, time, cause, "brier", censoring_model, weights, cluster
        )
        risk = found.risks[0]
        groups = int(np.clip(len(risk) // 50, 2, 10)) if groups is None else groups
        groups = check_count("groups", groups, most=100)
        frame = calibration_frame(scorer, risk, groups, alpha, modelled=censoring_model is not None)
        cause = cause_label(self, risk_quantity(self, cause))
        what = "risk" if cause is None else f"risk of cause {cause}"
        return plot_calibration(
            frame,
            xlabel=f"Predicted {what} by {self._design.response.time_name} = {time:g}",
            ylabel=f"Observed risk ({confidence(alpha)} interval)",
            label=label,
            ax=ax,
        )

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
        cause = cause_label(self, risk_quantity(self, cause))
        require_from_origin(self._design.response)
        self._subjects(None)  # Refuses a fit that cannot predict.
        fold_of = assign_folds(self._design, folds, rng)
        # Treatment weights describe a population that nobody predicts for.
        treatment = self._completed.find(Treatment)
        completed = treatment.before if treatment else self._completed
        if (completed.design.response.outcome == UNKNOWN).any():  # AssistedCox makes no copies.
            completed = complete(self._design, self._options)
        scored = replace(completed.design, auxiliary={})
        if scored.frailty:
            scored = replace(scored, clusters=scored.frailty.codes)
        if censoring_model is not None:
            names = [n for n in scored.source.names if n in censoring_model]
            frame = scored.frame(names).assign(**{"_time": scored.response.stop})
            model = build_design(
                "Surv(_time) ~ 1", frame, auxiliary={OPTION: censoring_model}, missing="raise"
            )
            scored = replace(scored, auxiliary=model.auxiliary)
        pool = completed.units(np.arange(scored.nobs)).pool if completed.mechanisms else None
        scorer = Scorer(scored, cause, times, metrics, folds=fold_of[scored.positions], pool=pool)
        found = held_out_predictions(self, scored, fold_of, scorer.times, cause, n_jobs, progress)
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
        named = {str(name): res for name, res in fits.items()}
    else:
        listed = fits if isinstance(fits, list | tuple) else [fits]
        named = {f"model {i}": res for i, res in enumerate(listed, 1)}
    models = [res for res in named.values() if isinstance(res, CurveResults)]
    if not models or len(models) < len(named):
        raise SurvformulaError(
            "fits must be a dict or a list of fitted regression models, as sf.fit() returns."
        )
    scorer, found = _prepare(
        models, newdata, times, cause, metrics, censoring_model, weights, cluster
    )
    return scorer.table(dict(zip(named, found, strict=True)), alpha)


def _prepare(
    fits: Sequence[CurveResults],
    newdata: object,
    times: object,
    cause: Hashable | None,
    metrics: Metrics,
    censoring_model: str | None,
    weights: object,
    cluster: object,
) -> tuple[Scorer, list[Predictions]]:
    quantities = [risk_quantity(res, cause) for res in fits]
    responses = {"".join(res._design.response.text.split()) for res in fits}
    if len(responses) > 1:
        raise SurvformulaError(
            f"The models have different responses, {listing(sorted(responses))}. Fit them to one."
        )
    causes = list(dict.fromkeys(map(cause_label, fits, quantities)))
    if len(causes) > 1:
        raise SurvformulaError(f"The models are of different causes, {listing(causes)}.")
    design, frame = read_sample(fits, newdata, censoring_model, weights, cluster)
    scorer = Scorer(design, causes[0], times, metrics)
    found = []
    for res, quantity in zip(fits, quantities, strict=True):
        timeless = scorer.metrics == ["concordance"] and res._ranks_by_linear_predictor
        found.append(predict_risks(res, frame, scorer.times[: 0 if timeless else None], quantity))
    return scorer, found
