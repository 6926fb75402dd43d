"""The size of the Hausman and symmetry tests on survey data, and the coverage of robust intervals.

python benches/robust_size.py [size | coverage] [samples]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from harness import table
from scipy import stats

import tobitkit as tk

FORMULA, TRUTH = "y ~ x + z", np.array([0.5, 1, -0.5])
# Clusters, the rows in each, the errors' correlation within them, and whether there are weights.
DESIGNS = {
    "12 clusters of 50": (12, 50, 0.2, False),
    "30 of 20": (30, 20, 0.3, False),
    "60 of 10, weights": (60, 10, 0.3, True),
    "weights alone": (600, 1, 0, True),
}


def draw(clusters, size, correlation, weighted, seed):
    """Half the variance of x lies between clusters, and the weights depend on z."""
    rng = np.random.default_rng([clusters, seed])
    group = np.repeat(np.arange(clusters), size)

    def normals(share):
        own = rng.normal(size=len(group))
        return share**0.5 * rng.normal(size=clusters)[group] + (1 - share) ** 0.5 * own

    x, z = normals(0.5), normals(0)
    y = np.maximum(TRUTH[0] + TRUTH[1] * x + TRUTH[2] * z + normals(correlation), 0)
    options = {
        "cluster": group if size > 1 else None,
        "weights": np.exp(z / 2) if weighted else None,
    }
    return {"y": y, "x": x, "z": z}, options | {"threads": 1}


def size(design, samples):
    """The bootstrap's rate is by the warp-speed method: one draw a sample, and the draws pooled."""
    results = {"kw": [], "scls": [], "symmetry": []}
    for seed in range(samples):
        data, options = draw(*design, seed)
        tobit, scls = tk.tobit(data, FORMULA, **options), tk.scls(data, FORMULA, **options)
        for name, other in ("kw", tk.bounded_influence(data, FORMULA, **options)), ("scls", scls):
            test = tk.hausman(tobit, other, reps=1, seed=seed, threads=1)
            results[name].append([test.pvalue_asymptotic, test.statistic, *test.draws])
        results["symmetry"].append([scls.test("symmetry", threads=1).pvalue])
    rates = {}
    for name, rows in results.items():
        frame = pd.DataFrame(rows)
        if name != "symmetry":
            rates[f"{name}, bootstrap"] = (frame[1] > frame[2].quantile(0.95)).mean()
        rates[f"{name}, asymptotic"] = (frame[0] <= 0.05).mean()
    return rates


def covers(design, seed):
    """Of the slope of x."""
    data, options = draw(*design, seed)
    estimators = {"kw": tk.bounded_influence, "scls": tk.scls}
    estimators |= {f"quantile {q}": partial(tk.clad, quantile=q) for q in (0.25, 0.75, 0.9)}
    fits = {name: estimator(data, FORMULA, **options) for name, estimator in estimators.items()}
    reach = stats.norm.ppf(0.975)
    return {n: abs(f.params.x - TRUTH[1]) <= reach * f.std_errors.x for n, f in fits.items()}


def coverage(design, samples):
    return pd.DataFrame([covers(design, seed) for seed in range(samples)]).mean()


def report(measure, designs, samples):
    rates = {name: pd.Series(measure(design, samples)) for name, design in designs.items()}
    rows = [[name, *(f"{100 * rate:.1f}" for rate in row)] for name, row in rates.items()]
    print(table([f"% of {samples:,} samples", *next(iter(rates.values())).index], rows), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tk.TobitkitWarning)
    larger = {"1,000 independent rows": (1000, 1, 0, False)}
    for measure, designs, samples in (size, DESIGNS, 2000), (coverage, larger, 1000):
        if sys.argv[1:2] in ([], [measure.__name__]):
            report(measure, designs, int(sys.argv[2]) if len(sys.argv) > 2 else samples)
