"""The rows that effects are averaged over, or whose means they are taken at."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.design import LARGEST, Design
from .._data.table import Table
from .._errors import DataError, OptionError
from .._options import choice
from .._types import Floats, Limit, Positions
from .changes import Change, with_value
from .predictor import Block, Predictor


def _is_setting(value: object) -> bool:
    return not hasattr(value, "__len__") or isinstance(value, str)


def _is_number(value: Any, *, may_be_infinite: bool) -> bool:
    size: Any = abs(value) if isinstance(value, numbers.Real | np.bool_) else np.nan
    return bool(size < LARGEST or (may_be_infinite and size == np.inf))


def settings_of(at: object) -> dict[str, Any] | None:
    """A mapping of single values sets columns; one of arrays is a frame."""
    if not isinstance(at, Mapping) or not any(map(_is_setting, at.values())):
        return None
    if not all(map(_is_setting, at.values())):
        raise OptionError(
            "`at` takes one value for each column, such as {'educ': 12}, or a whole frame. For"
            " several values of a column, call once for each."
        )
    return {str(name): value for name, value in at.items()}


class Average:
    def __init__(self, predictor: Predictor, at: Any, changes: Sequence[Change]) -> None:
        self.predictor, sample = predictor, predictor.estimation.sample
        self.at_means = isinstance(at, str) and choice("at", at, ("average", "mean")) == "mean"
        self._settings = settings_of(at) or {}
        for name, value in self._settings.items():
            self._check_setting(name, value)
        self.is_own = isinstance(at, str) or bool(self._settings)
        self.table = sample.table if self.is_own else Table(at, "at")
        self.rows: Positions = predictor.usable_rows(self.table, own=self.is_own)
        self._weights: Floats | None = None
        if not self.is_own and len(self.rows) < max(self.table.nrows, 1):
            raise DataError("`at` needs at least one row, and a value for every variable in each.")
        if self.is_own and (sample.rows is not None or sample.weighting.values is not None):
            weights, given = np.zeros(self.table.nrows), sample.weighting.values
            weights[sample.positions] = 1.0 if given is None else given
            self.rows = self.rows[weights[self.rows] > 0]
            self._weights = weights / weights[self.rows].sum()
        # Factors and dummies keep their rows, so that their columns average to their shares.
        for change in changes if self.at_means else ():
            if change.levels is None and not change.is_dummy:
                values = self.table.numbers(change.variable, "a variable")[self.rows]
                self._settings[change.variable] = float((values * self.weights(self.rows)).sum())

    def _check_setting(self, name: str, value: Any) -> None:
        sample = self.predictor.estimation.sample
        equations = sample.equations.values()
        limits = [n for n in (sample.limits.left, sample.limits.right) if isinstance(n, str)]
        choice("at", name, dict.fromkeys([*(n for e in equations for n in e.variables), *limits]))
        if any(name in equation.levels for equation in equations):
            if pd.isna(value):
                raise OptionError(f"`at` must give {name!r} one of its levels, not {value!r}.")
        elif not _is_number(value, may_be_infinite=name in limits):
            raise OptionError(f"`at` must give {name!r} a finite number, not {value!r}.")

    def weights(self, rows: Positions) -> Floats:
        """They add up to 1 over all rows."""
        if self._weights is None:
            return np.full(len(rows), 1 / len(self.rows))
        return self._weights[rows]

    def set_in(self, block: Block) -> Block:
        values, limits = block.values, self.predictor.estimation.sample.limits
        for name, value in self._settings.items():
            values = with_value(values, name, value)
        if self.at_means or not self.predictor.has_limits:
            return replace(block, values=values)
        left, right = (
            float(self._settings[name]) if name in self._settings else bound
            for name, bound in zip((limits.left, limits.right), block.bounds, strict=True)
        )
        if np.any(np.greater_equal(left, right)):
            raise OptionError("`at` must leave the left limit below the right one.")
        return Block(block.rows, values, (left, right))

    def blocks(self, most: int | None = None) -> Iterator[Block]:
        return map(self.set_in, self.predictor.blocks(self.table, self.rows[:most]))

    def curve(self, variable: str, grid: Floats) -> Floats:
        """The prediction along one variable, the rest at their means."""
        self.predictor.require_errors("A curve at the means")
        means, limits = [Means() for _ in grid], np.zeros(2)
        for block in self.blocks():
            weights = self.weights(block.rows)
            limits += mean_limits(block, weights)
            for mean, value in zip(means, grid, strict=True):
                values = with_value(block.values, variable, value)
                mean += Means.of(self.predictor.designs(values, len(weights)), weights)
        bounds = as_bounds(limits)
        return np.array([self.predictor.respond(mean.designs(), bounds)[0][0] for mean in means])


class Means(dict[str, Floats]):
    """By role, the weighted sums of a design's columns, which add up over blocks."""

    @classmethod
    def of(cls, designs: Mapping[str, Design], weights: Floats) -> "Means":
        return cls({role: design.transposed_times(weights) for role, design in designs.items()})

    def __iadd__(self, other: "Means") -> "Means":
        self.update({role: self.get(role, 0.0) + sums for role, sums in other.items()})
        return self

    def designs(self) -> dict[str, Design]:
        """Of one row."""
        return {role: Design([""] * len(row), row.tolist(), 1) for role, row in self.items()}


def mean_limits(block: Block, weights: Floats) -> Floats:
    return np.array([(bound * weights).sum() for bound in block.bounds])


def as_bounds(limits: Floats) -> tuple[Limit, Limit]:
    return float(limits[0]), float(limits[1])
