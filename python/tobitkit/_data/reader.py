"""Runs the stages of input in order, from a frame and formulas to a sample."""

from collections.abc import Sequence
from typing import Any

from .._errors import DataWarning, IdentificationError, count, warn
from .._types import Floats
from . import formula as formulas
from .equation import Equation
from .outcome import Limits, Outcome, censor, pile_up_advice
from .rows import RowMask
from .sample import Sample
from .table import Table
from .weighting import Inference, Weighting


class Reader:
    """Gathers a model's equations, and the rows on which all that they need is known."""

    def __init__(self, data: Any, formula: object, inference: Inference | None = None) -> None:
        # A refit passes the table of the first fit.
        self.table = data if isinstance(data, Table) else Table(data)
        self.mask = RowMask(self.table.nrows)
        self.equations: dict[str, Equation] = {}
        left, right = formulas.split(formula)
        self.outcome = Outcome(left, self.table)
        self.add("outcome", right)
        self._inference = inference or Inference()

    def add(self, role: str, text: str, besides: Sequence[str] = ()) -> None:
        terms = formulas.parse(text, self.table, (*self.outcome.variables, *besides))
        self.equations[role] = Equation(terms, self.table)

    def add_scale(self, scale: object) -> None:
        if scale is not None:
            self.add("scale", formulas.right_side(scale, "scale"))

    def require(self, *roles: str) -> None:
        for role in roles or self.equations:
            self.mask.require(self.equations[role].read(self.table))

    def weighting(self) -> Weighting:
        """Call once, when every other reason to drop rows has been applied."""
        return Weighting.request(self.table, self.mask, self._inference).on_rows(
            self.mask.positions
        )

    def sample(self, weighting: Weighting, y: Floats, **fields: Any) -> Sample:
        rows, dropped = self.mask.positions, self.mask.dropped
        return Sample(
            self.table, rows, dropped, weighting, self.outcome.name, y, self.equations, **fields
        )

    def censored_sample(
        self, left: Any, right: Any, *, warn_if_none: bool = True
    ) -> tuple[Sample, dict[str, Any]]:
        """The sample with its outcome censored, not yet learnt, and the counts on each side."""
        limits, inputs = Limits.request(self.table, left, right), self.outcome.numeric_inputs()
        self.mask.require(inputs | limits.columns(self.table))
        self.require()
        weighting = self.weighting()
        rows, name = self.mask.positions, self.outcome.name
        bounds = limits.on_rows(self.table, rows)
        y, below, above = censor(name, self.outcome.numbers(inputs, rows), limits, bounds)
        sample = self.sample(weighting, y, limits=limits, bounds=bounds)
        counts = {"n_left": sample.count(below), "n_right": sample.count(above)}
        if sum(counts.values()) == sample.count():
            raise IdentificationError(
                f"All {count(sample.count(), 'row')} of {name!r} are censored ({counts['n_left']:,}"
                f" left, {counts['n_right']:,} right), so nothing is known of its scale. Check"
                " `left` and `right`; for a binary outcome use tk.probit."
            )
        if warn_if_none and limits.sides and not sum(counts.values()):
            warn(
                f"No row of {name!r} is at a limit, so nothing is censored.{pile_up_advice(y)}",
                DataWarning,
            )
        return sample, counts
