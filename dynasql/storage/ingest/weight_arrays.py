"""Facts given as weights: a dictionary from arguments, or an array with an axis for each."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Any

from dynasql.errors import DynaError, Problem, counted
from dynasql.syntax.tree import Relation


def as_tables(
    given: Mapping[str, object], relations: Collection[Relation], valued: Collection[Relation]
) -> tuple[dict[str, object], list[Problem]]:
    """Everything else stays as it is. The notes are for arrays that could be read either way.

    An array whose shape fits as a list of rows is one, unless it holds no integers and another
    array shows that axes are meant.
    """
    tables = {str(name): data for name, data in given.items()}
    meant = {name: _relations_called(name, relations) for name in tables}
    for name, data in tables.items():
        if isinstance(data, Mapping) and all(map(_is_weight, data.values())):
            tables[name] = _from_dictionary(name, data, {r.arity for r in meant[name]})
    numpy = sys.modules.get("numpy")
    arrays = {
        name: data
        for name, data in tables.items()
        if numpy and isinstance(data, numpy.ndarray) and data.dtype.kind in "biuf"
    }
    rows = {name for name, data in arrays.items() if _fits_as_rows(data, meant[name])}
    axes = {name for name in arrays.keys() - rows if meant[name]}
    notes = []
    for name, array in arrays.items():
        arities = {relation.arity for relation in meant[name]}
        may_be_axes = array.ndim in arities and array.dtype.kind in "bf"
        if name in axes and array.ndim not in arities:
            message = f"the array {name} has the shape {array.shape}, which does not fit"
            hint = "it needs an axis for each argument, or else a row for each fact"
            raise DynaError(f"{message} {meant[name][0]}", hint=hint)
        if name in axes or (axes and may_be_axes) or array.ndim not in (1, 2):
            tables[name] = _from_array(array)
        elif may_be_axes and any(relation in valued for relation in meant[name]):
            message = f"the array {name} is read as {counted(len(array), 'row')} of arguments"
            hint = f"if it holds weights, give  dict(numpy.ndenumerate({name}))"
            notes.append(Problem(message, hint=f"{hint}; if not, give  {name}.tolist()"))
    return tables, notes


def _relations_called(name: str, relations: Collection[Relation]) -> list[Relation]:
    def names(relation: Relation) -> list[str]:
        return [relation.name, str(relation), f"{relation.name}_{relation.arity}"]

    return [relation for relation in relations if name.lower() in map(str.lower, names(relation))]


def _is_weight(value: object) -> bool:
    """Under a dictionary of columns, the values are sequences."""
    return isinstance(value, numbers.Real | Decimal) or type(value).__name__ in ("bool", "bool_")


def _fits_as_rows(array: Any, relations: Collection[Relation]) -> bool:
    width = array.shape[1] if array.ndim == 2 else 1
    return array.ndim in (1, 2) and any(relation.arity == width for relation in relations)


def _from_dictionary(name: str, weights: Mapping[Any, Any], arities: Collection[int]) -> Any:
    import pandas as pd

    keys = [key if isinstance(key, tuple) else (key,) for key in weights]
    lengths = sorted({*map(len, keys)} or arities or {1})
    if len(lengths) > 1 and not keys:
        raise DynaError(
            f"the dictionary {name} is empty",
            hint=f"give its arity in its name, as in {name}/{lengths[0]}",
        )
    if len(lengths) > 1:
        message = f"the keys of the dictionary {name} have {lengths[0]} and {lengths[1]} arguments"
        raise DynaError(message, hint="each key is a tuple of one fact's arguments")
    columns = [pd.Series([key[n] for key in keys], dtype=object) for n in range(lengths[0])]
    return _frame(columns, pd.Series([*map(float, weights.values())], dtype=float))


def _from_array(array: Any) -> Any:
    """A zero is a fact too, as it is a cost like any other. A masked cell is none."""
    import numpy as np

    present = ~np.ma.getmaskarray(array).ravel()
    indexes = np.indices(array.shape).reshape(array.ndim, array.size)[:, present]
    return _frame(list(indexes), np.asarray(array, dtype=float).ravel()[present])


def _frame(arguments: list[Any], weights: Any) -> Any:
    import pandas as pd

    columns = {f"argument_{n + 1}": each for n, each in enumerate(arguments)}
    return pd.DataFrame({**columns, "weight": weights})
