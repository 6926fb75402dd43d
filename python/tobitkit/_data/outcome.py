"""The left side of a formula: a number between limits, or one of two levels."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import (
    DataError,
    DataWarning,
    FormulaError,
    IdentificationError,
    OptionError,
    count,
    listing,
    warn,
)
from .._types import Floats, Limit, Mask, Positions
from .design import LARGEST, Design
from .equation import Equation
from .formula import parse
from .rows import take
from .table import Column, Table

_AFFIRMATIVE = {"yes", "y", "true", "t", "1"}


class Outcome:
    def __init__(self, text: str, table: Table) -> None:
        terms = parse(f"0 + {text}", table)
        if not terms.variables:
            raise FormulaError(
                f"The outcome {text!r} must be a column of the data, or computed from one."
            )
        self.name = terms.variables[0] if terms.plain else text
        self.variables = terms.variables
        self.is_column = terms.plain
        self._table, self._equation = table, Equation(terms, table)

    def inputs(self) -> dict[str, Column]:
        return self._equation.read(self._table)

    def numeric_inputs(self) -> dict[str, Column]:
        if self.is_column:
            return {self.name: self._table.numbers(self.name, "this model's outcome")}
        return self.inputs()

    def numbers(
        self, inputs: dict[str, Column], rows: Positions | None, *, finite: bool = True
    ) -> Floats:
        values = {name: take(column, rows) for name, column in inputs.items()}
        design = self._equation.learn(values, self._table.nrows if rows is None else len(rows))
        if len(design.names) != 1:
            raise FormulaError(
                f"The outcome {self.name!r} must be one column of numbers, but gives"
                f" {len(design.names)}."
            )
        if finite:
            design.require_finite()
        return design.dense_column(0)

    def require_both(self, values: Any) -> None:
        if values.min() == values.max():
            raise IdentificationError(
                f"The outcome {self.name!r} is the same in all {count(len(values), 'row')}, so"
                " there is nothing to explain. Check the coding, and which rows were dropped."
            )

    def binary(self, rows: Positions | None) -> tuple[Floats, str]:
        """Zeros and ones, and the level that counts as 1."""
        inputs = self.inputs()
        column = take(inputs[self.name], rows) if self.is_column else None
        if isinstance(column, pd.Categorical):
            column = column.remove_unused_categories()
            values, levels = column.codes.astype(np.float64), column.categories.tolist()
        else:
            values = self.numbers(inputs, rows)
            ends = [float(values.min()), float(values.max())]
            is_two = ends[0] < ends[1] and ((values == ends[0]) | (values == ends[1])).all()
            levels = ends if is_two else np.unique(values).tolist()
        self.require_both(values)
        if len(levels) > 2:
            raise DataError(
                f"The outcome {self.name!r} must have two levels, but has {len(levels):,}: "
                f"{listing(levels)}. Recode it, for example as I({self.name} > 0)."
            )
        if isinstance(column, pd.Categorical):
            success = 0 if str(levels[0]).strip().casefold() in _AFFIRMATIVE else 1
            return (values == success).astype(np.float64), str(levels[success])
        if levels != [0, 1]:
            warn(
                f"The outcome {self.name!r} is {levels[0]:g} or {levels[1]:g}; {levels[1]:g} counts"
                " as 1.",
                DataWarning,
            )
        return (values == levels[1]).astype(np.float64), f"{levels[1]:g}"


@dataclass(frozen=True)
class Limits:
    """Each limit is a number, infinite where there is none, or the name of a column."""

    left: float | str = -np.inf
    right: float | str = np.inf

    @classmethod
    def request(cls, table: Table, left: Any, right: Any) -> "Limits":
        def read(option: str, value: Any, absent: float) -> float | str:
            if value is None:
                return absent
            if isinstance(value, numbers.Real) and not isinstance(value, bool):
                if float(value) == absent or abs(float(value)) < LARGEST:
                    return float(value)
            elif isinstance(value, str) or np.ndim(value) == 1:
                return table.resolve(option, value)
            raise OptionError(
                f"`{option}` must be a finite number, a column's name or None, not {value!r}."
            )

        return cls(read("left", left, -np.inf), read("right", right, np.inf))

    def columns(self, table: Table) -> dict[str, Column]:
        return {
            name: table.numbers(name, "limits")
            for name in (self.left, self.right)
            if isinstance(name, str)
        }

    def on_rows(self, table: Table, rows: Positions | None) -> tuple[Limit, Limit]:
        def read(limit: float | str) -> Limit:
            return take(table.numbers(limit, "limits"), rows) if isinstance(limit, str) else limit

        left, right = read(self.left), read(self.right)
        if crossed := int(np.sum(np.greater_equal(left, right))):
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
            if isinstance(limit, str) or np.isfinite(limit)
        ]


def show_limit(limit: float | str) -> str:
    return limit if isinstance(limit, str) else f"{limit:.7g}"


def reached(y: Floats, limit: Limit, sign: float) -> tuple[Mask, Mask]:
    """The rows at or past a limit (left if `sign` is -1), and those past it beyond rounding."""
    if not isinstance(limit, np.ndarray) and np.isinf(limit):
        nowhere = np.zeros(len(y), dtype=bool)
        return nowhere, nowhere
    size = np.where(np.isinf(limit), 0.0, np.abs(limit))
    # A limit of zero has no size of its own, so take that of a typical outcome.
    typical = np.abs(y[:: len(y) // 64 + 1])
    typical = np.sort(typical[(typical > 0) & (typical < np.inf)])
    slack = (
        4
        * np.finfo(np.float64).eps
        * np.maximum(size, typical[len(typical) // 2] if len(typical) else 0.0)
    )
    with np.errstate(over="ignore"):
        single = np.asarray(limit, dtype=np.float32).astype(np.float64)
        at_limit = ((y >= limit - slack) & (y <= limit + slack)) | (y == single)
        if isinstance(limit, np.ndarray) and (single == limit).all() and (size % 0.25 != 0).any():
            # Limits that were themselves stored in 32 bits.
            at_limit |= y.astype(np.float32) == limit
    beyond = (y < limit) if sign < 0 else (y > limit)
    return at_limit | beyond, beyond & ~at_limit


def censor(
    name: str, y: Floats, limits: Limits, bounds: tuple[Limit, Limit]
) -> tuple[Floats, Mask, Mask]:
    """The outcome with censored rows exactly at their limit, and which those are."""
    masks = []
    for side, limit, bound, sign in zip(
        ("left", "right"), (limits.left, limits.right), bounds, (-1, 1), strict=True
    ):
        censored, past = reached(y, bound, sign)
        if past.any():
            warn(
                f"{name!r} lies {'below' if sign < 0 else 'above'} the {side} limit"
                f" ({show_limit(limit)}) in {count(past.sum(), 'row')}, which count as censored"
                f" there. If that is not meant, change `{side}` or pass {side}=None.",
                DataWarning,
            )
        if (censored & (y != bound)).any():
            y = np.where(censored, bound, y)
        masks.append(censored)
    Design([name], [y], len(y)).require_finite()
    return y, masks[0], masks[1] & ~masks[0]


def pile_up_advice(y: Floats) -> str:
    """Point at repeated values at either end, which are probably the limit that was meant."""
    for side, word, end in ("left", "minimum", y.min()), ("right", "maximum", y.max()):
        if (rows := int((y == end).sum())) > max(1, 0.01 * len(y)):
            return f" But {rows:,} rows pile up at its {word}: did you mean {side}={float(end)!r}?"
    return ""
