"""The plain record of a fit, which everything after estimation works from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from . import _core
from ._data.sample import Sample
from ._errors import IdentificationError, SeparationError, UnnamedSeparation, count, listing
from ._job import Job, job
from ._options import between
from ._types import Floats


class Engine:
    """The core's fit. It is not pickled: being deterministic, it is made again when next needed."""

    def __init__(
        self,
        sample: Sample,
        build: Callable[[Sample, Job], Any],
        threads: object,
        cost: float = 1.0,
    ) -> None:
        """`cost` is the work beside that of one Tobit fit."""
        self.sample, self._build, self._threads, self._cost = sample, build, threads, cost
        self._core: Any = None
        self._expanded: Engine | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_core": None, "_expanded": None}

    @property
    def work(self) -> float:
        """About how many multiplications a pass over the rows takes."""
        width = sum(len(equation.names) for equation in self.sample.equations.values())
        return self._cost * self.sample.nrows * (width**2 + 100)

    def job(self) -> Job:
        return job(self._threads, self.work)

    @property
    def core(self) -> Any:
        if self._core is None:
            try:
                self._core = self._build(self.sample, self.job())
            except UnnamedSeparation as separation:
                raise self._name(*separation.args) from None
        return self._core

    def unweighted(self) -> "Engine":
        """The same fit with frequency weights written out as repeated rows."""
        if self.sample.weighting.frequencies is None:
            return self
        if self._expanded is None:
            self._expanded = Engine(self.sample.expanded(), self._build, self._threads, self._cost)
        return self._expanded

    def _name(self, columns: list[int], rows: int, binary: bool) -> IdentificationError:
        equations = self.sample.equations
        names = [equations.get("selection", equations["outcome"]).names[j] for j in columns]
        names = [name for name in names if name != "Intercept"] or names
        terms = (
            f"The term {listing(names)}"
            if len(names) == 1
            else f"A combination of {listing(names)}"
        )
        if not binary:
            return SeparationError(
                f"{terms} picks out {count(rows, 'row')} that are all censored, so its coefficient"
                " has no finite estimate. Drop the term or those rows, or merge the category with"
                " another."
            )
        kind = "complete" if rows == self.sample.nrows else "quasi-complete"
        what = "selection" if "selection" in equations else repr(self.sample.outcome_name)
        return SeparationError(
            f"{terms} predicts {what} perfectly in {rows:,} of {self.sample.nrows:,} rows ({kind} "
            "separation), so the probit has no finite estimate. Drop the term or those rows, or "
            "merge the category with another."
        )


class Block(NamedTuple):
    """An equation's share of the parameters."""

    # Which of its columns have a parameter, and where those lie among all parameters.
    kept: list[int]
    place: slice


@dataclass(frozen=True)
class Estimation:
    # "tobit", "probit", "heckman", "truncreg", "two_part", "bounded_influence", "clad" or "scls".
    family: str
    # The variant within the family, such as "twostep" or "kw".
    method: str
    title: str
    engine: Engine
    names: list[str]
    params: Floats
    cov: Floats
    blocks: dict[str, Block]
    # The positions of sigma, rho and mills.
    scalars: dict[str, int]
    omitted: list[str]
    loglik: float | None
    covariance_label: str
    # Further members of the fit, and remarks for its summary.
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def sample(self) -> Sample:
        return self.engine.sample

    @property
    def free(self) -> int:
        """The number of parameters; mills is rho times sigma."""
        return len(self.names) - ("mills" in self.scalars)

    @property
    def std_errors(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.cov), 0.0))

    @property
    def zvalues(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            zvalues: Floats = self.params / self.std_errors
        if "sigma" in self.scalars:
            zvalues[self.scalars["sigma"]] = np.nan
        return zvalues

    def coefficients(self, role: str) -> Floats:
        return self.params[self.blocks[role].place]

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """Sigma's is formed for its logarithm and rho's for its atanh, to keep them in range."""
        reach = np.array([[-1.0], [1.0]]) * critical_value(level) * self.std_errors
        ends = self.params + reach
        if (j := self.scalars.get("sigma")) is not None:
            ends[:, j] = self.params[j] * np.exp(np.minimum(reach[:, j] / self.params[j], 400))
        if (j := self.scalars.get("rho")) is not None and abs(rho := self.params[j]) < 1:
            ends[:, j] = np.tanh(np.arctanh(rho) + reach[:, j] / (1 - rho**2))
        return ends[0], ends[1]


def critical_value(level: object) -> float:
    return _core.normal_quantile((1 - between("level", level, 0, 1)) / 2)


def two_sided_pvalues(zvalues: Floats) -> Floats:
    return 2 * _core.normal_tails(np.abs(zvalues))
