"""The warp-speed bootstrap of Giacomini, Politis and White (2013): one draw a replication."""

import numpy as np
import pandas as pd

from .._types import Floats


def pooled(cells: Floats, tests: int) -> Floats:
    """A study's cells with p-values, from those that the core leaves at warp speed.

    These have each test's draw in the place of its p-value, and end in the statistics' sizes.
    """
    cells, sizes = cells[:, :-tests], cells[:, -tests:]
    for test, size in enumerate(sizes.T):
        column = cells[:, 2 * test + 1]
        draws = np.sort(column[~np.isnan(column)])
        larger = len(draws) - np.searchsorted(draws, size)
        column[:] = np.where(
            np.isnan(size) | (not len(draws)), np.nan, (1 + larger) / (1 + len(draws))
        )
    return cells


def critical_value_variance(pvalues: "pd.Series[float]", level: float) -> float:
    """What the error of the pooled critical value adds to a rejection rate's variance.

    The level that it really has is binomial, and the rate follows it with the slope seen nearby.
    """
    found = pvalues.dropna().to_numpy()
    if not len(found):
        return np.nan
    spread = np.sqrt(level * (1 - level) / len(found))
    return float(np.mean(abs(found - level) <= 2 * spread) / 4) ** 2
