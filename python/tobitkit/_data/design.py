"""A design matrix, kept as separate columns so that none is copied without need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _core
from .._errors import DataError, count
from .._options import MOST_COLUMNS, memory_limit
from .._types import Floats, Mask, Positions, Source

# Squares of larger numbers, summed over rows, could overflow.
LARGEST = 1e100


def check_size(nrows: int, width: int, cause: str = "") -> None:
    if width > MOST_COLUMNS or 8 * nrows * width > memory_limit():
        width = min(width, 10**18)
        raise DataError(
            f"The design would have {width:,} columns on {nrows:,} rows "
            f"({8 * nrows * width / 2**30:,.1f} GiB); the limits are {MOST_COLUMNS:,} columns and "
            f"{memory_limit() / 2**30:,.1f} GiB. " + (cause or "Use fewer terms or fewer rows.")
        )


def _dense(column: Source, nrows: int) -> Floats:
    if isinstance(column, np.ndarray):
        return column
    if not isinstance(column, tuple):
        return np.full(nrows, column)
    values = np.zeros(nrows)
    values[column[0]] = column[1]
    return values


def _times_each(columns: list[Source], factor: Source, nrows: int) -> list[Source]:
    """A product with a dummy stays sparse."""
    results: list[Source] = []
    spread = None
    for column in columns:
        if isinstance(column, tuple):
            spread = _dense(factor, nrows) if spread is None else spread
            values = column[1] * spread[column[0]]
            results.append((column[0][values != 0], values[values != 0]))
        elif isinstance(factor, tuple):
            results.append((factor[0], _dense(column, nrows)[factor[0]] * factor[1]))
        else:
            results.append(column * factor)
    return results


def products(constant: float, factors: list[list[Source]], nrows: int) -> list[Source]:
    """Every product of one column from each factor. The first factor's vary fastest."""
    if not factors:
        return [constant]
    columns, *others = factors
    if constant != 1:
        others.append([constant])
    with np.errstate(all="ignore"):
        for other in others:
            columns = [result for one in other for result in _times_each(columns, one, nrows)]
    return columns


class Unknown(NamedTuple):
    """Rows to which a factor gives a level that the fit never saw."""

    rows: Mask
    message: str


@dataclass(frozen=True)
class Design:
    names: list[str]
    columns: list[Source]
    nrows: int
    unknown: tuple[Unknown, ...] = ()
    # Added to every index.
    offset: Floats | None = None

    def select(self, kept: Sequence[int]) -> "Design":
        names, columns = [self.names[j] for j in kept], [self.columns[j] for j in kept]
        return replace(self, names=names, columns=columns)

    def dense_column(self, j: int) -> Floats:
        return _dense(self.columns[j], self.nrows)

    def dense(self) -> Floats:
        return np.array([self.dense_column(j) for j in range(len(self.names))]).T

    @property
    def is_constant(self) -> bool:
        return all(isinstance(column, float) for column in self.columns)

    def times(self, coefficients: Floats) -> Floats:
        pairs = list(zip(self.columns, coefficients.tolist(), strict=True))
        constant = sum(b * column for column, b in pairs if isinstance(column, float))
        index = np.full(self.nrows, float(constant))
        for column, coefficient in pairs:
            if isinstance(column, tuple):
                index[column[0]] += coefficient * column[1]
            elif not isinstance(column, float):
                index += coefficient * column
        return index

    def index(self, coefficients: Floats) -> Floats:
        index = self.times(coefficients)
        return index if self.offset is None else index + self.offset

    def transposed_times(self, values: Floats) -> Floats:
        total = float(values.sum())

        def dot(column: Source) -> float:
            if isinstance(column, float):
                return column * total
            pair = (values[column[0]], column[1]) if isinstance(column, tuple) else (values, column)
            # Not BLAS, whose sums depend on its own threads.
            return float(np.einsum("i,i", *pair))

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
        for unknown in self.unknown:
            faulty |= unknown.rows
        return faulty

    def require_finite(self, advice: str | None = None) -> None:
        if self.unknown:
            raise DataError(self.unknown[0].message)
        for j in self._faulty_columns():
            values = self.dense_column(j)
            if infinite := int((~np.isfinite(values)).sum()):
                raise DataError(
                    f"The term {self.names[j]!r} is infinite or undefined in"
                    f" {count(infinite, 'row')} (the logarithm of zero or of a negative number,"
                    " say, or a division by zero). "
                    + (advice or "Drop those rows, or transform the variable differently.")
                )
            raise DataError(
                f"The term {self.names[j]!r} reaches {np.abs(values).max():.3g}, past the limit of"
                f" {LARGEST:g}. If that is a code for missing, replace it with NaN; otherwise"
                " rescale."
            )
