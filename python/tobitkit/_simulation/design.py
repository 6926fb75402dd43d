"""A process that generates data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .. import _core
from .._data.table import Table
from .._data.weighting import Weighting
from .._errors import OptionError
from .._estimate.model import Model
from .._options import resolve_seed, whole


@dataclass(frozen=True)
class Process:
    """How a design draws its data."""

    # The model that a study fits.
    model: Model
    # The name of the core's constructor, and its arguments.
    recipe: tuple[str, tuple[object, ...]]
    truth: dict[str, float]
    # The user's own columns; or, for a paper's design, the role and position of each regressor.
    regressors: pd.DataFrame | Mapping[str, tuple[str, int]]
    # The column that each simulated outcome goes into.
    columns: Mapping[str, str] = field(default_factory=lambda: {"y": "y", "selected": "selected"})
    redrawn: bool = False
    # For the standard errors of a study's estimates.
    weighting: Weighting = field(default_factory=Weighting)

    def core(self) -> _core.Design:
        build: Callable[..., _core.Design] = getattr(_core.Design, self.recipe[0])
        return build(*self.recipe[1])

    def sample(self, seed: int, replication: int) -> pd.DataFrame:
        matrices, outcomes = self.core().draw(seed, replication)
        if isinstance(self.regressors, pd.DataFrame):
            frame = self.regressors.copy()
        else:
            places = self.regressors.items()
            frame = pd.DataFrame({name: matrices[role][:, j] for name, (role, j) in places})
        for drawn in self.model.drawn():
            values = outcomes[drawn.key]
            frame[self.columns[drawn.key]] = values.astype(np.int64) if drawn.binary else values
        return frame

    def table(self) -> Table:
        """The regressors of one sample."""
        return Table(self.sample(0, 0).drop(columns=[*self.columns.values()], errors="ignore"))


@dataclass(frozen=True, repr=False, eq=False)
class Design:
    """A process that generates data, and the model that a study fits to them.

    Attributes
    ----------
    description, n
        In words, and its number of rows.
    formula, selection
        Fit the frames of `sample`; `selection` is None unless the model is Heckman's.
    """

    description: str
    n: int
    formula: str
    selection: str | None
    _process: Process

    def __repr__(self) -> str:
        return f"<Design: {self.description}>"

    @property
    def truth(self) -> "pd.Series[float]":
        """The parameters that generate the data; NaN where the fitted model's has no true value."""
        return pd.Series(self._process.truth, name="truth")

    def sample(self, seed: int | None = None, replication: int = 0) -> pd.DataFrame:
        """One data set: the very one that a study with this seed draws in that replication."""
        return self._process.sample(resolve_seed(seed), whole("replication", replication, 0, 2**63))


def process_of(design: object) -> Process:
    if not isinstance(design, Design):
        raise OptionError(
            "`design` must come from tk.designs, such as tk.designs.from_fit(fit), not a"
            f" {type(design).__name__}."
        )
    return design._process
