"""Predicted probabilities of states, as a frame."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import pandas as pd

from survformula.arrays import Floats


def state_frame(
    values: Floats, subjects: pd.Index, times: Floats, states: Sequence[Hashable]
) -> pd.DataFrame:
    """From subjects × times × states. Several subjects give rows by subject and time."""
    index = pd.Index(times, name="time")
    if len(values) > 1:
        levels = [subjects.to_flat_index(), index]
        index = pd.MultiIndex.from_product(levels, names=["subject", "time"])
    columns = pd.Index(states, name="state")
    return pd.DataFrame(values.reshape(len(index), len(columns)), index, columns)
