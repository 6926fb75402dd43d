"""Our own copy of a column. Every quirk of a library's types ends here."""

import datetime
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._errors import DataError, DataWarning, warn
from .._types import Floats, Positions
from .labels import categorise, is_number
from .text import read_numbers

# Up to this size float64 holds every whole number.
EXACT_INTEGERS = 2**53


def library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def _sorted_categories(values: Any) -> pd.Categorical:
    codes, levels = pd.factorize(values, sort=True)
    return pd.Categorical.from_codes(codes, pd.Index(np.asarray(levels)), validate=False)


@dataclass(frozen=True)
class Numbers:
    """A column of a numeric type."""

    values: Floats
    dtype: np.dtype[Any]
    # The values again, if they are whole numbers too long for float64.
    exact: pd.Categorical | None = None

    holds_numbers = True

    @property
    def is_boolean(self) -> bool:
        return self.dtype.kind == "b"

    @property
    def is_long(self) -> bool:
        return self.exact is not None

    def numbers(self, name: str) -> Floats:
        return self.values

    def labels(self) -> pd.Categorical:
        if self.exact is not None:
            return self.exact
        labels = _sorted_categories(self.values)
        if self.dtype.kind == "f":
            return labels
        levels: Any = labels.categories.astype(bool if self.is_boolean else np.int64)
        return pd.Categorical.from_codes(labels.codes, levels, validate=False)

    def restored(self) -> Any:
        if self.exact is not None:
            return _restore(self.exact.codes, self.exact.categories.tolist())
        return self.values if np.isnan(self.values).any() else self.values.astype(self.dtype)


@dataclass(frozen=True)
class Cells:
    """A column of any other type: its distinct cells, and which each row has (-1 for none)."""

    codes: Positions
    distinct: list[Any]
    # Whether the type says that these are categories, in this order.
    declared: bool = False
    ordered: bool = False
    # The type, if it is one that arithmetic cannot use.
    unusable: str | None = None

    @property
    def holds_numbers(self) -> bool:
        return not self.declared and all(map(is_number, self.distinct))

    @property
    def is_boolean(self) -> bool:
        return bool(self.distinct) and all(isinstance(c, bool | np.bool_) for c in self.distinct)

    @property
    def is_long(self) -> bool:
        return self.holds_numbers and any(
            not isinstance(cell, float) and EXACT_INTEGERS < abs(cell) < 10**40
            for cell in self.distinct
        )

    def numbers(self, name: str) -> Floats | None:
        """None if it holds labels."""
        if self.unusable is not None:
            raise DataError(
                f"Column {name!r} has type {self.unusable}. Turn it into real numbers first (for"
                f" dates, years or days since some start), or write C({name}) for categories."
            )
        if self.distinct and isinstance(self.distinct[0], datetime.date | datetime.timedelta):
            warn(
                f"Column {name!r} holds dates, each of which counts as a level. Write C({name}) if"
                " that is meant, or turn it into years or days since some start.",
                DataWarning,
            )
        return read_numbers(name, self.codes, self.distinct)

    def labels(self) -> pd.Categorical:
        return categorise(self.codes, self.distinct, sort=not self.declared, ordered=self.ordered)

    def restored(self) -> Any:
        return self.labels() if self.declared else _restore(self.codes, self.distinct)


Stored: TypeAlias = Numbers | Cells


def _restore(codes: Any, distinct: list[Any]) -> Any:
    cells = np.fromiter([*distinct, None], dtype=object, count=len(distinct) + 1)[codes]
    return pd.Series(cells, dtype=object).infer_objects().array


def _from_polars(series: Any) -> Any:
    kind = type(series.dtype).__name__
    if kind == "Enum":
        codes = series.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(codes, series.dtype.categories.to_list(), ordered=True)
    if kind == "Categorical":
        return store_unnamed(series.to_numpy()).labels()
    if series.dtype.is_nested():
        raise TypeError(kind)
    # NumPy has no type for these, and would round them.
    is_gapped = series.dtype.is_integer() and series.null_count() > 0
    if kind.endswith("128") or (is_gapped and (series.cast(float).abs() >= EXACT_INTEGERS).any()):
        return np.array(series.to_list(), dtype=object)
    return series.to_numpy()


def _from_arrow(values: Any) -> Any:
    array = getattr(values, "array", values).__arrow_array__()
    if hasattr(array.type, "index_type"):
        if array.type.ordered:
            return array.to_pandas().array
        # The order of such a dictionary is an accident of the rows.
        return store_unnamed(array.cast(array.type.value_type).to_numpy()).labels()
    if values.dtype.kind in "fiubmM" or str(array.type) in ("string", "large_string"):
        return values
    return np.fromiter(array.to_pylist(), dtype=object, count=len(array))


def _store_numbers(values: Any, borrow: bool) -> Numbers:
    if isinstance(values, np.ndarray):
        dtype = values.dtype.newbyteorder("=")
        read: Any = np.ascontiguousarray if borrow and values.flags.aligned else np.array
        floats = read(values, dtype=np.float64).view()
    else:
        dtype = np.dtype(getattr(values.dtype, "numpy_dtype", values.dtype.type))
        floats = np.array(values.to_numpy(dtype=np.float64, na_value=np.nan))
    # Neither a formula nor the caller, through a result, may write to it.
    floats.flags.writeable = False
    if dtype.kind in "iu" and dtype.itemsize == 8:
        ends = np.fmin.reduce(floats, initial=0), np.fmax.reduce(floats, initial=0)
        if max(-ends[0], ends[1]) >= EXACT_INTEGERS:
            exact = values.astype(dtype) if isinstance(values, np.ndarray) else values
            return Numbers(floats, dtype, _sorted_categories(exact))
    return Numbers(floats, dtype)


def _store_cells(values: Any) -> Cells:
    if values.dtype.kind in "mMc":
        if isinstance(values, np.ndarray):
            values = values.astype(values.dtype.newbyteorder("="))
        codes, distinct = pd.factorize(values)
        return Cells(codes, pd.Index(distinct).tolist(), unusable=str(values.dtype))
    if str(getattr(values.dtype, "storage", "")).startswith("pyarrow"):
        codes, distinct = pd.factorize(values)
        return Cells(codes, distinct.tolist())
    # Among nothing but text, pandas would end each label at its first null character.
    codes, distinct = pd.factorize(np.concatenate([np.asarray(values, dtype=object), [None]]))
    return Cells(codes[:-1], distinct.tolist())


def store_unnamed(values: Any, borrow: bool = False) -> Stored:
    """Raises TypeError or ValueError unless there is one number or label a row."""
    if library(values) == "polars":
        values = _from_polars(values)
    elif isinstance(values.dtype, pd.ArrowDtype):
        values = _from_arrow(values)
    if isinstance(values, pd.Series | pd.Index):
        values = np.asarray(values.values) if isinstance(values.dtype, np.dtype) else values.array
    if isinstance(values, pd.Categorical):
        codes = values.codes.astype(np.int64)
        return Cells(codes, values.categories.tolist(), True, bool(values.ordered))
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), None, values.data)  # type: ignore[call-overload]
    if values.ndim != 1 or values.dtype.kind == "V":
        raise TypeError(values.dtype)
    return _store_numbers(values, borrow) if values.dtype.kind in "fiub" else _store_cells(values)


def store(name: str, values: Any, borrow: bool = False) -> Stored:
    """With `borrow`, a column that is already float64 is not copied."""
    try:
        return store_unnamed(values, borrow)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise DataError(
            f"Column {name!r} must be a sequence with one number or label a row, but holds lists"
            " or other containers, or a single value. Make a column of each part."
        ) from error
