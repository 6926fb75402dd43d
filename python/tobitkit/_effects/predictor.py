"""From designs to a predicted quantity and its derivatives in the parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .. import _core
from .._data.design import Design
from .._data.limits import NEEDS_LIMITS
from .._data.table import Column, Table, missing
from .._errors import EstimationWarning, warn
from .._estimate.answers import Kind, required
from .._estimate.model import Estimation
from .._options import choice
from .._types import Floats, Limit, Positions, Source

Values: TypeAlias = dict[str, dict[str, Column]]


@dataclass(frozen=True)
class Block:
    """Some rows of a table: for each equation its variables, and the limits."""

    rows: Positions
    values: Values
    bounds: tuple[Limit, Limit]


def kinds_of(estimation: Estimation) -> list[str]:
    return [name for name, kind in estimation.model.kinds().items() if isinstance(kind, Kind)]


class Predictor:
    def __init__(self, estimation: Estimation, kind: object) -> None:
        kinds, offered = estimation.model.kinds(), kinds_of(estimation)
        if kind is None and estimation.sample.limits.knowledge == "flagged":
            kind = "latent"
            warn(
                f"This is for the latent outcome, since the observed one {NEEDS_LIMITS}. Pass"
                " kind='latent' to say so.",
                EstimationWarning,
            )
        if not (isinstance(kind, str) and kind in kinds):
            kind = next(iter(kinds)) if kind is None else choice("kind", kind, offered)
        self.estimation, self.kind = estimation, kind
        self._quantity = required(kinds[kind], f"kind={kind!r}")
        inputs = self._quantity.inputs
        self.roles = [role for role in inputs if role in estimation.blocks]
        self._has_limits = "left" in inputs or "right" in inputs
        # For each input that is a parameter: its name, its value, and its slope in the parameter.
        self._scalars = {
            key: (key, estimation.scalar(key), 1.0) for key in inputs if key in estimation.scalars
        }
        if "scale" in inputs and "sigma" in estimation.scalars:
            sigma = estimation.scalar("sigma")
            self._scalars["scale"] = ("sigma", float(np.log(sigma)), 1 / sigma)
        sample = estimation.sample
        self.equations = {role: sample.equations[role] for role in self.roles}
        rows = sample.positions
        if sample.selected is not None:
            rows = rows[sample.selected == 1]
        for equation in self.equations.values():
            equation.require_rowwise(sample.table, rows)

    def usable_rows(self, table: Table, *, own: bool) -> Positions:
        """The rows with every value; in the fit's own data, only those that it could have used."""
        usable = np.ones(table.nrows, dtype=bool)
        columns = [*self._limit_columns(table).values()]
        for equation in self.equations.values():
            values = equation.read(table)
            columns += values.values()
            for name in equation.levels if own else ():
                usable &= ~equation.unseen(name, values[name])
        for mask in map(missing, columns):
            if mask is not None:
                usable &= ~mask
        sample = self.estimation.sample
        if own and sample.separated is not None:
            usable[sample.separated] = False
        rows = np.flatnonzero(usable)
        if own and (sample.rows is not None or sample.selected is not None):
            for block in self.blocks(table, rows):
                for design in self.designs(block.values, len(block.rows)).values():
                    usable[block.rows[design.faulty_rows()]] = False
            rows = np.flatnonzero(usable)
        return rows

    def _limit_columns(self, table: Table) -> dict[str, Column]:
        return self.estimation.sample.limits.columns(table) if self._has_limits else {}

    def blocks(self, table: Table, rows: Positions) -> Iterator[Block]:
        """A few megabytes at a time."""
        size = max(2_000, min(50_000, 4_000_000 // len(self.estimation.names)))
        for first in range(0, len(rows), size):
            part = rows[first : first + size]
            bounds: tuple[Limit, Limit] = (-np.inf, np.inf)
            if self._has_limits:
                bounds = self.estimation.sample.limits.on_rows(table, part)
            yield Block(
                part,
                {role: equation.read(table, part) for role, equation in self.equations.items()},
                bounds,
            )

    def designs(self, values: Values, nrows: int) -> dict[str, Design]:
        blocks = self.estimation.blocks
        return {
            role: equation.evaluate(values[role], nrows).select(blocks[role].kept)
            for role, equation in self.equations.items()
        }

    def inputs(self, designs: Mapping[str, Design]) -> dict[str, Limit]:
        """All that the core needs but the limits."""
        indices = {
            role: design.times(self.estimation.coefficients(role))
            for role, design in designs.items()
        }
        scalars = {key: value for key, (_, value, _) in self._scalars.items()}
        return {**self._quantity.constants, **scalars, **indices}

    def respond(
        self, designs: Mapping[str, Design], bounds: tuple[Limit, Limit]
    ) -> tuple[Floats, list[tuple[slice, Design, Floats]]]:
        """The predictions, and their gradient in parts: a design times a factor for each row."""
        fit, nrows = self.estimation, designs[self.roles[0]].nrows
        inputs: dict[str, Source] = {**self.inputs(designs)}
        if self._has_limits:
            inputs["left"], inputs["right"] = bounds
        value, slopes = _core.respond(self._quantity.response, nrows, inputs, fit.model.law)
        parts = [
            (fit.blocks[role].place, design, slopes[role])
            for role, design in designs.items()
            if role in slopes
        ]
        for key, (name, _, slope) in self._scalars.items():
            if key in slopes:
                place = fit.scalars[name]
                parts.append((slice(place, place + 1), Design([name], [slope], nrows), slopes[key]))
        return value, parts

    def std_errors(self, gradients: Floats) -> Floats:
        variances = ((gradients @ self.estimation.cov) * gradients).sum(axis=1)
        errors: Floats = np.sqrt(np.maximum(variances, 0.0))
        return errors
