"""Exceptions and warnings."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_MUTED = ContextVar("muted", default=False)


class TobitkitError(Exception):
    """The base of every error that tobitkit raises."""


class DataError(TobitkitError, ValueError):
    """The data cannot be used as they are."""


class FormulaError(TobitkitError, ValueError):
    """A formula is malformed, or names something that the data lack."""


class OptionError(TobitkitError, ValueError):
    """An argument has a value that cannot be honoured."""


class IdentificationError(DataError):
    """The data cannot determine the model's parameters."""


class SeparationError(IdentificationError):
    """Some terms predict a binary outcome, or censoring, without error."""


class NotApplicableError(TobitkitError, ValueError):
    """A test, prediction or plot makes no sense for this fit."""


class ConvergenceError(TobitkitError):
    """An estimator did not reach a solution."""


class OutOfMemoryError(TobitkitError, MemoryError):
    """The core could not have the memory that it needs."""


class UnnamedSeparation(IdentificationError):
    """Separation as the core reports it: the role, its columns, the rows, and if it is binary."""


class TobitkitWarning(UserWarning):
    """The base of every warning that tobitkit gives."""


class DataWarning(TobitkitWarning):
    """The data were read in a way that the user should know of."""


class EstimationWarning(TobitkitWarning):
    """A result should be read with care."""


@contextmanager
def muted() -> Iterator[None]:
    """Give no warnings in this thread. The `warnings` filters would silence the others too."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def warn(message: str, category: type[TobitkitWarning]) -> None:
    """Warn at the user's line, however deep the call is."""
    if _MUTED.get():
        return
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Quote the first few items."""
    quoted = [repr(item) for item in items]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def count(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"
