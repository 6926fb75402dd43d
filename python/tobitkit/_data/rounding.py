"""Whether a value is at a limit, when either may have been stored in fewer than 64 bits.

The width is judged from the values, since a column keeps its rounding when its type is widened.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._types import Floats, Limit, Mask

_EPSILON = float(np.finfo(np.float64).eps)


class Blur(NamedTuple):
    """For each row, how far storage may have moved a value."""

    single: Limit = 0.0
    half: Limit = 0.0


# Called only if it is needed, since it computes the outcome again.
Blurring: TypeAlias = Callable[[], Blur]


def _fits(values: Any, dtype: type[Any]) -> Any:
    wide = np.asarray(values, dtype=np.float64)
    with np.errstate(over="ignore"):
        return (wide.astype(dtype).astype(np.float64) == wide) & np.isfinite(wide)


def _half_step(values: Any, dtype: type[Any]) -> Any:
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.spacing(np.abs(values).astype(dtype)).astype(np.float64)
    # A little more than half, for a value that fell midway.
    return np.where(np.isfinite(steps), 0.5001 * steps, 0.0)


def _is_round(values: Any) -> Any:
    """Numbers such as 3, 12.25 and 0.0625 fit in few bits without having been rounded to them."""
    with np.errstate(invalid="ignore", over="ignore"):
        quarters, leading = 4 * values, 64 * np.frexp(values)[0]
    is_short = (np.floor(quarters) == quarters) & (np.abs(values) <= 2**24)
    return is_short | (np.floor(leading) == leading)


def blur_of(values: Limit) -> Blur:
    is_single = _fits(values, np.float32)
    if not is_single.any():
        return Blur()
    is_rounded = is_single & ~_is_round(values)
    finite = np.asarray(values)[np.isfinite(values)]
    # Past 2048, 16 bits hold only some of the whole numbers.
    is_sign = is_rounded.any() or len(np.unique(finite[np.abs(finite) > 2048][:1000])) > 50
    if is_sign and _fits(finite, np.float16).all():
        return Blur(half=_half_step(values, np.float16))
    return Blur(single=_half_step(values, np.float32) * is_rounded if is_rounded.any() else 0.0)


def some_rows(y: Floats) -> Floats:
    """A few finite values, in order, by which to judge sizes."""
    few = y[:: len(y) // 256 + 1]
    return np.sort(few[np.isfinite(few)])


def _typical_size(y: Floats) -> float:
    sizes = np.abs(some_rows(y))
    sizes = np.sort(sizes[sizes > 0])
    return float(sizes[len(sizes) // 2]) if len(sizes) else 0.0


def _plainly_at(y: Floats, limit: Limit, typical: float) -> Mask:
    """Within the rounding of arithmetic in 64 bits, or equal in 32."""
    # A limit of zero has no size of its own, so take that of a typical outcome.
    if not isinstance(limit, np.ndarray) and limit == 0:
        return (y >= -4 * _EPSILON * typical) & (y <= 4 * _EPSILON * typical)
    size = np.where(np.isinf(limit), 0.0, np.abs(limit))
    slack = 4 * _EPSILON * np.maximum(size, typical)
    at: Mask = (y >= limit - slack) & (y <= limit + slack)
    with np.errstate(over="ignore"):
        single = np.asarray(limit, dtype=np.float32).astype(np.float64)
        if (single != limit).any():
            at |= y == single
        elif isinstance(limit, np.ndarray) and (size % 0.25 != 0).any():
            at |= y.astype(np.float32) == limit
    return at


def _nearest(gaps: Floats, limit: Limit, at: Mask, reach: Any) -> Mask:
    """For each limit that no row is at, the rows nearest to it, if they are within reach."""
    near: Mask = (gaps <= reach) & ~at
    rows = np.flatnonzero(near)
    if len(rows):
        limits = np.broadcast_to(limit, len(gaps))
        distinct, which = np.unique(limits[rows], return_inverse=True)
        least = np.full(len(distinct), np.inf)
        np.minimum.at(least, which, gaps[rows])
        near[rows] = (gaps[rows] == least[which]) & ~np.isin(distinct, limits[at])[which]
    return near


def at_limit(y: Floats, limit: Limit, inputs: Blurring | None = None) -> Mask:
    """`inputs` gives the blur that a computed outcome inherits from its columns."""
    typical = _typical_size(y)
    at = _plainly_at(y, limit, typical)
    if inputs is None and np.ndim(limit) == 0 and at.any():
        return at
    with np.errstate(invalid="ignore"):
        gaps = np.abs(y - limit)
    inherited = Blur() if inputs is None else inputs()
    at |= gaps <= inherited.single
    if np.ndim(limit) == 0 and at.any():
        return at
    blurs = inherited, blur_of(y), blur_of(limit)
    single, half = (sum(parts) for parts in zip(*blurs, strict=True))
    # Arithmetic in few bits, such as a logarithm taken before we saw it, loses a little more.
    epsilon = np.where(np.greater(half, 0), 2.0**-10, np.where(np.greater(single, 0), 2.0**-23, 0))
    size = np.where(np.isinf(limit) | np.equal(limit, 0), 0.0, np.maximum(np.abs(limit), typical))
    few = some_rows(y)
    computed = np.minimum(2 * epsilon * size, 0.002 * (few[-1] - few[0]) if len(few) else 0.0)
    nearest = _nearest(gaps, limit, at, np.maximum(single + half, computed))
    if np.ndim(limit) == 0 and np.count_nonzero(nearest) == 1:
        # One row is no pile, and may be this near by chance.
        nearest &= gaps <= single + half
    return at | nearest
