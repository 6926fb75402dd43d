"""intreg and heckprobit: `python benches/bands_and_selection.py [size] [coverage] [speed]`.

The section `speed` needs Debian's r-cran-survival and gretl.
"""

import sys

import numpy as np
import pandas as pd
from harness import agree, in_turns, machine, ratio_rows, run_gretl, run_r, seconds, table

import tobitkit as tk

ROWS, REPS, BOOTSTRAPPED, DRAWS = 1000, 4000, 2000, 19
TERMS = "x1 + x2 + x3 + x4"
BANDS, OUTCOME, SELECTION = f"lo + hi ~ {TERMS}", f"y ~ {TERMS}", f"s ~ {TERMS} + z"
CUTS = np.array([-np.inf, -1.0, -0.3, 0.3, 1.0, 1.8, np.inf])
TRUTH = {"Intercept": 0.2, "x1": 0.5, "x2": 0.0, "x3": 0.4, "x4": -0.3, "sigma": 1.0}


def regressors(rows, rng):
    data = pd.DataFrame(rng.normal(size=(rows, 5)), columns=["x1", "x2", "x3", "x4", "z"])
    return data, 0.2 + 0.5 * data.x1 + 0.4 * data.x3 - 0.3 * data.x4


def banded(rows, seed=0, law="normal"):
    rng = np.random.default_rng(seed)
    data, index = regressors(rows, rng)
    place = np.searchsorted(CUTS, index + getattr(rng, law)(size=rows))
    return data.assign(lo=CUTS[place - 1], hi=CUTS[place])


def bids(rows, seed):
    """Two questions a row, the second a step up or down from the first: there is no common grid."""
    rng = np.random.default_rng(seed)
    data, index = regressors(rows, rng)
    cuts = rng.choice([-0.7, 0.0, 0.4, 1.1], (rows, 1)) + np.array([-np.inf, -0.6, 0, 0.6, np.inf])
    place = (cuts < (index.to_numpy() + rng.normal(size=rows))[:, None]).sum(axis=1)
    return data.assign(lo=cuts[data.index, place - 1], hi=cuts[data.index, place])


def selected(rows, seed=0, rho=0.5):
    rng = np.random.default_rng(seed)
    data, index = regressors(rows, rng)
    u, e = rng.normal(size=(2, rows))
    s = 0.3 + 0.5 * data.x1 - 0.3 * data.x2 + 0.7 * data.z + u > 0
    return data.assign(y=1 * (index + rho * u + np.sqrt(1 - rho**2) * e > 0), s=1 * s)


def designs():
    data = banded(ROWS)
    logs = data.assign(lo=np.exp(data.lo), hi=np.exp(data.hi))
    fits = {
        "`intreg`, six bands": tk.intreg(data, BANDS),
        "The same, logistic": tk.intreg(banded(ROWS, law="logistic"), BANDS, errors="logistic"),
        "The same, `scale` and `log`": tk.intreg(logs, BANDS, scale="~ z", transform="log"),
        "`heckprobit`": tk.heckprobit(selected(ROWS), OUTCOME, SELECTION),
    }
    return {name: tk.designs.from_fit(fit) for name, fit in fits.items()}


def percent(share):
    return f"{100 * share:.1f}"


def size():
    """Each cell is the asymptotic p-value's rate, then the bootstrap's."""
    names, rows = ["distribution", "heteroskedasticity", "reset", "omitted"], []
    options = {
        name: {"variables": "x1:x3 + x2:x4" if name == "omitted" else None} for name in names
    }
    for label, design in designs().items():
        for part in ["", "selection."][: 1 + (design.selection is not None)]:
            tests = [tk.Test(part + name, **options[name]) for name in names[bool(part) :]]
            rates = [
                tk.monte_carlo(design, tests, reps=reps, bootstrap=draws, seed=1, threads=1)
                .rejection_rates(0.05)[0.05]
                .map(percent)
                for reps, draws in [(REPS, 0), (BOOTSTRAPPED, DRAWS)]
            ]
            cells = ["; ".join(pair) for pair in zip(*rates, strict=True)]
            rows.append(["Its selection equation", "", *cells] if part else [label, *cells])
    fits = (tk.intreg(bids(ROWS, seed), BANDS, threads=1) for seed in range(REPS))
    pvalues = np.array([[fit.test(name, **options[name]).pvalue for name in names] for fit in fits])
    rows.append(["`intreg`, no grid", *map(percent, (pvalues <= 0.05).mean(axis=0))])
    print(table(["", *(f"`{name}`" for name in names)], rows))


def coverage():
    """Of `conf_int`, which works in log sigma and atanh rho. A fit with no interval is a miss."""
    rows = []
    for label, design in designs().items():
        study = tk.monte_carlo(design, estimators="ml", reps=REPS, seed=2, threads=1)
        estimates, errors, truth = study.estimates["ml"], study.std_errors["ml"], design.truth
        distances = (estimates - truth) / errors
        if "sigma" in truth:
            distances["sigma"] = (
                np.log(estimates.sigma / truth.sigma) * estimates.sigma / errors.sigma
            )
        if "rho" in truth:
            rho = estimates.rho.where(errors.rho.notna())
            distances["rho"] = (np.arctanh(rho) - np.arctanh(truth.rho)) * (1 - rho**2) / errors.rho
        covered = (distances.abs() <= 1.959964).mean()
        rows.append([label, percent(covered.min()), percent(covered.max())])
    truth = pd.Series(TRUTH)
    intervals = (tk.intreg(bids(ROWS, seed), BANDS, threads=1).conf_int() for seed in range(REPS))
    covered = np.mean([truth.between(ends.lower, ends.upper) for ends in intervals], axis=0)
    rows.append(["`intreg`, no grid", percent(covered.min()), percent(covered.max())])
    print(table(["", "lowest over the parameters", "highest"], rows))


def speed():
    header, peer = ["", "time", "times faster than the peer"], "R, `survreg.fit` (the peer)"
    data = banded(1_000_000)[["lo", "hi", "x1", "x2", "x3", "x4"]]
    loglik = tk.intreg(data, BANDS).loglik

    def survreg():
        figures = run_r("large_bands", data)
        agree(loglik, figures["loglik"], 1e-9)
        return figures["seconds"]

    ours = {"`intreg`, 1,000,000 rows": lambda: seconds(lambda: tk.intreg(data, BANDS, threads=1))}
    print(table(header, ratio_rows(in_turns({peer: survreg} | ours, 3), peer)))

    pairs, peer = selected(100_000), "gretl, `biprobit` (the peer)"

    def heckprobit():
        return tk.heckprobit(pairs, OUTCOME, SELECTION, threads=1)

    def biprobit():
        # It sees the unselected rows' outcomes too, so the two agree only to sampling error.
        figures = run_gretl("biprobit", pairs)
        agree(heckprobit().rho, figures["rho"], 0.1)
        return figures["seconds"]

    ours = {"`heckprobit`, 100,000 rows": lambda: seconds(heckprobit)}
    print(table(header, ratio_rows(in_turns({peer: biprobit} | ours, 3), peer)))


if __name__ == "__main__":
    sections = {section.__name__: section for section in (size, coverage, speed)}
    print(machine())
    for name in sys.argv[1:] or sections:
        print(f"\n## {name}\n")
        sections[name]()
