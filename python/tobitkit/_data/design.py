"""A design matrix, kept as separate columns so that none is copied without need."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._errors import DataError, count
from .._types import Floats, Mask, Positions, Source

# Squares of larger numbers, summed over rows, could overflow.
LARGEST = 1e100


@dataclass(frozen=True)
class Design:
    names: list[str]
    columns: list[Source]
    nrows: int

    def select(self, kept: Sequence[int]) -> "Design":
        return Design([self.names[j] for j in kept], [self.columns[j] for j in kept], self.nrows)

    def dense_column(self, j: int) -> Floats:
        column = self.columns[j]
        if isinstance(column, np.ndarray):
            return column
        if not isinstance(column, tuple):
            return np.full(self.nrows, column)
        values = np.zeros(self.nrows)
        values[column[0]] = column[1]
        return values

    def dense(self) -> Floats:
        return np.array([self.dense_column(j) for j in range(len(self.names))]).T

    def times(self, coefficients: Floats) -> Floats:
        index = np.zeros(self.nrows)
        for column, coefficient in zip(self.columns, coefficients, strict=True):
            if isinstance(column, tuple):
                index[column[0]] += coefficient * column[1]
            else:
                index += coefficient * column
        return index

    def transposed_times(self, values: Floats) -> Floats:
        def dot(column: Source) -> float:
            products = (
                values[column[0]] * column[1] if isinstance(column, tuple) else values * column
            )
            return float(products.sum())

        return np.array([dot(column) for column in self.columns])

    def placed(self, rows: Positions, nrows: int) -> "Design":
        """The same rows at the given positions among `nrows`, and zero elsewhere."""

        def place(column: Source) -> Source:
            if isinstance(column, tuple):
                return rows[column[0]], column[1]
            return (rows, column) if isinstance(column, np.ndarray) else column

        return Design(self.names, [place(column) for column in self.columns], nrows)

    def _faulty_columns(self) -> list[int]:
        arrays = [column[1] if isinstance(column, tuple) else column for column in self.columns]
        return [
            j
            for j, a in enumerate(arrays)
            if isinstance(a, np.ndarray) and not _core.largest(a) < LARGEST
        ]

    def faulty_rows(self) -> Mask:
        faulty = np.zeros(self.nrows, dtype=bool)
        for j in self._faulty_columns():
            faulty |= ~(np.abs(self.dense_column(j)) < LARGEST)
        return faulty

    def require_finite(self) -> None:
        for j in self._faulty_columns():
            values = self.dense_column(j)
            if infinite := int((~np.isfinite(values)).sum()):
                raise DataError(
                    f"The term {self.names[j]!r} is infinite or undefined in"
                    f" {count(infinite, 'row')} (the logarithm of zero or of a negative number,"
                    " say, or a division by zero). Drop those rows, or transform the variable"
                    " differently."
                )
            raise DataError(
                f"The term {self.names[j]!r} reaches {np.abs(values).max():.3g}, past the limit of"
                f" {LARGEST:g}. If that is a code for missing, replace it with NaN; otherwise"
                " rescale."
            )
