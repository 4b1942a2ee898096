"""The rows that tests/reference/states.R builds, and small random histories."""

from functools import cache

import numpy as np
import pandas as pd

import survformula as sf

STATE = "State(start, stop, to) ~ "
BY_ID = {"id": "id", "censored": "none"}


@cache
def ill():
    rows = sf.tmerge(
        sf.datasets.load("mgus2"),
        id="id",
        stop="futime",
        to=[
            "event(ifelse(pstat == 1, ptime - 0.1, NA), 'pcm', censored='none')",
            "event(futime, ifelse(death == 1, 'death', 'none'))",
        ],
    )
    to = pd.Categorical(rows["to"], ["none", "pcm", "death"])
    return rows.assign(to=to, w=1 + rows["id"] % 3 / 2)


@cache
def aml():
    rows = sf.tmerge(
        sf.datasets.load("myeloid"),
        id="id",
        stop="futime",
        to=[
            "event(crtime - 0.5, 'response', censored='none')",
            "event(txtime - 0.25, 'transplant')",
            "event(rltime - 0.125, 'relapse')",
            "event(futime, ifelse(death == 1, 'death', 'none'))",
        ],
    )
    levels = ["none", "response", "transplant", "relapse", "death"]
    return rows.assign(to=pd.Categorical(rows["to"], levels))


@cache
def histories(n=70, seed=3):
    """Ties, late entry, split rows, two first states, and moves back and to the same state."""
    rng, rows = np.random.default_rng(seed), []
    for subject in range(n):
        time, state, x = rng.choice([0, 0, 0, 2]), rng.choice(["a", "a", "b"]), rng.normal()
        end, arm = time + rng.integers(6, 20), subject % 2
        while state != "dead" and time < end:
            stop = time + rng.integers(1, 5)
            to = rng.choice(
                ["none", "b" if state == "a" else "a", "b", "dead"], p=[0.3, 0.3, 0.2, 0.2]
            )
            rows.append((subject, time, stop, state, to, x, arm, subject // 3))
            time, state = stop, state if to == "none" else to
    return pd.DataFrame(rows, columns=["id", "start", "stop", "now", "to", "x", "arm", "family"])
