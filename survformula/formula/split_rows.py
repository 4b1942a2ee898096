"""Without `id=`, tell the later rows of a subject from subjects who entered late."""

from __future__ import annotations

import numpy as np
import pandas as pd

from survformula.formula.design import Design

_FEWEST = 5


def seem_split(design: Design) -> bool:
    """Whether rows start where others stop: in their own cluster, if there are clusters.

    Either many follow the row before them, or nearly every late row has a predecessor to itself.
    """
    start, stop = design.response.start, design.response.stop
    if start is None or design.ids is not None:
        return False
    keys = np.zeros(len(stop)) if design.clusters is None else design.clusters
    late = start > start.min()
    follows = (start[1:] == stop[:-1]) & (keys[1:] == keys[:-1])
    starts = pd.DataFrame({"key": keys, "time": start})[late].value_counts()
    stops = pd.DataFrame({"key": keys, "time": stop}).value_counts()
    paired = np.minimum(starts, stops.reindex(starts.index, fill_value=0)).sum()
    fewest = _FEWEST if design.clusters is None else 1
    return bool(
        follows.sum() >= max(fewest, len(stop) / 5) or paired >= max(fewest, 0.95 * late.sum())
    )
