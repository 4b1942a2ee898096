"""A summary's tables in a file. Those with limits hold what gives them at any level."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from survformula.report import Table
from survformula.report.grid import P_FLOOR
from survformula.results.coefficients import Coefficients
from survformula.results.path_values import PathValues
from survformula.results.storage.document import Node, numbers
from survformula.results.storage.inference import read_degrees
from survformula.results.storage.values import read_levels, read_value, write_value

Scales = Mapping[str, Any]
"""By a row's name: its degrees of freedom, and the factor that widens its limits."""
NORMAL = np.inf, 1.0
_ESTIMATES = ("wald", "student", "profile")
# Memory grows with their square. The covariance of as many would be too large for a file.
_MOST_ROWS = 5_000


def _write_columns(frame: pd.DataFrame) -> dict[str, Any]:
    return {str(name): write_value(frame[name].tolist()) for name in frame}


def _read_columns(node: Node, rows: int) -> dict[str, Any]:
    return {name: [read_value(v) for v in c.each(rows)] for name, c in node.entries().items()}


def write_plain(frame: pd.DataFrame) -> dict[str, Any]:
    index, found = frame.index, {"columns": _write_columns(frame)}
    if index.nlevels > 1:
        found["labels"] = _write_columns(index.to_frame())
    if P_FLOOR in frame.attrs:
        found["least_p"] = frame.attrs[P_FLOOR]
    return {"heading": index.name, "rows": list(map(str, index)), **found}


def read_plain(node: Node) -> pd.DataFrame:
    rows = node["rows"].texts()
    index = pd.Index(rows, name=node["heading"].optional_text())
    if "labels" in node.value:
        levels = {k: read_levels(v, len(rows)) for k, v in node["labels"].entries().items()}
        index = pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels))
    frame = pd.DataFrame(_read_columns(node["columns"], len(rows)), index=index)
    if "least_p" in node.value:
        frame.attrs[P_FLOOR] = node["least_p"].number()
    return frame


def scales_of(part: Coefficients) -> Scales:
    df = part._df(np.eye(len(part._names)))
    return {name: (own, 1.0) for name, own in zip(part._names, df, strict=True)}


def write_estimates(coef: pd.Series, se: Any, scales: Scales) -> dict[str, Any]:
    """A row such as "age at 5" has the scale of "age"."""
    rows = list(map(str, coef.index))
    found = {"kind": "wald", "rows": rows, "coef": numbers(coef), "se": numbers(se)}
    own = [tuple(scales.get(row, scales.get(row.rpartition(" at ")[0], NORMAL))) for row in rows]
    if all(each == NORMAL for each in own):
        return found
    df, widening = zip(*own, strict=True)
    return found | {"kind": "student", "df": numbers(df), "widening": numbers(widening)}


def read_estimates(node: Node, own: Coefficients) -> Coefficients:
    """`own` are the model's coefficients, which a profile table shows."""
    kind = node["kind"].choice(_ESTIMATES) if "kind" in node.of(dict) else "wald"
    if kind == "profile":
        return own
    if len(names := node["rows"].texts()) > _MOST_ROWS:
        node["rows"].refuse(f"is past the limit of {_MOST_ROWS:,} estimates")
    coef, se = (node[key].array(len(names), finite=False) for key in ("coef", "se"))
    if kind == "wald":
        return Coefficients(coef, np.diag(se**2), names, {})
    scales = read_degrees(node["df"], len(names)), node["widening"].array(len(names))
    return PathValues(coef, se, names, np.column_stack(scales))


def write_table(table: Table, constant: Scales, varying: Scales) -> dict[str, Any]:
    frame, headings = table.frame, list(map(str, table.frame.columns))
    timed = headings[:3] == ["time", "coef", "se"]
    if not timed and headings[:4] not in (["coef", "se", "z", "p"], ["coef", "se", "t", "p"]):
        return {"kind": "plain", "title": table.title, **write_plain(frame)}
    lower = next(j for j, name in enumerate(headings) if name.startswith("lower "))
    ratio = None if headings[lower - 1] in ("p", "se") else headings[lower - 1]
    # An auxiliary model's z table may have rows named as the coefficients are.
    scales = {**(constant if "t" in headings else {}), **varying}
    found = {"title": table.title, "ratio": ratio, **write_estimates(frame.coef, frame.se, scales)}
    if timed:
        found["times"] = numbers(frame["time"])
    if headings[lower + 2 :]:
        found["columns"] = _write_columns(frame.iloc[:, lower + 2 :])
    return found


def read_table(node: Node, own: Coefficients, alpha: float) -> Table:
    if node["kind"].choice((*_ESTIMATES, "plain")) == "plain":
        return Table(read_plain(node), node["title"].of(str))
    frame = read_estimates(node, own)._frame(alpha, node["ratio"].optional_text())
    if "times" in node.value:
        frame = frame.drop(columns=frame.columns[2:4])
        frame.insert(0, "time", node["times"].array(len(frame)))
    if "columns" in node.value:
        frame = frame.assign(**_read_columns(node["columns"], len(frame)))
    return Table(frame, node["title"].of(str))
