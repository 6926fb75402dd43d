"""One equation's terms, made into columns."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataError, FormulaError, count, listing
from .._types import Floats, Mask, Positions, Source
from .design import Design, Unknown, check_size, products
from .factor import Factor, Value, compute, foreseen_width, seen_levels, unknown_rows
from .functions import WIDE, Categories
from .labels import as_text, codes_among, identity
from .storage import store_unnamed
from .table import Column, Table
from .terms import Terms


@dataclass(frozen=True)
class _Inputs:
    """Variables on some rows, as a formula's code sees them."""

    values: Mapping[str, Column]
    nrows: int
    # The numbers that were read as labels, each with the type that arithmetic gets it in.
    numeric: Mapping[str, type[Any]]

    def labels(self, name: str) -> Column:
        return self.values[name]

    def operand(self, name: str) -> Any:
        column = self.values[name]
        if name not in self.numeric or not isinstance(column, pd.Categorical):
            return column
        levels = np.array([*column.categories, np.nan], dtype=self.numeric[name])
        numbers = levels[column.codes]
        return pd.Series(numbers).infer_objects().to_numpy() if levels.dtype == object else numbers


_REMEMBERED: ContextVar[dict[tuple[int, ...], tuple[object, Value]] | None] = ContextVar(
    "remembered", default=None
)


@contextmanager
def remembering() -> Iterator[None]:
    """While one variable after another is moved, compute no factor twice from the same arrays."""
    token = _REMEMBERED.set({})
    try:
        yield
    finally:
        _REMEMBERED.reset(token)


def _computed(factor: Factor, inputs: _Inputs) -> Value:
    if (known := _REMEMBERED.get()) is None:
        return factor.compute(inputs)
    columns = [inputs.values[name] for name in factor.expression.variables]
    key = (id(factor), inputs.nrows, *map(id, columns))
    if key in known:
        return known[key][1]
    value = factor.compute(inputs)
    # Only a factor's first inputs, the unmoved ones, come again. They are held for their ids.
    if all(other[0] != id(factor) for other in known):
        known[key] = columns, value
    return value


class _Block(NamedTuple):
    """Adjacent columns: a constant times factors, each of which may have lost a level."""

    constant: float
    parts: list[tuple[int, bool]]


class Equation:
    """Learns levels and transforms from the rows of a fit, and replays them on any others."""

    def __init__(self, terms: Terms, table: Table) -> None:
        self.terms = terms
        self.variables = terms.variables
        self.names: list[str] = []
        # For each variable, the positions of the columns that it enters.
        self.entered: dict[str, list[int]] = {}
        # The levels seen of each variable that is a factor, and the declared ones that no row has.
        self.levels: dict[str, pd.Index[Any]] = {}
        self.empty_levels: list[str] = []
        # Identifiers too long for float64 stay exact on their way to categories.
        long = {
            name
            for factor in terms.factors.values()
            if factor.makes_labels
            for name in factor.variables
            if table.stored(name).is_long
        }
        self._labelled = terms.categories | long
        self._numeric: dict[str, type[Any]] = {
            name: object if name in long else float
            for name in self._labelled
            if table.stored(name).holds_numbers
        }
        self._factors: dict[int, Factor] = {}
        self._blocks: list[_Block] = []
        self._is_plain = terms.plain
        self._is_rowwise = not terms.transformed or all(
            factor.code is None or factor.is_arithmetic for factor in terms.factors.values()
        )

    def read(self, table: Table, rows: Positions | None = None) -> dict[str, Column]:
        columns = {
            name: table.column(name, labels=name in self._labelled) for name in self.variables
        }
        return columns if rows is None else {name: column[rows] for name, column in columns.items()}

    def unknown_categories(
        self, table: Table, rows: Positions | None
    ) -> Iterator[tuple[str, Mask]]:
        """For each computed factor, which of these rows it gives no level."""
        for expression in self.terms.factors.values():
            if expression.code is None or expression.functions & WIDE:
                continue
            if not expression.operands and "levels" not in expression.code:
                continue
            columns = {
                name: table.column(name, labels=name in self._labelled)
                for name in expression.variables
            }
            if not expression.makes_labels and not _factors_among(columns):
                continue
            if rows is not None:
                columns = {name: column[rows] for name, column in columns.items()}
            for name, labels in _factors_among(columns).items():
                columns[name] = _on_levels(seen_levels(labels), labels)
            inputs = _Inputs(columns, table.nrows if rows is None else len(rows), self._numeric)
            if (unknown := unknown_rows(compute(expression, inputs, []))) is not None:
                yield expression.name, unknown

    def learn(self, values: Mapping[str, Column], nrows: int) -> Design:
        self.levels, self.empty_levels = {}, []
        for name, labels in _factors_among(values).items():
            levels = self.levels[name] = seen_levels(labels)
            if len(levels) < len(labels.categories) and self._gets_dummies(name):
                empty = labels.categories[~labels.categories.isin(levels)]
                self.empty_levels += [f"{name}[T.{as_text(level)}]" for level in empty]
            self._labelled.add(name)
        if self._is_plain and not self.levels:
            intercept = ["Intercept"] if self.terms.intercept else []
            check_size(nrows, len(intercept) + len(self.variables))
            self.names = _distinct([*intercept, *self.variables])
            self.entered = {name: [j] for j, name in enumerate(self.variables, len(intercept))}
            design = self.evaluate(values, nrows)
        else:
            computed = self._learn_factors(self._inputs(values, nrows))
            self._learn_blocks(computed, nrows)
            design = self._assemble(computed, nrows)
        if not self.names:
            raise FormulaError(
                f"The terms {self.terms.text!r} give no column. Add a regressor or the intercept."
            )
        return design

    def _gets_dummies(self, name: str) -> bool:
        """Whether each of a column's own labels is meant to be a level of some term."""
        return name not in self._numeric and any(
            factor.name == name
            if factor.code is None
            else name in factor.categories.values() and "levels" not in factor.code
            for factor in self.terms.factors.values()
        )

    def _learn_factors(self, inputs: _Inputs) -> dict[int, Value]:
        """Polynomials and splines come last, when the whole design is known to be small enough."""
        self._factors, computed = {}, {}

        def learn(i: int) -> None:
            memory: list[dict[str, Any]] = []
            computed[i] = compute(self.terms.factors[i], inputs, memory)
            self._factors[i] = Factor(self.terms.factors[i], computed[i], memory)

        widths = {}
        for i, expression in self.terms.factors.items():
            if expression.functions & WIDE:
                first = {name: inputs.values[name][:2] for name in expression.variables}
                few_rows = _Inputs(first, min(inputs.nrows, 2), self._numeric)
                widths[i] = foreseen_width(expression, few_rows, inputs.nrows)
            else:
                learn(i)
                widths[i] = self._factors[i].width
        reduced = widths | {i: f.width - f.spans_intercept for i, f in self._factors.items()}
        # Neither bound exceeds the width, which takes longer to find.
        least = sum(math.prod(reduced[i] for i in term) for term in self.terms.products)
        widest = max((math.prod(widths[i] for i in t) for t in self.terms.products), default=0)
        self._check_size(inputs.nrows, max(least, widest))
        for i in self.terms.factors:
            if i not in computed:
                learn(i)
        return computed

    def _check_size(self, nrows: int, width: int) -> None:
        cause = ""
        if factors := [factor for factor in self._factors.values() if factor.levels is not None]:
            widest = max(factors, key=lambda factor: factor.width)
            name = next(iter(widest.expression.categories.values()), widest.expression.name)
            cause = (
                f"The factor {name!r} has {widest.width:,} levels. If it is an identifier, leave"
                " it out or pass it as `cluster`; otherwise merge levels, or use fewer terms."
            )
        check_size(nrows, width, cause)

    def _learn_blocks(self, computed: dict[int, Value], nrows: int) -> None:
        terms = self.terms.products
        blocks = [[[(i, False) for i in product]] for product in terms]
        if spanning := frozenset(i for i, f in self._factors.items() if f.spans_intercept):
            from .grammar import full_rank

            blocks = full_rank(tuple(terms), spanning)
        self._blocks = [
            _Block(constant, parts)
            for constant, of_term in zip(terms.values(), blocks, strict=True)
            for parts in of_term
        ]
        labels = [[self._labels(*part, computed) for part in b.parts] for b in self._blocks]
        self._check_size(nrows, sum(math.prod(map(len, of_block)) for of_block in labels))
        self.entered, first = {name: [] for name in self.variables}, 0
        for block, of_block in zip(self._blocks, labels, strict=True):
            stop = first + math.prod(map(len, of_block))
            for name in {name for i, _ in block.parts for name in self.terms.factors[i].variables}:
                self.entered[name] += range(first, stop)
            first = stop
        # The first factor's levels vary fastest.
        self.names = _distinct(
            [
                ":".join(reversed(parts)) if parts else "Intercept"
                for of_block in labels
                for parts in itertools.product(*reversed(of_block))
            ]
        )

    def _labels(self, i: int, reduced: bool, computed: dict[int, Value]) -> list[str]:
        factor = self._factors[i]
        endings = factor.learn_coding(computed[i], reduced).endings
        return [factor.expression.name + ending for ending in endings]

    def evaluate(self, values: Mapping[str, Column], nrows: int) -> Design:
        """The design on rows with no missing value. Its entries may be infinite or undefined."""
        inputs = self._inputs(values, nrows)
        if self._is_plain and not self.levels:
            columns: list[Any] = [inputs.values[name] for name in self.variables]
            return Design(self.names, [1.0, *columns] if self.terms.intercept else columns, nrows)
        return self._assemble({i: _computed(f, inputs) for i, f in self._factors.items()}, nrows)

    def _assemble(self, computed: dict[int, Value], nrows: int) -> Design:
        parts = {part for block in self._blocks for part in block.parts}
        coded = {
            (i, reduced): self._factors[i].columns(computed[i], reduced) for i, reduced in parts
        }
        columns: list[Source] = []
        for block in self._blocks:
            columns += products(block.constant, [coded[part] for part in block.parts], nrows)
        return Design(self.names, columns, nrows, self._unknown(computed))

    def _unknown(self, computed: dict[int, Value]) -> tuple[Unknown, ...]:
        found = []
        for i, value in computed.items():
            factor = self._factors[i]
            if isinstance(value, Categories) and (rows := factor.codes(value) < 0).any():
                what = f"The factor {factor.expression.name}"
                found.append(Unknown(rows, _never_seen(what, value.values[rows], factor.levels)))
        return tuple(found)

    def _inputs(self, values: Mapping[str, Column], nrows: int) -> _Inputs:
        columns = {name: self._as_learnt(name, values[name]) for name in self.variables}
        return _Inputs(columns, nrows, self._numeric)

    def _as_learnt(self, name: str, column: Column) -> Column:
        if name not in self.levels:
            if isinstance(column, pd.Categorical):
                return _numbers_of(name, column)
            return column
        labels = _as_labels(column)
        learnt = _on_levels(self.levels[name], labels)
        if (unseen := (learnt.codes < 0) & (labels.codes >= 0)).any():
            raise DataError(_never_seen(f"Column {name!r}", labels[unseen], self.levels[name]))
        return learnt

    def unseen(self, name: str, column: Column) -> Mask:
        """The rows whose level of a factor the fit never met, missing ones included."""
        unseen: Mask = codes_among(self.levels[name], _as_labels(column)) < 0
        return unseen

    def base_level(self, name: str) -> Any:
        """The level that has no dummy: the first, unless C() was told otherwise."""
        known = {identity(level): level for level in self.levels[name]}
        for factor in self._factors.values():
            if name in factor.expression.categories.values():
                return known.get(identity(factor.base_level()), self.levels[name][0])
        return self.levels[name][0]

    def level_label(self, name: str, level: Any) -> str:
        return as_text(level)

    def require_rowwise(self, table: Table, rows: Positions) -> None:
        """Refuse terms such as x - x.mean(), which would take another mean on other rows."""
        if self._is_rowwise:
            return
        rows = rows[:: len(rows) // 200 + 1]
        whole = self.evaluate(self.read(table, rows), len(rows)).dense()
        for part in slice(1), slice(-1, None), slice(1, None, 3):
            alone = self.evaluate(self.read(table, rows[part]), len(rows[part])).dense()
            same = np.isclose(alone, whole[part], 1e-9, 1e-12 * np.abs(whole).max(axis=0))
            if not same.all():
                raise FormulaError(
                    f"The term {self.names[same.all(axis=0).argmin()]!r} depends on the other rows,"
                    " so it has no fixed value to predict from. Write center(x) or scale(x), which"
                    " remember the fit's mean, or compute the column first."
                )
        self._is_rowwise = True


def _factors_among(values: Mapping[str, Column]) -> dict[str, pd.Categorical]:
    return {name: column for name, column in values.items() if isinstance(column, pd.Categorical)}


def _as_labels(column: Column) -> pd.Categorical:
    return column if isinstance(column, pd.Categorical) else store_unnamed(column).labels()


def _on_levels(levels: "pd.Index[Any]", labels: pd.Categorical) -> pd.Categorical:
    if labels.categories is levels:
        return labels
    return pd.Categorical.from_codes(codes_among(levels, labels), levels, labels.ordered)


def _numbers_of(name: str, labels: pd.Categorical) -> Column:
    try:
        numbers: Floats = np.array([*labels.categories, np.nan], dtype=np.float64)[labels.codes]
        return numbers
    except (TypeError, ValueError):
        raise DataError(
            f"Column {name!r} held numbers in the fit, but now holds labels "
            f"({listing(labels.categories, 3)}). Give it numbers."
        ) from None


def _never_seen(what: str, labels: pd.Categorical, known: Any) -> str:
    return (
        f"{what} has levels that the fit never saw, in {count(len(labels), 'row')}:"
        f" {listing(labels.unique().tolist())}. It knows {listing(known.tolist())}. Recode or drop"
        " those rows."
    )


def _distinct(names: list[str]) -> list[str]:
    """A column may bear the name of another term, such as Intercept. The later one is quoted."""
    if len(set(names)) == len(names):
        return names
    taken, seen, distinct = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        if seen[name] > 1:
            while name in taken:
                name = f"`{name}`"
            taken.add(name)
        distinct.append(name)
    return distinct
