"""Millions of rows, a wide factor, and memory: `python benches/scale.py [section ...]`.

Needs Linux, Debian's r-cran-survival, statsmodels, and about 4 GiB of memory. In the section
`factor`, R takes several minutes.
"""

import statistics
import sys

import numpy as np
import pandas as pd
from harness import (
    HOURS,
    MROZ,
    agree,
    duration,
    in_turns,
    machine,
    peak_growth,
    ratio_rows,
    run_fresh,
    run_r,
    seconds,
    table,
)

import tobitkit as tk

NAMES = [f"x{j}" for j in range(1, 10)]
TERMS = " + ".join(NAMES)


def tall(rows):
    """Ten columns with the intercept, and 40% of the rows censored."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(9, rows))
    y = np.maximum(0.35 + np.linspace(-0.5, 0.5, 9) @ x + rng.normal(size=rows), 0)
    return pd.DataFrame({"y": y, **dict(zip(NAMES, x, strict=True)), "d": (y > 0).astype(float)})


def wide():
    rng = np.random.default_rng(0)
    x, group = rng.normal(size=100_000), rng.integers(0, 500, 100_000)
    y = np.maximum(0.5 + x + rng.normal(0, 0.3, 500)[group] + rng.normal(size=100_000), 0)
    return pd.DataFrame({"y": y, "x": x, "group": group})


def call(task, size):
    """The call to measure, on data that are made beforehand."""
    if task == "bootstrap":
        return lambda: tk.tobcm(MROZ, HOURS, reps=size, threads=2)
    if task == "study":
        return lambda: tk.monte_carlo(tk.designs.drukker(100), reps=size, threads=2)
    data = wide() if task == "wide" else tall(size)
    if task == "effects":
        return tk.tobit(data, f"y ~ {TERMS}").marginal_effects
    formulas = {"wide": "y ~ x + C(group)", "tobit": f"y ~ {TERMS}", "probit": f"d ~ {TERMS}"}
    return lambda: (tk.probit if task == "probit" else tk.tobit)(data, formulas[task], threads=2)


def measure(task, size):
    # Loads the code first, so that it is not counted as working memory.
    tk.monte_carlo(tk.designs.from_fit(tk.tobcm(MROZ, HOURS + " + C(city)").fit), reps=2)
    work, times = call(task, size), []
    print("bytes", peak_growth(lambda: times.append(seconds(work, 0))))
    times += [seconds(work, 0) for _ in range(4 if task in ("tobit", "probit") else 0)]
    print("seconds", statistics.median(times))


def beside_peers():
    import statsmodels.api as sm

    data = tall(1_000_000)
    x, found = sm.add_constant(data[NAMES]), {}

    def survreg():
        found.update(run_r("large", data.drop(columns="d"), threads=2))
        return found["seconds"]

    def statsmodels():
        found["loglik"] = sm.Probit(data.d, x).fit(disp=0).llf

    tobit, probit = (
        (lambda: tk.tobit(data, f"y ~ {TERMS}", threads=2)),
        (lambda: tk.probit(data, f"d ~ {TERMS}", threads=2)),
    )
    pairs = [
        {"R, `survreg.fit` (the peer)": survreg, "`tobit`": lambda: seconds(tobit, 1)},
        {
            "statsmodels, `Probit` (the peer)": lambda: seconds(statsmodels),
            "`probit`": lambda: seconds(probit, 1),
        },
    ]
    rows = [row for pair in pairs for row in ratio_rows(in_turns(pair, 3), next(iter(pair)))]
    agree(tobit().sigma, found["sigma"])
    agree(probit().loglik, found["loglik"], 1e-10)
    print(table(["1,000,000 rows", "time", "times faster than the peer"], rows))


def growth():
    rows = []
    for task, size, width in [
        *((t, n, 10) for t in ("tobit", "probit") for n in (10**6, 10**7)),
        ("effects", 10**6, 10),
        ("wide", 10**5, 501),
    ]:
        found = run_fresh(__file__, task, size)
        rows.append(
            [
                task,
                f"{size:,}",
                duration(found["seconds"]),
                f"{found['bytes'] / 2**20:,.0f} MiB",
                f"{found['bytes'] / (8 * size * width):.2f}",
            ]
        )
    print(table(["", "rows", "time", "peak memory added", "times the design"], rows))
    rows = [
        [task, f"{size:,}", f"{run_fresh(__file__, task, size)['bytes'] / 2**20:.1f} MiB"]
        for task in ("bootstrap", "study")
        for size in (2000, 200_000)
    ]
    print(table(["", "replications", "peak memory added"], rows))


def factor():
    data, fits = wide(), []
    peer = run_r("factor", data, threads=2)
    times = {
        "R, `survreg` (the peer)": peer["seconds"],
        "`tobit`": seconds(lambda: fits.append(tk.tobit(data, "y ~ x + C(group)", threads=2))),
    }
    agree(fits[0].sigma, peer["sigma"])
    print(
        table(
            ["500 levels, 100,000 rows", "time", "times faster than the peer"],
            ratio_rows(times, next(iter(times))),
        )
    )


if __name__ == "__main__":
    sections = {section.__name__: section for section in (beside_peers, growth, factor)}
    if sys.argv[1:] and sys.argv[1] not in sections:
        measure(sys.argv[1], int(sys.argv[2]))
    else:
        print(machine())
        for name in sys.argv[1:] or sections:
            sections[name]()
