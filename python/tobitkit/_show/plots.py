"""The plots, drawn from plain arrays. matplotlib is imported on first use."""

from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import OptionError, TobitkitError
from .._types import Floats, Mask

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GUIDE: dict[str, Any] = {"color": "0.4", "linewidth": 0.8}
_LINES = ("-", "--", "-.", ":")
# Davidson and MacKinnon's grid of nominal sizes.
_SIZES = np.arange(1, 151) / 1000


class MissingExtraError(TobitkitError, ImportError):
    """An optional dependency is not installed."""


def plain(text: object) -> str:
    return str(text).replace("$", r"\$")


def pyplot() -> ModuleType:
    try:
        return import_module("matplotlib.pyplot")
    except ImportError:
        raise MissingExtraError(
            "Plots need matplotlib. Install it, or tobitkit's `plot` extra."
        ) from None


def labelled(ax: "Axes | None", title: str, xlabel: str, ylabel: str) -> "Axes":
    if ax is None:
        ax = pyplot().subplots(figsize=(6.8, 4.2), layout="constrained")[1]
    elif isinstance(ax, np.ndarray) and ax.size == 1:
        ax = ax.item()
    if not hasattr(ax, "spines"):
        raise OptionError(
            f"`ax` must be one matplotlib Axes, not a {type(ax).__name__}. Of those that"
            " plt.subplots returns, pass one: axes[0]."
        )
    ax.set(title=plain(title), xlabel=plain(xlabel), ylabel=plain(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _thinned(count: int, most: int) -> slice:
    return slice(None, None, count // most + 1)


def null_law(
    ax: "Axes | None", title: str, statistic: float, df: int | None, draws: Floats, critical: float
) -> "Axes":
    from scipy import stats

    ax = labelled(ax, title, "Statistic", "Density")
    law = stats.norm() if df is None else stats.chi2(df)
    ends = [float(law.ppf(0.001)) if df is None else 0.0, float(law.ppf(0.999))]
    if len(draws):
        ends = [
            min(ends[0], float(np.quantile(draws, 0.005))),
            max(ends[1], float(np.quantile(draws, 0.99))),
        ]
    span = ends[1] - ends[0]
    # A statistic far out would squeeze the laws into a line, so it is marked at the edge.
    shown = min(max(statistic, ends[0] - span / 2), ends[1] + span / 2)
    grid = np.linspace(min(ends[0], shown), max(ends[1], shown) + span / 25, 401)
    density = law.pdf(grid[1:])
    top = float(density[4:].max())
    if len(draws):
        counts, edges = np.histogram(draws, bins=grid[::8])
        heights = counts / (len(draws) * np.diff(edges))
        ax.stairs(heights, edges, fill=True, alpha=0.45, label=f"Bootstrap, {len(draws):,} draws")
        top = max(top, float(heights.max()))
    ax.plot(
        grid[1:],
        density,
        color="black",
        label="Asymptotic " + ("N(0, 1)" if df is None else f"chi2({df})"),
    )
    if np.isfinite(critical):
        for sign, label in [(1, f"5% critical value, {critical:.3g}"), (-1, None)][
            : 1 + (df is None)
        ]:
            ax.axvline(sign * critical, linestyle="--", label=label, **GUIDE)
    ax.axvline(
        shown,
        color="C3",
        label=f"Observed, {statistic:.4g}" + " (off the scale)" * (shown != statistic),
    )
    ax.set_ylim(0, 1.3 * top)
    ax.legend(framealpha=0.95)
    return ax


def residual_law(
    ax: "Axes | None",
    points: Floats,
    shares: Floats,
    law: tuple[str, Callable[[Floats], Floats]],
    two_sided: bool,
) -> "Axes":
    """`law` is a name and a distribution function."""
    name, distribution = law
    ax = labelled(
        ax, f"Residuals against the {name} law", "Standardised residual", "Cumulative probability"
    )
    grid = np.union1d(
        np.linspace(min(points[0], -3), max(points[-1], 3), 400), np.linspace(-3, 3, 100)
    )
    step = _thinned(len(points), 5000)
    label = f"{'Turnbull' if two_sided else 'Kaplan-Meier'} estimate, allowing for censoring"
    ax.step(
        np.append(points[step], points[-1]),
        np.append(shares[step], shares[-1]),
        where="post",
        label=label,
    )
    ax.plot(
        grid,
        distribution(grid),
        color="black",
        linestyle="--",
        linewidth=1,
        label=f"Standard {name}",
    )
    ax.set_ylim(0, 1.2)
    ax.set_yticks(np.linspace(0, 1, 6))
    ax.legend(loc="upper left", frameon=False)
    return ax


def row_weights(
    ax: "Axes | None", title: str, weights: "pd.Series[float]", censored: Mask
) -> "Axes":
    ax = labelled(ax, title, "Row of the data", "Weight")
    values, rows = weights.to_numpy(), np.arange(len(weights))
    for mask, marker, label in (~censored, "o", "Uncensored"), (censored, "x", "Censored"):
        ax.plot(rows[mask], values[mask], marker, markersize=3.5, alpha=0.7, label=label)
    for row in np.argsort(values)[:5]:
        if values[row] < 1:
            ax.annotate(
                plain(weights.index[row]),
                (float(row), values[row]),
                xytext=(4, -3),
                textcoords="offset points",
                fontsize=8,
            )
    ax.set_ylim(-0.1, 1.05)
    ax.legend(loc="lower center", ncols=2, frameon=False)
    return ax


def fitted_curves(
    ax: "Axes | None", data: pd.DataFrame, grid: Floats, curves: Mapping[str, Floats], kind: str
) -> "Axes":
    x, y = data.columns
    ax = labelled(ax, f"Fitted curves ({kind}), other variables at their means", x, y)
    shown = data.iloc[_thinned(len(data), 20_000)]
    ax.plot(shown.iloc[:, 0], shown.iloc[:, 1], ".", color="0.65", markersize=3)
    lines = [
        ax.plot(grid, curve, _LINES[i % 4], linewidth=1.8)[0]
        for i, curve in enumerate(curves.values())
    ]
    ax.legend(lines, [plain(label) for label in curves])
    return ax


def effects(ax: "Axes | None", table: pd.DataFrame, title: str, label: str) -> "Axes":
    ax = labelled(ax, title, label, "")
    places = np.arange(len(table))[::-1]
    ax.axvline(0, **GUIDE)
    ax.hlines(places, table["lower"], table["upper"], color="C0")
    ax.plot(table["estimate"], places, "o", color="C0", markersize=4)
    ax.set_yticks(places, [plain(name) for name in table.index])
    ax.set_ylim(-0.6, len(table) - 0.4)
    return ax


def _rejections(pvalues: "pd.Series[float]", sizes: Floats) -> Floats:
    ordered = np.sort(pvalues.dropna().to_numpy())
    return np.searchsorted(ordered, sizes + 1e-12) / (len(ordered) or np.nan)


def size_discrepancy(ax: "Axes | None", title: str, pvalues: pd.DataFrame) -> "Axes":
    ax = labelled(ax, title, "Nominal size", "Rejection rate less nominal size")
    band = 1.358 / np.sqrt(max(pvalues.count().min(), 1))
    ax.axhspan(-band, band, color="0.9", label="5% Kolmogorov-Smirnov band")
    ax.axhline(0, **GUIDE)
    for i, (label, column) in enumerate(pvalues.items()):
        ax.plot(_SIZES, _rejections(column, _SIZES) - _SIZES, _LINES[i % 4], label=plain(label))
    ax.set_xlim(0, _SIZES[-1])
    ax.legend()
    return ax


def size_power(
    ax: "Axes | None",
    title: str,
    pairs: Iterable[tuple[str, "pd.Series[float]", "pd.Series[float]"]],
) -> "Axes":
    ax = labelled(ax, title, "Size (rejection rate under the null)", "Power")
    ax.plot([0, 1], [0, 1], **GUIDE)
    for i, (label, null, alternative) in enumerate(pairs):
        # At the null's own p-values, so that an oversized test is traced from size zero too.
        cuts = np.unique(null.dropna().to_numpy())
        sizes, powers = (
            np.searchsorted(np.sort(p.dropna().to_numpy()), cuts, "right") / max(p.count(), 1)
            for p in (null, alternative)
        )
        ax.plot(np.append(0, sizes), np.append(0, powers), _LINES[i % 4], label=plain(label))
    ax.set(xlim=(0, _SIZES[-1]), ylim=(0, 1.02))
    ax.legend()
    return ax
