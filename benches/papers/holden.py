"""Holden (2011), Tables 1 to 4, and the size of the same tests under the bootstrap."""

import numpy as np
from harness import table

import tobitkit as tk

from .cells import beside, published, rate_error, study

REPS, CONSTANTS, SIZES = 2500, [-1.28, -0.68, 0, 0.68, 1.28], [150, 300, 600]
TESTS = [tk.Test("heteroskedasticity", method=method) for method in ("expected", "opg", "ad")]
NAMES = {"probit": ["T1p", "T3p", "ADp"], "tobit": ["T1t", "T3t", "ADt"], "latent": ["Tlat"]}
# The paper fixed one draw of x and does not print it, so we run several.
DRAWS_OF_X = 5


def studies(model, n, beta0, a, draws=DRAWS_OF_X):
    designs = [
        tk.designs.holden(n, beta0=beta0, a=a, model=model, regressor_seed=seed)
        for seed in range(draws)
    ]
    return [
        study(design, TESTS[: len(NAMES[model])], label=i, reps=REPS)
        for i, design in enumerate(designs)
    ]


def spread(values, simulation_error):
    """Of one more draw of x, and its simulation, about the mean of ours."""
    return max(np.std(values, ddof=1), simulation_error) * np.sqrt(1 + 1 / DRAWS_OF_X)


def rate_table(number, a):
    rows = []
    for n in SIZES:
        for model, names in NAMES.items():
            rates = {
                beta0: np.array(
                    [s.rejection_rates([0.05])[0.05] for s in studies(model, n, beta0, a)]
                )
                for beta0 in CONSTANTS
            }
            for j, name in enumerate(names):
                cells = []
                for beta0, found in rates.items():
                    ours, theirs = found[:, j].mean(), published("holden", number, name, n, beta0)
                    cells.append(
                        beside(
                            ours,
                            theirs,
                            spread(found[:, j], rate_error(ours, theirs, REPS) / 2**0.5),
                        )
                    )
                rows.append([n, name, *cells])
    return table(["n", "test", *(f"beta0 = {beta0}" for beta0 in CONSTANTS)], rows)


def moment_table():
    rows = []
    for moment in "mean", "variance":
        for model, names in NAMES.items():
            statistics = {
                beta0: [s.statistics for s in studies(model, 150, beta0, 0)] for beta0 in CONSTANTS
            }
            for j, name in enumerate(names):
                cells = []
                for beta0, frames in statistics.items():
                    columns = [frame.iloc[:, j].dropna() for frame in frames]
                    terms = [
                        column if moment == "mean" else (column - column.mean()) ** 2
                        for column in columns
                    ]
                    values, error = (
                        [term.mean() for term in terms],
                        np.mean([term.sem() for term in terms]),
                    )
                    cells.append(
                        beside(
                            np.mean(values),
                            published("holden", 2, name, moment, beta0),
                            spread(values, error),
                            2,
                            1,
                        )
                    )
                rows.append([moment, name, *cells])
    return table(["", "test", *(f"beta0 = {beta0}" for beta0 in CONSTANTS)], rows)


def range_table():
    """The probit designs that hold the cells furthest from the paper's."""
    rows = []
    for number, a, n, beta0 in [
        (1, 0, 150, -1.28),
        (3, 0.2, 150, -0.68),
        (3, 0.2, 300, -1.28),
        (3, 0.2, 300, -0.68),
        (4, 0.4, 150, -1.28),
        (4, 0.4, 300, -1.28),
    ]:
        rates = 100 * np.array(
            [s.rejection_rates([0.05])[0.05] for s in studies("probit", n, beta0, a, 60)]
        )
        cells = [
            f"{ours.min():.1f} to {ours.max():.1f}"
            f" ({100 * published('holden', number, name, n, beta0):.1f})"
            for ours, name in zip(rates.T[1:], NAMES["probit"][1:], strict=True)
        ]
        rows.append([number, n, beta0, *cells])
    return table(["table", "n", "beta0", "T3p", "ADp"], rows)


def tables():
    for number, a in (1, 0), (3, 0.2), (4, 0.4):
        yield f"holden-{number}", rate_table(number, a)
    yield "holden-2", moment_table()
    yield "holden-range", range_table()
    rows = []
    for model in "probit", "tobit":
        found = [
            study(tk.designs.holden(150, beta0=beta0, model=model), TESTS, reps=REPS, bootstrap=99)
            for beta0 in CONSTANTS
        ]
        rows += [
            [name, *(f"{100 * s.rejection_rates([0.05]).iloc[j, 0]:.1f}" for s in found)]
            for j, name in enumerate(NAMES[model])
        ]
    yield "holden-bootstrap", table(["test", *(f"beta0 = {beta0}" for beta0 in CONSTANTS)], rows)
