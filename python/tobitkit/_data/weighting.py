"""Weights, clusters and the choice of covariance."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataError, OptionError, count
from .._options import choice, flag
from .._types import Floats, Positions
from .rows import RowMask, take
from .table import Table
from .text import read_labels


class Inference(NamedTuple):
    """The options that every likelihood model takes, as the user gave them."""

    cov_type: object = None
    cluster: Any = None
    weights: Any = None
    freq_weights: Any = None
    small_sample: object = True


@dataclass(frozen=True)
class Weighting:
    cov_type: str = "oim"
    small_sample: bool = True
    # Sampling weights are scaled to mean 1, and `unit` undoes that in the log-likelihood.
    sampling: bool = False
    values: Floats | None = None
    unit: float = 1.0
    groups: Positions | None = None
    weights_name: str | None = None
    cluster_name: str | None = None

    @classmethod
    def request(cls, table: Table, mask: RowMask, inference: Inference) -> "Weighting":
        """Check the options, and drop the rows that they rule out. Arrays still cover all rows."""
        cov_type, cluster, weights, freq_weights, small_sample = inference
        if weights is not None and freq_weights is not None:
            raise OptionError(
                "Give `weights` (sampling weights) or `freq_weights` (counts of rows), not both."
            )
        kind = _covariance_type(cov_type, cluster is not None, weights is not None)
        result = cls(kind, flag("small_sample", small_sample), sampling=weights is not None)
        for option, given in ("weights", weights), ("freq_weights", freq_weights):
            if given is not None:
                name = table.resolve(option, given)
                values = table.numbers(name, "weights")
                mask.require({name: values})
                mask.drop(values == 0, "of weight zero")
                result = replace(result, values=values, weights_name=name)
        if cluster is not None:
            if isinstance(cluster, list | tuple) and len(cluster) != table.nrows:
                raise OptionError(
                    "`cluster` takes one column. For cells of several, combine them into one first."
                )
            name = table.resolve("cluster", cluster)
            values = table.raw(name)
            is_text = values.dtype.kind == "O" and not isinstance(values.dtype, pd.CategoricalDtype)
            if is_text:
                table.column(name, labels=True)
            codes = read_labels(name, values).codes if is_text else pd.factorize(values)[0]
            mask.drop(codes < 0, f"missing {name}")
            result = replace(result, groups=codes, cluster_name=name)
        return result

    def on_rows(self, rows: Positions | None) -> "Weighting":
        result = self
        if self.values is not None:
            values = take(self.values, rows)
            self._check_weights(values)
            unit = float(values.mean()) if self.sampling else 1.0
            result = replace(result, values=values / unit, unit=unit)
        if self.groups is not None:
            groups = pd.factorize(self.groups if rows is None else self.groups[rows])[0]
            if groups.max() == 0:
                raise DataError(
                    f"All {count(len(groups), 'row')} are in one cluster of {self.cluster_name!r},"
                    " which leaves nothing to estimate a variance from. Cluster more finely, or"
                    " leave it out."
                )
            result = replace(result, groups=groups.astype(np.int64))
        return result

    def _check_weights(self, values: Floats) -> None:
        most = 1e100 if self.sampling else 1e15
        if wrong := int(((values < 0) | (values > most)).sum()):
            raise DataError(
                f"The weights {self.weights_name!r} are negative, infinite or above {most:g} in "
                f"{count(wrong, 'row')}. Correct or drop those rows."
            )
        if not self.sampling and (wrong := int((values % 1 != 0).sum())):
            raise DataError(
                f"The frequency weights {self.weights_name!r} are not whole numbers in "
                f"{count(wrong, 'row')}. If they are sampling weights, pass them as `weights`."
            )

    @property
    def frequencies(self) -> Floats | None:
        return None if self.sampling else self.values

    @property
    def is_likelihood(self) -> bool:
        """Whether rows are independent draws from the likelihood, as most tests assume."""
        return not self.sampling and self.groups is None

    def describe(self) -> str:
        text = {"oim": "observed information", "opg": "outer product"}.get(self.cov_type, "robust")
        if self.groups is not None:
            text = f"{self.groups.max() + 1:,} clusters of {self.cluster_name}"
        if self.cov_type in ("robust", "cluster") and not self.small_sample:
            text += ", no small-sample factor"
        return text


def _covariance_type(cov_type: object, clustered: bool, sampled: bool) -> str:
    if cov_type is None:
        return "cluster" if clustered else "robust" if sampled else "oim"
    kind = choice("cov_type", cov_type, ("oim", "opg", "robust", "cluster"))
    if clustered != (kind == "cluster"):
        raise OptionError(
            'cov_type="cluster" and `cluster` go together. Give `cluster` a column and leave out'
            " `cov_type`."
        )
    if sampled and kind in ("oim", "opg"):
        raise OptionError(
            f"cov_type={kind!r} is wrong under sampling weights. Leave it out for robust standard "
            "errors, or pass `freq_weights` if the weights count rows."
        )
    return kind
