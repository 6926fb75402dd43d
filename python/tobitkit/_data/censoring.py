"""An outcome censored at its limits, and the signs that those limits are not the ones meant."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _core
from .._errors import DataWarning, count, warn
from .._types import Floats, Limit, Mask
from .design import LARGEST, Design
from .limits import (
    SIGNS,
    Limits,
    pile_up_advice,
    reached,
    show_limit,
    warn_if_flag,
    warn_of_near_miss,
)
from .rounding import Blurring
from .unknown_limits import placeholders


class Censored(NamedTuple):
    # Censored rows are exactly at their bound, and the others strictly inside.
    y: Floats
    limits: Limits
    # NaN on the rows whose limit is unknown.
    bounds: tuple[Limit, Limit]
    below: Mask
    above: Mask


def require_finite(name: str, y: Floats) -> None:
    if (largest := _core.largest(y)) < LARGEST:
        return
    advice = None
    if largest == np.inf:
        side = "left" if y.min() == -np.inf else "right"
        advice = f"If those rows lie past a limit, give it as `{side}`: they then count as at it."
    Design([name], [y], len(y)).require_finite(advice)


def censor(
    name: str, y: Floats, limits: Limits, bounds: tuple[Limit, Limit], blurring: Blurring | None
) -> Censored:
    masks: list[Mask] = []
    seen = y
    for (side, sign), bound in zip(SIGNS.items(), bounds, strict=True):
        limit = getattr(limits, side)
        if not isinstance(limit, str) and math.isinf(limit):
            masks.append(np.zeros(len(y), dtype=bool))
            continue
        warn_if_flag(limit, seen, bound)
        censored, past = reached(seen, bound, sign, blurring)
        if past.any():
            warn(
                f"{name!r} lies {'below' if sign < 0 else 'above'} the {side} limit"
                f" ({show_limit(limit)}) in {count(past.sum(), 'row')}, which count as censored"
                f" there. If that is not meant, change `{side}` or pass {side}=None.",
                DataWarning,
            )
        if masks:
            censored = censored & ~masks[0]
        if censored.any() and (censored & (y != bound)).any():
            y = np.where(censored, bound, y)
        masks.append(censored)
    require_finite(name, y)
    return Censored(y, limits, bounds, *masks)


def with_unknown_limits(outcome: Censored) -> tuple[Censored, tuple[Mask | None, Mask | None]]:
    """For each side, the rows whose limit is unknown: left out, or filled with a placeholder."""
    (left, right), below, above = outcome[2:]
    if not outcome.limits.are_known:
        gaps = [np.isnan(b) if isinstance(b, np.ndarray) else None for b in outcome.bounds]
        return outcome, (gaps[0], gaps[1])
    unknown = placeholders(left, below), placeholders(right, above)
    if any(rows is not None for rows in unknown):
        outcome = outcome._replace(limits=replace(outcome.limits, knowledge="placeholders"))
    return outcome, unknown


def is_scaled_by_limits(outcome: Censored) -> bool:
    """Whether limits that vary can give the scale, where no value is seen."""
    sides = outcome.y[outcome.below], outcome.y[outcome.above]
    return all(map(len, sides)) and any(np.ptp(limits) > 0 for limits in sides)


def warn_of_misses(name: str, outcome: Censored, *, is_flagged: bool) -> None:
    """Look on each side for rows that pile up where the limit is not."""
    y, sides = outcome.y, outcome.limits.sides
    if is_flagged:
        if not outcome.below.any() and not outcome.above.any():
            warn(f"No row of {name!r} is flagged, so nothing is censored.", DataWarning)
        return
    if sides and not outcome.below.any() and not outcome.above.any():
        advice = "".join(pile_up_advice(y, side) for side in SIGNS)
        warn(f"No row of {name!r} is at a limit, so nothing is censored.{advice}", DataWarning)
        return
    for side, bound, rows in zip(SIGNS, outcome.bounds, outcome[3:], strict=True):
        if side not in sides or warn_of_near_miss(name, y, side, bound, rows) or rows.any():
            continue
        sizes = np.unique(y, return_counts=True)[1][:: -SIGNS[side]]
        if sizes[0] > max(3, 2 * sizes[1:3].max(initial=0)) and (advice := pile_up_advice(y, side)):
            warn(f"No row of {name!r} is at the {side} limit.{advice}", DataWarning)
