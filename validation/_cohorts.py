"""Cohorts that imitate real studies, for `hard`. Time is in months.

A *law* turns covariates and a uniform draw into a failure, and knows its own true curve.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr


def predictor(effects, rows):
    return sum(effect * rows[name] for name, effect in effects.items())


@dataclass(frozen=True)
class Weibull:
    scale: float
    shape: float
    effects: dict

    def cumhaz(self, rows, times):
        return (times / self.scale) ** self.shape * np.exp(predictor(self.effects, rows))

    def curve(self, subject, times):
        return np.exp(-self.cumhaz(subject, times))

    def draw(self, rng, rows, u):
        """The times and causes of failure."""
        return (-np.log(u) / self.cumhaz(rows, 1.0)) ** (1 / self.shape), 1


@dataclass(frozen=True)
class TwoStrata:
    """The baseline depends on the column `high`."""

    low: Weibull
    high: Weibull

    def curve(self, subject, times):
        return (self.high if subject["high"] else self.low).curve(subject, times)

    def draw(self, rng, rows, u):
        low, high = (law.draw(rng, rows, u)[0] for law in (self.low, self.high))
        return np.where(rows["high"], high, low), 1


@dataclass(frozen=True)
class TwoHazards:
    first: Weibull
    second: Weibull

    def curve(self, subject, times):
        """The incidence of the first cause, by the midpoint rule."""
        edges = np.linspace(0, 1, 2001) ** 2 * times.max()
        middles = (edges[1:] + edges[:-1]) / 2
        alive = self.first.curve(subject, middles) * self.second.curve(subject, middles)
        steps = alive * np.diff(self.first.cumhaz(subject, edges))
        return np.interp(times, edges, np.append(0, steps.cumsum()))

    def draw(self, rng, rows, u):
        first = self.first.draw(rng, rows, u)[0]
        second = self.second.draw(rng, rows, rng.random(len(u)))[0]
        return np.minimum(first, second), np.where(first < second, 1, 2)


# How a predictor moves an incidence F, and the predictor that moves it back.
_LINKS = {
    "cloglog": (lambda f, by: -np.expm1(np.log1p(-f) * np.exp(by)), np.negative),
    "logit": (lambda f, by: expit(logit(f) + by), np.negative),
    "ratio": (lambda f, by: f * (1 + by), lambda by: -by / (1 + by)),
}


@dataclass(frozen=True)
class Incidence:
    """The first cause's baseline is `limit` × (1 − exp(−t/30)). Other failures have mean 120."""

    link: str
    limit: float
    effects: dict

    def baseline(self, times):
        return self.limit * (1 - np.exp(-times / 30))

    def curve(self, subject, times):
        return _LINKS[self.link][0](self.baseline(times), predictor(self.effects, subject))

    def draw(self, rng, rows, u):
        move, back = _LINKS[self.link]
        reached = move(u, back(predictor(self.effects, rows))) / self.limit
        first, times = reached < 1, rng.exponential(120, len(u))
        times[first] = -30 * np.log(1 - reached[first])
        return times, np.where(first, 1, 2)


def staggered(accrual, close):
    """Censoring: entry is uniform, the study closes on one date, and 0.3% a month are lost."""
    return lambda rng, n: np.minimum(close - accrual * rng.random(n), rng.exponential(1 / 0.003, n))


def simulate(rng, rows, law, censoring, whole_months=False):
    """`rows` may hold a standard normal `frailty`, whose rank is that of the failure's draw."""
    n = len(rows["trt"])
    failure, cause = law.draw(rng, rows, ndtr(rows.pop("frailty", rng.standard_normal(n))))
    times = np.array([failure, censoring(rng, n)])
    if whole_months:
        times = np.ceil(times)
    status = 1 * (times[0] <= times[1])
    outcome = {"time": times.min(axis=0), "status": status, "cause": status * cause}
    return pd.DataFrame(rows | outcome)


# Covariates


def coin(rng, n, chance=0.5):
    return 1 * (rng.random(n) < chance)


def patients(rng, n, treated=0.5, spread=0.6):
    marker = np.exp(spread * rng.standard_normal(n))
    return {"trt": coin(rng, n, treated), "age": rng.standard_normal(n), "marker": marker}


def alternated(rng, n):
    return patients(rng, n) | {"trt": np.arange(n) % 2}


def centres(rng, count, size, correlation=0.1, variation=0.6):
    """Gamma-distributed sizes, treatment by centre, and a Gaussian copula within each."""
    sizes = np.rint(size * variation**2 * rng.gamma(variation**-2, size=count)).clip(3)
    site = np.arange(count).repeat(sizes.astype(int))
    shared, own = rng.standard_normal(count)[site], rng.standard_normal(len(site))
    frailty = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    return patients(rng, len(site)) | {"site": site, "trt": site % 2, "frailty": frailty}


def confounded(rng, n):
    """Severity drives treatment and failure. The stabilised weights `w` come from a logit fit."""
    x = np.column_stack([np.ones(n), rng.standard_normal(n)])
    treated, slopes = coin(rng, n, expit(x @ [-1, 1.2])), np.zeros(2)
    for _ in range(8):
        fitted = expit(x @ slopes)
        information = x.T @ (x * (fitted * (1 - fitted))[:, None])
        slopes += np.linalg.solve(information, (treated - fitted) @ x)
    w = np.abs(1 - treated - treated.mean()) / np.abs(1 - treated - expit(x @ slopes))
    return {"trt": treated, "w": w, "frailty": (x[:, 1] + 3**0.5 * rng.standard_normal(n)) / 2}


def histology(rng, n):
    local = coin(rng, n, 0.15)
    return patients(rng, n) | {"local": local, "high": coin(rng, n, expit(3.6 * local - 2.7))}


def proxied(rng, n):
    marker = coin(rng, n, 0.3)
    return {"trt": coin(rng, n), "marker": marker, "proxy": marker ^ coin(rng, n, 0.15)}


# What goes unrecorded


def subcohort(column, share, cases=True):
    """`column` is known for a simple random sample and, with `cases`, the first cause's."""

    def hide(rng, data):
        known = (rng.permutation(len(data)) < share * len(data)) | (cases & (data["cause"] == 1))
        return data.assign(**{column: data[column].where(known)})

    return hide


def lost_statuses(rng, data):
    lost = rng.random(len(data)) < expit(0.4 * data["age"] - 1.2)
    return data.assign(status=data["status"].mask(lost))


def lost_causes(rng, data):
    lost = rng.random(len(data)) < expit(0.5 * data["age"] - 0.7) * data["status"]
    return data.assign(cause=data["cause"].mask(lost))
