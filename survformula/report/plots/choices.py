"""The user's `labels=` and `colors=`, matched to the curves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from survformula.errors import SurvformulaError, listing, suggestion
from survformula.report.grid import label

ByCurve = Sequence[Any] | Mapping[Any, Any] | None
"""One for each curve in turn, or some of them by name."""
Find = Callable[[Any], int]


def chosen_labels(given: ByCurve, names: Sequence[str], find: Find | None = None) -> list[str]:
    """A different label for each curve; by default its name."""
    chosen = _by_position("labels", given, names, find)
    labels = [label(chosen[i]) if i in chosen else name for i, name in enumerate(names)]
    if twice := [text for text, count in Counter(labels).items() if count > 1]:
        raise SurvformulaError(f"labels= gives {listing(twice)} to two curves. Make them differ.")
    return labels


def chosen_colours(
    given: ByCurve, names: Sequence[str], find: Find | None = None
) -> list[Any | None]:
    """A colour for each curve, or None for the usual one. One colour alone is for all."""
    from matplotlib.colors import is_color_like

    if isinstance(given, str | tuple) and is_color_like(given):
        return [given] * len(names)
    if isinstance(given, list | tuple):
        given = given[: len(names)]  # A palette may have colours to spare.
    chosen = _by_position("colors", given, names, find)
    if wrong := [colour for colour in chosen.values() if not is_color_like(colour)]:
        raise SurvformulaError(
            f"colors= has {listing(wrong)}, which matplotlib does not know. Give colours such as "
            "'black' or '#0072B2'."
        )
    return [chosen.get(i) for i in range(len(names))]


def _by_position(
    option: str, given: ByCurve, names: Sequence[str], find: Find | None
) -> dict[int, Any]:
    if given is None:
        return {}
    if isinstance(given, Mapping | pd.Series):
        return {_position(option, key, names, find): value for key, value in given.items()}
    ordered = isinstance(given, Iterable) and not isinstance(given, str | set | frozenset)
    values = list(given) if ordered else [given]
    if len(values) != len(names):
        raise SurvformulaError(
            f"{option}= needs a list with one entry for each of {listing(names, 20)}, in that "
            f"order, or a dict; it has {len(values)}."
        )
    return dict(enumerate(values))


def _position(option: str, key: object, names: Sequence[str], find: Find | None) -> int:
    if isinstance(key, str) and key in names:
        return names.index(key)
    if find is not None:
        try:
            return find(key)
        except ValueError:
            pass
    raise SurvformulaError(
        f"{option}= names {key!r}, which is not in the plot.{suggestion(key, names)} "
        f"The names are {listing(names, 20)}."
    )
