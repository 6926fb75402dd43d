"""Pfaffermayr (2014), Table 1 and Figures 1 to 4, and the corrected variance."""

import numpy as np
from harness import table
from matplotlib import pyplot
from scipy import stats

import tobitkit as tk

from .cells import PUBLISHED, beside, published, save, study

# The paper does not state its replications; its Kolmogorov-Smirnov band, 0.0096, is that of 20,000.
REPS, RHOS, EXPERIMENTS = 20_000, [-0.8, -0.4, 0.4, 0.8], [1, 2, 3, 4]
TESTS = [tk.Test("normality", method=method) for method in ("pseudo_score", "gmm")]
SIZES = np.arange(1, 151) / 1000


def pvalues(n, rho, dgp, experiment):
    # Experiment 4 only rescales the outcome's error, which cannot change the statistic.
    design = tk.designs.pfaffermayr(
        n, rho=rho, dgp=dgp, experiment=1 if experiment == 4 else experiment
    )
    return study(design, TESTS, reps=REPS).pvalues


def rates(column, sizes=SIZES):
    return np.searchsorted(np.sort(column.dropna()), sizes, "right") / column.count()


def error_moments(dgp, rho):
    """Averages over samples of 1,000 rows, each with its own draw of the regressors."""
    moments = []
    for seed in range(300):
        design = tk.designs.pfaffermayr(1000, rho=rho, dgp=dgp, regressor_seed=seed)
        core = design._process.core()
        (regressors, drawn), (z, slopes) = core.draw(seed, 0), core.selection
        errors = [
            drawn["latent_selection"] - z @ slopes,
            drawn["latent"] - regressors["outcome"] @ core.slopes,
        ]
        centred = [u - u.mean() for u in errors]
        moments.append(
            [
                (u**k).mean() / (u.var() ** (k / 2) if k > 2 else 1)
                for u in centred
                for k in (2, 3, 4)
            ]
        )
    return np.array(moments)


def table_1():
    cells, rows = PUBLISHED[PUBLISHED.paper == "pfaffermayr"], []
    columns = list(cells.column.unique())
    for dgp, rho in cells[["row", "n"]].drop_duplicates().to_numpy():
        moments = error_moments(int(dgp), float(rho))
        # The paper rounds to two decimals.
        errors = stats.sem(moments) + 0.005 / 3
        rows.append(
            [
                dgp,
                rho,
                *(
                    beside(m, published("pfaffermayr", 1, dgp, rho, c), e, 2, 1)
                    for m, e, c in zip(moments.mean(axis=0), errors, columns, strict=True)
                ),
            ]
        )
    return table(["DGP", "rho", *columns], rows)


def grid(titles, xlabel, ylabel):
    figure, axes = pyplot.subplots(
        4,
        len(titles),
        figsize=(3.4 * len(titles) + 0.5, 9.5),
        sharex=True,
        sharey=True,
        layout="constrained",
    )
    for experiment, row in zip(EXPERIMENTS, axes, strict=True):
        for title, ax in zip(titles, row, strict=True):
            ax.set_title(f"Experiment {experiment}, {title}", fontsize=10)
    figure.supxlabel(xlabel)
    figure.supylabel(ylabel)
    return figure, axes


def figure_1():
    figure, axes = grid(
        [f"n = {n}" for n in (500, 1000, 2000)], "Nominal size", "Rejection rate less nominal size"
    )
    for experiment, row in zip(EXPERIMENTS, axes, strict=True):
        for n, ax in zip((500, 1000, 2000), row, strict=True):
            ax.axhspan(-1.358 / REPS**0.5, 1.358 / REPS**0.5, color="0.9")
            for colour, rho in enumerate(RHOS):
                published_form, corrected = (
                    rates(column) - SIZES for _, column in pvalues(n, rho, 1, experiment).items()
                )
                ax.plot(SIZES, published_form, color=f"C{colour}", label=f"rho = {rho}")
                ax.plot(
                    SIZES,
                    corrected,
                    ":",
                    color=f"C{colour}",
                    label="gmm (dotted)" if rho == RHOS[-1] else None,
                )
    axes[0, -1].legend(fontsize=8, ncols=2)
    save(figure, "pfaffermayr-1")


def power_figure(number, dgps):
    figure, axes = grid([f"DGP {dgp}" for dgp in dgps], "Size", "Power of pseudo_score, n = 1000")
    for experiment, row in zip(EXPERIMENTS, axes, strict=True):
        for dgp, ax in zip(dgps, row, strict=True):
            ax.plot(SIZES, SIZES, color="0.5", linewidth=0.8)
            for rho in RHOS:
                cuts = np.quantile(pvalues(1000, rho, 1, experiment).iloc[:, 0].dropna(), SIZES)
                ax.plot(
                    SIZES,
                    rates(pvalues(1000, rho, dgp, experiment).iloc[:, 0], cuts),
                    label=f"rho = {rho}",
                )
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    save(figure, f"pfaffermayr-{number}")


def both_forms(n, rho, dgp, experiment):
    return " / ".join(
        f"{100 * rates(column, 0.05):.1f}" for _, column in pvalues(n, rho, dgp, experiment).items()
    )


def tables():
    yield "pfaffermayr-1", table_1()
    figure_1()
    header = [f"rho = {rho}" for rho in RHOS]
    rows = [
        [e, n, *(both_forms(n, rho, 1, e) for rho in RHOS)]
        for e in EXPERIMENTS[:3]
        for n in (500, 1000, 2000)
    ]
    yield "pfaffermayr-size", table(["experiment", "n", *header], rows)
    for number, dgps in (2, [2, 3]), (3, [4, 5]), (4, [6, 7]):
        power_figure(number, dgps)
    yield (
        "pfaffermayr-power",
        table(
            ["DGP", *header],
            [[dgp, *(both_forms(1000, rho, dgp, 1) for rho in RHOS)] for dgp in range(2, 8)],
        ),
    )
