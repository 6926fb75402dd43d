"""The one mask that decides which rows a fit uses."""

from collections.abc import Mapping
from typing import Any, Self, TypeVar

import numpy as np

from .._errors import DataError, count
from .._types import Mask, Positions
from .table import Column, missing

_Values = TypeVar("_Values", bound=Column)


class Dropped(int):
    """How many rows a fit left out. `reasons` counts them by the first cause that applied."""

    _reasons: dict[str, int]

    def __new__(cls, reasons: Mapping[str, int]) -> Self:
        dropped = super().__new__(cls, sum(reasons.values()))
        dropped._reasons = dict(reasons)
        return dropped

    def __getnewargs__(self) -> tuple[Any]:
        return (self._reasons,)

    @property
    def reasons(self) -> dict[str, int]:
        return dict(self._reasons)

    def plus(self, reason: str, rows: int) -> "Dropped":
        return Dropped({**self._reasons, reason: self._reasons.get(reason, 0) + rows})

    def explain(self) -> str:
        return ", ".join(f"{rows:,} {reason}" for reason, rows in self._reasons.items())

    def remark(self) -> str:
        """For a refusal, whose cause may be the rows that are no longer there."""
        return f" Before that, {count(self, 'row')} had been left out ({self.explain()})." * bool(
            self
        )

    def __repr__(self) -> str:
        return f"{int(self)} ({self.explain()})" if self else "0"

    def __str__(self) -> str:
        return str(int(self))


class RowMask:
    def __init__(self, nrows: int) -> None:
        self._nrows = nrows
        self._kept: Mask | None = None
        self._positions: Positions | None = None
        self._reasons: dict[str, int] = {}

    def drop(self, mask: Mask | None, reason: str) -> None:
        if mask is None:
            return
        kept = np.ones(self._nrows, dtype=bool) if self._kept is None else self._kept
        if lost := int((kept & mask).sum()):
            self._reasons[reason] = self._reasons.get(reason, 0) + lost
            self._kept, self._positions = kept & ~mask, None

    def drop_among(self, rows: Positions | None, mask: Mask, reason: str) -> None:
        """`mask` has a place for each of `rows`."""
        self.drop(self.spread(rows, mask), reason)

    def spread(self, rows: Positions | None, mask: Mask) -> Mask:
        if rows is None:
            return mask
        full = np.zeros(self._nrows, dtype=bool)
        full[rows] = mask
        return full

    def require(self, columns: Mapping[str, Column], where: Mask | None = None) -> None:
        """Drop the rows that lack a value, everywhere or only among some."""
        for name, column in columns.items():
            mask = missing(column)
            self.drop(mask if mask is None or where is None else mask & where, f"missing {name}")

    @property
    def positions(self) -> Positions | None:
        """None when every row is kept. Fails when none is."""
        if self._nrows == self.dropped:
            why = f": all {count(self._nrows, 'row')} were dropped ({self.dropped.explain()})"
            raise DataError(
                f"There are no rows to fit{why if self._nrows else ''}. Check the data, and leave "
                "out columns that are mostly missing."
            )
        if self._kept is not None and self._positions is None:
            self._positions = np.flatnonzero(self._kept)
        return self._positions

    def among(self, where: Mask | None) -> Positions | None:
        """The kept rows, everywhere or only among some."""
        if where is None:
            return self.positions
        return np.flatnonzero(where if self._kept is None else where & self._kept)

    @property
    def dropped(self) -> Dropped:
        return Dropped(self._reasons)


def take(values: _Values, rows: Positions | None) -> _Values:
    return values if rows is None else values[rows]  # type: ignore[return-value]
