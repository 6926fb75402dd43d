"""How the designs move when one variable does.

A variable that shares no term with another moves its columns alike on every row, so a few rows tell
all. For the rest the designs are built again.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .._data.design import Design
from .._errors import NotApplicableError, TobitkitError
from .._types import Floats, Source
from .changes import column_like, own_values, with_value
from .predictor import Block, Predictor, Values

Designs: TypeAlias = dict[str, Design]

_STEP = 1e-5
# This many standard deviations from zero, as a calendar year is, a power's rounding spoils a step.
_FAR = 20


def _replaced(design: Design, places: Iterable[int], values: Iterable[Source]) -> Design:
    columns = list(design.columns)
    for j, value in zip(places, values, strict=True):
        columns[j] = value
    return replace(design, columns=columns)


class _Move:
    def __init__(self, predictor: Predictor, name: str) -> None:
        self._predictor, self._name = predictor, name
        self._equations = {r: e for r, e in predictor.equations.items() if name in e.variables}
        # By role, the columns with a parameter that the variable enters.
        self._places: dict[str, list[int]] = {}
        self._is_alone = True
        for role, equation in self._equations.items():
            own = set(equation.entered[name])
            kept = predictor.estimation.blocks[role].kept
            self._places[role] = [place for place, j in enumerate(kept) if j in own]
            others = (columns for other, columns in equation.entered.items() if other != name)
            self._is_alone &= all(map(own.isdisjoint, others))

    @property
    def is_omitted(self) -> bool:
        """Whether the fit left out its every column, and so knows no effect."""
        return not any(self._places.values())

    def _designs(self, values: Values, nrows: int) -> Designs:
        designs = self._predictor.designs(values, nrows)
        if any(design.faulty_rows().any() for design in designs.values()):
            raise NotApplicableError(
                f"The effect of {self._name!r} is not defined on every row: a term is infinite"
                " or undefined at or beside some values. Pass `at` other rows, or leave it out of"
                " `variables`."
            )
        return designs

    def _tabulate(self, block: Block, settings: Sequence[Any]) -> dict[str, Floats]:
        """By role, a row for each setting with the columns that the variable enters."""
        first = np.zeros(len(settings), dtype=np.int64)
        values = {
            role: {
                name: column_like(column, settings) if name == self._name else column[first]
                for name, column in columns.items()
            }
            for role, columns in block.values.items()
        }
        designs = self._designs(values, len(settings))
        return {role: designs[role].dense()[:, places] for role, places in self._places.items()}


class Levels(_Move):
    """A variable that is set to each of some levels."""

    def __init__(self, predictor: Predictor, name: str, levels: list[Any], first: Block) -> None:
        super().__init__(predictor, name)
        self.levels = levels
        self._tables = self._tabulate(first, levels) if self._is_alone else None

    def at(self, position: int, block: Block, designs: Designs) -> Designs:
        if self._tables is None:
            values = with_value(block.values, self._name, self.levels[position])
            return self._designs(values, len(block.rows))
        return designs | {
            role: _replaced(designs[role], places, self._tables[role][position].tolist())
            for role, places in self._places.items()
        }


class Slope(_Move):
    """A variable that is differentiated."""

    def __init__(self, predictor: Predictor, name: str, first: Block) -> None:
        super().__init__(predictor, name)
        factors = [
            factor
            for equation in self._equations.values()
            for factor in equation.terms.factors.values()
            if name in factor.variables
        ]
        if any("hashed" in factor.functions for factor in factors):
            raise NotApplicableError(
                f"hashed() makes categories of {name!r}, so it has no slope. Write C({name}) for"
                " changes of level, or leave it out of `variables`."
            )
        self.is_transformed = any(factor.code is not None for factor in factors)
        self._constant = None
        if self._is_alone and not self.is_transformed:
            tables = self._tabulate(first, [0.0, 1.0])
            self._constant = {role: (high - low).tolist() for role, (low, high) in tables.items()}
            return
        values = own_values(predictor, name)
        values = values[np.isfinite(values)]
        self._spread = float(values.std() or abs(values[0]) or 1.0)
        # A spline is not defined past the data.
        is_spline = any("bs" in factor.functions for factor in factors)
        self._ends = (values.min(), values.max()) if is_spline else (-np.inf, np.inf)
        self._is_far = not is_spline and abs(values.mean()) > _FAR * self._spread

    def of(self, block: Block, designs: Designs) -> Designs:
        """The derivative of every column, in the equations that the variable enters."""
        slopes = self._constant or self._differences(block)
        return {
            role: _replaced(
                replace(designs[role], columns=[0.0] * len(designs[role].columns)),
                places,
                slopes[role],
            )
            for role, places in self._places.items()
        }

    def _columns(self, designs: Designs) -> dict[str, Floats]:
        nrows = next(iter(designs.values())).nrows
        return {
            role: np.array([designs[role].dense_column(j) for j in places]).reshape(-1, nrows)
            for role, places in self._places.items()
        }

    def _across(
        self, block: Block, x: Floats, step: Floats | float, *, checked: bool = False
    ) -> tuple[dict[str, Floats], dict[str, Floats], Floats]:
        """The columns' rises across x, their sizes at its upper end, and the distance."""
        below = np.maximum(x - step, np.minimum(x, self._ends[0]))
        above = np.minimum(x + step, np.maximum(x, self._ends[1]))
        build = self._designs if checked else self._predictor.designs
        low, high = (
            self._columns(build(with_value(block.values, self._name, end), len(x)))
            for end in (below, above)
        )
        with np.errstate(invalid="ignore"):
            rises = {role: high[role] - low[role] for role in high}
        return rises, {role: np.abs(columns) for role, columns in high.items()}, above - below

    def _differences(self, block: Block) -> dict[str, Floats]:
        x = np.asarray(block.values[next(iter(self._places))][self._name])
        if not self.is_transformed:
            # The columns are linear in it, so a long step is exact and rounds least.
            step = np.maximum(self._spread, 1e-3 * np.abs(x))
            rises, _, distance = self._across(block, x, step, checked=True)
            return {role: rise / distance for role, rise in rises.items()}
        # A transform such as a logarithm bends on the scale of the value itself.
        scale = np.where(x == 0, self._spread, np.minimum(np.abs(x), self._spread))
        step = np.maximum(_STEP * scale, 1e-11 * np.abs(x))
        rises, sizes, distance = self._across(block, x, step, checked=True)
        wider, _, wide_distance = self._across(block, x, 4 * step)
        self._require_smooth(rises, sizes, wider)
        slopes = {role: rise / distance for role, rise in rises.items()}
        # At a spline's end the difference is one-sided, and errs in proportion to its step.
        ends = (x == self._ends[0]) | (x == self._ends[1])
        for role, slope in slopes.items():
            slope[:, ends] += (slope[:, ends] - wider[role][:, ends] / wide_distance[ends]) / 3
        if self._is_far:
            with suppress(TobitkitError):
                for role, long in self._long_differences(block, x).items():
                    rounding = 4 * np.finfo(np.float64).eps * sizes[role] / distance
                    agree = np.abs(long - slopes[role]) <= rounding
                    slopes[role] = np.where(agree, long, slopes[role])
        return slopes

    def _long_differences(self, block: Block, x: Floats) -> dict[str, Floats]:
        """Exact for polynomials up to the fourth degree, but wrong near a kink."""
        step = float(np.exp2(np.round(np.log2(self._spread / 4))))
        (near, _, distance), (far, _, _) = (self._across(block, x, k * step) for k in (1, 2))
        with np.errstate(invalid="ignore"):
            return {role: (8 * near[role] - far[role]) / (6 * distance) for role in near}

    def _require_smooth(
        self, rises: Mapping[str, Floats], sizes: Mapping[str, Floats], wider: Mapping[str, Floats]
    ) -> None:
        """A jump is a rise that a wider step does not add to."""
        for role, places in self._places.items():
            rise = np.abs(rises[role])
            visible = rise > 1e-4 * sizes[role].max(axis=1, keepdims=True)
            jumps = (visible & (rise > 0.9 * np.abs(wider[role]))).any(axis=1)
            if jumps.any():
                kept = self._predictor.estimation.blocks[role].kept
                term = self._equations[role].names[kept[places[jumps.argmax()]]]
                raise NotApplicableError(
                    f"The term {term!r} jumps where {self._name!r} has rows, so that has no"
                    " derivative. Make the step a column of its own, or leave it out of"
                    " `variables`."
                )
