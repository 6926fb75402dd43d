"""The two settings of a variable that an effect compares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.labels import as_index
from .._data.table import Column
from .._types import Limit
from .predictor import Block, Values

_STEP = 1e-5


@dataclass(frozen=True)
class Change:
    label: str
    variable: str
    # Two levels; or None for a derivative, whose step follows from the spread.
    levels: tuple[Any, Any] | None = None
    spread: float = 0.0
    # A transform such as a logarithm bends on the scale of the value itself.
    transformed: bool = False
    # A spline is not defined past these.
    ends: tuple[float, float] = (-np.inf, np.inf)

    def settings(self, block: Block, shrink: float = 1.0) -> tuple[Values, Values, Limit]:
        """The variables with this one set low and high, and the distance between."""
        if self.levels is not None:
            low, high = (with_value(block.values, self.variable, level) for level in self.levels)
            return low, high, 1.0
        x = np.asarray(
            next(
                values[self.variable] for values in block.values.values() if self.variable in values
            )
        )
        scale = (
            np.where(x == 0, self.spread, np.minimum(np.abs(x), self.spread))
            if self.transformed
            else self.spread
        )
        step = np.maximum(_STEP * scale, 1e-11 * np.abs(x)) * shrink
        below = np.maximum(x - step, np.minimum(x, self.ends[0]))
        above = np.minimum(x + step, np.maximum(x, self.ends[1]))
        return (
            with_value(block.values, self.variable, below),
            with_value(block.values, self.variable, above),
            above - below,
        )


def with_value(values: Values, variable: str, value: Any) -> Values:
    def filled(column: Column) -> Column:
        if isinstance(column, pd.Categorical):
            return pd.Categorical.from_codes(
                np.zeros(len(column), dtype=np.int8), as_index([value])
            )
        return value if isinstance(value, np.ndarray) else np.full(len(column), float(value))

    return {
        role: {**columns, variable: filled(columns[variable])} if variable in columns else columns
        for role, columns in values.items()
    }
