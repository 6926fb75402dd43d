"""A process that generates data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _core
from .._data.table import Table
from .._options import resolve_seed, whole
from .._types import Floats, Limit


@dataclass(frozen=True)
class Fitted:
    """A fit as the core takes it. `second` holds the regressors of the scale or of selection."""

    family: str
    x: list[Floats]
    slopes: list[float]
    sigma: list[float]
    second: list[Floats] | None
    selection_slopes: list[float]
    rho: float
    left: Limit
    right: Limit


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
    _family: str
    # The name of the core's constructor, and its arguments.
    _recipe: tuple[str, tuple[Any, ...]]
    _truth: dict[str, float]
    _bounds: tuple[Limit, Limit] = (0.0, np.inf)
    # The columns that the outcome and the selection indicator go into.
    _outcomes: tuple[str, str] = ("y", "selected")
    # The user's own columns, for a design made from a fit.
    _frame: pd.DataFrame | None = None
    _scaled: bool = False
    _redrawn: bool = False

    def __repr__(self) -> str:
        return f"<Design: {self.description}>"

    @property
    def truth(self) -> "pd.Series[float]":
        """The parameters that generate the data; NaN where the fitted model's has no true value."""
        return pd.Series(self._truth, name="truth")

    def _core(self) -> _core.Design:
        build: Callable[..., _core.Design] = getattr(_core.Design, self._recipe[0])
        return build(*self._recipe[1])

    def _limit_count(self) -> int:
        return sum(
            isinstance(bound, np.ndarray) or bool(np.isfinite(bound)) for bound in self._bounds
        )

    def _table(self) -> Table:
        return Table(self.sample(0).drop(columns=list(self._outcomes), errors="ignore"))

    def sample(self, seed: int | None = None, replication: int = 0) -> pd.DataFrame:
        """One data set: the very one that a study with this seed draws in that replication."""
        core = self._core()
        x, latent, selection = core.draw(
            resolve_seed(seed), whole("replication", replication, 0, 2**63)
        )
        if self._frame is not None:
            frame = self._frame.copy()
        else:
            frame = pd.DataFrame(x[:, 1:], columns=list(self._truth)[1 : x.shape[1]])
            if core.selection is not None:
                frame["z"] = core.selection[0][:, 1]
        if selection is not None:
            frame[self._outcomes[1]] = (selection > 0).astype(np.int64)
            frame[self._outcomes[0]] = np.where(selection > 0, latent, np.nan)
        else:
            frame[self._outcomes[0]] = (
                (latent > 0).astype(np.int64)
                if self._family == "probit"
                else latent.clip(*self._bounds)
            )
        return frame
