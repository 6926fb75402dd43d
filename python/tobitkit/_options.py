"""Checks of the options that many functions share, and the limits on a problem's size."""

import difflib
import numbers
import os
from collections.abc import Iterable

import numpy as np

from ._errors import OptionError, listing
from ._memory import capacity

MOST_COLUMNS = 5_000
MOST_DESIGN_BYTES = 64 * 2**30
MOST_REPS = 100_000_000
MOST_THREADS = 1_024


class _Default(int):
    """Tells a default from the same number asked for, which must be honoured or refused."""


class _DefaultName(str):
    """The same for a name."""


DEFAULT_REPS: int = _Default(999)
# No draws for a Hausman test, unless clusters or sampling weights call for them.
HAUSMAN_REPS: int = _Default(0)
# Stands for the law of the fit at hand.
DEFAULT_ERRORS: str = _DefaultName("normal")


def memory_limit() -> int:
    """The bytes that one design matrix, or one table of results, may take."""
    return int(min(MOST_DESIGN_BYTES, capacity() / 2))


def suggestion(name: object, known: Iterable[str]) -> str:
    folded = {option.strip().casefold(): option for option in known}
    close = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def choice(option: str, value: object, allowed: Iterable[str]) -> str:
    allowed = list(allowed)
    if isinstance(value, str) and value in allowed:
        return value
    raise OptionError(
        f"`{option}` cannot be {value!r}. Choose from {listing(allowed, 20)}."
        + suggestion(value, allowed)
    )


def whole(option: str, value: object, least: int, most: int) -> int:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = int(value) if isinstance(value, numbers.Integral) else float(value)
        if least <= number <= most and number % 1 == 0:
            return int(number)
    raise OptionError(
        f"`{option}` must be a whole number from {least:,} to {most:,}, not {value!r}."
    )


def between(option: str, value: object, low: float, high: float) -> float:
    if (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and low < float(value) < high
    ):
        return float(value)
    raise OptionError(
        f"`{option}` must be a number above {low:g} and below {high:g}, not {value!r}."
    )


def flag(option: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise OptionError(f"`{option}` must be True or False, not {value!r}.")


def replications(reps: object) -> int:
    return whole("reps", reps, 0, MOST_REPS)


def resolve_seed(seed: object) -> int:
    return int.from_bytes(os.urandom(4)) if seed is None else whole("seed", seed, 0, 2**64 - 1)


def resolve_threads(threads: object) -> int:
    if threads is not None:
        return whole("threads", threads, 1, MOST_THREADS)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
