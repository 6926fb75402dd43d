"""The three panels of a diagnosis."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._errors import OptionError
from .._types import Floats
from .plots import GUIDE, labelled, plain, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_REMEDIES, _MOST_VARIABLES = 4, 12
_MARKERS = "s^Dv"


class Curve(NamedTuple):
    x: Floats
    observed: Floats
    # The envelope; NaN without a bootstrap.
    lower: Floats
    upper: Floats


def _enveloped(ax: "Axes", curve: Curve, style: str, level: float) -> None:
    ax.axhline(level, **GUIDE)
    if np.isfinite(curve.lower).any():
        ax.fill_between(curve.x, curve.lower, curve.upper, color="0.85", label="95% envelope")
    ax.plot(curve.x, curve.observed, style, color="C0", markersize=4, label="Observed")
    ax.locator_params(axis="x", nbins=6)
    ax.legend(frameon=False)


def _effects(ax: "Axes", tables: Mapping[str, pd.DataFrame], best: str | None) -> None:
    own = tables["fit"]
    remedies = sorted(list(tables)[1:], key=lambda name: name != best)[:_MOST_REMEDIES]
    sizes = {
        name: (tables[name]["estimate"] / own["std_error"]).reindex(own.index)
        for name in ("fit", *remedies)
    }
    moves = (pd.DataFrame(sizes).sub(sizes["fit"], axis=0)).abs().max(axis=1)
    shown = own.index[own.index.isin(moves.nlargest(_MOST_VARIABLES).index)]
    places, centres = np.arange(len(shown))[::-1], sizes["fit"][shown]
    ax.axvline(0, **GUIDE)
    ax.hlines(places, centres - 1.96, centres + 1.96, color="0.75", linewidth=3)
    ax.plot(centres, places, "o", color="black", markersize=4, label="This fit, 95% interval")
    for i, name in enumerate(remedies):
        label, offset = name + (" (best)" if name == best else ""), 0.13 * (i + 1)
        style = {"color": f"C{i}", "markersize": 4, "label": label}
        ax.plot(sizes[name][shown], places - offset, _MARKERS[i], **style)  # type: ignore[arg-type]
    ax.set_yticks(places, [plain(name) for name in shown])
    ax.set_ylim(-0.8, len(shown) - 0.5)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def diagnosis(
    axes: "Sequence[Axes] | None",
    title: str,
    curves: Sequence[Curve],
    effects: Mapping[str, pd.DataFrame],
    best: str | None,
) -> "Figure":
    """`curves` are the residuals' law and their spread, or none where a model has no such."""
    panels = len(curves) + 1
    if axes is None:
        size = (6.2 + 3.4 * len(curves), 4.2)
        figure, grid = pyplot().subplots(
            1, panels, figsize=size, layout="constrained", squeeze=False
        )
        figure.suptitle(plain(title))
    row = np.asarray(grid if axes is None else axes, dtype=object).ravel()
    if len(row) != panels:
        raise OptionError(f"This plot has {panels} panels, so `ax` takes that many axes, or None.")
    if curves:
        law = "Law of the residuals", "Fitted law, as a normal score", "Data less fitted law"
        _enveloped(labelled(row[0], *law), curves[0], "-", 0)
        spread = "Spread of the residuals", "Index, by tenths of the rows", "Relative to the fit"
        _enveloped(labelled(row[1], *spread), curves[1], "o-", 1)
    moves = labelled(row[-1], "Average effects", "In this fit's standard errors", "")
    if "fit" in effects and len(effects["fit"]):
        _effects(moves, effects, best)
    else:
        moves.set(xticks=[], yticks=[], xlabel="This fit has none that can be computed")
    drawn: Figure = row[0].figure
    return drawn
