"""A member that one model has and another lacks is refused with a reason."""

import pytest

import survformula as sf
from survformula.errors import UnavailableError
from tests.model_cases import every_model, table

DATA = table()
FORMULA = "Surv(time, status) ~ x + z"
OF_COX = [name for name in dir(sf.CoxPHResults) if not name.startswith("_")]


def assert_explained(res):
    for name in (name for name in OF_COX if name not in dir(res)):
        with pytest.raises(UnavailableError, match=rf"has no {name}\. \w"):
            getattr(res, name)
        assert not hasattr(res, name)


@every_model
def test_every_model_explains_what_it_lacks(case):
    res = case.fit(DATA, "x")
    for each in (res, *res._parts().values()):
        assert_explained(each)


def test_so_do_multi_state_pooled_and_lasso_fits():
    states = sf.fit("State(0 * x, time, cause) ~ x", DATA.reset_index(), id="index")
    lasso = sf.CoxPH.from_formula(FORMULA, DATA).fit_regularized(alpha=0.01)
    for res in (states, states.transition("entry", 1), sf.pool([sf.fit(FORMULA, DATA)] * 2), lasso):
        assert_explained(res)
    with pytest.raises(UnavailableError, match="transition"):
        states.residuals()


def test_a_typing_error_and_a_refusal_keep_their_own_errors():
    res = sf.fit("Surv(time, status) ~ x | site", DATA, stratum_model="~ v")
    with pytest.raises(AttributeError, match="has no attribute 'sumary'"):
        res.sumary()
    with pytest.raises(UnavailableError, match="'smoothed' maximises no likelihood"):
        res.llf  # noqa: B018
