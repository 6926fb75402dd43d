"""The limits of an outcome, and which rows reach them."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._errors import (
    DataError,
    DataWarning,
    EstimationWarning,
    NotApplicableError,
    OptionError,
    count,
    warn,
)
from .._types import Floats, Limit, Mask, Positions
from .design import LARGEST
from .labels import as_float, is_number
from .rounding import Blurring, at_limit, some_rows
from .rows import take
from .table import Column, Table

# Each side, and the sign of the direction in which its rows are censored.
SIGNS = {"left": -1, "right": 1}
NEEDS_LIMITS = "needs the limits of all rows, and only those of the censored rows are known"
_USE_CENSORED = (
    "If it flags the censored rows, whose outcome is their limit, pass it as `censored`."
)


def _limit_column(table: Table, side: str, value: Any) -> str:
    name = table.resolve(side, value)
    if table.stored(name).is_boolean:
        raise OptionError(
            f"`{side}` must hold limits, but {name!r} is true or false. {_USE_CENSORED}"
        )
    try:
        table.numbers(name, "limits")
    except DataError as error:
        if len(table.stored(name).labels().categories) > 3:
            raise
        raise DataError(f"{error} {_USE_CENSORED}") from None
    return name


def _read_limit(table: Table, side: str, value: Any) -> float | str:
    absent = SIGNS[side] * np.inf
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if value is None:
        return absent
    if is_number(value) and not isinstance(value, bool | np.bool_):
        number = as_float(value)
        if abs(number) < LARGEST or (isinstance(value, float | np.floating) and number == absent):
            return number
        shown = f"{number:g}" if isinstance(value, numbers.Rational) else repr(value)
    elif (
        isinstance(value, str | list | tuple | range)
        or len(getattr(value, "shape", ())) == 1
        or (hasattr(value, "null_count") and hasattr(value, "type"))
    ):
        return _limit_column(table, side, value)
    else:
        shown = repr(value)[:80]
    raise OptionError(
        f"`{side}` must be a finite number (below {LARGEST:g}), a column's name or None, not"
        f" {shown}."
    )


@dataclass(frozen=True)
class Limits:
    """Each limit is a number, infinite where there is none, or the name of a column."""

    left: float | str = -np.inf
    right: float | str = np.inf
    # Whether all rows' limits are known; or only the censored rows', which a column flags; or only
    # theirs, in a column that has placeholders for the others.
    knowledge: Literal["all", "flagged", "placeholders"] = "all"

    @classmethod
    def request(cls, table: Table, left: Any, right: Any) -> "Limits":
        return cls(_read_limit(table, "left", left), _read_limit(table, "right", right))

    @property
    def are_known(self) -> bool:
        return self.knowledge == "all"

    def columns(self, table: Table) -> dict[str, Column]:
        if self.knowledge == "flagged":
            raise NotApplicableError(
                f"This {NEEDS_LIMITS}. kind='latent' needs none; for the other kinds, give every"
                " row's limit in a column, as `left` or `right` beside `censored`."
            )
        if self.knowledge == "placeholders":
            warn(
                f"This {NEEDS_LIMITS}: the column's other values are placeholders, and make the"
                " result wrong. Use kind='latent', or give every row its real limit.",
                EstimationWarning,
            )
        return {
            name: table.numbers(name, "limits")
            for name in (self.left, self.right)
            if isinstance(name, str)
        }

    def on_rows(self, table: Table, rows: Positions | None) -> tuple[Limit, Limit]:
        def read(limit: float | str) -> Limit:
            return take(table.numbers(limit, "limits"), rows) if isinstance(limit, str) else limit

        left, right = read(self.left), read(self.right)
        if crossed := int(np.count_nonzero(left >= right)):
            where = f" in {count(crossed, 'row')}" if np.ndim(left) or np.ndim(right) else ""
            raise OptionError(
                f"`left` ({self.left}) must be below `right` ({self.right}), but is not{where}. "
                "For an upper limit alone, pass left=None."
            )
        return left, right

    @property
    def sides(self) -> list[str]:
        return [
            side
            for side, limit in (("left", self.left), ("right", self.right))
            if isinstance(limit, str) or math.isfinite(limit)
        ]


def show_limit(limit: float | str) -> str:
    return limit if isinstance(limit, str) else f"{limit:.7g}"


def reached(
    y: Floats, limit: Limit, sign: float, blurring: Blurring | None = None
) -> tuple[Mask, Mask]:
    """The rows at or past a limit (left if `sign` is -1), and those past it beyond rounding."""
    if not isinstance(limit, np.ndarray) and np.isinf(limit):
        nowhere = np.zeros(len(y), dtype=bool)
        return nowhere, nowhere
    at = at_limit(y, limit, blurring)
    beyond = (y < limit) if sign < 0 else (y > limit)
    return at | beyond, beyond & ~at


def pile_up_advice(y: Floats, side: str) -> str:
    """Point at repeated values at one end, which are probably the limit that was meant."""
    word, end = ("minimum", y.min()) if side == "left" else ("maximum", y.max())
    if (rows := int((y == end).sum())) <= max(1, 0.01 * len(y)):
        return ""
    return f" But {rows:,} rows pile up at its {word}: did you mean {side}={float(end)!r}?"


def warn_of_near_miss(name: str, y: Floats, side: str, limit: Limit, reaching: Mask) -> bool:
    """Whether more rows share one value just inside a limit than are at that limit."""
    if len(y) > 100_000:
        # A pile that matters shows in a share of the rows too.
        part = slice(None, None, len(y) // 20_000 | 1)
        limit = limit[part] if isinstance(limit, np.ndarray) else limit
        found = _pile_inside(y[part], side, limit, reaching[part])
    else:
        found = _pile_inside(y, side, limit, reaching)
    if found is None:
        return False
    value, missed = found
    warn(
        f"{np.count_nonzero(y == value):,} rows of {name!r} pile up at {value!r}, just inside the"
        f" {side} limit ({missed:.10g}), and so do not count as at it. Did you mean"
        f" {side}={value!r}?",
        DataWarning,
    )
    return True


def _pile_inside(y: Floats, side: str, limit: Limit, reaching: Mask) -> tuple[float, float] | None:
    """The value, and the limit that it misses."""
    few = some_rows(y)
    if not len(few):
        return None
    reach = 0.02 * float(few[len(few) * 9 // 10] - few[len(few) // 10])
    near = y <= limit + reach if side == "left" else y >= limit - reach
    is_common = np.ndim(limit) == 0
    least = max(3, 0.002 * len(y), np.count_nonzero(reaching) if is_common else 0)
    near &= ~reaching
    if np.count_nonzero(near) <= least:
        return None
    limits = np.broadcast_to(limit, len(y))
    pairs, sizes = np.unique(y[near] + 1j * limits[near], return_counts=True)
    value, missed = pairs[sizes.argmax()].real, pairs[sizes.argmax()].imag
    own = limits == missed
    # Rounded outcomes have ties everywhere, so a pile must stand out from the values beside it.
    others = y[own & ~reaching & (y != value)]
    beside = others[np.argsort(np.abs(others - value))[: 3 * sizes.max()]]
    tied = np.unique(beside, return_counts=True)[1].max(initial=0)
    if sizes.max() <= max(least, 3 * tied, np.count_nonzero(reaching & own)):
        return None
    return float(value), float(missed)


def warn_if_flag(name: float | str, y: Floats, limit: Limit) -> None:
    if not isinstance(limit, np.ndarray) or limit[0] not in (0, 1):
        return
    ones = limit == 1
    if ones.any() and (ones | (limit == 0)).all() and not (y[ones] == 1).mean() > 0.05:
        warn(
            f"The limits {name!r} are all 0 or 1, and few rows or none are at 1. {_USE_CENSORED}",
            DataWarning,
        )
