"""The links: how a = X'η(t) and b = Z'γ + offset become an incidence F = h(u(a, b, t))."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import logit

from survformula.arrays import Floats
from survformula.errors import warn

LinkName = Literal["cloglog", "logit", "log", "additive", "identity", "cox-aalen"]
# h(u), h'(u), and h''(u) / h'(u).
Shape = tuple[Floats, Floats, Floats | float]

VANISHING = -1e4
"""An index at which every link on a log scale gives exactly zero."""
LARGEST_EXPONENT = 150.0


def _exp(u: Floats) -> Floats:
    return np.exp(np.minimum(u, LARGEST_EXPONENT))


def _cloglog(u: Floats) -> Shape:
    hazard = _exp(u)
    incidence = -np.expm1(-hazard)
    return incidence, (1 - incidence) * hazard, 1 - hazard


def _logit(u: Floats) -> Shape:
    odds = _exp(u)
    survival = 1 / (1 + odds)
    incidence = odds * survival
    return incidence, incidence * survival, survival - incidence


def _log(u: Floats) -> Shape:
    incidence = _exp(u)
    return incidence, incidence, 1.0


def _exponential(u: Floats) -> Shape:
    incidence = -np.expm1(np.minimum(-u, LARGEST_EXPONENT))
    return incidence, 1 - incidence, -1.0


def _identity(u: Floats) -> Shape:
    return u, np.ones(u.shape), 0.0


def _hazard(incidence: Floats) -> Floats:
    return -np.log1p(-incidence)


def _log_hazard(incidence: Floats) -> Floats:
    return np.log(_hazard(incidence))


@dataclass(frozen=True)
class Link:
    name: LinkName
    shape: Callable[[Floats], Shape]
    inverse: Callable[[Floats], Floats]
    index: Literal["a + b", "a + b t", "a exp(b)"]
    equation: str
    ratio: str | None
    """The heading of exp(γ), where that has a meaning."""
    constant_effect: str
    varying_effect: str

    @property
    def logarithmic(self) -> bool:
        """Whether η(t) is on a log scale. If not, it starts at zero and accumulates."""
        return self.index == "a + b"

    def check_range(self, estimates: Floats) -> None:
        outside = estimates[(estimates < -1e-9) | (estimates > 1 + 1e-9)]
        if len(outside):
            worst = outside[np.abs(outside - 0.5).argmax()]
            warn(
                f"{len(outside):,} of {estimates.size:,} predicted incidences lie outside [0, 1], "
                f"as far as {worst:.3g}: link={self.name!r} does not keep them inside. "
                "They are returned as they are. link='cloglog' and 'logit' stay within [0, 1]."
            )

    def combine(self, a: Floats, b: Floats, times: Floats) -> tuple[Floats, Floats, Floats]:
        """u and its derivatives in a and in b. `a` is rows × times, and `b` one column."""
        if self.index == "a exp(b)":
            factor = _exp(b)
            u = a * factor
            return u, factor, u
        one = np.ones((1, 1))
        return (a + b, one, one) if self.logarithmic else (a + b * times, one, times[None])


LINKS: dict[str, Link] = {
    link.name: link
    for link in (
        Link(
            "cloglog",
            _cloglog,
            _log_hazard,
            "a + b",
            "F(t) = 1 − exp(−exp(X'η(t) + Z'γ))",
            "SHR",
            "log subdistribution hazard ratio",
            "log ratio of cumulative subdistribution hazards",
        ),
        Link(
            "logit",
            _logit,
            logit,
            "a + b",
            "F(t) = expit(X'η(t) + Z'γ)",
            "OR",
            "log odds ratio",
            "log odds ratio",
        ),
        Link(
            "log",
            _log,
            np.log,
            "a + b",
            "F(t) = exp(X'η(t) + Z'γ)",
            "RR",
            "log risk ratio",
            "log risk ratio",
        ),
        Link(
            "additive",
            _exponential,
            _hazard,
            "a + b t",
            "F(t) = 1 − exp(−X'η(t) − Z'γ t)",
            None,
            "difference in subdistribution hazard",
            "difference in cumulative subdistribution hazard",
        ),
        Link(
            "identity",
            _identity,
            np.positive,
            "a + b t",
            "F(t) = X'η(t) + Z'γ t",
            None,
            "risk difference per unit of time",
            "risk difference",
        ),
        Link(
            "cox-aalen",
            _exponential,
            _hazard,
            "a exp(b)",
            "F(t) = 1 − exp(−X'η(t) exp(Z'γ))",
            "SHR",
            "log subdistribution hazard ratio",
            "difference in cumulative subdistribution hazard at Z = 0",
        ),
    )
}
