"""The numbers behind a diagnosis's plot."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._errors import NotApplicableError
from .._estimate.model import Estimation
from .._job import watched
from .._show import diagnosis as show

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The envelope's ends are the fifth of these draws from either side, or the first of fewer.
_DRAWS, _DRAWS_ON_MANY_ROWS, _MANY_ROWS = 199, 39, 50_000


def _curves(fit: Estimation, seed: int, threads: object) -> list[show.Curve]:
    """The law and the spread of the residuals, where the model has them."""
    reps = _DRAWS if fit.sample.count() < _MANY_ROWS else _DRAWS_ON_MANY_ROWS
    reps = 0 if fit.model.why_not_bootstrapped(fit) else reps
    engine = fit.engine.unweighted()
    try:
        with watched("Envelope", reps, threads) as running:
            curves = engine.core.residual_curves(
                engine.sample.weighting.survey, reps, seed, running
            )
    except NotApplicableError:
        return []
    return [show.Curve(*map(np.array, curve)) for curve in curves]


def draw(
    fit: Estimation,
    effects: Mapping[str, pd.DataFrame],
    best: str | None,
    seed: int,
    axes: "Sequence[Axes] | None",
    threads: object,
) -> "Figure":
    title = f"Diagnosis of {fit.sample.outcome_name}: {fit.model.title}"
    curves = _curves(fit.model.stand_in(fit), seed, threads)
    return show.diagnosis(axes, title, curves, effects, best)
