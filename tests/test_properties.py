"""What must not change a fit, and what a mangled formula may raise. The examples are fixed."""

import contextlib
import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import survformula as sf
from tests.inputs.containers import CONTAINERS
from tests.model_cases import assert_same_fit, every_model, subjects, table

seeds = st.integers(0, 2**32 - 1)
tables = st.integers(0, 2)


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.explicit, Phase.generate, Phase.shrink],
    )


def curves(case, res, people, day=1.0):
    return case.prediction(res, people, day).summary_frame()[["estimate", "se"]].to_numpy()


@functools.cache
def plain(case, seed):
    data = table(seed)
    res = case.fit(data)
    return res, curves(case, res, subjects(data))


def assert_as_plain(case, seed, res, people, day=1.0, scale=1.0):
    expected, expected_curves = plain(case, seed)
    assert_same_fit(res, expected, scale)
    assert np.isfinite(expected_curves).all()
    assert_allclose(curves(case, res, people, day), expected_curves, rtol=1e-5)


INDEXES = [
    lambda n: pd.Index([7] * n),
    lambda n: pd.RangeIndex(n, 0, -1),
    lambda n: pd.Index([f"p{i % 9}" for i in range(n)], name="x"),
    lambda n: pd.MultiIndex.from_arrays([np.arange(n) % 2, np.arange(n) // 4]),
    lambda n: pd.date_range("2020-01-01", periods=n),
    lambda n: pd.Index(np.full(n, np.nan)),
]


@every_model
@examples(8)
@given(seed=tables, shuffle=seeds, index=st.sampled_from(INDEXES))
def test_row_order_and_index_do_not_matter(case, seed, shuffle, index):
    data = table(seed)
    moved = data.sample(frac=1, random_state=shuffle).set_axis(index(len(data)))
    assert_as_plain(case, seed, case.fit(moved), subjects(data))


@every_model
@examples(8)
@given(seed=tables, container=st.sampled_from(sorted(CONTAINERS)))
def test_dtypes_and_containers_do_not_matter(case, seed, container):
    data, convert = table(seed), CONTAINERS[container]
    assert_as_plain(case, seed, case.fit(convert(data)), convert(subjects(data)))


@every_model
@examples(6)
@given(seed=tables, day=st.sampled_from([1 / 365.25, 86400.0, 1 / 7]) | st.floats(1e-6, 1e4))
def test_the_unit_of_time_does_not_matter(case, seed, day):
    data = table(seed)
    res = case.fit(data.assign(time=data.time * day), day=day)
    assert_as_plain(case, seed, res, subjects(data), day)


@every_model
@examples(6)
@given(seed=tables, shift=st.sampled_from([1e9, -1e9]) | st.integers(-(10**6), 10**6))
def test_a_covariate_shift_does_not_matter(case, seed, shift):
    data = table(seed)
    data = data.assign(x=data.x + shift, v=data.v - shift)
    assert_as_plain(case, seed, case.fit(data), subjects(data))


@every_model
@examples(6)
@given(seed=tables, factor=st.sampled_from([1e8, 1e-8]) | st.floats(1e-3, 1e3))
def test_a_covariate_scale_only_scales_its_coefficient(case, seed, factor):
    data = table(seed)
    data = data.assign(x=data.x * factor, v=data.v / factor)
    res = case.fit(data)
    scale = np.where(res.params.index.str.endswith("x"), factor, 1)
    assert_as_plain(case, seed, res, subjects(data), scale=scale)


@every_model
@examples(3)
@given(seed=tables, gaps=seeds)
def test_the_input_is_unchanged_and_later_edits_do_not_reach_the_fit(case, seed, gaps):
    rng = np.random.default_rng(gaps)
    data = {name: column.to_numpy().copy() for name, column in table(seed).items()}
    data["x"][rng.integers(0, 160, gaps % 3)] = np.nan
    data["w"] = rng.integers(1, 4, 160).astype(float)
    before = pd.DataFrame(data, copy=True)
    unfitted = sf.model(case.formula.format("x + g"), data, weights="w", **case.options(1.0))
    expected = unfitted.fit()
    curves(case, expected, subjects(before))
    pd.testing.assert_frame_equal(pd.DataFrame(data), before, check_exact=True)
    for values in data.values():
        values[:] = values[0]
    assert_same_fit(unfitted.fit(), expected, tolerance=1e-12)


@examples(10)
@given(seed=seeds, container=st.sampled_from(sorted(CONTAINERS)), day=st.floats(1e-3, 1e3))
def test_the_log_rank_test_ignores_order_container_and_unit(seed, container, day):
    data, formula = table(seed, 60), "Surv(time, status) ~ g | z"
    moved = CONTAINERS[container](data.sample(frac=1, random_state=seed))
    res = sf.survdiff(formula.replace("time", f"time * {day}"), moved)
    assert_allclose(res.statistic, sf.survdiff(formula, data).statistic, rtol=1e-9)


@examples(25)
@given(seed=seeds, strata=st.sampled_from(["", "| g"]))
def test_integer_weights_equal_repeated_rows(seed, strata):
    data = table(seed, 60)
    counts = np.random.default_rng(seed).integers(0, 4, len(data))
    formula = f"Surv(time %/% 50 + 1, status) ~ x + v {strata}"
    weighted = sf.fit(formula, data, weights=counts, ties="breslow")
    repeated = sf.fit(formula, data.loc[data.index.repeat(counts)], ties="breslow")
    for name in ("params", "bse", "llf"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name), rtol=1e-7, atol=1e-9)


@examples(25)
@given(seed=seeds, ties=st.sampled_from(["efron", "breslow"]), step=st.sampled_from([1, 0.37]))
def test_splitting_rows_changes_neither_estimates_nor_errors(seed, ties, step):
    data = table(seed, 60).assign(start=0.0, time=lambda d: d.time // 50 + 1)
    # With a step of 1 the cuts fall on other rows' event times.
    cut = step * np.random.default_rng(seed).integers(1, 12, len(data))
    inside = cut < data.time
    first = data.assign(time=cut, status=0)[inside]
    pieces = pd.concat([first, data.assign(start=np.where(inside, cut, 0))])
    whole = sf.fit("Surv(time, status) ~ x + v | g", data, ties=ties)
    split = sf.fit("Surv(start, time, status) ~ x + v | g", pieces, ties=ties)
    for name in ("params", "bse", "llf"):
        assert_allclose(getattr(split, name), getattr(whole, name), rtol=1e-7, atol=1e-9)


SOUND = [
    "Surv ( time , status == 1 ) ~ x + log ( time + 1 ) : z | g",
    "Surv ( time = time , event = status ) ~ ( x + z + g ) ^ 2 - x : z + cluster ( v )",
    "Surv ( time / 2 , time , status ) ~ ns ( x , df = 2 ) + relevel ( factor ( g ) , 'b' )",
    "Event ( time , cause ) ~ I ( x ^ 2 > 1 & z %in% 0 : 1 ) + offset ( v ) + strata ( g , z )",
    "Surv ( time , status ) ~ . - cause - masked + cut ( x , c ( -3 , 0 , 3 ) )",
    "Surv ( time ) ~ C ( g , Treatment ( 'b' ) ) / poly ( x , 2 ) + ifelse ( z , scale ( v ) , 0 )",
]
PIECES = sorted(
    {piece for formula in SOUND for piece in formula.split()}
    | {*"[]{}`\"'\\#$@!;?\n\0é", "NA", "TRUE", "NULL", "1e999", "-1", "lambda", "if", "bs", "tt"}
)
edits = st.tuples(st.integers(0, 40), st.integers(0, 2), st.sampled_from(["", *PIECES]))
SMALL = table(0, 40)


def fit_or_refuse(formula):
    with warnings.catch_warnings(), contextlib.suppress(sf.SurvformulaError):
        warnings.simplefilter("ignore", sf.SurvformulaWarning)
        res = sf.fit(formula, SMALL)
        assert np.isfinite(res.params).all()


@pytest.mark.parametrize("formula", SOUND)
@examples(120)
@given(changes=st.lists(edits, min_size=1, max_size=3), joint=st.sampled_from([" ", ""]))
def test_mangled_formulas_raise_only_our_error(formula, changes, joint):
    pieces = formula.split()
    for position, removed, piece in changes:
        position %= len(pieces)
        pieces[position : position + removed] = [piece]
    fit_or_refuse(joint.join(pieces))


@pytest.mark.filterwarnings("ignore::survformula.SurvformulaWarning")
@pytest.mark.parametrize("formula", SOUND)
def test_the_formulas_are_sound_before_they_are_mangled(formula):
    assert len(sf.fit(formula, SMALL).params)


@examples(100)
@given(text=st.text(max_size=12), form=st.sampled_from(["{}", "Surv(time) ~ {}", "Surv({}) ~ x"]))
def test_any_text_raises_only_our_error(text, form):
    fit_or_refuse(form.format(text))
