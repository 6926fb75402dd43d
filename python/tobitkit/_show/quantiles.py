"""The plot of slopes over quantiles."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .plots import GUIDE, labelled, plain, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By quantile, a row a coefficient; None where the quantile is not identified.
_Tables = Mapping[float, pd.DataFrame | None]


def _draw(ax: "Axes", tables: _Tables, names: Sequence[str]) -> None:
    grid = np.array(list(tables))
    ax.axhline(0, **GUIDE)
    for name in names:
        estimate, lower, upper = (
            np.array(
                [np.nan if table is None else table.at[name, end] for table in tables.values()]
            )
            for end in ("estimate", "lower", "upper")
        )
        colour = ax.plot(grid, estimate, "o-", markersize=3.5, label=plain(name))[0].get_color()
        ax.fill_between(grid, lower, upper, color=colour, alpha=0.15, linewidth=0)
        ax.vlines(grid, lower, upper, color=colour, alpha=0.4, linewidth=1)
    if lost := [quantile for quantile, table in tables.items() if table is None]:
        low = [0.04] * len(lost)
        ax.plot(
            lost, low, "x", color="C3", transform=ax.get_xaxis_transform(), label="Not identified"
        )
    ax.set_xlim(0, 1)


def slopes_over_quantiles(
    ax: "Axes | None", title: str, tables: _Tables, names: Sequence[str]
) -> "Axes":
    """A panel for each name, of which the first is returned; or all of them on the given axes."""
    if ax is not None or len(names) == 1:
        ax = labelled(ax, title, "Quantile", "Coefficient")
        _draw(ax, tables, names)
        ax.legend()
        return ax
    columns = min(math.ceil(math.sqrt(len(names))), 4)
    rows = math.ceil(len(names) / columns)
    size = max(2.8 * columns, 6.8), 2.2 * rows + 0.9
    figure = pyplot().figure(figsize=size, layout="constrained")
    for place, name in enumerate(names, 1):
        lowest = place + columns > len(names)
        panel = labelled(figure.add_subplot(rows, columns, place), name, "Quantile" * lowest, "")
        _draw(panel, tables, [name])
    figure.suptitle(plain(title))
    first: Axes = figure.axes[0]
    if any(table is None for table in tables.values()):
        figure.legend(handles=first.lines[-1:], loc="outside lower right", frameon=False)
    return first
