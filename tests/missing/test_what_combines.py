"""The table in docs/choosing.md says what the package does."""

import re
from pathlib import Path

import numpy as np
import pytest

import survformula as sf
from tests.missing.pairs import cohort, hidden

PAGE = (Path(__file__).parents[2] / "docs/choosing.md").read_text(encoding="utf-8")
VISITS = "Surv(lo, hi, type='interval2')"
CALLS = {
    "Kaplan–Meier": (sf.survfit, "Surv({}, status) ~ m", {}),
    "Aalen–Johansen": (sf.survfit, "Event({}, cause) ~ m", {}),
    "Log-rank test": (sf.survdiff, "Surv({}, status) ~ m", {}),
    "Gray's test": (sf.survdiff, "Event({}, cause) ~ m", {"cause": 1}),
    "Cox": (sf.fit, "Surv({}, status) ~ x + m", {}),
    "Cox with `tv()`": (sf.fit, "Surv({}, status) ~ x + tv(m)", {}),
    "Cox with `tt()`": (sf.fit, "Surv({}, status) ~ x + m + tt(m)", {"tt": np.multiply}),
    "Cox with unknown strata": (sf.fit, "Surv({}, status) ~ m | site", {"stratum_model": "~ near"}),
    "Cause-specific Cox": (sf.fit, "Event({}, cause) ~ x + m", {}),
    "Cause-specific Cox with `tv()`": (sf.fit, "Event({}, cause) ~ x + tv(m)", {}),
    "Fine–Gray": (sf.fit, "Event({}, cause) ~ m", {"cause": 1, "hazard": "subdistribution"}),
    "Incidence regression": (sf.fit, "Event({}, cause) ~ m", {"cause": 1, "link": "logit"}),
    "Turnbull": (sf.survfit, f"{VISITS} ~ m", {"draws": 5}),
    "Cox with `pspline()` or `ridge()`": (sf.fit, "Surv({}, status) ~ pspline(x) + m", {}),
    "Cox with a frailty": (sf.fit, "Surv({}, status) ~ x + m + frailty(family)", {}),
    "Parametric": (sf.fit, "Surv({}, status) ~ x + m", {"dist": "weibull"}),
    "Parametric, interval-censored": (sf.fit, f"{VISITS} ~ x + m", {"dist": "weibull"}),
    "State probabilities": (sf.survfit, "State({}, cause) ~ m", {"id": "id"}),
    "Multi-state Cox": (sf.fit, "State({}, cause) ~ x + m", {"id": "id"}),
    "Mean number of events": (sf.survfit, "Surv({}, status) ~ m", {"id": "id", "terminal": "died"}),
}
COLUMNS = {
    "Delayed entry": {"entry": True},
    "`event_model=`": {"event_model": "~ time + x + m"},
    "`cause_model=`": {"cause_model": "~ time + x + m"},
    "`sampling_model=`, `sampling_prob=`": {"sampling_prob": "chance"},
    "`covariate_model=`": {"sampling_prob": "chance", "covariate_model": "~ proxy + x"},
    "`treatment_model=`": {"treatment_model": "m ~ x"},
}


def table():
    section = PAGE.partition("## What combines")[2].partition("\n## ")[0]
    head, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in re.findall(r"^\|.*", section, re.M)
    )
    return {name: dict(zip(head[1:], cells, strict=True)) for name, *cells in rows}


def call(name, options):
    function, formula, own = CALLS[name]
    options = dict(options)
    if options.pop("entry", False):
        formula = formula.format("entry, time").replace("type=", "entry=entry, type=")
    formula = formula.format("0 * entry, time" if "terminal" in own else "time")
    data = cohort()
    visit = np.floor(4 * data["time"]) / 4
    data = data.assign(
        id=data.index,
        lo=np.maximum(visit, data["entry"]),
        hi=(visit + 0.25).where(data["status"] == 1),
        died=data["cause"] == 2,
    )
    return function(formula, hidden(data, options), **own, **options)


def test_the_table_has_every_row_and_column():
    assert table().keys() == CALLS.keys()
    assert all(row.keys() == COLUMNS.keys() for row in table().values())


@pytest.mark.parametrize("name", CALLS)
def test_a_marked_cell_fits_and_an_empty_one_is_refused(name):
    together = {}
    for column, cell in table()[name].items():
        if cell == "Yes":
            call(name, COLUMNS[column])
            together |= COLUMNS[column]
        else:
            refusals = r"does not take|has no robust form|cannot be combined"
            with pytest.raises(sf.SurvformulaError, match=refusals):
                call(name, COLUMNS[column])
    text = call(name, together).summary().as_text()
    assert all(value in text for option, value in together.items() if option.endswith("_model"))
