"""Columns of other libraries' tables, taken without importing those libraries."""

import reprlib
import sys
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from metrofit._checks import Floats, as_floats, suggestion
from metrofit._failures import InputError


def library_of(value: Any) -> str:
    """Return "pandas", "polars" or "pyarrow" for an object of that library, else ""."""
    for kind in type(value).__mro__:
        library = kind.__module__.partition(".")[0]
        if library in ("pandas", "polars", "pyarrow"):
            return library
    return ""


def column(data: Any, name: Any, argument: str) -> Any:
    """Return `data[name]`, where `argument` is the one that gave the name."""
    names = _names_of(data)
    if names is not None and names.count(name) > 1:
        raise InputError(f"{argument}: data has {names.count(name)} columns named {name!r}")
    # Some tables have more than they list: a Dataset's coordinates, another letter case.
    if names is None or name in names or not library_of(data):
        try:
            return data[name]
        except InputError:
            raise
        except (LookupError, TypeError, ValueError):
            if names is None:
                raise InputError(
                    f"{argument}: data has no column {name!r}; it must be a table with "
                    f"data[name], and is {reprlib.repr(data)}"
                ) from None
    if library_of(data) == "pandas" and name in getattr(data.index, "names", ()):
        return data.index.get_level_values(name)
    raise InputError(f"{argument}: data has no column {name!r}; {suggestion(name, names)}")


def _names_of(data: Any) -> list[Any] | None:
    library = library_of(data)
    if type(data).__name__ == "LazyFrame":
        raise InputError("data is a LazyFrame; pass data.collect()")
    if type(data).__module__.startswith("dask"):
        raise InputError("data is a Dask collection; use metrofit.dask.fit, or pass data.compute()")
    if isinstance(data, np.ndarray):
        return list(data.dtype.names) if data.dtype.names else None
    if library == "pyarrow":
        return list(data.schema.names) if hasattr(data, "schema") else None
    if library and hasattr(type(data), "columns"):
        return list(data.columns)
    return list(data.keys()) if hasattr(data, "keys") else None


def check_same_order(arguments: Mapping[str, Any]) -> None:
    """Refuse pandas objects that have the same labels in different orders.

    Values are paired by position and pandas pairs them by label, so either may have been meant.
    """
    if "pandas" not in sys.modules:
        return
    for (name, axes), (other, other_axes) in combinations(_axes_of(arguments), 2):
        for first, second in zip(reversed(axes), reversed(other_axes), strict=False):
            if _is_reordered(first, second):
                raise InputError(
                    f"{name} and {other} have the same pandas labels in different orders; align "
                    "them, or pass .to_numpy() to pair them by position"
                )


def _axes_of(arguments: Mapping[str, Any]) -> Iterator[tuple[str, list[Any]]]:
    pandas = sys.modules["pandas"]
    for name, value in arguments.items():
        if isinstance(value, dict):
            yield from _axes_of({f"{name}[{key!r}]": part for key, part in value.items()})
        elif library_of(value) == "pandas" and isinstance(value, pandas.Series | pandas.DataFrame):
            yield name, value.axes


def _is_reordered(first: Any, second: Any) -> bool:
    if len(first) != len(second) or first.nlevels != second.nlevels or first.equals(second):
        return False
    same_labels = first.isin(second).all() and second.isin(first).all()
    # `equals` also tells apart some types of index that hold the same labels.
    return bool(same_labels and first.tolist() != second.tolist())


def numbers(values: Any, argument: str) -> Floats:
    """Return aligned float64 with NaN for nulls, copying only if need be."""
    if type(values) is not np.ndarray and (library := library_of(values)):
        values = _CONVERTERS[library](values, argument)
    return as_floats(values, argument)


def _not_numbers(argument: str, dtype: object, is_time: bool) -> InputError:
    hint = "; convert times to numbers, such as seconds" if is_time else ""
    return InputError(f"{argument} must hold real numbers; got a column of {dtype}{hint}")


def _from_pandas(values: Any, argument: str) -> Any:
    pandas = sys.modules["pandas"]
    if isinstance(values, pandas.DataFrame):
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in values.dtypes):
            return values.to_numpy(np.float64)
        return _side_by_side([series for _, series in values.items()], argument)
    dtype = getattr(values, "dtype", None)
    if dtype is None or isinstance(dtype, np.dtype):
        return values
    array = getattr(values, "array", values)
    if isinstance(dtype, pandas.CategoricalDtype):
        # The code of a null is -1.
        return np.append(numbers(array.categories, argument), np.nan)[array.codes]
    if isinstance(dtype, pandas.ArrowDtype):
        return _from_arrow(sys.modules["pyarrow"].array(array), argument)
    if dtype.kind in "fiub":
        return array.to_numpy(dtype=np.float64, na_value=np.nan)
    if dtype.kind in "mM" or isinstance(dtype, pandas.StringDtype):
        raise _not_numbers(argument, dtype, dtype.kind in "mM")
    return values


def _from_polars(values: Any, argument: str) -> Any:
    polars = sys.modules["polars"]
    if isinstance(values, polars.DataFrame):
        return _side_by_side(values.get_columns(), argument)
    if not isinstance(values, polars.Series):
        raise InputError(f"{argument} must hold real numbers; got a Polars {type(values).__name__}")
    dtype = values.dtype
    if dtype == polars.Array:
        return numbers(values.explode(), argument).reshape(len(values), *dtype.shape)
    if dtype == polars.Decimal:
        values = values.cast(polars.String)  # Through text, the rounding is correct.
    elif not (dtype.is_numeric() or dtype in (polars.Boolean, polars.Null)):
        raise _not_numbers(argument, dtype, dtype.is_temporal())
    return values.cast(polars.Float64).to_numpy()


def _from_arrow(values: Any, argument: str) -> Any:
    arrow = sys.modules["pyarrow"]
    if isinstance(values, arrow.Table | arrow.RecordBatch):
        return _side_by_side(values.columns, argument)
    if isinstance(values, arrow.Scalar):
        return np.nan if values.as_py() is None else values.as_py()
    kinds = arrow.types
    if kinds.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    dtype = values.type
    if kinds.is_decimal(dtype):
        values = values.cast(arrow.string())  # Through text, the rounding is correct.
    elif not (
        kinds.is_floating(dtype)
        or kinds.is_integer(dtype)
        or kinds.is_boolean(dtype)
        or kinds.is_null(dtype)
    ):
        raise _not_numbers(argument, dtype, kinds.is_temporal(dtype))
    return values.cast(arrow.float64(), safe=False).to_numpy(zero_copy_only=False)


def _side_by_side(columns: list[Any], argument: str) -> Floats:
    return np.array([numbers(values, argument) for values in columns]).T


_CONVERTERS = {"pandas": _from_pandas, "polars": _from_polars, "pyarrow": _from_arrow}
