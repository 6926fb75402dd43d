"""The numbers of a fit, with their names."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _core
from .._data.design import Design
from .._data.sample import Sample
from .._options import between
from .._types import Floats
from .engine import Engine

# A scalar's range follows from its name, or from a part of it such as first.sigma or rho.educ.
_POSITIVE = {"sigma", "sigma_u", "df", "tail"}
_CORRELATIONS = {"rho"}
# Functions of the other parameters: mills is rho times sigma.
_DERIVED = {"mills"}


class Block(NamedTuple):
    """An equation's share of the parameters."""

    # Which of its columns have a parameter, and where those lie among all parameters.
    kept: list[int]
    place: slice


@dataclass(frozen=True)
class Record:
    engine: Engine
    names: list[str]
    params: Floats
    cov: Floats
    # cov = root @ root.T, in a form that keeps its digits where terms are nearly collinear.
    root: Floats
    # The resamples behind the covariance; 0 if there were none.
    draws: int
    blocks: dict[str, Block]
    # The positions of the parameters outside the equations, such as sigma and rho.
    scalars: dict[str, int]
    omitted: list[str]
    loglik: float | None

    @property
    def sample(self) -> Sample:
        return self.engine.sample

    def _places(self, kinds: set[str]) -> list[int]:
        return [j for name, j in self.scalars.items() if not kinds.isdisjoint(name.split("."))]

    @property
    def free(self) -> int:
        """The number of parameters that were estimated."""
        return len(self.names) - len(self._places(_DERIVED))

    @property
    def positive(self) -> list[int]:
        """The parameters that cannot be zero, and so have no z value."""
        return self._places(_POSITIVE)

    @property
    def has_covariance(self) -> bool:
        return not np.isnan(self.cov).any()

    @property
    def trusts_likelihood(self) -> bool:
        """Whether a likelihood ratio agrees with the covariance that was asked for."""
        return self.loglik is not None and self.sample.weighting.cov_type in ("oim", "opg")

    def design_effect(self) -> float:
        """The mean factor on the variances from clusters and weights; NaN without a covariance."""
        weighting = self.sample.weighting
        if weighting.survey.is_plain:
            return 1.0
        return self.engine.core.design_effect(weighting, self.engine.job())

    @property
    def std_errors(self) -> Floats:
        """NaN for a parameter at the end of its range."""
        errors = np.sqrt(np.maximum(np.diag(self.cov), 0.0))
        errors[[j for j in self.positive if self.params[j] == 0]] = np.nan
        return np.where(np.isinf(self.params), np.nan, errors)

    @property
    def zvalues(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            zvalues: Floats = self.params / self.std_errors
        zvalues[self.positive] = np.nan
        return zvalues

    def coefficients(self, role: str) -> Floats:
        return self.params[self.blocks[role].place]

    def scalar(self, name: str) -> float:
        return float(self.params[self.scalars[name]])

    def design(self, role: str) -> Design:
        """The columns that have a parameter; a constant, for an equation that the fit lacks."""
        if role not in self.blocks:
            return Design(["Intercept"], [1.0], self.sample.nrows)
        return self.sample.design(role).select(self.blocks[role].kept)

    def index(self, role: str) -> Floats:
        """An equation's linear index on the rows used."""
        return self.design(role).times(self.coefficients(role))

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """Formed for a positive parameter's log and a correlation's atanh, to stay in range."""
        reach = np.array([[-1.0], [1.0]]) * critical_value(level) * self.std_errors
        ends = self.params + reach
        for j in self.positive:
            if 0 < (value := self.params[j]) < np.inf:
                ends[:, j] = value * np.exp(np.minimum(reach[:, j] / value, 400))
        for j in self._places(_CORRELATIONS):
            if abs(rho := self.params[j]) < 1:
                ends[:, j] = np.tanh(np.arctanh(rho) + reach[:, j] / (1 - rho**2))
        return ends[0], ends[1]


def censored_counts(sample: Sample) -> tuple[int, int]:
    """The rows at the left limit, and at the right one."""
    left, right = sample.bounds
    return sample.count(sample.y <= left), sample.count(sample.y >= right)


def critical_value(level: object) -> float:
    return _core.normal_quantile((1 - between("level", level, 0, 1)) / 2)


def two_sided_pvalues(zvalues: Floats) -> Floats:
    return 2 * _core.normal_tails(np.abs(zvalues))
