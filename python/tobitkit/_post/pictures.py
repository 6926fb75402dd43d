"""What each plot of a fit shows."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _core
from .._errors import NotApplicableError, OptionError
from .._estimation import Estimation
from .._options import choice
from .._show import plots
from .effects import Average
from .predictions import standardized_bounds
from .predictor import Predictor, kinds_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def residuals(estimation: Estimation, ax: "Axes | None") -> "Axes":
    if estimation.family not in ("tobit", "bounded_influence"):
        raise NotApplicableError(
            f"The residual plot needs censored normal errors, which a {estimation.family} fit"
            " lacks. Try 'effects'."
        )
    bounds, sides, _ = standardized_bounds(estimation)
    weights = estimation.sample.weighting.values
    points, shares = _core.residual_distribution(
        bounds, sides, np.ones(len(sides)) if weights is None else weights
    )
    return plots.residual_law(ax, points, shares, two_sided=sides.min() < 0 < sides.max())


def weights(estimation: Estimation, ax: "Axes | None") -> "Axes":
    if "weights" not in estimation.facts:
        raise NotApplicableError("Only tk.bounded_influence gives each row a weight to plot.")
    sample = estimation.sample
    censored = sample.on_index(standardized_bounds(estimation)[1], "side").abs().to_numpy() == 1
    return plots.row_weights(
        ax, estimation.title, sample.on_index(estimation.facts["weights"], "weight"), censored
    )


def effects(
    table: pd.DataFrame, estimation: Estimation, options: Mapping[str, Any], ax: "Axes | None"
) -> "Axes":
    at, kind = options.get("at", "average"), Predictor(estimation, options.get("kind")).kind
    title = (
        {"average": "Average marginal effects", "mean": "Marginal effects at the means"}[at]
        if isinstance(at, str)
        else "Marginal effects at the given rows"
    )
    label = (
        f"Effect on {estimation.sample.outcome_name} ({kind}), with"
        f" {options.get('level', 0.95):.0%} interval"
    )
    return plots.effects(ax, table, title, label)


def curves(
    estimations: Mapping[str, Estimation], x: object, kind: object, ax: "Axes | None"
) -> "Axes":
    first = next(iter(estimations.values()))
    if kind is None:
        kind = next(
            kind
            for kind in ("selected", "observed", "median", "probability", "latent")
            if all(kind in kinds_of(estimation) for estimation in estimations.values())
        )
    averages = {
        label: Average(Predictor(estimation, kind), "mean")
        for label, estimation in estimations.items()
    }
    known = [
        [c.variable for c in average.changes(discrete=True) if c.levels is None]
        for average in averages.values()
    ]
    shared = [name for name in known[0] if all(name in names for names in known)]
    if not shared:
        raise OptionError("Fitted curves need a continuous regressor that all the fits share.")
    name, sample = shared[0] if x is None else choice("x", x, shared), first.sample
    data = pd.DataFrame(
        np.column_stack([sample.table.numbers(name, "x")[sample.positions], sample.y]),
        columns=[name, sample.outcome_name],
    )
    if kind == "probability" and first.family != "probit":
        # The event whose probability is drawn.
        inside = (sample.bounds[0] < sample.y) & (sample.y < sample.bounds[1])
        data.iloc[:, 1] = inside.astype(float) if sample.selected is None else sample.selected
    elif first.family == "heckman":
        data = data.iloc[np.flatnonzero(sample.selected == 1)]
    grid = np.linspace(data.iloc[:, 0].min(), data.iloc[:, 0].max(), 80)
    return plots.fitted_curves(
        ax,
        data,
        grid,
        {label: average.curve(name, grid) for label, average in averages.items()},
        str(kind),
    )
