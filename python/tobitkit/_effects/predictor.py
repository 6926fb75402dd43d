"""From designs to a predicted quantity and its derivatives in the parameters."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import TypeAlias, TypeVar

import numpy as np

from .. import _core
from .._data.design import Design
from .._data.limits import NEEDS_LIMITS
from .._data.table import Column, Table, missing
from .._errors import EstimationWarning, warn
from .._estimate.answers import Kind, required
from .._estimate.model import Estimation
from .._options import choice, resolve_threads
from .._types import Floats, Limit, Positions, Source

Values: TypeAlias = dict[str, dict[str, Column]]
# Some parameters, and their part of a gradient: a design times a factor for each row.
Part: TypeAlias = tuple[slice, Design, Floats]
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Block:
    """Some rows of a table: for each equation its variables, and the limits."""

    rows: Positions
    values: Values
    bounds: tuple[Limit, Limit]


def in_order(
    work: Callable[[Block], _Result], blocks: Iterator[Block], threads: object
) -> Iterator[_Result]:
    """The blocks do not depend on the threads, so neither does any sum over them."""
    count, first = resolve_threads(threads), list(islice(blocks, 2))
    if count == 1 or len(first) < 2:
        yield from map(work, chain(first, blocks))
        return
    with ThreadPoolExecutor(count) as pool:
        # Only a few blocks are in hand at a time, which bounds the memory and the wait on Ctrl-C.
        pending = deque(pool.submit(work, block) for block in first)
        for block in blocks:
            pending.append(pool.submit(work, block))
            if len(pending) > count:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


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
        self.has_limits = "left" in inputs or "right" in inputs
        self.has_kinks = self._quantity.response.endswith("median")
        # For each input that is one number: its value, and its derivatives in the scalars.
        self._scalars: dict[str, tuple[float, Mapping[str, float]]] = {
            key: (estimation.scalar(key), {key: 1.0}) for key in inputs if key in estimation.scalars
        }
        if "scale" in inputs and (log_sigma := estimation.model.log_sigma(estimation)):
            self._scalars["scale"] = log_sigma
        sample = estimation.sample
        self.equations = {role: sample.equations[role] for role in self.roles}
        rows = sample.positions
        if sample.selected is not None:
            rows = rows[sample.selected == 1]
        for equation in self.equations.values():
            equation.require_rowwise(sample.table, rows)

    @cached_property
    def outcome_spread(self) -> float:
        """A unit for the mean index, where the prediction has no sigma."""
        fit = self.estimation
        return fit.scalar("sigma") if "sigma" in fit.scalars else float(fit.sample.y.std()) or 1.0

    def require_errors(self, subject: str, *, of_changes: bool = False) -> None:
        required(self.estimation.model.why_no_errors(self.kind, of_changes=of_changes), subject)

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
        return self.estimation.sample.limits.columns(table) if self.has_limits else {}

    def blocks(self, table: Table, rows: Positions) -> Iterator[Block]:
        """A few megabytes at a time."""
        size = max(2_000, min(25_000, 4_000_000 // len(self.estimation.names)))
        whole = {role: equation.read(table) for role, equation in self.equations.items()}
        for first in range(0, len(rows), size):
            part = rows[first : first + size]
            bounds: tuple[Limit, Limit] = (-np.inf, np.inf)
            if self.has_limits:
                bounds = self.estimation.sample.limits.on_rows(table, part)
            # Adjacent rows need no copy.
            where = slice(part[0], part[-1] + 1) if part[-1] - part[0] < len(part) else part
            values = {
                role: {name: column[where] for name, column in columns.items()}
                for role, columns in whole.items()
            }
            yield Block(part, values, bounds)

    def designs(self, values: Values, nrows: int) -> dict[str, Design]:
        blocks = self.estimation.blocks
        return {
            role: equation.evaluate(values[role], nrows).select(blocks[role].kept)
            for role, equation in self.equations.items()
        }

    def inputs(self, designs: Mapping[str, Design]) -> dict[str, Limit]:
        """All that the core needs but the limits."""
        indices = {
            role: design.index(self.estimation.coefficients(role))
            for role, design in designs.items()
        }
        scalars = {key: value for key, (value, _) in self._scalars.items()}
        return {**self._quantity.constants, **scalars, **indices}

    def evaluate(
        self, nrows: int, inputs: Mapping[str, Limit], bounds: tuple[Limit, Limit]
    ) -> tuple[Floats, dict[str, Floats]]:
        """The predictions, and their derivatives in those inputs that hold parameters."""
        given: dict[str, Source] = {**inputs}
        if self.has_limits:
            given["left"], given["right"] = bounds
        law = self.estimation.model.law
        values, slopes = _core.respond(self._quantity.response, nrows, given, law)
        slopes = {key: slopes[key] for key in (*self.roles, *self._scalars) if key in slopes}
        for slope in slopes.values():
            # Millions of sigmas past a limit the prediction is level, and its slope 0 times inf.
            if np.isnan(_core.largest(slope)):
                slope[np.isnan(slope) & np.isfinite(values)] = 0
        return values, slopes

    def parts(self, designs: Mapping[str, Design], slopes: Mapping[str, Floats]) -> list[Part]:
        """From derivatives in the inputs to those in the parameters."""
        fit, parts = self.estimation, []
        for key, factors in slopes.items():
            if key in self._scalars:
                for name, slope in self._scalars[key][1].items():
                    place = slice(fit.scalars[name], fit.scalars[name] + 1)
                    parts.append((place, Design([name], [float(slope)], len(factors)), factors))
            else:
                parts.append((fit.blocks[key].place, designs[key], factors))
        return parts

    def respond(
        self, designs: Mapping[str, Design], bounds: tuple[Limit, Limit]
    ) -> tuple[Floats, list[Part]]:
        values, slopes = self.evaluate(designs[self.roles[0]].nrows, self.inputs(designs), bounds)
        return values, self.parts(designs, slopes)

    def std_errors(self, gradients: Floats) -> Floats:
        """Through the covariance's root: nearly collinear terms leave no digits in g'Vg."""
        errors: Floats = np.linalg.norm(gradients @ self.estimation.root, axis=1)
        return errors
