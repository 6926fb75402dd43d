"""A factor whose levels get an intercept each, but no column."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, IdentificationError, count, listing
from .._types import Floats, Mask, Positions
from .design import Design
from .equation import Equation
from .sample import Arrays, Sample
from .table import Column, Table

# Among an equation's values: each row's intercept.
_INTERCEPT = "(absorbed)"


@dataclass(frozen=True)
class _Leveled(Sample):
    def arrays(self) -> Arrays:
        """A few levels are nearly always dropped, and a copy of the rest must not outlive this."""
        arrays, equation = super().arrays(), self.equations["outcome"]
        if self.rows is None or not equation.terms.plain or equation.levels:
            return arrays
        whole = equation.evaluate(equation.read(self.table), self.table.nrows)
        return arrays._replace(x=whole.columns, picked=self.rows)


def with_levels(
    sample: Sample, name: str, below: Mask, above: Mask
) -> tuple[Sample, "pd.Index[Any]", int]:
    """The sample with its codes, its levels, and how many were dropped.

    A level whose rows all lie `below`, or all `above`, has no finite intercept.
    """
    labels = sample.table.labels(name)
    codes: Any = labels.codes if sample.rows is None else labels.codes[sample.rows]
    sizes = np.bincount(codes, minlength=len(labels.categories))
    held = sizes > 0
    for side in below, above:
        held &= np.bincount(codes[side], minlength=len(sizes)) < sizes
    if not held.any():
        raise IdentificationError(
            f"In every level of {name!r} the rows are all censored, or have one outcome, so no"
            " intercept is finite. Absorb a coarser factor."
        )
    sample = replace(_Leveled(**vars(sample)), extras={"levels": (np.cumsum(held) - 1.0)[codes]})
    if lost := int(np.count_nonzero(sizes) - held.sum()):
        sample = sample.without(
            np.flatnonzero(~held[codes]), f"in {count(lost, 'level')} with no finite intercept"
        )
    return sample, labels.categories[held].rename(name), lost


class Shifted(Equation):
    """A learnt equation whose index starts from the intercept of each row's level."""

    def __init__(self, learnt: Equation, table: Table, intercepts: "pd.Series[float]") -> None:
        vars(self).update(vars(learnt))
        self._factor = str(intercepts.index.name)
        # NaN for the levels that were dropped.
        self._intercepts = intercepts.reindex(table.labels(self._factor).categories)

    def read(self, table: Table, rows: Positions | None = None) -> dict[str, Column]:
        labels = table.labels(table.find(self._factor))
        places = self._intercepts.index.get_indexer(labels.categories)
        codes: Any = labels.codes if rows is None else labels.codes[rows]
        if len(unseen := np.unique(codes[np.append(places < 0, False)[codes]])):
            raise DataError(
                f"Column {self._factor!r} has levels that the fit never saw:"
                f" {listing(labels.categories[unseen])}. Drop those rows."
            )
        intercepts: Floats = np.append(self._intercepts.to_numpy()[places], np.nan)[codes]
        return {**super().read(table, rows), _INTERCEPT: intercepts}

    def evaluate(self, values: Mapping[str, Column], nrows: int) -> Design:
        own = {name: column for name, column in values.items() if name != _INTERCEPT}
        return replace(super().evaluate(own, nrows), offset=np.asarray(values[_INTERCEPT]))
