"""A fitted incidence regression, and its summary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.estimators.incidence.dependence import dependence_notes
from survformula.estimators.incidence.fit import IncidenceFit
from survformula.estimators.incidence.grid import show
from survformula.estimators.options import Options
from survformula.formula.causes import cause_counts, sparse_notes
from survformula.missing.censoring import censoring_fact, censoring_report
from survformula.options import checked_options
from survformula.report import Table
from survformula.results import absent
from survformula.results.auxiliary import AuxiliaryResults
from survformula.results.base import HazardRatios
from survformula.results.incidence_paths import GridCoefficients
from survformula.results.path_values import PathValues
from survformula.results.varying import DRAWS_NOTE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATIOS = {"SHR": "Subdistribution hazard ratio", "OR": "Odds ratio", "RR": "Risk ratio"}
_TIMES_SHOWN = 3


class IncidenceRegressionResults(GridCoefficients, HazardRatios):
    """A fitted regression of cumulative incidence.

    `params` holds γ, and `coef` gives η(t), intercepts first. Curves are right-continuous steps
    that move at `times`, and bands hold at those times. Under the additive, identity and
    Cox–Aalen links η(t) accumulates, so `test_constant` tests η(t) = γ t. In a two-phase fit,
    predictions without `newdata` are for the sampled rows.
    """

    _title = "Cumulative incidence regression"
    _absent: ClassVar[Mapping[str, str]] = {
        f"{absent.SURVIVAL} baseline_cumhaz": (
            "It models one cause's incidence, and no hazard. Use predict_incidence() or "
            "incidence_band(), or fit without link=."
        ),
        f"{absent.PROPORTIONALITY} residuals": (
            "To check that an effect is constant, wrap its term in tv() and use test_constant()."
        ),
    }

    def __init__(self, model: Any, options: Options, fit: IncidenceFit) -> None:
        super().__init__(model, options, fit)
        self._ratio = fit.link.ratio
        self._ratio_label = _RATIOS.get(self._ratio or "", "Coefficient")

    @property
    def _refit_options(self) -> Any:
        return replace(self._options, times=tuple(self._fit.times.tolist()))  # type: ignore[call-arg]

    @property
    def _remedy(self) -> str:
        helps = self._fit.link.logarithmic and not self._fit.binomial
        return "weighting='binomial', with " * helps + super()._remedy

    def _own_auxiliary(self) -> dict[str, Any]:
        fit, design = self._fit, self._design
        reports = [censoring_report(design, fit.censoring)]
        if fit.moments is not None:
            reports.append(fit.moments.report(design, fit.scaling))
        return {each.option: AuxiliaryResults(**vars(each)) for each in reports if each}

    @property
    def nevents(self) -> int:
        """The number of rows that end in the modelled cause, unweighted."""
        return cause_counts(self._design.response)[self._fit.cause]

    @property
    def link(self) -> str:
        """The link function."""
        return self._fit.link.name

    @property
    def times(self) -> np.ndarray:
        """The grid: the times at which η(t) was estimated."""
        return self._fit.times.copy()

    @property
    def dropped_times(self) -> np.ndarray:
        """The times left out of the grid because the fit did not converge there."""
        return self._fit.dropped.copy()

    @checked_options
    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Subdistribution hazard ratios, under the cloglog and Cox–Aalen links only.

        The columns are hazard_ratio, lower, upper and pvalue.
        """
        if self._ratio != "SHR":
            instead = "np.exp(res.params)" if self._ratio else "params and conf_int()"
            raise SurvformulaError(
                f"Under link={self.link!r} a coefficient is a {self._fit.link.constant_effect}, "
                f"so there are no hazard ratios. Use summary() or {instead}."
            )
        return super().hazard_ratios(alpha)

    def predict(self, newdata: object = None) -> pd.Series:
        """Z'γ plus any offset: the part of the linear predictor that does not vary with time."""
        subjects = self._subjects(newdata, require_strata=False)
        values = subjects.x[:, ~self._design.varying] @ self._params + subjects.offset
        return pd.Series(values, index=subjects.index)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the first `tv()` coefficient's band, or else the constant effects."""
        if self._names and not self._varying_terms:
            return super().plot(ax)
        return self.coef_band(self._shown_paths[0]).plot(ax)

    @property
    def _shown_paths(self) -> list[str]:
        return self._varying_names[len(self._intercepts) :] or self._intercepts

    def _facts(self) -> dict[str, str]:
        response = self._design.response
        cause = str(response.causes[self._fit.cause])
        return {"Cause": cause, **super()._facts()}

    def _method_facts(self) -> dict[str, str]:
        fit, times = self._fit, self._fit.times
        facts = {
            "Link": f"{fit.link.name}: {fit.link.equation}",
            "Times": show(times)
            if len(times) <= _TIMES_SHOWN
            else f"{len(times):,}, from {times[0]:.6g} to {times[-1]:.6g}",
            "Censoring": censoring_fact(self._design, fit.censoring),
            "Censoring weights": "{:.4g} to {:.4g}".format(*fit.censoring_weights),
        }
        if fit.binomial:
            facts["Weighting"] = "binomial, 1/(F(1 − F))"
        if fit.sampling is not None:
            model = self._design.auxiliary.get("covariate_model")
            facts["Estimator"] = (
                f"AIPW, with covariate model {model.formula}" if model and fit.augmented else "IPW"
            )
        return facts

    def _tables(self, alpha: float) -> list[Table]:
        tables = [Table(self._frame(alpha, self._ratio), "Constant effects")] if self._names else []
        if self._varying_terms or not self._names:
            tables.append(self._varying_table(alpha))
        if self._varying_terms:
            times = self._band_times(self._paths, None)
            title = f"Tests over the times from {times[0]:.6g} to {times[-1]:.6g}"
            tables.append(self._tests_table(title, constancy=len(times) > 1))
        return tables

    def _varying_table(self, alpha: float) -> Table:
        """A few times for each path: all of a short grid, else the middle and ends of a band's."""
        paths, names, times = self._reported_paths, self._varying_names, self._fit.times
        if len(times) > _TIMES_SHOWN:
            times = self._band_times(paths, None)
            times = np.unique(times[np.linspace(0, len(times) - 1, _TIMES_SHOWN).astype(int)])
        rows: list[tuple[str, float, float, Floats]] = []
        for name in self._shown_paths:
            column = names.index(name)
            curve = paths.curve(np.eye(len(names))[column], times, paths.reading(times))
            labels = (f"{name} at {time:.6g}" for time in times)
            scale = [self._pointwise_scale(name)] * len(times)
            rows += zip(labels, self._coef_at(times)[:, column], curve.se, scale, strict=True)
        shown, values, se, scales = zip(*rows, strict=True)
        ratio = self._ratio if self._fit.link.logarithmic and self._varying_terms else None
        frame = PathValues(np.array(values), np.array(se), shown, np.array(scales))._frame(
            alpha, "ratio" if ratio == "SHR" else ratio
        )
        return Table(frame, "Time-varying effects" if self._varying_terms else "Intercept")

    def _notes(self) -> list[str]:
        fit, link, notes = self._fit, self._fit.link, []
        if self._names:
            name = f"; {self._ratio} is its exponential" if self._ratio else ""
            notes.append(f"A constant coefficient is a {link.constant_effect}{name}.")
        if self._varying_terms:
            line = "" if link.logarithmic else " A constant effect is then proportional to time."
            notes.append(
                f"A time-varying coefficient is a {link.varying_effect} by that time.{line}"
            )
            if len(self._band_times(self._paths, None)) > 1:
                notes += self._disagreements()
            notes.append(DRAWS_NOTE)
        weights = self._design.case_weights() * (fit.sampling.weights if fit.sampling else 1.0)
        notes += dependence_notes(self._design, fit.censoring_residuals, weights)
        if link.name not in ("cloglog", "logit"):
            notes.append(f"The {link.name} link can predict incidences outside [0, 1].")
        if fit.solution.empty.any():
            notes.append(
                "Until a stratum's first event its incidence is 0, and its intercept −infinity."
            )
        return notes + sparse_notes(self._design.response, [fit.cause], len(self._design.columns))
