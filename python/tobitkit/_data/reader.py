"""Runs the stages of input in order, from a frame and formulas to a sample."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import DataWarning, EstimationWarning, IdentificationError, count, listing, warn
from .._options import choice
from .._types import Floats, Mask
from . import formula as formulas
from .censoring import (
    Censored,
    censor,
    is_scaled_by_limits,
    require_finite,
    warn_of_misses,
    with_unknown_limits,
)
from .equation import Equation
from .flags import Flags
from .limits import NEEDS_LIMITS, SIGNS, Limits, reached, warn_if_flag, warn_of_near_miss
from .outcome import Outcome
from .rows import RowMask, take
from .sample import Sample
from .table import Column, Table, missing
from .terms import parse
from .weighting import Inference, Weighting


class Reader:
    """Gathers a model's equations, and the rows on which all that they need is known."""

    def __init__(
        self,
        data: Any,
        formula: object,
        inference: Inference | None = None,
        besides: Sequence[object] = (),
    ) -> None:
        """A dot in the formula stands for none of the columns in `besides`."""
        # A refit passes the table of the first fit.
        self.table = data if isinstance(data, Table) else Table(data)
        self.mask = RowMask(self.table.nrows)
        self.equations: dict[str, Equation] = {}
        self.outcome = self._read_outcome(formula)
        named = [name for name in besides if isinstance(name, str)]
        self.add("outcome", formulas.sides(formula)[1], named)
        self._inference = inference or Inference()

    def _read_outcome(self, formula: object) -> Outcome:
        return Outcome(formulas.split(formula)[0], self.table)

    def add(self, role: str, text: str, besides: Sequence[str] = ()) -> None:
        terms = parse(text, self.table, (*self.outcome.variables, *besides))
        self.equations[role] = Equation(terms, self.table)

    def add_scale(self, scale: object) -> None:
        if scale is not None:
            self.add("scale", formulas.right_side(scale, "scale"))

    def require_columns(self, columns: Mapping[str, Column], where: Mask | None = None) -> None:
        doubtful = {name: each for name, each in columns.items() if not self.table.is_clean(name)}
        self.mask.require(doubtful, where)

    def require(self, *roles: str, where: Mask | None = None) -> None:
        """Drop the rows on which these equations are unknown, everywhere or only among some."""
        equations = [self.equations[role] for role in roles or self.equations]
        for equation in equations:
            columns = equation.read(self.table)
            self.require_columns(columns, where)
            if asked := [n for n in equation.terms.tolerated if missing(columns[n]) is not None]:
                warn(
                    f"The rows that lack {listing(sorted(asked))} are left out before the terms can"
                    " test for that or fill it in. To keep them, compute those columns first.",
                    DataWarning,
                )
        for equation in equations:
            if not equation.terms.plain:
                rows = self.mask.among(where)
                for name, unknown in equation.unknown_categories(self.table, rows):
                    self.mask.drop_among(rows, unknown, f"missing {name}")

    def weighting(self) -> Weighting:
        """Call once, when every other reason to drop rows has been applied."""
        return Weighting.request(self.table, self.mask, self._inference).on_rows(
            self.mask.positions
        )

    def sample(self, weighting: Weighting, y: Floats, **fields: Any) -> Sample:
        rows, dropped = self.mask.positions, self.mask.dropped
        separation = choice("separation", self._inference.separation, ("refuse", "drop"))
        fields["drops_separated"] = separation == "drop"
        return Sample(
            self.table, rows, dropped, weighting, self.outcome.name, y, self.equations, **fields
        )

    def binary_sample(self) -> tuple[Sample, str]:
        """The sample with an outcome of 0 or 1, not yet learnt, and the level that counts as 1."""
        self.require_columns(self.outcome.inputs())
        self.require()
        weighting = self.weighting()
        y, success = self.outcome.binary(self.mask)
        return self.sample(weighting, y), success

    def selected_sample(self, selection: object) -> tuple[Sample, str]:
        """The sample, not yet learnt, in which only selected rows need an outcome and its
        regressors; and a sentence that says which rows those are."""
        sample, note = self._select(selection, self.outcome.numeric_inputs())
        chosen = sample.selected == 1
        sample.y[chosen] = self.outcome.numbers(sample.positions[chosen])
        return sample, note

    def selected_binary_sample(self, selection: object) -> tuple[Sample, str, str]:
        """The same with an outcome of 0 or 1, and then the level that counts as 1."""
        sample, note = self._select(selection, self.outcome.inputs())
        chosen = sample.selected == 1
        sample.y[chosen], success = self.outcome.binary(self.mask, sample.positions[chosen])
        return sample, note, success

    def _select(self, selection: object, inputs: Mapping[str, Column]) -> tuple[Sample, str]:
        """`inputs` are those of the outcome, which is left at zero."""
        left, right = formulas.sides(selection, "selection")
        if left:
            indicator = Outcome(formulas.split(selection, "selection")[0], self.table)
            self.add("selection", right, indicator.variables)
            self.require_columns(indicator.inputs())
            self.require("selection")
            values, success = indicator.binary(self.mask)
            selected = self.mask.spread(self.mask.positions, values > 0)
            rule = f"{indicator.name} is {success}"
        else:
            self.add("selection", right)
            self.require("selection")
            selected, rule = self.outcome.is_known(), f"{self.outcome.name} is not missing"
        self.require_columns(inputs, where=selected)
        self.require("outcome", where=selected)
        weighting = self.weighting()
        chosen = selected if self.mask.positions is None else selected[self.mask.positions]
        if chosen.all() or not chosen.any():
            fault = (
                "that is every row, so there is no selection to model. Keep the other rows in the"
                " data, with a missing outcome."
                if chosen.all()
                else "no such row has an outcome and its regressors. If the other level is meant,"
                " recode it as 1."
            )
            raise IdentificationError(
                f"Of {count(len(chosen), 'row')}, one counts as selected where {rule}, but {fault}"
                + self.mask.dropped.remark()
            )
        sample = self.sample(weighting, np.zeros(len(chosen)), selected=chosen.astype(np.float64))
        return sample, f"A row is selected where {rule}."

    def censored_sample(
        self,
        left: Any,
        right: Any,
        censored: Any = None,
        *,
        needs_limits: bool = True,
        warn_if_none: bool = True,
    ) -> Sample:
        """The sample with its outcome censored, not yet learnt.

        `needs_limits` says whether the estimates depend on the limits of the uncensored rows.
        """
        if censored is None:
            outcome, weighting = self._censor_at_limits(left, right)
        else:
            outcome, weighting = self._censor_by_flags(
                Flags.request(self.table, censored, left, right)
            )
        outcome, unknown = with_unknown_limits(outcome)
        sample = self.sample(weighting, outcome.y, limits=outcome.limits, bounds=outcome.bounds)
        below, above = sample.count(outcome.below), sample.count(outcome.above)
        if below + above == sample.count() and not is_scaled_by_limits(outcome):
            raise IdentificationError(
                f"All {count(sample.count(), 'row')} of {self.outcome.name!r} are censored"
                f" ({below:,} left, {above:,} right), so nothing is known of its scale."
                f"{sample.dropped.remark()} Check `left` and `right`. If only censored rows have a"
                " limit, flag them with `censored`; for a binary outcome use tk.probit."
            )
        if warn_if_none or below or above:
            warn_of_misses(self.outcome.name, outcome, is_flagged=censored is not None)
        if outcome.limits.are_known:
            return sample
        if not needs_limits:
            return replace(sample, imputed=unknown).with_imputed_limits()
        warn(
            f"This estimator {NEEDS_LIMITS}: the others look like placeholders, which bias it. Give"
            " every row its real limit, or use tk.tobit.",
            EstimationWarning,
        )
        return sample

    def _censor_at_limits(self, left: Any, right: Any) -> tuple[Censored, Weighting]:
        limits = Limits.request(self.table, left, right)
        self.require_columns(self.outcome.numeric_inputs() | limits.columns(self.table))
        self.require()
        weighting, rows = self.weighting(), self.mask.positions
        bounds = limits.on_rows(self.table, rows)
        y = self.outcome.numbers(rows, finite=False)
        blurring = self.outcome.blurring(y, rows)
        return censor(self.outcome.name, y, limits, bounds, blurring), weighting

    def _censor_by_flags(self, flags: Flags) -> tuple[Censored, Weighting]:
        self.mask.require({flags.name: flags.sides})
        self.require_columns(self.outcome.numeric_inputs(), flags.needs_outcome(self.table))
        self.require()
        weighting, rows = self.weighting(), self.mask.positions
        y = self.outcome.numbers(rows, finite=False)
        blurring = self.outcome.blurring(y, rows)
        return flags.censor(self.outcome.name, y, self.table, rows, blurring), weighting

    def truncated_sample(self, left: Any, right: Any) -> tuple[Sample, dict[str, Any]]:
        """The rows between the limits, not yet learnt, and the counts left out on each side."""
        limits, name = Limits.request(self.table, left, right), self.outcome.name
        self.require_columns(self.outcome.numeric_inputs() | limits.columns(self.table))
        self.require()
        known, counts = self.mask.positions, {}
        # The logarithm of zero is no fault in a row that truncation leaves out.
        y = self.outcome.numbers(known, finite=False)
        blurring = self.outcome.blurring(y, known)
        for side, bound in zip(SIGNS, limits.on_rows(self.table, known), strict=True):
            warn_if_flag(getattr(limits, side), y, bound)
            outside = reached(y, bound, SIGNS[side], blurring)[0]
            if side in limits.sides:
                warn_of_near_miss(name, y, side, bound, outside)
                self.mask.drop_among(known, outside, f"at or past the {side} limit")
            counts[f"n_{side}"] = int(np.count_nonzero(outside))
        weighting = self.weighting()
        rows = self.mask.positions
        y = take(y, rows if known is None or rows is None else np.searchsorted(known, rows))
        require_finite(name, y)
        bounds = limits.on_rows(self.table, rows)
        return self.sample(weighting, y, limits=limits, bounds=bounds), counts
