"""Several parametric fits to the same rows, by their information criteria and in one picture."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError, warn
from survformula.estimators.cox.nesting import check_same_outcomes
from survformula.estimators.fit import Quantity
from survformula.estimators.nonparametric.turnbull import observed_curve
from survformula.estimators.parametric.marginal import marginal_curve
from survformula.options import check_positive, checked_options
from survformula.report import Summary, Table, plots
from survformula.results.parametric.results import ParametricResults
from survformula.results.predicting import curve_look
from survformula.versions import Versioned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 200
_HEADINGS = {"llf": "log-likelihood", "aic": "AIC", "bic": "BIC"}
_HEADINGS |= {"delta_aic": "AIC - least", "delta_bic": "BIC - least"}


class Comparison(Versioned):
    """What `compare` returns.

    Attributes
    ----------
    frame : pandas.DataFrame
        A row for each fit, in the order given: df (its number of parameters), llf, aic, bic, and
        delta_aic and delta_bic, by which those exceed the least.
    fits : dict
        The fits, by name.
    """

    def __init__(self, fits: dict[Hashable, ParametricResults]) -> None:
        self.fits, self._first = fits, next(iter(fits.values()))
        rows = [(res.df_model, res.llf, res.aic, res.bic) for res in fits.values()]
        index = pd.Index(list(fits), name="model", tupleize_cols=False)
        frame = pd.DataFrame(rows, index=index, columns=["df", "llf", "aic", "bic"])
        self.frame = frame.assign(
            **{f"delta_{c}": frame[c] - frame[c].min() for c in ("aic", "bic")}
        )

    def tidy(self) -> pd.DataFrame:
        """`frame`, with the names in the column model."""
        return self.frame.reset_index()

    def _problems(self) -> list[str]:
        problems = [f"{name}: {text}" for name, res in self.fits.items() for text in res._warnings]
        design = self._first._design
        if design.dependent or design.sampling_weighted:
            problems.append(
                "AIC and BIC take the rows as independent and the weights as counts. With clusters "
                "or sampling weights they are only a rough guide."
            )
        return problems

    def summary(self) -> Summary:
        """The criteria, from the least AIC up."""
        first = self._first
        facts = {"Response": first._design.response.text, "Rows": f"{first.nobs:,}"}
        frame = self.frame.sort_values("aic", kind="stable").rename(columns=_HEADINGS)
        note = (
            "The criteria judge the fit to the data. Fits that agree there can part widely past "
            f"its end at {first.data_end:g}: see plot(until=)."
        )
        table = Table(frame.rename_axis(None))
        return Summary("Parametric models compared", facts, [table], [note], self._problems())

    @checked_options
    def plot(
        self,
        ax: Axes | None = None,
        *,
        until: float | None = None,
        what: Literal["survival", "cumhaz", "hazard"] = "survival",
    ) -> Axes:
        """Draw the fits over the Kaplan–Meier estimate, or Turnbull's, and return the axes.

        With covariates, a fit's curve is what it expects of the whole cohort, as that estimate is.
        Under delayed entry both are conditional on reaching the first entry.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.
        until : float, optional
            Extrapolate the fits to this time. By default they stop where the data do.
        what : {"survival", "cumhaz", "hazard"}
            Hazards are drawn alone, since the nonparametric estimate has none.
        """
        fit, response = self._first._fit, self._first._design.response
        data_end = fit.predictor.data_end
        first = fit.predictor.data_start if response.start is None else response.start.min()
        last = data_end if until is None else check_positive("until", until)
        if last <= first:
            raise SurvformulaError(f"until={last:g} is not after the first entry, at {first:g}.")
        times = np.linspace(first, last, _POINTS + 1)
        curves = {name: marginal_curve(res._fit, times, what) for name, res in self.fits.items()}
        look = curve_look(Quantity(what), response)
        frames = {name: curve.to_frame("estimate") for name, curve in curves.items()}
        ax = plots.plot_curves(frames, xlabel=look.xlabel, ylabel=look.ylabel, step=False, ax=ax)
        if what != "hazard":
            rows, completed = np.arange(fit.completed.design.nobs), fit.completed
            observed = observed_curve(completed, completed.units(), rows, False, "product-limit")
            steps = np.union1d(observed.times[observed.times < last], [first, min(data_end, last)])
            estimate = observed.curve(Quantity(what), steps).estimate
            label = "Kaplan–Meier" if response.lower is None else "Turnbull"
            label = "Nelson–Aalen" if response.lower is None and what == "cumhaz" else label
            plots.add_observed(ax, steps, estimate, label)
        ax.set_ylim((-0.02, 1.02) if what == "survival" else (0, None))  # type: ignore[arg-type]
        return plots.mark_data_end(ax, data_end, last)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def compare(
    fits: Mapping[Hashable, ParametricResults] | Iterable[ParametricResults],
    names: Iterable[Hashable] | None = None,
) -> Comparison:
    """Compare parametric fits to the same rows by AIC and BIC.

    Parameters
    ----------
    fits : list or dict of ParametricResults
        A dict's keys are their names.
    names : list, optional
        By default each fit's family, with its terms where those differ.

    Examples
    --------
    >>> import survformula as sf
    >>> lung, families = sf.datasets.load("lung"), ["weibull", "lognormal"]
    >>> fits = [sf.fit("Surv(time, status) ~ sex", lung, dist=dist) for dist in families]
    >>> sf.compare(fits).frame["aic"].round(1).to_dict()
    {'weibull': 2303.3, 'lognormal': 2331.2}
    """
    if isinstance(fits, Mapping):
        names, fits = fits if names is None else names, fits.values()
    results = list(fits) if isinstance(fits, Iterable) else []
    if not results:
        raise SurvformulaError("compare takes a list or a dict of fits, with at least one.")
    for res in results:
        if not isinstance(res, ParametricResults):
            raise SurvformulaError(
                f"compare takes fits made with dist=, not a {type(res).__name__}. Cox's partial "
                "likelihood is on another scale than theirs; dist='spline' is its nearest match."
            )
        check_same_outcomes(results[0]._design, res._design)
    labels = _names(results) if names is None else list(names)
    if len(set(labels)) != len(results) or len(labels) != len(results):
        raise SurvformulaError(f"Give {len(results)} different names=, one for each fit.")
    comparison = Comparison(dict(zip(labels, results, strict=True)))
    if failed := [str(name) for name, res in comparison.fits.items() if not res.converged]:
        warn(f"The fit {', '.join(failed)} did not converge, so its criteria are unreliable.")
    return comparison


def _names(results: list[ParametricResults]) -> list[Hashable]:
    terms = [res._design.caption.partition("~")[2].strip() for res in results]
    names = [
        res.dist
        + f", df {len(res._options.knots) - 1}" * bool(res._options.knots)
        + f": {own}" * (len(set(terms)) > 1)
        for res, own in zip(results, terms, strict=True)
    ]
    return [f"{name} ({i})" if names.count(name) > 1 else name for i, name in enumerate(names, 1)]
