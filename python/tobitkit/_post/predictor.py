"""From designs to a predicted quantity and its derivatives in the parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .. import _core
from .._data.design import Design
from .._data.table import Column, Table, missing
from .._errors import NotApplicableError
from .._estimation import Estimation
from .._options import choice
from .._types import Floats, Limit, Positions, Source

_CENSORED = {
    "observed": "censored_mean",
    "latent": "latent",
    "uncensored": "truncated_mean",
    "probability": "between",
    "median": "median",
}
_POWELL = {"latent": "latent", "median": "median"}
# For each family, the kinds (the default first) and what the core calls them.
_KINDS = {
    "tobit": _CENSORED,
    "bounded_influence": _CENSORED,
    "clad": _POWELL,
    "scls": _POWELL,
    "probit": {"probability": "between", "latent": "latent"},
    "truncreg": {
        "observed": "truncated_mean",
        "latent": "latent",
        "uncensored": "truncated_mean",
        "probability": "between",
    },
    "truncated": {
        "observed": "two_part_truncated",
        "latent": "latent",
        "uncensored": "truncated_mean",
        "probability": "selection",
    },
    "lognormal": {
        "observed": "two_part_lognormal",
        "latent": "latent",
        "uncensored": "lognormal_mean",
        "probability": "selection",
    },
    "heckman": {
        "latent": "latent",
        "selected": "selected_mean",
        "observed": "selected_or_zero",
        "probability": "selection",
        "mills": "mills",
    },
}
_WITH_SELECTION = ("selected_mean", "selected_or_zero", "two_part_truncated", "two_part_lognormal")
_WITHOUT_LIMITS = ("latent", "selection", "mills", "selected_mean", "selected_or_zero")

Values: TypeAlias = dict[str, dict[str, Column]]


@dataclass(frozen=True)
class Block:
    """Some rows of a table: for each equation its variables, and the limits."""

    rows: Positions
    values: Values
    bounds: tuple[Limit, Limit]


def kinds_of(estimation: Estimation) -> dict[str, str]:
    return _KINDS[estimation.method if estimation.family == "two_part" else estimation.family]


class Predictor:
    def __init__(self, estimation: Estimation, kind: object) -> None:
        kinds = kinds_of(estimation)
        if kinds is _POWELL and isinstance(kind, str) and kind in _CENSORED.keys() - kinds.keys():
            raise NotApplicableError(
                f"{estimation.family.upper()} does not identify kind={kind!r}, which needs the law"
                " of the errors. It gives 'latent' and 'median'; for the rest use tk.tobit or"
                " tk.bounded_influence."
            )
        self.estimation = estimation
        self.kind = next(iter(kinds)) if kind is None else choice("kind", kind, kinds)
        self._response = kinds[self.kind]
        if self._response in ("selection", "mills"):
            self.roles = ["selection"]
        elif self._response in _WITH_SELECTION:
            self.roles = ["outcome", "selection"]
        else:
            self.roles = ["outcome"] + ["scale"] * (
                "scale" in estimation.blocks and self._response not in _POWELL
            )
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
        rows = np.flatnonzero(usable)
        sample = self.estimation.sample
        if own and (sample.rows is not None or sample.selected is not None):
            for block in self.blocks(table, rows):
                for design in self.designs(block.values, len(block.rows)).values():
                    usable[block.rows[design.faulty_rows()]] = False
            rows = np.flatnonzero(usable)
        return rows

    def _limit_columns(self, table: Table) -> dict[str, Column]:
        return (
            {}
            if self._response in _WITHOUT_LIMITS
            else self.estimation.sample.limits.columns(table)
        )

    def blocks(self, table: Table, rows: Positions) -> Iterator[Block]:
        """A few megabytes at a time."""
        size = max(2_000, min(50_000, 4_000_000 // len(self.estimation.names)))
        for first in range(0, len(rows), size):
            part = rows[first : first + size]
            bounds: tuple[Limit, Limit] = (0.0, np.inf)
            if self._response not in _WITHOUT_LIMITS and self.estimation.family != "probit":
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

    def indices(self, designs: Mapping[str, Design]) -> list[Source]:
        """The mean, log sigma and the selection index."""
        indices: dict[str, Source] = {
            role: design.times(self.estimation.coefficients(role))
            for role, design in designs.items()
        }
        log_sigma = float(np.log(self._scalar("sigma", 1.0)))
        return [
            indices.get("outcome", 0.0),
            indices.get("scale", log_sigma),
            indices.get("selection", 0.0),
        ]

    def _scalar(self, name: str, absent: float) -> float:
        place = self.estimation.scalars.get(name)
        return absent if place is None else float(self.estimation.params[place])

    def respond(
        self, designs: Mapping[str, Design], bounds: tuple[Limit, Limit]
    ) -> tuple[Floats, list[tuple[slice, Design, Floats]]]:
        """The predictions, and their gradient in parts: a design times a factor for each row."""
        nrows = designs[self.roles[0]].nrows
        value, by_mean, by_scale, by_selection, by_mills = _core.respond(
            self._response, nrows, [*self.indices(designs), *bounds], self._scalar("mills", 0.0)
        )
        factors = {"outcome": by_mean, "scale": by_scale, "selection": by_selection}
        parts = [
            (self.estimation.blocks[role].place, design, factors[role])
            for role, design in designs.items()
        ]
        for name, factor in ("sigma", by_scale / self._scalar("sigma", 1.0)), ("mills", by_mills):
            if (place := self.estimation.scalars.get(name)) is not None:
                parts.append((slice(place, place + 1), Design([name], [1.0], nrows), factor))
        return value, parts

    def std_errors(self, gradients: Floats) -> Floats:
        variances = ((gradients @ self.estimation.cov) * gradients).sum(axis=1)
        errors: Floats = np.sqrt(np.maximum(variances, 0.0))
        return errors
