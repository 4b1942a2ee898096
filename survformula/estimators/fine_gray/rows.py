"""Whether (start, stop) rows are subjects who enter late, or pieces of subjects.

A subject's pieces give the same fit as its one row, if they are known to belong together and
nothing changes between them.
"""

from __future__ import annotations

import numpy as np

from survformula.errors import SurvformulaError
from survformula.formula.design import Design, Response
from survformula.missing.censoring import OPTION

_FEWEST_MATCHES = 10


def check_subjects(design: Design) -> None:
    """With `id=`: refuse a subject whose rows differ."""
    ids = design.ids
    if ids is None:
        return
    model, last = design.auxiliary.get(OPTION), ids.last_rows
    groups = model.groups.codes if model and model.groups else None
    held = {f"The term {name!r}": design.x[:, j] for j, name in enumerate(design.columns)}
    others = {
        "The stratum": design.strata_codes,
        "The offset": design.offset,
        "The weight": design.weights,
        f"The group of {OPTION}": groups,
    }
    for name, values in (held | others).items():
        if values is None:
            continue
        if (changed := (values != values[last]) & ~np.isnan(values + values[last])).any():
            raise SurvformulaError(
                f"{name} changes between the rows of {ids.name(changed)}. FineGray keeps a subject "
                "at risk after a competing failure, when no such value is known, so it must be "
                "fixed. Use its value at entry; or leave out hazard=, for cause-specific hazards."
            )


def split_problems(design: Design) -> list[str]:
    if design.ids is not None or not _looks_split(design.response):
        return []
    return [
        "Many rows start just when a censored row stops, as when follow-up is split into pieces. "
        "FineGray takes each row as a subject who enters late, and is wrong for pieces. Give id= "
        "to say which rows belong to one subject, even if each is its own."
    ]


def _looks_split(response: Response) -> bool:
    """Rows follow on from the row above far more often than by chance, or every entry could."""
    assert response.start is not None
    start, stop, censored = response.start, response.stop, ~response.failed
    times, entering = np.unique(start[start > start.min()], return_counts=True)
    ends = np.sort(stop[censored])
    leaving = ends.searchsorted(times, "right") - ends.searchsorted(times)
    adjacent = np.count_nonzero(censored[:-1] & (stop[:-1] == start[1:]))
    by_chance = entering @ leaving / len(start)
    if adjacent > by_chance + 5 * np.sqrt(by_chance) + 1:
        return True
    return bool(entering.sum() >= _FEWEST_MATCHES and (leaving >= entering).all())
