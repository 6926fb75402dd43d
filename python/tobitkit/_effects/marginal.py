"""Marginal effects of the original variables, through the formula.

A change of level is the difference of two predictions. A derivative follows the chain rule: the
prediction's slope in each index, times the index's slope in the variable.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.equation import remembering
from .._errors import EstimationWarning, NotApplicableError, OptionError, listing, warn
from .._estimate.leverage import most_extreme_term
from .._estimate.model import Estimation
from .._estimate.record import critical_value, two_sided_pvalues
from .._options import choice, flag
from .._types import Floats, Limit
from .average import Average, Means, as_bounds, mean_limits
from .changes import Change, changes_of
from .moves import Designs, Levels, Slope
from .predictor import Block, Predictor, in_order
from .totals import Rows, Total

# Among fewer rows than this, one may well outweigh the rest.
_MANY_ROWS = 50


class _Sums(NamedTuple):
    """Over one block, a row for each change."""

    # The effect, then its gradient.
    totals: Floats
    # The rows' shares of the effect, regardless of sign: their sum, the largest, and its row.
    shares: Floats


class _Effects:
    def __init__(self, average: Average, changes: Sequence[Change]) -> None:
        self._average, self._predictor = average, average.predictor
        first, levels = next(average.blocks(1)), dict[str, list[Any]]()
        for change in changes:
            if change.levels is not None:
                levels.setdefault(change.variable, [change.levels[0]]).append(change.levels[1])
        moves: dict[str, Levels | Slope] = {
            name: Levels(self._predictor, name, levels[name], first)
            if name in levels
            else Slope(self._predictor, name, first)
            for name in dict.fromkeys(change.variable for change in changes)
        }
        self.moves = {name: move for name, move in moves.items() if not move.is_omitted}
        self.changes = [change for change in changes if change.variable in self.moves]

    def _designs(self, block: Block) -> Designs:
        designs = self._predictor.designs(block.values, len(block.rows))
        for design in designs.values():
            design.require_finite()
        return designs

    def _moved(self, block: Block, designs: Designs) -> Iterator[Designs]:
        """For each variable in turn: its slopes, or its designs at each level."""
        for move in self.moves.values():
            if isinstance(move, Slope):
                yield move.of(block, designs)
            else:
                yield from (move.at(i, block, designs) for i in range(len(move.levels)))

    def _totals(
        self,
        designs: Designs,
        moved: Iterator[Designs],
        bounds: tuple[Limit, Limit],
        weights: Floats,
    ) -> Iterator[Total]:
        """One for each change."""
        unmoved = Rows(self._predictor, designs, bounds, weights)
        for move in self.moves.values():
            if isinstance(move, Slope):
                yield unmoved.derivative(next(moved))
                continue
            at_base = unmoved.moved(next(moved))
            base = at_base.prediction()
            for _ in move.levels[1:]:
                total = at_base.moved(next(moved)).prediction()
                yield Total(total.terms - base.terms, total.gradient - base.gradient)

    @remembering()
    def _sums(self, block: Block) -> _Sums:
        block = self._average.set_in(block)
        designs, weights = self._designs(block), self._average.weights(block.rows)
        totals, shares, terms = [], [], None
        for total in self._totals(designs, self._moved(block, designs), block.bounds, weights):
            # Plain columns of one equation all have the same terms.
            if total.terms is not terms:
                terms, sizes = total.terms, np.abs(total.terms)
                whole, size, largest = terms.sum(), sizes.sum(), sizes.argmax()
            factor = abs(total.factor)
            totals.append(np.append(total.factor * whole, total.gradient))
            shares.append([factor * size, factor * sizes[largest], block.rows[largest]])
        return _Sums(np.array(totals), np.array(shares))

    def _means(self, block: Block) -> tuple[list[Means], Floats]:
        block = self._average.set_in(block)
        designs, weights = self._designs(block), self._average.weights(block.rows)
        means = [Means.of(designs, weights)]
        means += (Means.of(moved, weights) for moved in self._moved(block, designs))
        return means, mean_limits(block, weights)

    def compute(self, threads: object) -> Floats:
        """A row for each change: its effect, then the gradient."""
        average = self._average
        blocks = self._predictor.blocks(average.table, average.rows)
        if not self.changes:
            return np.zeros((0, 1 + len(self._predictor.estimation.names)))
        if not average.at_means:
            sums = list(in_order(self._sums, blocks, threads))
            self._warn_of_one_row(np.array([part.shares for part in sums]))
            totals: Floats = np.sum([part.totals for part in sums], axis=0)
            return totals
        parts = in_order(self._means, blocks, threads)
        means, limits = next(parts)
        for more, more_limits in parts:
            limits += more_limits
            for mean, other in zip(means, more, strict=True):
                mean += other
        points = (mean.designs() for mean in means)
        at_means = self._totals(next(points), points, as_bounds(limits), np.ones(1))
        return np.array([np.append(t.factor * t.terms, t.gradient) for t in at_means])

    def _warn_of_one_row(self, shares: Floats) -> None:
        """`shares` is by block, then by change."""
        average, decided = self._average, dict[int, list[str]]()
        for change, of_change in zip(self.changes, shares.swapaxes(0, 1), strict=True):
            _, largest, row = of_change[of_change[:, 1].argmax()]
            if len(average.rows) >= _MANY_ROWS and not largest <= 0.5 * of_change[:, 0].sum():
                decided.setdefault(int(row), []).append(change.label)
        for row, labels in decided.items():
            term = most_extreme_term(self._predictor.estimation, row) if average.is_own else None
            warn(
                f"Row {average.table.index[row]} alone makes most of the average effect of"
                f" {listing(labels)}{f'; it is extreme in {term!r}' if term else ''}. Check that"
                ' row, or use at="mean".',
                EstimationWarning,
            )


def _chosen(changes: list[Change], variables: object) -> list[Change]:
    if variables is None:
        return changes
    if isinstance(variables, str):
        variables = [name.strip(" `") for name in variables.split("+")]
    if not isinstance(variables, list | tuple):
        raise OptionError(f"`variables` must be a list of column names, not {variables!r}.")
    known = dict.fromkeys(change.variable for change in changes)
    wanted = dict.fromkeys(choice("variables", name, known) for name in variables)
    return [change for name in wanted for change in changes if change.variable == name]


def marginal_effects(
    fit: Estimation,
    kind: object = None,
    at: Any = "average",
    variables: object = None,
    discrete: object = True,
    level: object = 0.95,
    threads: object = None,
) -> pd.DataFrame:
    reach, predictor = critical_value(level), Predictor(fit, kind)
    predictor.require_errors(f"An effect on kind={predictor.kind!r}", of_changes=True)
    changes = changes_of(predictor, flag("discrete", discrete))
    effects = _Effects(Average(predictor, at, changes), _chosen(changes, variables))
    totals = effects.compute(threads)
    over_sample = isinstance(at, str) and at == "average"
    for change, total in zip(effects.changes, totals, strict=True):
        move = effects.moves[change.variable]
        if over_sample and isinstance(move, Slope) and move.is_transformed and not total.any():
            raise NotApplicableError(
                f"The variable {change.variable!r} enters only through steps, so its derivative is"
                " zero. Make each step a column of its own, or leave it out of `variables`."
            )
    estimates, errors = totals[:, 0], predictor.std_errors(totals[:, 1:])
    with np.errstate(divide="ignore", invalid="ignore"):
        pvalues = two_sided_pvalues(estimates / errors)
    return pd.DataFrame(
        {
            "estimate": estimates,
            "std_error": errors,
            "pvalue": pvalues,
            "lower": estimates - reach * errors,
            "upper": estimates + reach * errors,
        },
        index=pd.Index([change.label for change in effects.changes], name="variable"),
    )
