"""A fit with a mechanism holds each large array once."""

import tracemalloc

import pytest

import survformula as sf
from tests.missing.pairs import TIMES, cohort, hidden

ROWS, COLUMNS = 20_000, 10
SAMPLED = {"sampling_model": "~ chance", "cause": 1, "times": TIMES, "link": "identity"}


@pytest.mark.parametrize(
    ("options", "designs"),
    [
        ({"cause_model": "~ time + x + m"}, 11),
        (SAMPLED, 8),
        ({**SAMPLED, "covariate_model": "~ x"}, 9.5),
    ],
)
def test_what_a_fit_holds_in_designs(options, designs):
    data = hidden(cohort(ROWS), options)
    formula = f"Event(time, cause) ~ m + x + poly(lot, {COLUMNS - 2})"
    sf.fit(formula, data.iloc[:1000], **options)
    tracemalloc.start()
    res = sf.fit(formula, data, **options)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert res._design.x.shape == (ROWS, COLUMNS)
    assert held < designs * 8 * ROWS * COLUMNS
