"""Marginal effects of the original variables, through the formula.

Every effect is a difference of predictions between two settings of one variable: two levels, or two
values so close that the difference is a derivative to about ten digits. Its standard error comes
from the same difference of analytic gradients.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.design import Design
from .._data.table import Table
from .._errors import DataError, NotApplicableError, OptionError
from .._estimate.model import Estimation
from .._estimate.record import critical_value, two_sided_pvalues
from .._options import choice, flag
from .._types import Floats, Limit, Positions
from .changes import Change, with_value
from .predictor import Block, Predictor, Values


class Average:
    """The rows that effects are averaged over, or whose means they are taken at."""

    def __init__(self, predictor: Predictor, at: Any) -> None:
        self.predictor, sample = predictor, predictor.estimation.sample
        self.at_means = isinstance(at, str) and choice("at", at, ("average", "mean")) == "mean"
        self._table = sample.table if isinstance(at, str) else Table(at, "at")
        self._rows: Positions = predictor.usable_rows(self._table, own=isinstance(at, str))
        self._weights = np.ones(self._table.nrows)
        if isinstance(at, str):
            self._weights[:] = 0
            self._weights[sample.positions] = (
                1.0 if sample.weighting.values is None else sample.weighting.values
            )
            self._rows = self._rows[self._weights[self._rows] > 0]
        elif len(self._rows) < max(self._table.nrows, 1):
            raise DataError("`at` needs at least one row, and a value for every variable in each.")
        self._weights /= self._weights[self._rows].sum()
        self._means: dict[str, float] = {}

    def _own_values(self, name: str) -> Floats:
        sample = self.predictor.estimation.sample
        values = sample.table.numbers(name, "a continuous variable")
        values = values if sample.rows is None else values[sample.rows]
        return values[np.isfinite(values)]

    def changes(self, discrete: bool) -> list[Change]:
        equations, changes = list(self.predictor.equations.values()), []
        for name in dict.fromkeys(name for equation in equations for name in equation.variables):
            if as_factor := [equation for equation in equations if name in equation.levels]:
                first = as_factor[0].base_level(name)
                shared = (
                    level
                    for level in as_factor[0].levels[name]
                    if all(level in e.levels[name] for e in as_factor)
                )
                base, *others = sorted(shared, key=lambda level: bool(level != first))
                changes += [
                    Change(
                        f"{name}[T.{as_factor[0].level_label(name, level)}]", name, (base, level)
                    )
                    for level in others
                ]
                continue
            values = self._own_values(name)
            is_dummy = bool(((values == 0) | (values == 1)).all())
            if is_dummy and discrete:
                changes.append(Change(name, name, (0.0, 1.0)))
            else:
                transformed = any(name in equation.terms.transformed for equation in equations)
                spread = float(values.std() or abs(values[0]) or 1.0)
                change = Change(name, name, None, spread, transformed)
                if transformed and any("bs" in equation.terms.functions for equation in equations):
                    change = replace(change, ends=(values.min(), values.max()))
                changes.append(change)
            # Factors and dummies keep their rows, so that their columns average to their shares.
            if self.at_means and not is_dummy:
                self._means[name] = float(
                    (
                        self._table.numbers(name, "a variable")[self._rows]
                        * self._weights[self._rows]
                    ).sum()
                )
        return changes

    def blocks(self) -> Iterator[tuple[Block, Floats]]:
        for block in self.predictor.blocks(self._table, self._rows):
            for name, mean in self._means.items():
                block = replace(block, values=with_value(block.values, name, mean))
            yield block, self._weights[block.rows]

    def _designs(self, change: Change, values: Values, nrows: int) -> dict[str, Design]:
        designs = self.predictor.designs(values, nrows)
        if any(design.faulty_rows().any() for design in designs.values()):
            raise NotApplicableError(
                f"The effect of {change.label!r} is not defined on every row: a term is infinite"
                " or undefined at or beside some values. Pass `at` other rows, or leave it out of"
                " `variables`."
            )
        return designs

    def _require_smooth(self, change: Change, block: Block, ends: list[dict[str, Design]]) -> None:
        closer = [
            self.predictor.designs(values, len(block.rows))
            for values in change.settings(block, 0.25)[:2]
        ]
        for role, design in ends[0].items():
            for j, name in enumerate(design.names):
                low, high, near_low, near_high = (
                    designs[role].dense_column(j) for designs in (*ends, *closer)
                )
                rise = np.abs(high - low)
                if (
                    (np.abs(near_high - near_low) > 0.9 * rise) & (rise > 1e-7 * np.abs(high))
                ).any():
                    raise NotApplicableError(
                        f"The term {name!r} jumps where {change.variable!r} has rows, so that has"
                        " no derivative. Make the step a column of its own, or leave it out of"
                        " `variables`."
                    )

    def _total(
        self, designs: Mapping[str, Design], bounds: tuple[Limit, Limit], weights: Floats
    ) -> Floats:
        """The weighted sum of the predictions, followed by its gradient."""
        values, parts = self.predictor.respond(designs, bounds)
        gradient = np.zeros(len(self.predictor.estimation.names))
        for place, design, factors in parts:
            gradient[place] = design.transposed_times(factors * weights)
        return np.append((values * weights).sum(), gradient)

    def mean_point(
        self, parts: list[tuple[dict[str, Floats], Floats]]
    ) -> tuple[dict[str, Design], tuple[Limit, Limit]]:
        """One row, from each block's weighted sums of its columns and of its limits."""
        columns = {
            role: np.sum([sums[role] for sums, _ in parts], axis=0).tolist()
            for role in self.predictor.roles
        }
        left, right = np.sum([limits for _, limits in parts], axis=0).tolist()
        return {role: Design([""] * len(row), row, 1) for role, row in columns.items()}, (
            left,
            right,
        )

    @staticmethod
    def sums(
        designs: Mapping[str, Design], block: Block, weights: Floats
    ) -> tuple[dict[str, Floats], Floats]:
        limits = np.array([(bound * weights).sum() for bound in block.bounds])
        return {role: design.transposed_times(weights) for role, design in designs.items()}, limits

    def effects(self, changes: list[Change]) -> Floats:
        """A row for each change: its effect, then the gradient."""
        totals = np.zeros((len(changes), 1 + len(self.predictor.estimation.names)))
        sums: list[list[list[Any]]] = [[[], []] for _ in changes]
        distances = np.zeros(len(changes))
        for block, weights in self.blocks():
            for i, change in enumerate(changes):
                *settings, distance = change.settings(block)
                ends = [self._designs(change, values, len(weights)) for values in settings]
                if change.transformed:
                    self._require_smooth(change, block, ends)
                distances[i] += (distance * weights).sum()
                for end, (sign, designs) in enumerate(zip((-1, 1), ends, strict=True)):
                    if self.at_means:
                        sums[i][end].append(self.sums(designs, block, weights))
                    else:
                        totals[i] += sign * self._total(designs, block.bounds, weights / distance)
        for i, ends_sums in enumerate(sums if self.at_means else []):
            low, high = (self._total(*self.mean_point(parts), np.ones(1)) for parts in ends_sums)
            totals[i] = (high - low) / distances[i]
        return totals

    def curve(self, variable: str, grid: Floats) -> Floats:
        """The prediction along one variable, the rest at their means."""
        self.changes(discrete=True)
        points = []
        for value in grid:
            parts = [
                self.sums(
                    self.predictor.designs(with_value(block.values, variable, value), len(weights)),
                    block,
                    weights,
                )
                for block, weights in self.blocks()
            ]
            points.append(self.predictor.respond(*self.mean_point(parts))[0][0])
        return np.array(points)


def marginal_effects(
    estimation: Estimation, kind: object, at: Any, variables: Any, discrete: object, level: object
) -> pd.DataFrame:
    reach, average = critical_value(level), Average(Predictor(estimation, kind), at)
    changes = average.changes(flag("discrete", discrete))
    if variables is not None:
        if not isinstance(variables, str | list | tuple):
            raise OptionError(f"`variables` must be a list of column names, not {variables!r}.")
        wanted = (
            [name.strip(" `") for name in variables.split("+")]
            if isinstance(variables, str)
            else variables
        )
        known = dict.fromkeys(change.variable for change in changes)
        changes = [
            c for name in wanted for c in changes if c.variable == choice("variables", name, known)
        ]
    totals = average.effects(changes)
    # A variable whose every column was omitted has no effect that the fit could know.
    known_effect = [
        not _is_omitted(estimation, change, row)
        for change, row in zip(changes, totals, strict=True)
    ]
    for change, row, kept in zip(changes, totals, known_effect, strict=True):
        if (
            kept
            and change.transformed
            and isinstance(at, str)
            and at == "average"
            and not row.any()
        ):
            raise NotApplicableError(
                f"The variable {change.variable!r} enters only through steps, so its derivative is"
                " zero. Make each step a column of its own, or leave it out of `variables`."
            )
    estimates, errors = (
        totals[known_effect, 0],
        average.predictor.std_errors(totals[known_effect, 1:]),
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        pvalues = two_sided_pvalues(estimates / errors)
    index = pd.Index(
        [c.label for c, kept in zip(changes, known_effect, strict=True) if kept], name="variable"
    )
    columns = {"estimate": estimates, "std_error": errors, "pvalue": pvalues}
    return pd.DataFrame(
        {**columns, "lower": estimates - reach * errors, "upper": estimates + reach * errors},
        index=index,
    )


def _is_omitted(estimation: Estimation, change: Change, total: Floats) -> bool:
    return not total.any() and any(change.variable in name for name in estimation.omitted)
