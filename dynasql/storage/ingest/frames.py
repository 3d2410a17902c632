"""DataFrames on their way in: from whatever a user passes to columns that DuckDB can read."""

from __future__ import annotations

import datetime
import os
import re
import sys
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import duckdb

from dynasql.errors import DynaError, Problem, warn
from dynasql.sql.storage import column_types
from dynasql.tables import RESERVED_COLUMNS
from dynasql.times import spell_interval, spell_time

_TEXT = ("string", "empty", "period", "interval")
_TIMES = (datetime.date, datetime.time, datetime.timedelta)
# A double holds any number of 15 digits.
_LONG_DECIMAL = re.compile(r"DECIMAL\((1[6-9]|[23]\d),\s*\d+\)")


def as_frame(name: str, data: Any) -> Any:
    import pandas as pd

    if not isinstance(data, pd.DataFrame | pd.Series):
        data = _from_other_library(name, data)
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


def _from_other_library(name: str, data: Any) -> Any:
    if isinstance(data, duckdb.DuckDBPyRelation):
        return _from_relation(name, data)
    polars = sys.modules.get("polars")
    if polars and isinstance(data, polars.DataFrame | polars.LazyFrame | polars.Series):
        return _from_polars(name, data, polars)
    # An Arrow stream or data set gives a table, and a table gives a DataFrame.
    if type(data).__module__.startswith("pyarrow"):
        whole = getattr(data, "read_all", None) or getattr(data, "to_table", None)
        data = whole() if whole else data
    convert = getattr(data, "to_pandas", None) or getattr(data, "df", None)
    return convert() if convert else data


def _from_relation(name: str, relation: duckdb.DuckDBPyRelation) -> Any:
    """`df()` alone would round wide numbers, and forget how times are spelled."""
    try:
        titles, types = relation.columns, [str(each) for each in relation.types]
        are_exact = [
            bool(_LONG_DECIMAL.fullmatch(each)) or column_types.is_wide_integer(each)
            for each in types
        ]
        as_text = [exact and "[" not in each for exact, each in zip(are_exact, types, strict=True)]
        frame = relation.project(column_types.portable_projection(types, as_text)).df()
    except duckdb.Error as error:
        cause = str(error).split("\n")[0]
        raise DynaError(f"cannot read the relation given for {name}: {cause}") from None
    for title, is_exact in zip(frame.columns, are_exact, strict=True):
        if is_exact:
            frame[title] = frame[title].astype(object).map(_decimals, na_action="ignore")
    return frame.set_axis(titles, axis=1)


def _decimals(cell: Any) -> Any:
    if isinstance(cell, str):
        return Decimal(cell)
    return None if cell is None else [_decimals(each) for each in cell.tolist()]


def _from_polars(name: str, data: Any, polars: Any) -> Any:
    """Column by column, since `to_pandas` needs pyarrow and fails on 128-bit integers."""
    import pandas as pd

    try:
        frame = (data.to_frame() if isinstance(data, polars.Series) else data).lazy().collect()
    except (polars.exceptions.PolarsError, OSError) as error:
        cause = str(error).split("\n")[0]
        raise DynaError(f"cannot read the Polars frame given for {name}: {cause}") from None
    columns = {}
    for series in frame:
        dtype = series.dtype
        is_narrow = dtype.is_numeric() and not dtype.is_decimal() and "128" not in str(dtype)
        if is_narrow or dtype in (polars.Date, polars.Datetime, polars.Duration):
            values = pd.Series(series.to_numpy())
            is_zoned = getattr(dtype, "time_zone", None)
            columns[series.name] = values.dt.tz_localize("UTC") if is_zoned else values
        else:
            columns[series.name] = pd.Series(series.to_list(), dtype=object)
    return pd.DataFrame(columns)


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
    # DuckDB would drop the nanoseconds of times with a zone.
    if is_masked or (isinstance(dtype, pd.DatetimeTZDtype) and not values.dt.nanosecond.any()):
        return values
    if not isinstance(dtype, pd.StringDtype):
        values = values.astype(object)
    found = pd.api.types.infer_dtype(values, skipna=True)
    if found not in (*_TEXT, "boolean", "integer", "floating"):
        cells = [
            None if gap else plain_cell(c) for c, gap in zip(values, values.isna(), strict=True)
        ]
        if found == "decimal" and len({*cells} - {None}) < values.nunique():
            warn_of_merged_decimals(where)
        values = pd.Series(cells, dtype=object)
        is_decimal, found = found == "decimal", pd.api.types.infer_dtype(values, skipna=True)
        found = "floating" if is_decimal and found != "integer" else found
    if found == "boolean":
        return values.astype("boolean")
    if found == "integer" and -(2**63) <= values.dropna().min() <= values.dropna().max() < 2**63:
        return values.astype("Int64")
    if found == "floating":
        return values.map(float, na_action="ignore").astype("Float64")
    if found not in (*_TEXT, "integer") and title.lower() not in RESERVED_COLUMNS:
        return values
    try:
        text = values.astype("string")
    except UnicodeError:
        raise DynaError(f"{where} holds text that is not valid Unicode") from None
    # They are staged as the wide integers that they are.
    text.attrs["are_integers"] = found == "integer"
    return text


def warn_of_merged_decimals(where: str) -> None:
    message = f"{where} has decimals that differ only beyond the digits of a double, and so merge"
    warn(Problem(message, hint="to tell them apart, cast the column to text"), is_caveat=True)


def plain_cell(cell: Any) -> Any:
    """A time or a decimal as it is read from a column of its own type, also inside a list."""
    kind = type(cell).__name__
    if isinstance(cell, _TIMES):
        return spell_time(cell)
    if isinstance(cell, Decimal):
        return int(cell) if cell.is_finite() and cell == int(cell) else float(cell)
    # This is how pandas holds an interval of Arrow's.
    if kind == "DateOffset" and cell.kwds.keys() == {"months", "days", "nanoseconds"}:
        rest = datetime.timedelta(cell.days, microseconds=cell.nanoseconds // 1000)
        return spell_interval(cell.months, rest)
    if kind in ("datetime64", "timedelta64"):
        import pandas as pd

        time = pd.Timestamp(cell) if kind == "datetime64" else pd.Timedelta(cell)
        return None if pd.isna(time) else spell_time(time)
    if type(cell) in (list, tuple) or (
        kind == "ndarray" and cell.ndim and cell.dtype.kind in "OMm"
    ):
        return [plain_cell(each) for each in cell]
    return cell
