"""Limits that are known on the censored rows alone.

The likelihood needs no others, but a test's variance and its bootstrap do. If limits are
independent of the outcome and the regressors, an unknown one follows the Kaplan-Meier law of the
limits, given that it lies on the far side of the row's value (Davison and Hinkley's conditional
bootstrap). We take that law's quantiles at evenly spread levels in place of random ones, so that
the result depends on no seed and on no order of the rows.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._types import Floats, Limit, Mask, Positions
from .table import Column

_GOLDEN = (5**0.5 - 1) / 2
# So many rows must fit the pattern, which a few could by chance: for an infinite placeholder, and
# for a finite one.
_EVIDENCE = 3, 10


def placeholders(bound: Limit, censored: Mask) -> Mask | None:
    """The rows whose limit only says that they did not reach one, if the column is of that sort."""
    if not isinstance(bound, np.ndarray) or not censored.any() or censored.all():
        return None
    rest = bound[~censored]
    if (rest != rest[0]).any() or (bound[censored] == rest[0]).any():
        return None
    rows = min(int(np.count_nonzero(censored)), len(rest))
    return ~censored if rows >= _EVIDENCE[bool(np.isfinite(rest[0]))] else None


def _order(values: Floats, columns: Iterable[Column]) -> Positions:
    """By value, and among equal values by a blend of the regressors."""
    blend = np.zeros(len(values))
    for place, column in enumerate(columns):
        numbers = column.codes if isinstance(column, pd.Categorical) else column
        blend += np.sqrt(place + _GOLDEN) * numbers / (float(np.abs(numbers).max()) or 1.0)
    return np.lexsort((blend, values))


def imputed(
    y: Floats,
    bound: Floats,
    unknown: Mask,
    sign: int,
    weights: Floats | None,
    regressors: Iterable[Column],
) -> Floats:
    """`bound`, with a limit strictly beyond its value for each row of `unknown`."""
    weights = np.ones(len(y)) if weights is None else weights
    # With this sign an unknown limit is at least its row's value.
    values = sign * y[unknown]
    order = _order(values, (column[unknown] for column in regressors))
    values, shares = values[order], weights[unknown][order]
    limits, which = np.unique(sign * bound[~unknown], return_inverse=True)
    events = np.bincount(which, weights[~unknown])
    later = np.append(np.cumsum(shares[::-1])[::-1], 0.0)
    at_risk = np.cumsum(events[::-1])[::-1] + later[np.searchsorted(values, limits, "right")]
    survival = np.cumprod(1 - events / at_risk)
    before = np.append(1.0, survival)[np.searchsorted(limits, values)]
    levels = before * ((np.arange(len(values)) + 0.5) * _GOLDEN % 1)
    # What the law leaves past the last known limit goes just beyond every row.
    farthest = max(limits[-1], values[-1]) + 0.01 * float(np.ptp(y))
    drawn = np.append(limits, farthest)[np.searchsorted(-survival, -levels)]
    result = bound.copy()
    result[np.flatnonzero(unknown)[order]] = sign * np.maximum(
        drawn, values + np.maximum(np.spacing(np.abs(values)), 1e-100)
    )
    return result
