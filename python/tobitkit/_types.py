"""Names for the arrays that cross between modules."""

from collections.abc import Mapping
from typing import TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Positions: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
# One number for all rows, or one a row.
Limit: TypeAlias = float | Floats
# A column of a design: constant, dense, or the rows and values of a sparse one.
Source: TypeAlias = float | Floats | tuple[Positions, Floats]
# A model's options, as the core takes them.
Options: TypeAlias = Mapping[str, str | float | int | bool | None]


class Verdict(TypedDict):
    """A statistic as the core judges it. What does not exist is NaN, and `df` 0 means normal."""

    statistic: float
    df: int
    asymptotic: float
    bootstrap: float
    critical: list[float]
    used: list[int]
    draws: Floats
