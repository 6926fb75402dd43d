"""One view of pandas frames, polars frames and mappings of arrays."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .. import _core
from .._errors import DataError, FormulaError, listing
from .._options import suggestion
from .._types import Floats, Mask
from .text import check_labels, read_labels, read_numbers

Column: TypeAlias = Floats | pd.Categorical

# From pandas 3 on, the caller's later edits copy the data and leave our view alone.
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def missing(column: Column) -> Mask | None:
    """Which cells are missing; None if none is."""
    if isinstance(column, pd.Categorical):
        mask: Mask = column.codes < 0
        return mask if mask.any() else None
    return np.isnan(column) if np.isnan(_core.largest(column)) else None


def _is_polars(value: object) -> bool:
    return type(value).__module__.partition(".")[0] == "polars"


def _from_polars(series: Any) -> Any:
    kind = type(series.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(series.to_numpy(), categories=series.dtype.categories.to_list())
    if kind == "Categorical":
        return pd.Categorical(series.to_numpy())
    return (series.cast(float) if kind == "Int128" else series).to_numpy()


def _one_dimensional(name: str, values: Any) -> Any:
    if _is_polars(values) and hasattr(values, "dtype"):
        return _from_polars(values)
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return values
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), None, values.data)  # type: ignore[call-overload]
    try:
        array = np.asarray(values)
        if array.dtype.kind in "US":
            array = np.asarray(values, dtype=object)
    except ValueError:
        array = np.empty(())
    if array.ndim != 1:
        raise DataError(f"Column {name!r} must be a sequence with one number or label a row.")
    return array


class Table:
    """Reads each column once, as float64 or as categories. The caller's data are never changed."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        self._frame: Any
        self._shared = False
        if isinstance(data, pd.DataFrame):
            self._frame, self.index = data.copy(deep=False), data.index
            self._shared, keys = _COPY_ON_WRITE, data.columns.tolist()
        elif _is_polars(data) and hasattr(data, "get_column"):
            self._frame, self.index = data.clone(), pd.RangeIndex(data.height)
            self._shared, keys = True, data.columns
        elif isinstance(data, Mapping):
            self._frame = {key: _one_dimensional(key, values) for key, values in data.items()}
            self.index, keys = _common_index(self._frame), list(data)
        else:
            advice = " Call .collect() on a lazy frame." if hasattr(data, "collect") else ""
            if isinstance(data, str):
                advice = " Data come first and the formula second: tk.tobit(df, 'y ~ x')."
            raise DataError(
                f"`{argument}` must be a pandas or polars frame, or a mapping of arrays, not a "
                f"{type(data).__name__}.{advice}"
            )
        self.nrows = len(self.index)
        self._keys = {str(key): key for key in keys}
        names = [str(key) for key in keys]
        self.repeated = (
            {n for n in names if names.count(n) > 1} if len(self._keys) < len(names) else set()
        )
        self._added: dict[str, Any] = {}
        self._columns: dict[tuple[str, bool], Column] = {}

    @property
    def names(self) -> list[str]:
        return list(self._keys)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def absent(self, name: str) -> FormulaError:
        advice = suggestion(name, self._keys) or f" They have {listing(self._keys, 10) or 'none'}."
        if any(name in key.split() and name != key for key in self._keys):
            advice += " In a formula, put backticks around a name with spaces."
        return FormulaError(f"The data have no column {name!r}.{advice}")

    def resolve(self, option: str, value: Any) -> str:
        """The name of the column that an option gives, by name or as one value a row."""
        if isinstance(value, str):
            return value
        values = _one_dimensional(option, value)
        if len(values) != self.nrows or (
            isinstance(value, pd.Series) and not value.index.equals(self.index)
        ):
            raise DataError(
                f"`{option}` must name a column, or have one value for each of the "
                f"{self.nrows:,} rows, on the same index as the data."
            )
        self._added[f"({option})"] = values.copy()
        return f"({option})"

    def raw(self, name: str) -> Any:
        """A Series, an array or an extension array."""
        if name in self._added:
            return self._added[name]
        if name not in self._keys:
            raise self.absent(name)
        if name in self.repeated:
            raise DataError(
                f"The data have several columns called {name!r}. Rename or drop all but one."
            )
        values = self._frame[self._keys[name]]
        return _from_polars(values) if _is_polars(values) else values

    def column(self, name: str, *, labels: bool = False) -> Column:
        """With `labels`, text stays text even where it looks like numbers."""
        if (name, labels) not in self._columns:
            self._columns[name, labels] = self._read(name, labels)
        return self._columns[name, labels]

    def numbers(self, name: str, role: str) -> Floats:
        column = self.column(name)
        if not isinstance(column, pd.Categorical):
            return column
        numbers = read_numbers(name, np.asarray(column, dtype=object))
        if numbers is None:
            raise DataError(
                f"Column {name!r} holds labels ({listing(column.categories, 3)}), but {role} must "
                "be numbers. If these are Stata's value labels, read the file with "
                "convert_categoricals=False."
            )
        return numbers

    def _read(self, name: str, labels: bool) -> Column:
        values = self.raw(name)
        dtype = values.dtype
        if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
            array = values.to_numpy() if isinstance(values, pd.Series) else values
            if self._shared and array.flags.aligned:
                return np.ascontiguousarray(array, dtype=np.float64)
            return np.array(array, dtype=np.float64)
        if dtype.kind in "fiub":
            result: Floats = np.array(values.to_numpy(dtype=np.float64, na_value=np.nan))
            return result
        if isinstance(dtype, pd.CategoricalDtype):
            categories = pd.Categorical(values).copy()
        elif dtype.kind in "mMc" and not labels:
            raise DataError(
                f"Column {name!r} has type {dtype}. Turn it into real numbers first (for dates, "
                f"years or days since some start), or write C({name}) for categories."
            )
        elif labels or (numbers := read_numbers(name, values)) is None:
            categories = read_labels(name, values)
        else:
            return numbers
        check_labels(name, categories)
        return categories


def _common_index(columns: dict[Any, Any]) -> "pd.Index[Any]":
    lengths = {str(name): len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        raise DataError(f"The columns differ in length: {lengths}. Give each one value a row.")
    indexes = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise DataError("The Series have different indexes. Align them in a DataFrame first.")
    return indexes[0] if indexes else pd.RangeIndex(next(iter(lengths.values()), 0))
