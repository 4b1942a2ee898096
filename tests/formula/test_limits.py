"""Requests past a limit are refused before their memory is allocated; real ones are not."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from survformula import SurvformulaError, limits
from survformula.formula import build_design

ROWS = 100_000
DATA = {"t": np.arange(1.0, ROWS + 1), "x": np.linspace(0, 1, ROWS), "id": np.arange(ROWS)}


def joined(sign, count):
    return sign.join(f"I(x+{i})" for i in range(count))


TOO_MUCH = {
    "length": "x" + " " * limits.MAX_FORMULA_LENGTH,
    "brackets": "(" * 5000 + "x" + ")" * 5000,
    "signs": "I(" + "-" * 5000 + "x)",
    "crossing": joined("*", 40),
    "power": f"({joined('+', 30)})^20",
    "terms": joined("+", 2001),
    "levels": "C(id)",
    "cells": "C(id %% 100):C(id %/% 1000)",
    "spline": "bs(x, df = 1e9)",
    "knots": "ns(x, knots = (1:9999) / 1e4)",
    "degree": "poly(x, 5000)",
    "breaks": "cut(x, 1:1e6)",
    "sequence": "I(x %in% 1:1e12)",
}


@pytest.mark.parametrize("name", TOO_MUCH)
def test_refused_before_the_memory_is_allocated(name):
    tracemalloc.start()
    try:
        with pytest.raises(SurvformulaError, match="past the limit"):
            build_design(f"Surv(t) ~ {TOO_MUCH[name]}", DATA)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


def test_rows_times_columns_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "MAX_DESIGN_CELLS", 5 * ROWS)
    assert build_design("Surv(t) ~ poly(x, 5)", DATA).x.shape == (ROWS, 5)
    for right in ("poly(x, 3) + poly(t, 3)", joined("+", 6)):
        with pytest.raises(SurvformulaError, match="100,000 rows and 6 columns"):
            build_design(f"Surv(t) ~ {right}", DATA)


def test_swapped_arguments_do_not_make_thousands_of_causes():
    with pytest.raises(SurvformulaError, match=r"past the limit.*time comes first"):
        build_design("Event(x, t) ~ 1", DATA)


def test_a_design_at_the_limit_is_accepted():
    columns = {f"gene_{i}": np.array([0.0, i]) for i in range(limits.MAX_DESIGN_COLUMNS)}
    design = build_design("Surv(t) ~ " + " + ".join(columns), {"t": [1, 2], **columns})
    assert design.x[1].tolist() == list(range(limits.MAX_DESIGN_COLUMNS))


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[2] / "docs/limits.md").read_text(encoding="utf-8")
    section = page.partition("## Size limits")[2]
    for name, value in vars(limits).items():
        if name.startswith("MAX_"):
            assert (f"{value:,}" if isinstance(value, int) else f"{value:g}") in section, name
