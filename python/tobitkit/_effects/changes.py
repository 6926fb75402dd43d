"""The changes of a variable that effects measure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.equation import Equation
from .._data.labels import as_index
from .._data.table import Column
from .._types import Floats
from .predictor import Predictor, Values


@dataclass(frozen=True)
class Change:
    label: str
    variable: str
    # Two levels; or None for a derivative.
    levels: tuple[Any, Any] | None = None
    # Whether a derivative was asked for of a variable that is 0 or 1.
    is_dummy: bool = False


def own_values(predictor: Predictor, name: str) -> Floats:
    """A continuous variable on the rows of the fit."""
    sample = predictor.estimation.sample
    values = sample.table.numbers(name, "a continuous variable")
    return values if sample.rows is None else values[sample.rows]


def _is_dummy(values: Floats) -> bool:
    # The first few rows settle it for nearly every continuous variable.
    return all(
        ((part == 0) | (part == 1) | ~np.isfinite(part)).all() for part in (values[:64], values)
    )


def _changes_of_level(name: str, equations: Sequence[Equation]) -> list[Change]:
    first, *rest = equations
    usual = first.base_level(name)
    shared = (level for level in first.levels[name] if all(level in e.levels[name] for e in rest))
    base, *others = sorted(shared, key=lambda level: bool(level != usual))
    return [
        Change(f"{name}[T.{first.level_label(name, level)}]", name, (base, level))
        for level in others
    ]


def changes_of(predictor: Predictor, discrete: bool) -> list[Change]:
    equations, changes = list(predictor.equations.values()), []
    for name in dict.fromkeys(name for equation in equations for name in equation.variables):
        if as_factor := [equation for equation in equations if name in equation.levels]:
            changes += _changes_of_level(name, as_factor)
        else:
            is_dummy = _is_dummy(own_values(predictor, name))
            changes.append(
                Change(name, name, (0.0, 1.0) if is_dummy and discrete else None, is_dummy)
            )
    return changes


def column_like(column: Column, settings: Sequence[Any], repeats: int = 1) -> Column:
    """These settings, as labels or as numbers."""
    if not isinstance(column, pd.Categorical):
        return np.repeat(np.array(settings, dtype=np.float64), repeats)
    levels = as_index(list(settings))
    return pd.Categorical.from_codes(np.repeat(np.arange(len(levels)), repeats), levels)


def with_value(values: Values, variable: str, value: Any) -> Values:
    """`value` is one setting for all rows, or an array with a number for each."""

    def filled(column: Column) -> Column:
        return value if isinstance(value, np.ndarray) else column_like(column, [value], len(column))

    return {
        role: {**columns, variable: filled(columns[variable])} if variable in columns else columns
        for role, columns in values.items()
    }
