"""State probabilities, the multi-state Cox model and the mean number of recurrent events

**Illness and death.** Healthy subjects fall ill at the rate 0.6·exp(0.5x) and die at
0.3·exp(0.3x); the ill die at 0.8·exp(−0.4x). x is a fair coin, and censoring is uniform on
(0, 5). The curves are for the group x = 0, which has half of the n subjects, and the model's
bands for a subject with x = 0. β is the effect of x on death after illness. In the cells that
are not Markov, every subject's three rates share a gamma frailty of variance one half; only the
curves are fitted, since they need no Markov assumption.

**Recurrent events.** Events come at the rate 2z and death at 0.4z, for a gamma frailty z of mean
one and variance one half. Censoring is as above. The mean without death is fitted to subjects who
cannot die.

Bands take the default kind, interval and transform, and 199 draws. A band covers if it holds the
true curve at every time in its interval, between the events too.
"""

from functools import partial

import numpy as np

import survformula as sf
from validation._curves import DRAWS, covered
from validation.harness import Cell, Estimate

RATES = np.array([0.6, 0.3, 0.8])
EFFECTS = np.array([0.5, 0.3, -0.4])
TAU, VARIANCE, RECURRENCE, DEATH = 2.0, 0.5, 2.0, 0.4


def escaping(rate, t, frail):
    """The chance of no event by `t` at this rate."""
    return (1 + VARIANCE * rate * t) ** (-1 / VARIANCE) if frail else np.exp(-rate * t)


def probability(state, frail, t):
    leaving = RATES[0] + RATES[1]
    healthy = escaping(leaving, t, frail)
    ill = RATES[0] * (escaping(RATES[2], t, frail) - healthy) / (leaving - RATES[2])
    return {"entry": healthy, "ill": ill, "dead": 1 - healthy - ill}[state]


def frailties(rng, n):
    return rng.gamma(1 / VARIANCE, VARIANCE, n)


def illness_death(rng, n, frail=False):
    x, end = rng.integers(2, size=n), rng.uniform(0, 5, n)
    rates = RATES * np.exp(np.outer(x, EFFECTS)) * (frailties(rng, n)[:, None] if frail else 1)
    onset, death, after = rng.exponential(1 / rates).T
    first = np.minimum(np.minimum(onset, death), end)
    ill = np.flatnonzero(onset == first)
    # A row must outlast the tolerance within which times are tied.
    second = np.maximum(np.minimum(onset + after, end), onset + 1e-6)[ill]
    subjects = np.r_[:n, ill]
    to = np.r_[np.select([onset == first, death == first], [1, 2]), 2 * (second < end[ill])]
    return {
        "id": subjects,
        "x": x[subjects],
        "start": np.r_[np.zeros(n), onset[ill] + 1e-6],
        "stop": np.r_[first, second] + 1e-6,
        "to": np.array(["none", "ill", "dead"])[to],
    }


def run_states(rng, n, frail):
    rows, options = illness_death(rng, n, frail), {"id": "id", "censored": "none"}
    curves = sf.survfit("State(start, stop, to) ~ x", rows, **options)
    mean, grid = curves.restricted_mean(TAU, "ill").iloc[0], np.linspace(0, TAU, 2001)
    truth = TAU * probability("ill", frail, (grid[1:] + grid[:-1]) / 2).mean()
    found = {f"time ill up to {TAU:g}": Estimate(mean["estimate"], truth, mean["se"])}
    bands = {"curves": partial(curves.state_band, 0)}
    if not frail:
        res = sf.fit("State(start, stop, to) ~ x", rows, **options)
        found["β"] = Estimate(res.params["ill->dead:x"], EFFECTS[2], res.bse["ill->dead:x"])
        bands["model"] = partial(res.state_band, {"x": 0})
    for name, band in bands.items():
        for state in ("ill", "dead"):
            found[f"band for {state}, {name}"] = covered(
                band(state, draws=DRAWS, rng=rng),
                partial(probability, state, frail),
                time=rows["stop"],
                event=rows["to"] == state,
            )
    return found


def recurrences(rng, n, mortal):
    """Times are on a fine grid, so that no row is shorter than the tolerance for ties."""
    z, end = frailties(rng, n), rng.uniform(0, 5, n)
    death = rng.exponential(1 / (DEATH * z)) if mortal else np.full(n, np.inf)
    last = np.minimum(death, end)
    subjects = np.r_[np.repeat(np.arange(n), rng.poisson(RECURRENCE * z * last)), :n]
    share = np.r_[rng.random(len(subjects) - n), np.ones(n)]
    ticks = np.ceil(1e6 * share * last[subjects]).astype(np.int64)
    kept = np.unique(subjects * 10**7 + ticks, return_index=True)[1]
    subjects, stop, event = subjects[kept], ticks[kept] / 1e6, share[kept] < 1
    start = np.where(np.diff(subjects, prepend=-1) > 0, 0, np.roll(stop, 1))
    died = ~event & (death < end)[subjects]
    return {"id": subjects, "start": start, "stop": stop, "event": event, "died": died}


def run_recurrent(rng, n):
    truths = {
        "with death": lambda t: RECURRENCE / DEATH * (1 - escaping(DEATH, t, True)),
        "without death": lambda t: RECURRENCE * t,
    }
    found = {}
    for (name, truth), terminal in zip(truths.items(), ("died", None), strict=True):
        rows = recurrences(rng, n, mortal=terminal is not None)
        curves = sf.survfit("Surv(start, stop, event) ~ 1", rows, id="id", terminal=terminal)
        mean = curves.summary_frame(TAU, "mean").iloc[0]
        found[f"mean at {TAU:g}, {name}"] = Estimate(mean["estimate"], truth(TAU), mean["se"])
        band = curves.mean_band(draws=DRAWS, rng=rng)
        found[f"mean band, {name}"] = covered(band, truth, time=rows["stop"], event=rows["event"])
    return found


CELLS = [
    *(
        Cell(
            f"Illness and death, n = {n:,}" + ", not Markov" * frail,
            partial(run_states, n=n, frail=frail),
            headline=("band for ill, curves", "band for ill, model") if n == 300 else (),
        )
        for n, frail in ((300, False), (1000, False), (500, True))
    ),
    *(Cell(f"Recurrent events, n = {n:,}", partial(run_recurrent, n=n)) for n in (100, 500)),
]
