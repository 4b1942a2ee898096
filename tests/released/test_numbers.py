import json

import pytest
from numpy.testing import assert_allclose

from tests.released.calls import CALLS, RECORD, numbers

RECORDED = json.loads(RECORD.read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", CALLS)
def test_a_released_call_gives_the_recorded_numbers(name):
    found = numbers(name)
    assert found.keys() == RECORDED[name].keys()
    for key, expected in RECORDED[name].items():
        assert_allclose(found[key], expected, rtol=1e-6, atol=1e-10, err_msg=key)
