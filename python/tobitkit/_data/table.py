"""The columns that a fit or a prediction uses, each read once."""

import unicodedata
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .. import _core
from .._errors import DataError, DataWarning, FormulaError, listing, warn
from .._types import Floats, Mask, Positions
from .design import LARGEST
from .frames import Frame, as_array
from .labels import check_labels
from .misread import check_reading, why_absent
from .storage import Cells, Numbers, Stored, store

Column: TypeAlias = Floats | pd.Categorical


def missing(column: Column) -> Mask | None:
    """Which cells are missing; None if none is."""
    if isinstance(column, pd.Categorical):
        mask: Mask = column.codes < 0
        return mask if mask.any() else None
    return np.isnan(column) if np.isnan(_core.largest(column)) else None


class Table:
    """Gives each column as float64 or as categories, from a copy that the caller cannot change."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        frame = Frame(data, argument)
        check_reading(frame)
        self._frame: Frame | None = frame
        self.index, self.nrows = frame.index, len(frame.index)
        # The columns that a formula can name.
        self._names = dict.fromkeys(frame.keys)
        self._stored: dict[str, Stored] = {}
        self._numbers: dict[str, Floats | None] = {}
        self._labels: dict[str, pd.Categorical] = {}
        self._clean: dict[str, bool] = {}
        self._used: set[str] | None = None

    def seal(self) -> None:
        """Note that the columns read so far are the fit's own. A pickle carries no others."""
        self._used = set(self._stored)

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = {**self.__dict__, "_frame": None}
        used = self._stored if self._used is None else self._used
        for field in "_names", "_stored", "_numbers", "_labels":
            state[field] = {name: value for name, value in state[field].items() if name in used}
        return state

    @property
    def names(self) -> list[str]:
        return list(self._names)

    def __contains__(self, name: str) -> bool:
        return self.spelling(name) is not None

    def spelling(self, name: str) -> str | None:
        """The data's own name for a column, which may be in another Unicode form."""
        if name in self._names or name in self._stored:
            return name
        wanted = unicodedata.normalize("NFKC", name)
        alike = [known for known in self._names if unicodedata.normalize("NFKC", known) == wanted]
        return alike[0] if len(alike) == 1 else None

    def find(self, name: str) -> str:
        if (known := self.spelling(name)) is not None:
            return known
        if self._frame is None:
            raise FormulaError(
                f"The fit has no column {name!r}: a pickle carries only those that were used"
                f" ({listing(self._names, 10)}). Fit the model again on the whole frame."
            )
        raise FormulaError(f"The data have no column {name!r}.{why_absent(name, self._frame)}")

    def resolve(self, option: str, value: Any) -> str:
        """The name of the column that an option gives, by name or as one value a row."""
        if isinstance(value, str):
            return self.find(value)
        values = as_array(value)
        if (
            getattr(values, "ndim", 1) != 1
            or len(values) != self.nrows
            or (isinstance(value, pd.Series) and not value.index.equals(self.index))
        ):
            raise DataError(
                f"`{option}` must name a column, or have one value for each of the "
                f"{self.nrows:,} rows, on the same index as the data."
            )
        name = f"({option})"
        while name in self._names:
            name = f"({name})"
        self._stored[name] = store(name, values)
        return name

    def _source(self, name: str) -> Any:
        known = self.find(name)
        assert self._frame is not None
        if self._used is not None and self._frame.has_changed(known):
            raise DataError(
                f"Column {name!r} has been changed since the fit, which kept no copy of it. Fit the"
                " model again."
            )
        return self._frame.values(known)

    def stored(self, name: str) -> Stored:
        lends = self._frame is not None and self._frame.lends
        if name not in self._stored:
            if (known := self.find(name)) != name:
                return self.stored(known)
            self._stored[name] = store(name, self._source(name), lends)
        elif lends and self._used is not None and name in self._names:
            # An array beneath the frame may have been refilled.
            self._source(name)
        return self._stored[name]

    def column(self, name: str, *, labels: bool = False) -> Column:
        """With `labels`, numbers are categories too, and text stays text."""
        stored = self.stored(name)
        if labels or (isinstance(stored, Cells) and stored.declared):
            return self.labels(name)
        if isinstance(stored, Numbers):
            return stored.values
        numbers = self._as_numbers(name)
        return self.labels(name) if numbers is None else numbers

    def is_clean(self, name: str) -> bool:
        """Whether it is known to hold numbers alone, none of them missing, infinite or huge."""
        if name not in self._clean:
            if not isinstance(stored := self._stored.get(name), Numbers):
                return False
            self._clean[name] = _core.largest(stored.values) < LARGEST
        return self._clean[name]

    def labels(self, name: str) -> pd.Categorical:
        if name not in self._labels:
            stored = self.stored(name)
            labels = self._labels[name] = stored.labels()
            check_labels(name, labels)
            if isinstance(stored, Numbers) and stored.dtype.kind == "f":
                _check_digits(name, labels, stored.dtype)
        return self._labels[name]

    def _as_numbers(self, name: str) -> Floats | None:
        stored = self.stored(name)
        if name not in self._numbers:
            self._numbers[name] = stored.numbers(name)
        return self._numbers[name]

    def numbers(self, name: str, role: str) -> Floats:
        if (numbers := self._as_numbers(name)) is None:
            raise DataError(
                f"Column {name!r} holds labels ({listing(self.labels(name).categories, 3)}), but"
                f" {role} must be numbers. If these are Stata's value labels, read the file with "
                "convert_categoricals=False. An outcome in bands belongs in tk.intreg, and a"
                " yes-or-no one in tk.probit or tk.heckprobit."
            )
        return numbers

    def to_frame(self, rows: Positions) -> pd.DataFrame:
        """Some rows of every column that is still as it was, and has one number or label a row."""
        columns = {}
        for name in self._names:
            try:
                stored = self._stored.get(name) or store(name, self._source(name))
            except DataError:
                continue
            columns[name] = stored.restored()[rows]
        return pd.DataFrame(columns, index=self.index[rows])


def _check_digits(name: str, labels: pd.Categorical, dtype: np.dtype[Any]) -> None:
    sizes = np.abs(labels.categories.to_numpy())
    if ((sizes > 2.0 ** (min(np.finfo(dtype).nmant, 52) + 1)) & (sizes < np.inf)).any():
        warn(
            f"Column {name!r} holds codes too long for its type, {dtype}, so different ones may"
            " have become the same. Read it from the file as text.",
            DataWarning,
        )
