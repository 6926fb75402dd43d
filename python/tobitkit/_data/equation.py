"""One equation's terms, made into columns. Every quirk of formulaic is dealt with here."""

import math
import re
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, FormulaError, listing
from .._options import MOST_COLUMNS, memory_limit
from .._types import Mask, Positions, Source
from .design import Design
from .formula import Terms
from .table import Column, Table

# From this many columns on, dummies are built sparse.
_WIDE = 32


def check_size(nrows: int, width: int, cause: str = "") -> None:
    if width > MOST_COLUMNS or 8 * nrows * width > memory_limit():
        raise DataError(
            f"The design would have {width:,} columns on {nrows:,} rows "
            f"({8 * nrows * width / 2**30:,.1f} GiB); the limits are {MOST_COLUMNS:,} columns and "
            f"{memory_limit() / 2**30:,.0f} GiB. " + (cause or "Use fewer terms or fewer rows.")
        )


class Equation:
    """Learns levels and transforms from the rows of a fit, and replays them on any others."""

    def __init__(self, terms: Terms, table: Table) -> None:
        self.terms = terms
        self.variables = terms.variables
        self.names: list[str] = []
        # The levels seen of each factor, and the declared ones that no row has.
        self.levels: dict[str, pd.Index[Any]] = {}
        self.empty_levels: list[str] = []
        self._labelled = set(terms.categories)
        self._whole = {name: table.raw(name).dtype.kind for name in terms.categories}
        # A column that shares its name with a function in use would hide it.
        self._aliases = {
            name: f"_column_{name}_" for name in terms.functions & set(terms.variables)
        }
        self._spec: Any = None
        self._is_rowwise = not terms.transformed

    def read(self, table: Table, rows: Positions | None = None) -> dict[str, Column]:
        columns = {
            name: table.column(name, labels=name in self._labelled) for name in self.variables
        }
        return columns if rows is None else {name: column[rows] for name, column in columns.items()}

    def learn(self, values: Mapping[str, Column], nrows: int) -> Design:
        for name, column in values.items():
            if isinstance(column, pd.Categorical):
                seen = np.bincount(column.codes, minlength=len(column.categories)) > 0
                self.levels[name] = column.categories[seen]
                self.empty_levels += [f"{name}[T.{level}]" for level in column.categories[~seen]]
                self._labelled.add(name)
            elif name in self.terms.categories:
                self.levels[name] = pd.Index(np.unique(column))
        self._labels = {
            name for name, column in values.items() if isinstance(column, pd.Categorical)
        }
        sizes = {name: len(levels) for name, levels in self.levels.items()}
        width = sum(
            math.prod(max(sizes.get(name, 1) - 1, 1) for name in term)
            for term in self.terms.expanding
        )
        cause = ""
        if sizes:
            widest = max(sizes, key=sizes.__getitem__)
            cause = (
                f"Column {widest!r} is a factor with {sizes[widest]:,} levels. If it is an"
                " identifier, leave it out or pass it as `cluster`; otherwise merge levels."
            )
        check_size(nrows, width, cause)
        self._sparse = width >= _WIDE or self.terms.computed_categories
        design = self.evaluate(values, nrows)
        check_size(nrows, len(design.names), cause)
        if not design.names:
            raise FormulaError(
                f"The terms {self.terms.text!r} give no column. Add a regressor or the intercept."
            )
        self.names = design.names
        return design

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

    def base_level(self, name: str) -> Any:
        """The level that has no dummy: the first, unless C() was told otherwise."""
        coded = [full for full in self.names if re.search(rf"C\(`?{re.escape(name)}`?,", full)]
        uncoded = [
            level
            for level in self.levels[name]
            if not any(f")[T.{self.level_label(name, level)}]" in full for full in coded)
        ]
        return uncoded[0] if len(uncoded) == 1 else self.levels[name][0]

    def unseen(self, name: str, column: Column) -> Mask:
        """The rows whose level of a factor the fit never met, missing ones included."""
        unseen: Mask = self._codes(name, column) < 0
        return unseen

    def _codes(self, name: str, column: Column) -> Any:
        if isinstance(column, pd.Categorical):
            return np.append(self.levels[name].get_indexer(column.categories), -1)[column.codes]
        return self.levels[name].get_indexer(pd.Index(column))

    def evaluate(self, values: Mapping[str, Column], nrows: int) -> Design:
        """The design on rows with no missing value. Its entries may be infinite."""
        columns = {name: self._as_learnt(name, values[name]) for name in self.variables}
        if not self.terms.plain or self.levels:
            return self._with_formulaic(columns, nrows)
        intercept = ["Intercept"] if self.terms.intercept else []
        return Design(
            [*intercept, *columns], [1.0] * len(intercept) + list(columns.values()), nrows
        )

    def _as_learnt(self, name: str, column: Column) -> Any:
        if name not in self.levels:
            if isinstance(column, pd.Categorical):
                raise DataError(
                    f"Column {name!r} held numbers in the fit, but now holds labels "
                    f"({listing(column.categories, 3)}). Give it numbers."
                )
            return column
        codes = self._codes(name, column)
        if (codes < 0).any():
            raise DataError(
                f"Column {name!r} has levels that the fit never saw, in {(codes < 0).sum():,} rows:"
                f" {listing(pd.Series(column)[codes < 0].unique().tolist())}. It knows"
                f" {listing(self.levels[name].tolist())}. Recode or drop those rows."
            )
        if name in self._labels:
            return pd.Categorical.from_codes(codes, self.levels[name])
        return self.levels[name].to_numpy()[codes]

    def level_label(self, name: str, level: Any) -> str:
        kind = self._whole.get(name, "O")
        return str(bool(level) if kind == "b" else int(level) if kind in "iu" else level)

    def _categorical(self, data: Any, *args: Any, **options: Any) -> Any:
        """C(), with whole numbers restored so that levels are named 2, not 2.0."""
        from formulaic.transforms import C

        kind = self._whole.get(getattr(data, "name", ""), "O")
        if kind in "iub" and data.dtype == np.float64 and (data % 1 == 0).all():
            data = data.astype(bool if kind == "b" and data.isin((0, 1)).all() else np.int64)
        return C(data, *args, **options)

    def _with_formulaic(self, columns: dict[str, Any], nrows: int) -> Design:
        from formulaic import Formula
        from formulaic.errors import DataMismatchWarning

        text = self.terms.text
        for name, alias in self._aliases.items():
            text = re.sub(rf"(?<![\w.]){name}(?![\w.]|\s*\()", alias, text)
            columns[alias] = columns.pop(name)
        frame = pd.DataFrame(columns, index=pd.RangeIndex(nrows), copy=False)
        # formulaic's own exp10 raises to the tenth power.
        context: dict[str, Any] = {"C": self._categorical, "exp10": lambda x: 10.0**x}
        try:
            with ExitStack() as stack:
                stack.enter_context(np.errstate(all="ignore"))
                if self.terms.computed_categories:
                    stack.enter_context(warnings.catch_warnings())
                    warnings.simplefilter("error", DataMismatchWarning)
                if self._spec is None:
                    output = "sparse" if self._sparse else "pandas"
                    matrix = Formula(f"~ {text}").get_model_matrix(
                        frame, context=context, output=output, na_action="ignore"
                    )
                else:
                    matrix = self._spec.get_model_matrix(frame, context=context)
                self._spec = matrix.model_spec
                sources = _sparse_columns(matrix) if self._sparse else _dense_columns(matrix)
        except DataMismatchWarning:
            raise DataError(
                f"A factor in {self.terms.text!r} has levels that the fit never saw. Recode or drop"
                " those rows."
            ) from None
        except Exception as error:
            labels = sorted(self._labels & self.terms.transformed)
            advice = f" Note that {listing(labels)} holds labels, not numbers." if labels else ""
            raise FormulaError(
                f"Cannot compute the terms {self.terms.text!r}: {error}{advice}"
            ) from error
        names = [str(name) for name in self._spec.column_names]
        if len(names) != len(sources):
            raise FormulaError(
                f"Two terms of {self.terms.text!r} have the same name. Rename a column."
            )
        for name, alias in self._aliases.items():
            names = [full.replace(alias, name) for full in names]
        return Design(names, sources, nrows)


def _dense_columns(matrix: Any) -> list[Source]:
    return [
        np.ascontiguousarray(column.to_numpy(), dtype=np.float64) for _, column in matrix.items()
    ]


def _sparse_columns(matrix: Any) -> list[Source]:
    matrix = matrix.__wrapped__.tocsc()
    matrix.sum_duplicates()
    rows, values = matrix.indices.astype(np.int64), matrix.data.astype(np.float64, copy=False)
    return [
        (rows[a:b], values[a:b]) for a, b in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    ]
