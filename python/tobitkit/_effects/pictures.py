"""The plots of effects and of fitted curves, and the choice among a fit's plots."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import NotApplicableError, OptionError
from .._estimate.answers import Plot
from .._estimate.model import Estimation
from .._options import choice
from .._show import plots
from .average import Average, settings_of
from .changes import changes_of
from .marginal import marginal_effects
from .predictor import Predictor, kinds_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Names that only some models can draw.
_ELSEWHERE = {
    "residuals": "The residual plot needs censored normal errors, which this fit lacks. Try"
    " 'effects'.",
    "quantiles": "Only tk.clad fits quantiles whose slopes can be plotted.",
    "weights": "Only tk.bounded_influence gives each row a weight to plot.",
}


def plot(fit: Estimation, what: object, ax: "Axes | None", options: dict[str, Any]) -> "Axes":
    offered = {
        **fit.model.plots(fit),
        "effects": Plot(
            partial(effects, fit), ("kind", "at", "variables", "discrete", "level", "threads")
        ),
        "curves": Plot(partial(curves, {fit.model.title: fit}), ("x", "kind")),
    }
    known = [*(_ELSEWHERE | offered)]
    if what is None and options.get("kind") in known:
        what = options.pop("kind")
    default = next(name for name, plot in offered.items() if not plot.on_request)
    what = default if what is None else choice("what", what, known)
    if what not in offered:
        raise NotApplicableError(_ELSEWHERE[what])
    if unknown := options.keys() - offered[what].options:
        raise OptionError(
            f"The plot {what!r} does not take {sorted(unknown)}; it takes"
            f" {['ax', *offered[what].options]}."
        )
    try:
        return offered[what].draw(ax, **options)
    except NotApplicableError:
        # The default is a mean, which some fits cannot give. A plot's labels name what it shows.
        if "kind" in offered[what].options and options.get("kind") is None:
            for kind in ("median", "latent"):
                if kind in kinds_of(fit):
                    with suppress(NotApplicableError):
                        return offered[what].draw(ax, **options | {"kind": kind})
        raise


def effects(
    fit: Estimation,
    ax: "Axes | None",
    kind: object = None,
    at: object = "average",
    variables: object = None,
    discrete: object = True,
    level: float = 0.95,
    threads: object = None,
) -> "Axes":
    kind = Predictor(fit, kind).kind
    table = marginal_effects(fit, kind, at, variables, discrete, level, threads)
    title = (
        {"average": "Average marginal effects", "mean": "Marginal effects at the means"}[at]
        if isinstance(at, str)
        else "Marginal effects at the given rows"
    )
    if settings := settings_of(at):
        title = (
            f"Average marginal effects at {', '.join(f'{k} = {v}' for k, v in settings.items())}"
        )
    label = f"Effect on {fit.sample.outcome_name} ({kind}), with {level:.0%} interval"
    return plots.effects(ax, table, title, label)


def curves(
    estimations: Mapping[str, Estimation], ax: "Axes | None", x: object = None, kind: object = None
) -> "Axes":
    first = next(iter(estimations.values()))
    if kind is None:
        kind = next(
            kind
            for kind in ("selected", "observed", "median", "quantile", "probability", "latent")
            if all(kind in kinds_of(estimation) for estimation in estimations.values())
        )
    averages, known = {}, []
    for label, estimation in estimations.items():
        predictor = Predictor(estimation, kind)
        changes = changes_of(predictor, discrete=True)
        averages[label] = Average(predictor, "mean", changes)
        known.append([change.variable for change in changes if change.levels is None])
    shared = [name for name in known[0] if all(name in names for names in known)]
    if not shared:
        raise OptionError("Fitted curves need a continuous regressor that all the fits share.")
    name, sample = shared[0] if x is None else choice("x", x, shared), first.sample
    points = [
        sample.table.numbers(name, "x")[sample.positions],
        first.model.observed(first, str(kind)),
    ]
    data = pd.DataFrame(np.column_stack(points), columns=[name, sample.outcome_name]).dropna()
    grid = np.linspace(data.iloc[:, 0].min(), data.iloc[:, 0].max(), 80)
    return plots.fitted_curves(
        ax,
        data,
        grid,
        {label: average.curve(name, grid) for label, average in averages.items()},
        str(kind),
    )
