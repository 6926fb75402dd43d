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


def _enveloped(ax: "Axes", curve: Curve, style: str) -> None:
    if np.isfinite(curve.lower).any():
        ax.fill_between(curve.x, curve.lower, curve.upper, color="0.85", label="95% envelope")
    ax.plot(curve.x, curve.observed, style, color="C0", markersize=4, label="Observed")
    ax.legend(frameon=False)


def _effects(ax: "Axes", tables: Mapping[str, pd.DataFrame], best: str | None) -> None:
    own = tables["fit"]
    remedies = [name for name in tables if name not in ("fit", best)]
    remedies = [name for name in (best, *remedies) if name in tables][:_MOST_REMEDIES]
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


def _say(ax: "Axes", text: str) -> None:
    ax.text(0.5, 0.5, text, ha="center", va="center", wrap=True, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def diagnosis(
    axes: "Sequence[Axes] | None",
    title: str,
    curves: Sequence[Curve] | str,
    effects: Mapping[str, pd.DataFrame],
    best: str | None,
) -> "Figure":
    """`curves` are the residuals' law and their spread, or the reason why there are none."""
    if axes is None:
        figure, row = pyplot().subplots(1, 3, figsize=(13, 4.2), layout="constrained")
        figure.suptitle(plain(title))
    else:
        row = np.asarray(axes, dtype=object).ravel()
        if len(row) != 3:
            raise OptionError("A diagnosis has three panels, so `ax` takes three axes, or None.")
    law = labelled(row[0], "Law of the residuals", "Fitted law, as a normal score", "Data less fitted law")
    spread = labelled(row[1], "Spread of the residuals", "Index, in tenths of the rows", "Spread, relative to the fit")
    moves = labelled(row[2], "Average effects", "In this fit's standard errors", "")
    if isinstance(curves, str):
        for ax in law, spread:
            _say(ax, "Not drawn for this model")
    else:
        for ax, curve, style, level in zip((law, spread), curves, ("-", "o-"), (0, 1), strict=True):
            ax.axhline(level, **GUIDE)
            _enveloped(ax, curve, style)
    if "fit" in effects and len(effects["fit"]):
        _effects(moves, effects, best)
    else:
        _say(moves, "This fit has no average effects")
    drawn: Figure = row[0].figure
    return drawn
