"""Studies from R's survival package. Their origin and licence are in data/README.md."""

from __future__ import annotations

from importlib import resources
from importlib.resources.abc import Traversable

import pandas as pd

from survformula.errors import SurvformulaError, listing, suggestion

_NAMES = (
    "cgd",
    "colon",
    "gbsg",
    "heart",
    "kidney",
    "lung",
    "mgus2",
    "myeloid",
    "nwtco",
    "pbc",
    "pbcseq",
    "rotterdam",
    "stanford2",
    "veteran",
)
_ORIGIN = "  Copied from the R package survival 3.5-3; licensed under the LGPL.\n"


class _Text(str):
    """A string that a prompt or a notebook shows line by line, without `print`."""

    def __repr__(self) -> str:
        return str(self)


def names() -> list[str]:
    """List the bundled data sets.

    Returns
    -------
    list of str
        The names that `load` and `describe` accept.
    """
    return list(_NAMES)


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        The data set's name in R's survival package. `names` lists them.

    Returns
    -------
    pandas.DataFrame
        A new table on each call, with R's column names. `describe` explains them.

    Examples
    --------
    >>> load("pbc").shape
    (418, 20)
    """
    with _file(name, "csv").open("rb") as file:
        return pd.read_csv(file)


def describe(name: str) -> str:
    """Describe a bundled data set.

    Parameters
    ----------
    name : str
        The data set's name in R's survival package. `names` lists them.

    Returns
    -------
    str
        The study, the meaning of each column, and whom to credit.
    """
    return _Text(_file(name, "txt").read_text(encoding="utf-8") + _ORIGIN)


def _file(name: str, extension: str) -> Traversable:
    if not isinstance(name, str) or name not in _NAMES:
        raise SurvformulaError(
            f"There is no bundled data set {name!r}.{suggestion(name, _NAMES)} "
            f"Choose from {listing(_NAMES, len(_NAMES))}."
        )
    return resources.files("survformula.datasets") / "data" / f"{name}.{extension}"
