"""The functions that a formula sees: formulaic's, with a memory and a check of their size."""

import inspect
import itertools
from collections.abc import Callable, Sized
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .design import check_size

# These give as many columns as their arguments ask for.
WIDE = frozenset({"poly", "bs", "cr", "cs", "cc"})
_REMEMBERING = WIDE | {"center", "scale", "standardize"}


class Categories(NamedTuple):
    """What C() gives."""

    values: Any
    contrasts: Any = None
    levels: list[Any] | None = None
    spans_intercept: bool = True


def _categories(
    data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True
) -> Categories:
    if isinstance(data, Categories):
        data = data.values
    if isinstance(levels, Sized):
        check_size(len(data), len(levels) - 1, "Give C() fewer `levels`.")
    return Categories(data, contrasts, None if levels is None else list(levels), spans_intercept)


def _hashed(data: Any, levels: int, contrasts: Any = None, **options: Any) -> Categories:
    from formulaic.transforms import hashed

    check_size(len(data), levels, "Give hashed() fewer `levels`.")
    buckets = np.asarray(hashed(data, levels, **options))
    return Categories(buckets, contrasts, [*range(levels)], options.get("spans_intercept", False))


def _count(values: Any) -> Any:
    """NumPy adds truth values by "or"."""
    is_boolean = getattr(getattr(values, "dtype", None), "kind", "") == "b"
    return values.astype(np.int64) if is_boolean else values


def _truth(values: Any) -> Any:
    """A column of truth values reaches the code as zeros and ones."""
    is_float = isinstance(values, pd.Series | np.ndarray) and values.dtype == np.float64
    return values == 1 if is_float and np.isin(values, (0, 1)).all() else values


def _stand_in(name: str, function: Callable[..., Any], nrows: int) -> Callable[..., Any]:
    """Gives zeros in about as many columns as the function would, and no more."""

    def call(data: Any, *arguments: Any, **options: Any) -> Any:
        given = inspect.signature(function).bind(data, *arguments, **options).arguments
        knots = given.get("knots")
        width = given.get("df") or given.get("degree", 1) + (0 if knots is None else len(knots))
        check_size(nrows, width, f"Ask {name}() for fewer columns.")
        return np.zeros((len(data), width))

    return call


def _environment() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    return {
        **TRANSFORMS,
        "C": _categories,
        "hashed": _hashed,
        # formulaic's own raises to the tenth power.
        "exp10": lambda x: 10.0**x,
        "__count": _count,
        "__truth": _truth,
    }


def for_sizing(nrows: int) -> dict[str, Any]:
    functions = _environment()
    return functions | {name: _stand_in(name, functions[name], nrows) for name in WIDE}


def with_memory(memory: list[dict[str, Any]]) -> dict[str, Any]:
    """Each call of center(), poly() and the like, in turn, fills or reads a place in `memory`."""
    functions, turns = _environment(), itertools.count()

    def remembering(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            if (turn := next(turns)) == len(memory):
                memory.append({})
            return function(*arguments, **options, _state=memory[turn])

        return call

    return functions | {name: remembering(functions[name]) for name in _REMEMBERING}
