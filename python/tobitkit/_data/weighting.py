"""Weights, clusters, strata and the choice of covariance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataError, OptionError, count, listing
from .._options import choice, flag
from .._types import Floats, Positions
from .rows import RowMask, take
from .table import Table

# With fewer, the normal law is a poor guide to a clustered z.
FEW_CLUSTERS = 10


class Inference(NamedTuple):
    """The options that every likelihood model takes, as the user gave them."""

    cov_type: object = None
    cluster: Any = None
    weights: Any = None
    freq_weights: Any = None
    small_sample: object = True
    strata: Any = None
    separation: object = "refuse"


class Survey(NamedTuple):
    """What tests and draws must allow for. The default is independent rows, sampled alike."""

    groups: Positions | None = None
    weighted: bool = False
    # The weights depend on the outcome.
    informative: bool = False

    @property
    def is_plain(self) -> bool:
        return self.groups is None and not self.weighted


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
    # Each row's stratum, as a position among `stratum_labels`. No group lies in two.
    strata: Positions | None = None
    stratum_labels: tuple[object, ...] = ()
    strata_name: str | None = None

    @classmethod
    def request(cls, table: Table, mask: RowMask, inference: Inference) -> "Weighting":
        """Check the options, and drop the rows that they rule out. Arrays still cover all rows."""
        cov_type, cluster, weights, freq_weights, small_sample = inference[:5]
        if weights is not None and freq_weights is not None:
            raise OptionError(
                "Give `weights` (sampling weights) or `freq_weights` (counts of rows), not both."
            )
        kind = _covariance_type(cov_type, inference)
        result = cls(kind, flag("small_sample", small_sample), sampling=weights is not None)
        for option, given in ("weights", weights), ("freq_weights", freq_weights):
            if given is not None:
                name = table.resolve(option, given)
                values = table.numbers(name, "weights")
                mask.require({name: values})
                mask.drop(values == 0, "of weight zero")
                result = replace(result, values=values, weights_name=name)
        if cluster is not None:
            name, codes, _ = read_codes(table, mask, "cluster", cluster)
            result = replace(result, groups=codes, cluster_name=name)
        if inference.strata is not None:
            name, codes, labels = read_codes(table, mask, "strata", inference.strata)
            result = replace(result, strata=codes, stratum_labels=(*labels,), strata_name=name)
        return result

    def on_rows(self, rows: Positions | None) -> "Weighting":
        result = self
        if self.values is not None:
            values = take(self.values, rows)
            self._check_weights(values)
            # The mean of equal weights may differ from them in the last digit.
            unit = float(values.mean().clip(values.min(), values.max())) if self.sampling else 1.0
            result = replace(result, values=values / unit, unit=self.unit * unit)
        if self.strata is not None:
            strata, used = pd.factorize(self.strata if rows is None else self.strata[rows])
            labels = tuple(self.stratum_labels[code] for code in used)
            result = replace(result, strata=strata.astype(np.int64), stratum_labels=labels)
        if self.groups is not None:
            groups = (self.groups if rows is None else self.groups[rows]).astype(np.int64)
            # Surveys number their clusters anew in each stratum.
            if result.strata is not None:
                groups = groups * len(result.stratum_labels) + result.strata
            groups = pd.factorize(groups)[0]
            if groups.max() == 0:
                raise DataError(
                    f"All {count(len(groups), 'row')} are in one cluster of {self.cluster_name!r},"
                    " which leaves nothing to estimate a variance from. Cluster more finely, or"
                    " leave it out."
                )
            result = replace(result, groups=groups.astype(np.int64))
        result._check_strata()
        return result

    def repeated(self, repeats: Positions) -> "Weighting":
        """For the rows `repeats`, which write out the frequency weights."""
        groups, strata = (None if c is None else c[repeats] for c in (self.groups, self.strata))
        return replace(self, values=None, weights_name=None, groups=groups, strata=strata)

    def _check_strata(self) -> None:
        if self.strata is None:
            return
        if self.groups is None:
            unit, sizes = "row", np.bincount(self.strata, self.frequencies)
        else:
            of_groups = np.empty(self.groups.max() + 1, dtype=np.int64)
            of_groups[self.groups] = self.strata
            unit, sizes = f"cluster of {self.cluster_name!r}", np.bincount(of_groups)
        if lonely := [str(self.stratum_labels[code]) for code in np.flatnonzero(sizes < 2)]:
            subject = "stratum {} of {!r} has" if len(lonely) == 1 else "strata {} of {!r} have"
            raise DataError(
                f"The {subject.format(listing(lonely), self.strata_name)} only one {unit} among the"
                " rows used, which leaves nothing to estimate a variance from. Merge each such"
                " stratum with a similar one, or leave out `strata`."
            )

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

    @cached_property
    def survey(self) -> Survey:
        """Clusters of one row each, and equal weights, are as good as none."""
        groups, values, frequencies = self.groups, self.values, self.frequencies
        if groups is not None and np.bincount(groups, frequencies).max() == 1:
            groups = None
        return Survey(groups, self.sampling and values is not None and bool(np.ptp(values)))

    def cautions(self, parameters: int) -> list[str]:
        """Where too few independent parts stand behind the standard errors and the tests."""
        cautions = self._cluster_cautions(parameters)
        if self.sampling and self.values is not None:
            largest = self.values.max()
            if 2 * largest**2 > np.einsum("i,i", self.values, self.values):
                cautions.append(
                    f"One weight in {self.weights_name!r} is {largest:,.0f} times their mean, so"
                    " its row adds more variance than all the others together, and no standard"
                    " error or test can be trusted. Check it, or trim the weights."
                )
        return cautions

    def _cluster_cautions(self, parameters: int) -> list[str]:
        if self.groups is None:
            return []
        sizes, name = np.bincount(self.groups, self.values), repr(self.cluster_name)
        if len(sizes) < FEW_CLUSTERS:
            nested = " If these are numbers within strata, as in many surveys, pass `strata` too."
            return [
                f"There are only {len(sizes)} clusters of {name}, so the standard errors may be far"
                " too small. Cluster more finely." + (nested if self.strata is None else "")
            ]
        cautions = []
        if (rank := len(sizes) - max(len(self.stratum_labels), 1)) < parameters:
            cautions.append(
                f"The {len(sizes):,} clusters of {name} give the covariance a rank of at most"
                f" {rank:,}, for {parameters:,} parameters, so no more restrictions than that can"
                " be tested together. Use fewer terms, or cluster more finely."
            )
        if (share := sizes.max() / sizes.sum()) > 1 / 3:
            cautions.append(
                f"One cluster of {name} holds {share:.0%} of the"
                f" {'weight' if self.sampling else 'rows'}, so the standard errors may be far too"
                " small. Check for a code that stands for 'unknown', or cluster more finely."
            )
        return cautions

    def describe(self) -> str:
        text = {"oim": "observed information", "opg": "outer product"}.get(self.cov_type, "robust")
        if self.groups is not None:
            text = f"{self.groups.max() + 1:,} clusters of {self.cluster_name}"
        if self.strata is not None:
            strata = f"{n:,} strata" if (n := len(self.stratum_labels)) > 1 else "one stratum"
            text += f", within {strata} of {self.strata_name}"
        if self.cov_type in ("robust", "cluster") and not self.small_sample:
            text += ", no small-sample factor"
        return text


def read_codes(
    table: Table, mask: RowMask, option: str, given: object
) -> tuple[str, Positions, "pd.Index[Any]"]:
    """The column's name, its codes and their labels. Rows without one are dropped."""
    if isinstance(given, list | tuple) and len(given) != table.nrows:
        raise OptionError(
            f"`{option}` takes one column. For cells of several, combine them into one first."
        )
    name = table.resolve(option, given)
    labels = table.labels(name)
    codes: Any = labels.codes
    mask.drop(codes < 0, f"missing {name}")
    return name, codes, labels.categories


def _covariance_type(cov_type: object, inference: Inference) -> str:
    clustered, sampled = inference.cluster is not None, inference.weights is not None
    stratified = inference.strata is not None
    if cov_type is None:
        return "cluster" if clustered else "robust" if sampled or stratified else "oim"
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
    if stratified and kind in ("oim", "opg"):
        raise OptionError(f"cov_type={kind!r} cannot allow for `strata`. Leave out one of the two.")
    return kind
