"""The same table, held in every way that `data` may be."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa


def _cast(numbers=None, text=None):
    def convert(data):
        dtypes = {n: numbers if c.dtype.kind in "iuf" else text for n, c in data.items()}
        return data.astype({name: dtype for name, dtype in dtypes.items() if dtype is not None})

    return convert


def _lists(data):
    return {n: [None if pd.isna(v) else v for v in c.tolist()] for n, c in data.items()}


def _decimals(data):
    return {
        name: [Decimal(v) if isinstance(v, float) else v for v in values]
        for name, values in _lists(data).items()
    }


def _arrow_with_nan(data):
    """Arrow and Polars tell NaN from null; both are missing values here."""
    lists = _lists(data)
    return pa.table({n: c.to_numpy() if c.dtype == float else lists[n] for n, c in data.items()})


def _chunked(data):
    whole = pa.table(_lists(data))
    return pa.concat_tables([whole.slice(0, 1), whole.slice(1)])


def _dictionary(data):
    arrays = {name: pa.array(values) for name, values in _lists(data).items()}
    return pa.table(
        {n: a.dictionary_encode() if a.type == "string" else a for n, a in arrays.items()}
    )


CONTAINERS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow-backed": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow-backed-nan": lambda d: _arrow_with_nan(d).to_pandas(types_mapper=pd.ArrowDtype),
    "object": lambda d: d.astype(object),
    "float32": _cast(np.float32),
    "sparse": _cast(pd.SparseDtype(float)),
    "categorical": _cast(text="category"),
    "string": _cast(text="string[python]"),
    "string-arrow": _cast(text="string[pyarrow]"),
    "lists": _lists,
    "decimals": _decimals,
    "arrays": lambda d: {name: column.to_numpy() for name, column in d.items()},
    "series": lambda d: dict(d.items()),
    "records": lambda d: d.to_records(index=False),
    "polars": lambda d: pl.DataFrame(_lists(d)),
    "polars-nan": lambda d: pl.from_arrow(_arrow_with_nan(d)),
    "polars-int128": lambda d: pl.DataFrame(_lists(d)).cast({pl.Int64: pl.Int128}),
    "polars-categorical": lambda d: pl.DataFrame(_lists(d)).cast({pl.String: pl.Categorical}),
    "arrow": _chunked,
    "arrow-nan": _arrow_with_nan,
    "arrow-dictionary": _dictionary,
}
