"""How a column is stored changes nothing, and the caller's objects stay as they are."""

import io
import pickle
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from survformula.formula import build_design
from tests.inputs.messages import error, warning

pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")

T = [3.0, 1.0, 4.0, 2.0, 6.0, 5.0]
LONG_IDS = [Decimal(10**17 + i // 2) for i in range(6)]


def design(right, left="Surv(t)", **columns):
    return build_design(f"{left} ~ {right}", {"t": T, **columns})


@pytest.mark.parametrize(
    "ids",
    [
        LONG_IDS,
        [Decimal(10**25 + i // 2) for i in range(6)],
        pl.Series(LONG_IDS, dtype=pl.Decimal(38, 0)),
        pa.array(LONG_IDS, pa.decimal128(38, 2)),
    ],
    ids=["objects", "past int64", "polars", "arrow"],
)
def test_decimal_identifiers_stay_apart(ids):
    built = design("cluster(id) | id", id=ids)
    assert built.clusters.tolist() == built.strata.codes.tolist() == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize("right", ["cluster(id)", "1 | id"])
@pytest.mark.parametrize("dtype, first", [("f4", 2**24), ("f8", 10**17)])
def test_identifiers_too_long_for_their_floats_warn(right, dtype, first):
    ids = first + np.arange(6)
    warning(design, right, id=ids.astype(dtype), match="may have merged.*as integers")
    assert design(right, id=ids).warnings == design(right, id=np.array(T, dtype)).warnings == ()


def test_decimal_measurements_are_numbers():
    assert design("x", x=[Decimal("1.5"), None, *[Decimal(2)] * 4]).x[:2, 0].tolist() == [1.5, 2]


@pytest.mark.parametrize("dtype", [float, object, "category", "Float64"])
def test_the_zero_of_a_sas_transport_file_is_zero(dtype):
    cause = pd.Series([5.397605346934028e-79, 1, 2] * 2).astype(dtype)
    assert design("1", "Event(t, k)", k=cause).response.outcome.tolist() == [0, 1, 2] * 2
    assert design("I(k != 0)", k=cause).x[:, 0].tolist() == [0, 1, 1] * 2
    assert cause[0] > 0


def test_single_precision_has_the_values_that_were_typed():
    typed = np.array([0.1, 0.35, 1.1, 2.45, 0.7, 123.4567])
    terms = "cut(x, c(0, 0.1, 1.1, 200)) + round(x, 1) + floor(x * 10) + I(x + 0 > 1.1)"
    single, double = (design(terms, "Surv(y)", x=x, y=x) for x in (typed.astype("f4"), typed))
    assert_array_equal(single.x, double.x)
    assert_array_equal(single.response.stop, typed)


def test_a_float32_stop_ties_with_the_next_float64_start():
    built = design("1", "Surv(a, b, t > 0)", a=[0, 1.1] * 3, b=np.array([1.1, 2] * 3, "f4"))
    assert built.response.stop[0] == built.response.start[1]


@pytest.mark.parametrize("dtype", [">i8", ">f8", ">f4", ">i2"])
def test_either_byte_order_is_read(dtype):
    d = np.array([0, 1] * 3, dtype)
    assert design("1 | g", "Surv(t, d)", d=d, g=d).response.outcome.tolist() == [0, 1] * 3


@pytest.mark.parametrize("container", ["polars", "objects"])
def test_dates_keep_their_time_zone(container):
    midnights = pd.date_range("2020-01-01", periods=6, tz=ZoneInfo("Europe/Berlin")).to_series()
    entry = (
        pl.Series(midnights) if container == "polars" else [d.to_pydatetime() for d in midnights]
    )
    assert design("entry.dt.day", entry=entry).x[:, 0].tolist() == [1, 2, 3, 4, 5, 6]


def test_a_polars_enum_is_ordered():
    stage = pl.Series(["low", "mid", "high"] * 2, dtype=pl.Enum(["low", "mid", "high"]))
    assert design("I(stage >= 'mid')", stage=stage).x[:, 0].tolist() == [0, 1, 1] * 2


def stata(**options):
    table = pd.DataFrame({"t": T, "x": [np.nan, 1, 2, 3, 4, 5], "cigs": [0, 2, 5, 10, 20, 0]})
    file = io.BytesIO()
    table.to_stata(file, value_labels={"cigs": {0: "none"}})
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


def test_statas_missing_values_are_explained():
    error(build_design, "Surv(t) ~ x", stata(convert_missing=True), match="convert_missing=True")
    assert build_design("Surv(t) ~ x", stata()).dropped == {"missing x": 1}


def test_a_measurement_with_a_value_label_is_explained():
    remedy = "'none'.*convert_categoricals=False"
    warning(build_design, "Surv(t) ~ cigs", stata(), match=remedy)
    error(build_design, "Surv(t) ~ sqrt(cigs)", stata(), match=remedy)
    assert build_design("Surv(t) ~ cigs", stata(convert_categoricals=False)).columns == ("cigs",)
    assert len(build_design("Surv(t) ~ C(cigs)", stata()).columns) == 4


def test_a_factor_with_a_worded_top_level_is_quiet():
    assert len(design("n", n=pd.Categorical([0, 1, 2, "3+", 0, 1])).columns) == 3


TABLE = pd.DataFrame({"t": T, "x": [1.0, 2, 3, 4, 5, 6]})
SORTED = TABLE.sort_values("t")


@pytest.mark.parametrize("term", ["tenfold", "log(tenfold)", "TABLE$x", "TABLE.x", "more['x']"])
def test_a_series_in_another_order_warns(term):
    tenfold, more = 10 * TABLE.x, {"x": TABLE.x}  # noqa: F841
    with pytest.warns(UserWarning, match="row labels in another order"):
        build_design(f"Surv(t) ~ {term}", SORTED)


def test_a_dict_of_series_in_different_orders_warns():
    warning(build_design, "Surv(t) ~ x", {"t": TABLE.t, "x": SORTED.x}, match="another order")


@pytest.mark.parametrize("term", ["same", "more['x']", "I(more['x'] * 1)", "array", "y"])
def test_a_series_in_the_tables_order_or_made_a_column_is_quiet(term):
    same, more, array = SORTED.x, {"x": SORTED.x}, SORTED.x.to_numpy()  # noqa: F841
    built = build_design(f"Surv(t) ~ {term}", SORTED.assign(y=TABLE.x))
    assert built.x[:, 0].tolist() == [2, 4, 1, 3, 6, 5]


def test_the_callers_class_is_left_alone_and_the_fit_keeps_its_own_copy():
    script = """
class Score:
    def old(self, x):
        return x > CUTOFF
score, built = Score(), []
for CUTOFF in (2, 4):
    built.append(build_design("Surv(t) ~ score.old(x)", TABLE))
"""
    space = {"__name__": "__main__", "build_design": build_design, "TABLE": TABLE}
    exec(script, space)
    assert [each.x.sum() for each in space["built"]] == [4, 2]
    specs = pickle.loads(pickle.dumps([each.spec for each in space["built"]]))
    assert [spec.encode({"x": 3}).x.item() for spec in specs] == [1, 0]
    assert space["Score"].old.__globals__ is space
