"""One factor's columns: what it learns from the rows of a fit, and gives on any others."""

import copy
import functools
from collections.abc import Mapping
from types import CodeType
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd

from .._errors import FormulaError, TobitkitError, listing
from .._types import Floats, Mask, Source
from . import functions
from .expression import Expression
from .frames import as_array
from .functions import Categories
from .labels import as_index, as_text, codes_among, identity, is_number
from .storage import Cells, store_unnamed
from .table import Column

_NUMERIC = ("floating", "integer", "mixed-integer-float", "decimal")


class Inputs(Protocol):
    @property
    def nrows(self) -> int: ...

    def labels(self, name: str) -> Column: ...

    def operand(self, name: str) -> Column | np.ndarray[Any, Any]: ...


class Quantities(NamedTuple):
    # By the ending of their names.
    columns: dict[str, Floats]
    spans_intercept: bool = False


Value: TypeAlias = Categories | Quantities


class Coding(NamedTuple):
    """The columns that stand for a factor: the ending of each name, and what it is made of."""

    endings: list[str]
    # The levels that have a dummy, or the quantities that are kept; unless there is a matrix.
    chosen: list[int]
    # A row a level, a column a contrast.
    matrix: Floats | None = None


@functools.lru_cache(maxsize=256)
def _compiled(code: str) -> CodeType:
    return compile(code, "<formula>", "eval")


def _as_labels(values: Any) -> pd.Categorical:
    if isinstance(values, pd.Categorical):
        return values
    return store_unnamed(as_array(getattr(values, "__wrapped__", values))).labels()


def _as_floats(values: Any, nrows: int) -> Floats:
    values = getattr(values, "__wrapped__", values)
    if np.shape(values) != (nrows,) or np.asarray(values).dtype.kind in "mMc":
        raise ValueError("it must give one real number or label a row.")
    return np.ascontiguousarray(values, dtype=np.float64)


def _interpret(result: Any, expression: Expression, nrows: int) -> Value:
    """Whatever the code gave, as finished categories or columns of float64."""
    metadata = getattr(result, "__formulaic_metadata__", None)
    if isinstance(result, Categories):
        labels = _as_labels(result.values)
        _as_floats(labels.codes, nrows)
        return result._replace(values=labels)
    if isinstance(result, Mapping | pd.DataFrame):
        columns = {f"[{key}]": _as_floats(column, nrows) for key, column in result.items()}
        return Quantities(columns, metadata is not None and metadata.spans_intercept)
    if np.ndim(result) == 2:
        array = np.asarray(result)
        keys = getattr(metadata, "column_names", None) or range(array.shape[1])
        return Quantities({f"[{k}]": _as_floats(array[:, j], nrows) for j, k in enumerate(keys)})
    if np.ndim(result) == 0 and not expression.variables:
        result = np.full(nrows, result)
    result = as_array(result)
    if result.dtype.kind in "OUST":
        stored = store_unnamed(result)
        assert isinstance(stored, Cells)
        # pandas keeps a factor's type when its levels are mapped to scores.
        is_scored = "map" in expression.methods and "astype" not in expression.methods
        is_numeric = pd.api.types.infer_dtype(stored.distinct) in _NUMERIC
        if not is_numeric or (stored.declared and not is_scored):
            return _interpret(Categories(stored.labels()), expression, nrows)
        result = np.array([*stored.distinct, np.nan], dtype=np.float64)[stored.codes]
    return Quantities({"": _as_floats(result, nrows)})


def _run(expression: Expression, inputs: Inputs, environment: dict[str, Any]) -> Any:
    assert expression.code is not None
    for alias, name in expression.categories.items():
        environment[alias] = inputs.labels(name)
    for alias, name in expression.operands.items():
        column = inputs.operand(name)
        # A Series costs more than the arithmetic on a thousand rows. It gets a copy, because old
        # versions of pandas write to the array in methods such as median().
        is_bare = column.dtype == np.float64 and expression.is_arithmetic
        environment[alias] = column if is_bare else pd.Series(column, name=name, copy=True)
    with np.errstate(all="ignore"):
        return eval(_compiled(expression.code), environment)


def compute(expression: Expression, inputs: Inputs, memory: list[dict[str, Any]]) -> Value:
    if expression.code is None:
        column = inputs.operand(expression.name)
        if isinstance(column, pd.Categorical):
            return Categories(column)
        return Quantities({"": column.astype(np.float64, copy=False)})
    try:
        result = _run(expression, inputs, functions.with_memory(memory))
        return _interpret(result, expression, inputs.nrows)
    except (TobitkitError, MemoryError):
        raise
    except Exception as error:
        operands = expression.operands.values()
        labels = [name for name in operands if isinstance(inputs.operand(name), pd.Categorical)]
        advice = f" Note that {listing(labels)} holds labels, not numbers." if labels else ""
        raise FormulaError(f"Cannot compute the term {expression.name}: {error}{advice}") from error


def foreseen_width(expression: Expression, few_rows: Inputs, nrows: int) -> int:
    """The columns of a polynomial or spline on `nrows` rows, without making them."""
    try:
        shape = np.shape(_run(expression, few_rows, functions.for_sizing(nrows)))
    except TobitkitError:
        raise
    except Exception:
        # Computing it will say what is wrong.
        return 1
    return shape[1] if len(shape) == 2 else 1


def unknown_rows(value: Value) -> Mask | None:
    """The rows whose category is missing, or not among the `levels` that C() was given."""
    if isinstance(value, Quantities):
        return None
    codes = value.values.codes
    if value.levels is not None:
        codes = codes_among(as_index(value.levels), value.values)
    unknown: Mask = codes < 0
    return unknown


def _dummies(codes: Any, nlevels: int, chosen: list[int]) -> list[Source]:
    order = np.argsort(codes.astype(np.min_scalar_type(nlevels)), kind="stable")
    sizes = np.bincount(codes, minlength=nlevels)
    ends, ones = np.cumsum(sizes).tolist(), np.ones(sizes.max())
    return [(order[ends[j] - sizes[j] : ends[j]], ones[: sizes[j]]) for j in chosen]


class Factor:
    """Remembers the fit's levels, contrasts, means and knots."""

    def __init__(self, expression: Expression, value: Value, memory: list[dict[str, Any]]) -> None:
        self.expression, self._memory = expression, memory
        self.spans_intercept = value.spans_intercept
        self.levels: pd.Index[Any] | None = None
        # By whether the factor loses a level to the terms before it.
        self.codings: dict[bool, Coding] = {}
        if isinstance(value, Quantities):
            self.width = len(value.columns)
            return
        if value.levels is None:
            self.levels = seen_levels(value.values)
        else:
            self.levels = as_index(value.levels)
        self.width = len(self.levels)

    def compute(self, inputs: Inputs) -> Value:
        value = compute(self.expression, inputs, list(self._memory))
        if isinstance(value, Quantities) and self.levels is not None:
            # Labels that are all missing look like numbers.
            return Categories(_as_labels(next(iter(value.columns.values()))))
        if isinstance(value, Categories) and self.levels is None:
            raise FormulaError(
                f"The term {self.expression.name} gave numbers in the fit, but now gives labels or"
                " nothing. Check the values of its columns."
            )
        return value

    def learn_coding(self, value: Value, reduced: bool) -> Coding:
        if reduced not in self.codings:
            try:
                self.codings[reduced] = self._coding(value, reduced)
            except (ValueError, TypeError, IndexError) as error:
                raise FormulaError(
                    f"Cannot code the levels of {self.expression.name}: {error}"
                ) from error
        return self.codings[reduced]

    def _coding(self, value: Value, reduced: bool) -> Coding:
        if isinstance(value, Quantities):
            return Coding(list(value.columns)[reduced:], list(range(reduced, self.width)))
        assert self.levels is not None
        levels = self.levels.tolist()
        if reduced and len(levels) == 1:
            return Coding([], [])
        contrasts = _contrasts(value.contrasts, levels)
        keys = contrasts.get_coding_column_names(levels, reduced_rank=reduced)
        pattern = contrasts.get_factor_format(levels, reduced_rank=reduced)
        endings = [pattern.format(name="", field=as_text(key)) for key in keys]
        if hasattr(contrasts, "base"):
            kept = {id(key) for key in keys}
            return Coding(endings, [j for j, level in enumerate(levels) if id(level) in kept])
        matrix = contrasts.get_coding_matrix(levels, reduced_rank=reduced, sparse=True)
        return Coding(endings, [], matrix.toarray().astype(np.float64).reshape(len(levels), -1))

    def base_level(self) -> Any:
        """The level that has no dummy; None if there is no such level."""
        coding = self.codings.get(True)
        if self.levels is None or coding is None or coding.matrix is not None:
            return None
        return self.levels[min(set(range(self.width)) - set(coding.chosen))]

    def codes(self, value: Categories) -> Any:
        assert self.levels is not None
        return codes_among(self.levels, value.values)

    def columns(self, value: Value, reduced: bool) -> list[Source]:
        """They are NaN on the rows whose level the fit never saw."""
        coding = self.codings[reduced]
        if isinstance(value, Quantities):
            return list[Source](value.columns.values())[reduced:]
        codes = self.codes(value)
        if coding.matrix is not None:
            return [np.append(contrast, np.nan)[codes] for contrast in coding.matrix.T]
        if (codes < 0).any():
            return [np.where(codes < 0, np.nan, codes == j) for j in coding.chosen]
        return _dummies(codes, self.width, coding.chosen)


def seen_levels(labels: pd.Categorical) -> "pd.Index[Any]":
    seen = np.bincount(labels.codes + np.int64(1), minlength=len(labels.categories) + 1)[1:] > 0
    return labels.categories if seen.all() else labels.categories[seen]


def _contrasts(given: Any, levels: list[Any]) -> Any:
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    contrasts = TreatmentContrasts if given is None else given
    if isinstance(contrasts, type):
        return contrasts()
    if not isinstance(contrasts, Contrasts):
        return CustomContrasts(contrasts)
    base = getattr(contrasts, "base", None)
    if isinstance(base, str) or is_number(base):
        contrasts = copy.copy(contrasts)
        contrasts.base = next((v for v in levels if identity(v) == identity(base)), base)
    return contrasts
