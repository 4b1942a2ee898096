"""Simultaneous confidence bands."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.inference.band_rules import BandRule
from survformula.inference.curves import Curve, Kind
from survformula.inference.multipliers import Seed
from survformula.parallel import single_threaded_blas
from survformula.report import html_card, plots
from survformula.results.facts import confidence
from survformula.versions import Versioned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = {"ep": "equal-precision", "hw": "Hall–Wellner"}


@dataclass(frozen=True)
class Look:
    """How a band is named and drawn."""

    ylabel: str
    xlabel: str
    step: bool = True
    reference: float | None = None
    reference_label: str | None = None
    log: bool = False
    data_end: float | None = None
    """For a curve that extrapolates: the last time in the data."""

    def marked(self, frame: pd.DataFrame, times: Floats) -> pd.DataFrame:
        """For such a curve, with a column that says which rows lie past it."""
        return frame if self.data_end is None else frame.assign(extrapolated=times > self.data_end)


class Band(Versioned):
    """A curve with limits that cover all of it at once, over an interval of time.

    Every method that makes a band takes these options.

    ``alpha``
        One minus the confidence level.
    ``kind``
        "ep" (equal precision) is proportional to the pointwise interval. "hw" (Hall–Wellner)
        is narrower in the middle and wider at the ends.
    ``transform``
        The scale on which the band is symmetric: by default "log-log" for probabilities,
        "log" for cumulative hazards, and "plain" for coefficients. For a difference it is
        the scale of the two curves, by default the log of the cumulative hazard.
    ``interval``
        The times (first, last) to cover. The default leaves out the first and last tenth of
        the events, and at least the first ten, but always keeps the middle third.
        A band never starts before the curve's first event.
    ``draws``, ``rng``
        The number of multiplier draws, and a seed or generator; by default a fixed seed.

    Attributes
    ----------
    frame : pandas.DataFrame
        Indexed by time: estimate, se, lower, upper, pointwise_lower, pointwise_upper; and for a
        parametric model, extrapolated.
    critical_value : float
        The quantile of the weighted supremum, over the times between events too. With
        clusters or unequal sampling weights it is widened, as Student's t widens the normal,
        for the uncertainty of the standard errors themselves.
    alpha : float
        One minus the confidence level.
    kind : str
        "ep" for equal precision, or "hw" for Hall–Wellner.
    transform : str
        The scale on which the limits are symmetric.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        critical_value: float,
        alpha: float,
        kind: str,
        transform: str,
        look: Look,
    ) -> None:
        self.frame, self.critical_value = frame, critical_value
        self.alpha, self.kind, self.transform = alpha, kind, transform
        self._look = look

    @property
    def interval(self) -> tuple[float, float]:
        """The first and last time at which the band holds."""
        return float(self.frame.index[0]), float(self.frame.index[-1])

    def tidy(self) -> pd.DataFrame:
        """`frame`, with time as a column."""
        return self.frame.reset_index()

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the curve, the band and the pointwise limits, and return the axes."""
        return plots.plot_band(
            self.frame, label=label, level=1 - self.alpha, ax=ax, **vars(self._look)
        )

    def _facts(self) -> dict[str, str]:
        return {
            "Band": f"{confidence(self.alpha)} {_KINDS[self.kind]}",
            "Interval": "{:.6g} to {:.6g}".format(*self.interval),
            "Transform": self.transform,
            "Critical value": f"{self.critical_value:.3f}",
        }

    def __repr__(self) -> str:
        facts = self._facts()
        return f"<Band: {self._look.ylabel}; {facts['Band']} on {facts['Interval']}>"

    def _repr_html_(self) -> str:
        return html_card(self._look.ylabel, self._facts(), self.frame)


def make_band(
    curve: Curve,
    look: Look,
    alpha: float,
    kind: Kind,
    transform: str | None,
    draws: int,
    rng: Seed,
    rule: BandRule,
    untied: float = 0.0,
    *,
    monotone: bool = False,
) -> Band:
    """The band over all the curve's times, from the first at which it has any variance.

    `monotone` says that the true curve is a survival that falls, or an incidence that rises.
    """
    transform = curve.resolve(transform)
    with single_threaded_blas:
        if first := int(np.argmax(curve.se > 0)):
            curve = curve.take(np.arange(first, len(curve.times)))
        lower, upper, critical = curve.simultaneous(
            alpha, kind, transform, draws, rng, rule, untied
        )
    pointwise_lower, pointwise_upper = curve.pointwise(alpha, transform, rule)
    if monotone:
        rising = slice(None, None, 1 if curve.scale == "incidence" else -1)
        lower[rising] = _rising_floor(lower[rising], pointwise_lower[rising])
        upper[rising] = -_rising_floor(-upper[rising][::-1], -pointwise_upper[rising][::-1])[::-1]
    frame = pd.DataFrame(
        {
            "estimate": curve.estimate.copy(),
            "se": curve.se.copy(),
            "lower": lower,
            "upper": upper,
            "pointwise_lower": pointwise_lower,
            "pointwise_upper": pointwise_upper,
        },
        index=pd.Index(curve.times, name="time"),
        copy=False,
    )
    return Band(look.marked(frame, curve.times), critical, alpha, kind, transform, look)


def _rising_floor(band: Floats, pointwise: Floats) -> Floats:
    """A rising curve that was above a limit stays above it, so raising the later ones is free.

    The result still lies outside the `pointwise` limits.
    """
    return np.minimum(np.maximum.accumulate(band), np.minimum.accumulate(pointwise[::-1])[::-1])


def exponentiated(band: Band, label: str) -> Band:
    """The band for a log ratio, as one for the ratio."""
    with np.errstate(over="ignore"):
        frame = np.exp(band.frame)
    frame["se"] = frame["estimate"] * band.frame["se"]
    look = replace(band._look, ylabel=label, reference=1.0, log=True)
    return Band(frame, band.critical_value, band.alpha, band.kind, "log", look)
