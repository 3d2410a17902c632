"""DataFrames on their way in: from whatever a user passes to columns that DuckDB can read."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from dynasql.errors import DynaError
from dynasql.tables import RESERVED_COLUMNS

_TEXT = ("string", "empty", "date", "time", "datetime", "period", "interval")


def as_frame(name: str, data: Any) -> Any:
    import pandas as pd

    for method in ("to_pandas", "df"):
        if not isinstance(data, pd.DataFrame | pd.Series) and hasattr(data, method):
            data = getattr(data, method)()
    try:
        if data is None:
            raise TypeError
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        hint = "dynasql.read_table reads a file" if isinstance(data, str | os.PathLike) else ""
        message = f"the facts of {name} must be a DataFrame or a list of rows"
        if isinstance(data, Mapping):
            raise DynaError(f"cannot make a DataFrame of the facts of {name}: {error}") from None
        raise DynaError(f"{message}, not a {type(data).__name__}", hint=hint) from None
    lost = [level for level in frame.index.names if level and level not in frame.columns]
    if lost:
        message = f"the DataFrame {name} has {lost[0]} in its index, which is not read"
        raise DynaError(message, hint="call reset_index() to keep it, or reset_index(drop=True)")
    if isinstance(data, pd.Series) and not isinstance(data.index, pd.RangeIndex):
        message = f"the facts of {name} are a Series, whose index would not be read"
        raise DynaError(message, hint='call reset_index(name="weight") on it')
    if not len(frame.columns):
        raise DynaError(
            f"the DataFrame {name} has no columns", hint="name them, even if it has no rows"
        )
    return frame


def plain_column(values: Any, title: str, where: str) -> Any:
    """A Series of numbers, truth values, times or text; else of objects, left to be interned."""
    import numpy as np
    import pandas as pd

    values, dtype = values.reset_index(drop=True), values.dtype
    if dtype.kind in "cSV":
        hint = "an argument is text, a number or a list of those"
        raise DynaError(f"{where} has the type {dtype}", hint=hint)
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        native = np.dtype("float64") if dtype.kind == "f" else dtype.newbyteorder("=")
        return values if dtype == native else values.astype(native)
    is_masked = isinstance(values.array, pd.arrays.IntegerArray | pd.arrays.FloatingArray)
    if is_masked or isinstance(dtype, pd.DatetimeTZDtype):
        return values
    if not isinstance(dtype, pd.StringDtype):
        values = values.astype(object)
    found = pd.api.types.infer_dtype(values, skipna=True)
    if found == "boolean":
        return values.astype("boolean")
    if found == "integer" and -(2**63) <= values.dropna().min() <= values.dropna().max() < 2**63:
        return values.astype("Int64")
    if found in ("decimal", "floating"):
        return values.map(float, na_action="ignore").astype("Float64")
    if found not in _TEXT and title.lower() not in RESERVED_COLUMNS:
        return values
    try:
        return values.astype("string")
    except UnicodeError:
        raise DynaError(f"{where} holds text that is not valid Unicode") from None
