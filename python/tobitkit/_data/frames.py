"""The caller's container: a pandas, polars or Arrow frame, or a mapping of arrays."""

from collections import Counter
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError
from .storage import EXACT_INTEGERS, library

# A frame of up to this many cells is copied whole. Of a larger one we copy only some rows, by
# which to tell later whether the caller has changed a column.
_SMALL = 250_000
_WITNESSES = 1_000
# From this many rows on, a column is not copied if its library never writes to it.
_LONG = 200_000
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def as_array(values: Any) -> Any:
    """A NumPy, pandas or polars column, which need not yet be one of numbers or labels."""
    if isinstance(values, pd.Series):
        return values.copy(deep=False)
    if isinstance(values, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        return values
    if library(values) == "polars" and hasattr(values, "dtype"):
        return values.clone()
    if library(values) == "pyarrow" and hasattr(values, "null_count"):
        return pd.arrays.ArrowExtensionArray(values)
    if not isinstance(values, list | tuple):
        return np.asarray(values)
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty(())
    # NumPy would make text of the numbers beside text, and round long integers beside a NaN.
    is_exact = array.dtype.kind != "f" or not (np.abs(array) >= EXACT_INTEGERS).any()
    if array.ndim == 1 and array.dtype.kind not in "US" and is_exact:
        return array
    return np.fromiter(values, dtype=object, count=len(values))


def _has_rows(values: Any) -> bool:
    return isinstance(values, Sized) and getattr(values, "ndim", 1) > 0


def _copy_rows(values: Any, step: int) -> Any:
    if type(values) is np.ndarray and values.ndim:
        return values[::step].copy()
    if not _has_rows(values):
        return values
    if library(values) == "polars":
        # Reversing is a copy even where taking every row would share the caller's memory.
        return values.gather_every(step).reverse().reverse()
    return getattr(values, "iloc", values)[::step].copy()


def _arrays_of(frame: pd.DataFrame) -> Any:
    """Making a Series of each column takes longer than a small fit, so pandas' own way is used."""
    if hasattr(pd.DataFrame, "_iter_column_arrays"):
        return frame._iter_column_arrays()  # type: ignore[operator]
    return (column.array for _, column in frame.items())


def _common_index(columns: dict[Any, Any]) -> "pd.Index[Any]":
    lengths = {str(name): len(values) for name, values in columns.items() if _has_rows(values)}
    if len(set(lengths.values())) > 1:
        raise DataError(f"The columns differ in length: {lengths}. Give each one value a row.")
    indexes = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise DataError("The Series have different indexes. Align them in a DataFrame first.")
    return indexes[0] if indexes else pd.RangeIndex(next(iter(lengths.values()), 0))


def _named_columns(data: Any, argument: str) -> list[tuple[Any, Any]]:
    if isinstance(data, Mapping):
        return list(data.items())
    if library(data) == "polars" and hasattr(data, "get_columns"):
        return [(column.name, column) for column in data.get_columns()]
    if library(data) == "pyarrow" and hasattr(data, "column_names"):
        return list(zip(data.column_names, data.columns, strict=True))
    advice = " Call .collect() on a lazy frame." if hasattr(data, "collect") else ""
    if isinstance(data, str):
        advice = " Data come first and the formula second: tk.tobit(df, 'y ~ x')."
    raise DataError(
        f"`{argument}` must be a pandas, polars or Arrow frame, or a mapping of arrays, not a "
        f"{type(data).__name__}.{advice}"
    )


class Frame:
    """Columns by name, as they were when the frame was handed over."""

    def __init__(self, data: Any, argument: str) -> None:
        is_pandas = isinstance(data, pd.DataFrame)
        if is_pandas:
            named = list(zip(data.columns.tolist(), _arrays_of(data), strict=True))
            self.index = data.index.copy()
        else:
            named = [(key, as_array(values)) for key, values in _named_columns(data, argument)]
            self.index = _common_index(dict(named))
        self.keys = {str(key): key for key, _ in named}
        self.repeated: set[str] = set()
        if len(self.keys) < len(named):
            times = Counter(str(key) for key, _ in named)
            self.repeated = {name for name in times if times[name] > 1}
        nrows = len(self.index)
        is_constant = _COPY_ON_WRITE if is_pandas else library(data) in ("polars", "pyarrow")
        self.lends = is_constant and nrows >= _LONG
        self._step = 1 if nrows * len(named) <= _SMALL else max(2, nrows // _WITNESSES)
        self._witness = {str(key): _copy_rows(values, self._step) for key, values in named}
        self._columns = self._witness
        if self._step > 1:
            self._columns = {str(key): values for key, values in named}
            # While this lives, pandas copies a column before it writes to it.
            self._held = data.copy(deep=False) if is_pandas else None

    def values(self, name: str) -> Any:
        if name in self.repeated:
            raise DataError(
                f"The data have several columns called {name!r}. Rename or drop all but one."
            )
        return self._columns[name]

    def has_changed(self, name: str) -> bool:
        if self._columns is self._witness:
            return False
        now, then = _copy_rows(self.values(name), self._step), self._witness[name]
        if isinstance(now, np.ndarray):
            return bool(now.tobytes() != then.tobytes())
        return _has_rows(now) and not now.equals(then)
