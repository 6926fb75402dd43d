"""Drukker (2002), Tables 1 to 4, and the power of the two forms of the test."""

import time
from dataclasses import replace

from harness import HOURS, MROZ, table
from matplotlib import pyplot

import tobitkit as tk

from .cells import beside, kept, published, rate_error, save, study

REPS, DRAWS, LEVELS = 2000, 500, (0.1, 0.05, 0.01)
LAWS, SIZES = ["normal", "t1", "t5", "chi2_1", "chi2_5", "mixture"], [100, 500, 1000]
OPG = [tk.Test("normality", method="opg")]


def design(law, n):
    return (
        tk.designs.drukker(n, errors=law)
        if n in SIZES
        else tk.designs.from_fit(tk.tobit(MROZ, HOURS), errors=law)
    )


def bootstrap_seconds():
    """The time of Tables 2 and 4 without the Mroz rows, and of R's loop just before and after."""
    from speed import r_seconds_a_drukker_fit

    before, start = r_seconds_a_drukker_fit(), time.perf_counter()
    for law in LAWS:
        for n in SIZES:
            study(design(law, n), OPG, reps=REPS, bootstrap=DRAWS)
    elapsed = time.perf_counter() - start
    return elapsed, (before + r_seconds_a_drukker_fit()) / 2


def with_fixed_regressors(law, seed):
    """The design at n = 100, on one draw of the regressors."""
    design = tk.designs.drukker(100, errors=law)
    regressors = design._process.core().draw(seed, 0)[0]["outcome"]
    held = [column.copy() for column in regressors.T]
    process = replace(design._process, recipe=("drukker", (100, law, held)))
    return replace(design, description=f"{design.description}, x held", _process=process)


def fixed_regressor_table():
    rows = []
    for law, level in ("chi2_1", 0.01), ("chi2_5", 0.05):
        studies = [
            study(with_fixed_regressors(law, seed), OPG, label=seed, reps=400, bootstrap=DRAWS)
            for seed in range(8)
        ]
        rates = sorted(found.rejection_rates([level]).iloc[0, 0] for found in studies)
        theirs = published("drukker", 4, law, 100, level)
        rows.append(
            [
                law,
                f"{level:.0%}",
                ", ".join(f"{100 * rate:.0f}" for rate in rates),
                f"{100 * theirs:.1f}",
            ]
        )
    return table(["errors", "level", "eight fixed draws of x", "paper"], rows)


def tables():
    elapsed, peer = kept(("drukker's time",), bootstrap_seconds)
    fits = len(LAWS) * len(SIZES) * REPS * (DRAWS + 1)
    yield (
        "drukker-time",
        (
            f"The {fits / 1e6:.0f} million fits of Tables 2 and 4 took {elapsed:.0f} s on both"
            f" cores. R's loop took {1e3 * peer:.2f} ms a fit on one core, so this is"
            f" {peer * fits / elapsed:.0f} times its rate, or {peer * fits / elapsed / 2:.0f} times"
            " that of two such loops.\n"
        ),
    )
    rows = []
    for law in LAWS:
        for n in [*SIZES, "Moffitt"]:
            cells = []
            for number, draws in (1, 0), (2, DRAWS):
                rates = (
                    study(design(law, n), OPG, reps=REPS, bootstrap=draws)
                    .rejection_rates(LEVELS)
                    .iloc[0]
                )
                for level, rate in rates.items():
                    theirs = published("drukker", number + 2 * (law != "normal"), law, n, level)
                    cells.append(
                        beside(rate, theirs, rate_error(rate, theirs, REPS) if n in SIZES else 1)
                    )
            rows.append([law, n if n in SIZES else "Mroz (Moffitt)", *cells])
    levels = [f"{kind} {level:.0%}" for kind in ("asymptotic", "bootstrap") for level in LEVELS]
    yield "drukker", table(["errors", "n", *levels], rows)
    yield "drukker-fixed", fixed_regressor_table()

    rows = []
    for law in LAWS:
        pairs = [
            [
                study(design(law, n), tests, reps=REPS, bootstrap=DRAWS)
                for tests in (OPG, ["normality"])
            ]
            for n in SIZES[:2]
        ]
        rows.append(
            [
                law,
                *(
                    f"{100 * s.rejection_rates([0.05]).iloc[0, 0]:.1f}"
                    for pair in pairs
                    for s in pair
                ),
            ]
        )
    yield (
        "forms",
        table(
            ["errors", *(f"`{form}`, n = {n}" for n in SIZES[:2] for form in ("opg", "expected"))],
            rows,
        ),
    )

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
    null, alternative = (
        study(design(law, 500), [*OPG, "normality"], reps=10_000) for law in ("normal", "t5")
    )
    null.plot_size_discrepancy(ax=left)
    alternative.plot_size_power(null, ax=right)
    save(figure, "drukker")
