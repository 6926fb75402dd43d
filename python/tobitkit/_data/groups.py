"""Rows that come in groups, and the groups' means as regressors."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from .. import _core
from .._errors import DataError, FormulaError, IdentificationError, OptionError, count, listing
from .._types import Floats, Positions
from .design import Design, check_size
from .equation import Equation
from .labels import codes_among
from .reader import Reader
from .sample import Arrays, Sample
from .table import Column, Table, missing
from .terms import Terms
from .weighting import Inference


def _means(design: Design, codes: Positions, size: int, weights: Floats | None = None) -> Floats:
    """A row for each column and a column for each group; NaN for a group with no row."""
    columns = map(design.dense_column, range(len(design.columns)))
    sums = [np.bincount(codes, x if weights is None else x * weights, size) for x in columns]
    with np.errstate(invalid="ignore"):
        means: Floats = np.reshape(sums, (-1, size)) / np.bincount(codes, weights, size)
    return means


class WithMeans(Equation):
    """The terms, followed by the group means of those that vary within groups (Mundlak 1978).

    A group that the fit saw keeps its means, whatever becomes of its rows. Any other group gets
    those of its rows in the table at hand.
    """

    def __init__(self, terms: Terms, table: Table, group: str) -> None:
        super().__init__(terms, table)
        self._group = group
        self._groups: pd.Index[Any] = pd.Index([])
        self._known: Floats = np.empty((0, 0))
        self.forget_means()

    def forget_means(self) -> None:
        # The columns that have a mean, and what each table's rows get.
        self.averaged: list[int] = []
        self._by_table: WeakKeyDictionary[Table, tuple[Positions, Floats]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_by_table": None}

    def learn_means(self, design: Design, labels: pd.Categorical, weights: Floats | None) -> None:
        codes, self._groups = labels.codes.astype(np.int64), labels.categories
        member = np.zeros(len(self._groups), dtype=np.int64)
        member[codes] = np.arange(len(codes))
        columns = map(design.dense_column, range(len(design.names)))
        varying = [j for j, x in enumerate(columns) if (x != x[member][codes]).any()]
        check_size(design.nrows, len(design.names) + len(varying))
        means = _means(design.select(varying), codes, len(self._groups), weights)
        # In a balanced panel the periods' dummies have constant means, which are no omission.
        width, both = len(design.names), [*design.columns, *(mean[codes] for mean in means)]
        kept = [j - width for j in _core.independent_columns(design.nrows, both) if j >= width]
        if not kept:
            raise IdentificationError(
                f"No regressor varies within the groups of {self._group!r} and has means that"
                " differ between them, so there is no group mean to add. Leave out `mundlak`."
            )
        self.averaged, self._known = [varying[j] for j in kept], means[kept]
        self.names = [*design.names, *(f"mean.{design.names[j]}" for j in self.averaged)]

    def _of_table(self, table: Table) -> tuple[Positions, Floats]:
        """Each row's group, and the groups' means. The last is NaN, for rows with no group."""
        if self._group not in table:
            raise FormulaError(
                f"With mundlak=True a prediction needs each row's group, but the data have no"
                f" column {self._group!r}. Add it."
            )
        labels = table.labels(self._group)
        codes, size = labels.codes.astype(np.int64), len(labels.categories) + 1
        known = codes_among(
            self._groups, pd.Categorical.from_codes(range(size - 1), labels.dtype.categories)
        )
        means = np.full((len(self.averaged), size), np.nan)
        means[:, np.flatnonzero(known >= 0)] = self._known[:, known[known >= 0]]
        is_new = np.isnan(means[0])
        if (wanted := is_new[codes] & (codes >= 0)).any():
            for name, column in super().read(table).items():
                if (
                    unknown := self.unseen(name, column) if name in self.levels else missing(column)
                ) is not None:
                    wanted &= ~unknown
            rows = np.flatnonzero(wanted)
            design = super().evaluate(super().read(table, rows), len(rows)).select(self.averaged)
            usable = np.where(design.faulty_rows(), size - 1, codes[rows])
            means[:, is_new] = _means(design, usable, size)[:, is_new]
            means[:, -1] = np.nan
        return codes, means

    def read(self, table: Table, rows: Positions | None = None) -> dict[str, Column]:
        columns = super().read(table, rows)
        if not self.averaged:
            return columns
        if self._by_table is None:
            self._by_table = WeakKeyDictionary()
        if table not in self._by_table:
            self._by_table[table] = self._of_table(table)
        codes, means = self._by_table[table]
        codes = codes if rows is None else codes[rows]
        return columns | {
            _key(j): mean[codes] for j, mean in zip(self.averaged, means, strict=True)
        }

    def evaluate(self, values: Mapping[str, Column], nrows: int) -> Design:
        design = super().evaluate(values, nrows)
        means = [np.asarray(values[_key(j)]) for j in self.averaged]
        return replace(design, columns=[*design.columns, *means])


def _key(column: int) -> str:
    """A name that is no variable's, so that no effect moves a mean."""
    return f"\0mean of {column}"


@dataclass(frozen=True)
class Grouped(Sample):
    # The column that names each row's group.
    group: str = ""

    @property
    def labels(self) -> pd.Categorical:
        labels = self.table.labels(self.group)
        return labels if self.rows is None else labels[self.rows]

    @property
    def codes(self) -> Positions:
        """From zero, without gaps."""
        return pd.factorize(self.labels.codes)[0].astype(np.int64)

    def sizes(self) -> Floats:
        return np.bincount(self.codes, self.weighting.frequencies).astype(np.float64)

    def groups_varying_in(self, values: Floats | Positions) -> list[Any]:
        labels = self.labels
        of_group = np.zeros(len(labels.categories))
        of_group[labels.codes] = values
        differs = ~np.isclose(values, of_group[labels.codes], rtol=1e-12, atol=0)
        return list(labels.categories[np.unique(labels.codes[differs])].tolist())

    def _check(self) -> None:
        rows, weighting = np.bincount(self.codes), self.weighting
        if rows.max() == 1:
            raise IdentificationError(
                f"Each of the {count(len(rows), 'group')} of {self.group!r} has one row, so a"
                " group's intercept cannot be told from a row's error. Check `group`, or fit the"
                f" model without groups.{self.dropped.remark()}"
            )
        if len(rows) == 1:
            raise IdentificationError(
                f"All rows are in one group of {self.group!r}, so nothing is known of how groups"
                f" differ. Check `group`, or fit the model without groups.{self.dropped.remark()}"
            )
        if weighting.groups is not None and (cut := self.groups_varying_in(weighting.groups)):
            raise DataError(
                f"The clusters of {weighting.cluster_name!r}, or their strata, cut across"
                f" {count(len(cut), 'group')} of {self.group!r} ({listing(cut, 3)}). A group must"
                " lie within one cluster: cluster by the groups, or by something coarser."
            )
        shared = weighting.values if weighting.sampling else None
        if shared is not None and (uneven := self.groups_varying_in(shared)):
            raise DataError(
                f"The sampling weights {weighting.weights_name!r} vary within"
                f" {count(len(uneven), 'group')} of {self.group!r} ({listing(uneven, 3)}). The"
                " likelihood weighs whole groups: give a group's rows one weight."
            )

    def learn(self) -> "Grouped":
        self._check()
        equation = self.equations["outcome"]
        if isinstance(equation, WithMeans):
            equation.forget_means()
        super().learn()
        if isinstance(equation, WithMeans):
            equation.learn_means(self.design("outcome"), self.labels, self.weighting.frequencies)
        return self

    def arrays(self) -> Arrays:
        return super().arrays()._replace(extras={"group": self.codes.astype(np.float64)})


class GroupReader(Reader):
    """Its samples are `Grouped`. A sandwich clusters by the groups, unless told otherwise."""

    def __init__(
        self,
        data: Any,
        formula: object,
        inference: Inference,
        group: Any,
        mundlak: bool,
        flag: object = None,
    ) -> None:
        super().__init__(data, formula, inference, [flag, group])
        if group is None or (isinstance(group, list | tuple) and len(group) != self.table.nrows):
            raise OptionError(
                f"`group` takes the one column that names each row's group, not {group!r}."
            )
        self._group = self.table.resolve("group", group)
        self.mask.require({self._group: self.table.labels(self._group)})
        is_survey = inference.weights is not None or inference.strata is not None
        implied = inference.cov_type is None and is_survey
        if inference.cluster is None and (implied or inference.cov_type == "robust"):
            self._inference = inference._replace(cov_type=None, cluster=self._group)
        if mundlak:
            terms = self.equations["outcome"].terms
            self.equations["outcome"] = WithMeans(terms, self.table, self._group)

    def sample(self, *arguments: Any, **others: Any) -> Grouped:
        plain = super().sample(*arguments, **others)
        shared = {field.name: getattr(plain, field.name) for field in fields(plain)}
        return Grouped(**shared, group=self._group)
