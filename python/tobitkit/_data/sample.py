"""The checked rows of a fit, with all that is needed to build its arrays again."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataError, TobitkitError, count
from .._types import Floats, Limit, Mask, Positions, Source
from .design import Design, check_size
from .equation import Equation
from .limits import SIGNS, Limits, show_limit
from .rows import Dropped
from .table import Table, missing
from .terms import parse
from .unknown_limits import imputed
from .weighting import Weighting


class Arrays(NamedTuple):
    """What the core fits."""

    x: list[Source]
    # The regressors of the other equations, by role.
    others: dict[str, list[Source]]
    y: Floats
    # Further outcomes, such as "selected".
    extras: dict[str, Floats]
    left: Limit
    right: Limit
    weights: Limit
    # If given, the arrays in `x` are whole columns of the table, to be taken at these rows.
    picked: Positions | None = None


@dataclass(frozen=True)
class Sample:
    table: Table
    # Positions in the table; None for all rows.
    rows: Positions | None
    dropped: Dropped
    weighting: Weighting
    outcome_name: str
    y: Floats
    # By role: "outcome", and "scale" or "selection".
    equations: dict[str, Equation]
    limits: Limits = field(default_factory=Limits)
    bounds: tuple[Limit, Limit] = (-np.inf, np.inf)
    # 1 where the outcome equation applies, in the models where it does not always.
    selected: Floats | None = None
    # Further columns of the outcome, by their names in the core.
    extras: dict[str, Floats] = field(default_factory=dict)
    # For each side, the rows whose bound is not their own but imputed, for the use of tests.
    imputed: tuple[Mask | None, Mask | None] = (None, None)
    # Whether to leave out the rows that some terms predict perfectly; and those, in the table.
    drops_separated: bool = False
    separated: Positions | None = None
    # Designs that were made in learning the equations, kept only until their first use.
    fresh: dict[str, Design] = field(default_factory=dict)

    @property
    def nrows(self) -> int:
        return len(self.y)

    @property
    def positions(self) -> Positions:
        return np.arange(self.nrows) if self.rows is None else self.rows

    def count(self, mask: Any = None) -> int:
        """Rows, each as often as its frequency weight says."""
        frequencies = self.weighting.frequencies
        if frequencies is None:
            return self.nrows if mask is None else int(np.count_nonzero(mask))
        return int(frequencies.sum() if mask is None else frequencies[mask].sum())

    def learn(self) -> "Sample":
        for role, equation in self.equations.items():
            rows = self.rows
            if role == "outcome" and self.selected is not None:
                rows = self.positions[self.selected > 0]
            self.fresh[role] = equation.learn(
                equation.read(self.table, rows), self.nrows if rows is None else len(rows)
            )
            if not equation.terms.plain or not all(map(self.table.is_clean, equation.variables)):
                self.fresh[role].require_finite()
        self.table.seal()
        return self

    def _evaluate(self, equation: Equation) -> Design:
        return equation.evaluate(equation.read(self.table, self.rows), self.nrows)

    def design(self, role: str) -> Design:
        """Where the outcome's regressors are not known on every row, the unselected get zeros."""
        learnt, equation = self.fresh.pop(role, None), self.equations[role]
        if role != "outcome" or self.selected is None:
            return learnt or self._evaluate(equation)
        if (everywhere := self.outcome_design_everywhere()) is not None:
            return everywhere
        chosen = np.flatnonzero(self.selected)
        learnt = learnt or equation.evaluate(
            equation.read(self.table, self.positions[chosen]), len(chosen)
        )
        return learnt.placed(chosen, self.nrows)

    def outcome_design_everywhere(self) -> Design | None:
        equation = self.equations["outcome"]
        if any(
            missing(column) is not None for column in equation.read(self.table, self.rows).values()
        ):
            return None
        try:
            design = self._evaluate(equation)
            design.require_finite()
        except TobitkitError:
            return None
        return design

    def arrays(self) -> Arrays:
        others = {role: self.design(role).columns for role in self.equations}
        extras = self.extras | ({} if self.selected is None else {"selected": self.selected})
        weights = 1.0 if self.weighting.values is None else self.weighting.values
        return Arrays(others.pop("outcome"), others, self.y, extras, *self.bounds, weights)

    def extra_design(self, text: str) -> Design:
        """Further terms on the same rows, without the intercept."""
        equation = Equation(parse(text, self.table, (self.outcome_name,)), self.table)
        values = equation.read(self.table, self.rows)
        for name, column in values.items():
            if (mask := missing(column)) is not None:
                raise DataError(
                    f"Column {name!r} is missing in {count(mask.sum(), 'row')} that the fit uses. "
                    "Drop those rows and fit again, so that both use the same sample."
                )
        design = equation.learn(values, self.nrows)
        design.require_finite()
        return design.select(range(equation.terms.intercept, len(design.names)))

    def expanded(self) -> "Sample":
        """Each row as often as its frequency weight says."""
        frequencies = self.weighting.frequencies
        if frequencies is None:
            return self
        width = sum(len(equation.names) for equation in self.equations.values())
        # Drawing takes about 16 working columns beside the design.
        check_size(
            self.count(),
            min(width + 16, 5000),
            "This repeats each row by its frequency weight. For a test, pass reps=0.",
        )
        repeats = np.repeat(np.arange(self.nrows), frequencies.astype(np.int64))
        return self._on(repeats, self.weighting.repeated(repeats))

    def _on(self, places: Positions, weighting: Weighting) -> "Sample":
        """Some of its rows. Every field that has a value a row is taken here."""

        def part(values: Any) -> Any:
            return values[places] if isinstance(values, np.ndarray) else values

        return replace(
            self,
            rows=self.positions[places],
            weighting=weighting,
            y=self.y[places],
            bounds=(part(self.bounds[0]), part(self.bounds[1])),
            imputed=(part(self.imputed[0]), part(self.imputed[1])),
            selected=part(self.selected),
            extras={name: part(values) for name, values in self.extras.items()},
            fresh={},
        ).with_imputed_limits()

    def without(self, places: Positions, reason: str) -> "Sample":
        kept = np.delete(np.arange(self.nrows), places)
        dropped = self.dropped.plus(reason, len(places))
        return replace(self._on(kept, self.weighting.on_rows(kept)), dropped=dropped)

    def without_separated(self, places: Positions) -> "Sample":
        """The sample learnt again on its other rows. The columns that go count as empty."""
        earlier = [] if self.separated is None else [self.separated]
        sample = replace(
            self.without(places, "predicted perfectly"),
            equations={role: copy.copy(equation) for role, equation in self.equations.items()},
            separated=np.concatenate([*earlier, self.positions[places]]),
        ).learn()
        for role, equation in sample.equations.items():
            before = self.equations[role]
            gone = [name for name in before.names if name not in equation.names]
            equation.empty_levels = before.empty_levels + gone
        return sample

    def with_imputed_limits(self) -> "Sample":
        bounds = list(self.bounds)
        for side, (sign, unknown) in enumerate(zip(SIGNS.values(), self.imputed, strict=True)):
            if unknown is not None and unknown.any() and not unknown.all():
                columns = self.equations["outcome"].read(self.table, self.rows).values()
                known, weights = np.asarray(bounds[side]), self.weighting.values
                bounds[side] = imputed(self.y, known, unknown, sign, weights, columns)
        return replace(self, bounds=(bounds[0], bounds[1]))

    def idle_limit_advice(self) -> str:
        """A clause for what is withheld because of a second limit that no row reaches."""
        reached = self.y <= self.bounds[0], self.y >= self.bounds[1]
        idle = [side for side, rows in zip(SIGNS, reached, strict=True) if not rows.any()]
        if len(self.limits.sides) < 2 or len(idle) != 1:
            return ""
        return (
            f". No row is at the {idle[0]} limit ({show_limit(getattr(self.limits, idle[0]))}), so"
            f" {idle[0]}=None gives the same estimates and brings this back"
        )

    def on_index(self, values: Floats, name: str) -> "pd.Series[float]":
        """One value for each row used, with NaN in the place of the others."""
        full = np.full(self.table.nrows, np.nan)
        full[self.positions] = values
        return pd.Series(full, index=self.table.index, name=name)
