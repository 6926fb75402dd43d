"""The steps that every model shares, from a frame to the record of its fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import (
    ConvergenceError,
    DataWarning,
    FormulaError,
    IdentificationError,
    count,
    listing,
    warn,
)
from .._estimation import Block, Engine, Estimation
from .._input import formula as formulas
from .._input.equation import Equation
from .._input.outcome import Limits, Outcome, censor, pile_up_advice
from .._input.rows import RowMask
from .._input.sample import Sample
from .._input.table import Table
from .._input.weighting import Inference, Weighting
from .._types import Floats


class Reader:
    """Gathers a model's equations, and the rows on which all that they need is known."""

    def __init__(self, data: Any, formula: object, inference: Inference | None = None) -> None:
        self.table = Table(data)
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


def record(
    engine: Engine,
    family: str,
    method: str,
    title: str,
    scalars: Sequence[str],
    facts: dict[str, Any],
    *,
    notes: Sequence[str] = (),
    estimates: tuple[Floats, Floats] | None = None,
    covariance_label: str | None = None,
) -> Estimation:
    """Name the core's estimates, and say which columns it left out."""
    sample, core = engine.sample, engine.core
    params, cov = estimates or core.estimates(sample.weighting, engine.job())
    if not np.isfinite(params).all() or np.isinf(cov).any():
        raise ConvergenceError(
            "The estimates overflow. Rescale or centre the variables with extreme values."
        )
    names: list[str] = []
    omitted: list[str] = []
    blocks = {}
    for (role, equation), kept in zip(sample.equations.items(), core.kept, strict=True):
        prefix, columns = "" if role == "outcome" else f"{role}.", range(len(equation.names))
        if family == "probit" and role == "scale":
            # The core was given a constant in front, which has no parameter.
            kept = [j - (not equation.terms.intercept) for j in kept[1:]]
            columns = columns[equation.terms.intercept :]
        blocks[role] = Block(kept, slice(len(names), len(names) + len(kept)))
        names += [prefix + equation.names[j] for j in kept]
        omitted += [prefix + equation.names[j] for j in sorted(set(columns) - set(kept))]
        omitted += [prefix + level for level in equation.empty_levels]
    places = {scalar: len(names) + j for j, scalar in enumerate(scalars)}
    names += [f"/{scalar}" if scalar in names else scalar for scalar in scalars]
    if len(set(names)) < len(names):
        raise FormulaError(
            f"Two parameters would be called {next(n for n in names if names.count(n) > 1)!r}."
            " Rename that column."
        )
    if omitted:
        warn(f"Omitted as collinear with earlier terms, or empty: {listing(omitted)}.", DataWarning)
    loglik = getattr(core, "loglik", None)
    return Estimation(
        family,
        method,
        title,
        engine,
        names,
        params,
        cov,
        blocks,
        places,
        omitted,
        None if loglik is None else loglik * sample.weighting.unit,
        covariance_label or sample.weighting.describe(),
        facts,
        list(notes),
    )
