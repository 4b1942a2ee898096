import pytest
from numpy.testing import assert_allclose

import survformula as sf


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("g * age", "g + g:age"),
        ("g * ns(age, df=2)", "g / ns(age, df=2)"),
        ("g * C(sex)", "g + g:C(sex)"),
        ("g * C(sex)", "g:C(sex)"),
        ("age + I(age^2)", "I(age^2) + age"),
        ("log(age) + I(log(age)^2)", "I(log(age)^2) + log(age)"),
    ],
)
def test_one_model_has_one_table_however_it_is_written(lung, usual, other):
    data = lung.assign(g=["abc"[k % 3] for k in lung.index])
    expected, found = (sf.fit(f"Surv(time, status) ~ {f}", data).anova() for f in (usual, other))
    assert sorted(found.index) == sorted(expected.index)
    assert_allclose(found.loc[expected.index], expected, rtol=1e-5)
