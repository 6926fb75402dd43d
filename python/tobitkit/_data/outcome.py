"""The left side of a formula: a number, or one of two levels."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from .._errors import (
    DataError,
    DataWarning,
    FormulaError,
    IdentificationError,
    count,
    listing,
    warn,
)
from .._types import Floats, Mask, Positions
from .design import Design
from .equation import Equation
from .labels import as_text, is_number, normal_form
from .rounding import Blur, Blurring, blur_of
from .rows import Dropped, RowMask, take
from .table import Column, Table, missing
from .terms import parse

_AFFIRMATIVE = {"yes", "y", "true", "t", "1"}


def _success(levels: list[Any]) -> int:
    """Which of two labels counts as 1: a word for yes, the larger number, or else the second."""
    if all(map(is_number, levels)):
        return int(levels[1] > levels[0])
    return int(normal_form(as_text(levels[0])).strip().casefold() not in _AFFIRMATIVE)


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
        """The columns in which a missing value leaves the outcome unknown."""
        columns = self._equation.read(self._table)
        for name in self._equation.terms.tolerated:
            # An outcome such as wage.notna() has a value where its column has none.
            if (gaps := missing(columns[name])) is not None:
                unknown = gaps & np.isnan(self.numbers(None, finite=False))
                columns[name] = np.where(unknown, np.nan, 0.0)
        return columns

    def numeric_inputs(self) -> dict[str, Column]:
        if self.is_column:
            return {self.name: self._table.numbers(self.name, "this model's outcome")}
        return self.inputs()

    def is_known(self) -> Mask:
        known = np.ones(self._table.nrows, dtype=bool)
        for gaps in map(missing, self.inputs().values()):
            if gaps is not None:
                known &= ~gaps
        return known

    def numbers(self, rows: Positions | None, *, finite: bool = True) -> Floats:
        if self.is_column:
            values = take(self._table.numbers(self.name, "this model's outcome"), rows)
            design = Design([self.name], [values], len(values))
        else:
            nrows = self._table.nrows if rows is None else len(rows)
            design = self._equation.learn(self._equation.read(self._table, rows), nrows)
        if len(design.names) != 1:
            raise FormulaError(
                f"The outcome {self.name!r} must be one column of numbers, but gives"
                f" {len(design.names)}."
            )
        if finite:
            design.require_finite()
        return design.dense_column(0)

    def blurring(self, y: Floats, rows: Positions | None) -> Blurring | None:
        """How far the storage of its columns may have moved `y`, if that was computed."""
        return None if self.is_column else functools.cache(lambda: self._blur(y, rows))

    def _blur(self, y: Floats, rows: Positions | None) -> Blur:
        columns = self._equation.read(self._table, rows)

        def moved(name: str, column: Floats, step: Any) -> Any:
            if not np.any(step):
                return 0.0
            try:
                up, down = (
                    self._equation.evaluate({**columns, name: column + move}, len(y))
                    for move in (step, -step)
                )
            except FormulaError:
                return 0.0
            with np.errstate(invalid="ignore"):
                # The smaller change, since the larger may be a jump.
                change = np.fmin(abs(up.dense_column(0) - y), abs(down.dense_column(0) - y))
            return np.where(np.isfinite(change), 1.001 * change, 0.0)

        total = Blur()
        for name, column in columns.items():
            if isinstance(column, np.ndarray):
                single, half = (moved(name, column, step) for step in blur_of(column))
                total = Blur(total.single + single, total.half + half)
        return total

    def require_both(self, values: Any, dropped: Dropped) -> None:
        if values.min() == values.max():
            raise IdentificationError(
                f"The outcome {self.name!r} is the same in all {count(len(values), 'row')}, so"
                f" there is nothing to explain. Check the coding.{dropped.remark()}"
            )

    def binary(self, mask: RowMask, only: Positions | None = None) -> tuple[Floats, str]:
        """Zeros and ones on the mask's rows or `only` some, and the level that counts as 1."""
        rows = mask.positions if only is None else only
        column = take(self._table.column(self.name), rows) if self.is_column else None
        if isinstance(column, pd.Categorical):
            column = column.remove_unused_categories()
            values, levels = column.codes.astype(np.float64), column.categories.tolist()
        else:
            values = self.numbers(rows)
            ends = [float(values.min()), float(values.max())]
            is_two = ends[0] < ends[1] and ((values == ends[0]) | (values == ends[1])).all()
            levels = ends if is_two else np.unique(values).tolist()
        self.require_both(values, mask.dropped)
        if len(levels) > 2:
            raise DataError(
                f"The outcome {self.name!r} must have two levels, but has {len(levels):,}: "
                f"{listing(levels)}. Recode it, for example as I({self.name} > 0)."
            )
        if isinstance(column, pd.Categorical):
            success = _success(levels)
            return (values == success).astype(np.float64), as_text(levels[success])
        if levels != [0, 1]:
            warn(
                f"The outcome {self.name!r} is {levels[0]:g} or {levels[1]:g}; {levels[1]:g} counts"
                " as 1.",
                DataWarning,
            )
        return (values == levels[1]).astype(np.float64), f"{levels[1]:g}"
