"""Whether the quick bootstraps give the plain one's answers: `python benches/draws.py [section]`.

`rounding` refits the bootstrap's own samples from scratch in double precision, on random designs.
`large` does so on many rows, where the expected products come from a series.
`warp` sets the warp-speed bootstrap beside the full one, on Drukker's design.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from harness import duration, machine, table

import tobitkit as tk


def random_frame(rng, sizes):
    """Few rows or many, with outliers, rare dummies, and any strength and share of censoring."""
    rows = int(np.exp(rng.uniform(*np.log(sizes))))
    kinds = [
        lambda: rng.normal(size=rows),
        lambda: rng.lognormal(size=rows),
        lambda: rng.standard_t(3, rows),
        lambda: 1.0 * rng.integers(0, 4, rows),
        lambda: 1.0 * (rng.random(rows) < rng.choice([0.05, 0.5])),
    ]
    x = pd.DataFrame({f"x{j}": rng.choice(kinds)() for j in range(rng.integers(1, 7))})
    slopes = rng.normal(size=x.shape[1]) * rng.choice([0.1, 0.3, 1, 3]) / (x.std() + 1e-9)
    y = x @ slopes + rng.normal(size=rows)
    y -= y.quantile(rng.choice([0.02, 0.3, 0.6, 0.9]))
    group, weight = rng.integers(0, max(rows // 12, 15), rows), rng.lognormal(0, 0.5, rows)
    return x.assign(y=y, d=y > 0, group=group, weight=weight), " + ".join(x)


def random_fit(rng, sizes):
    data, terms = random_frame(rng, sizes)
    options = {"scale": "~ x0", "cluster": "group", "weights": "weight"}
    options = {name: value for name, value in options.items() if rng.random() < 0.25}
    if (data.y > 0).sum() < 40:
        # A fit from scratch starts from a constant sigma, for which a draw may have too few rows.
        options.pop("scale", None)
    if rng.random() < 0.35:
        return tk.probit(data, f"d ~ {terms}", **options)
    right = data.y[data.d].median() if rng.random() < 0.3 else None
    return tk.tobit(data, f"y ~ {terms}", right=right, **options)


def rounding(designs=300, reps=160, sizes=(40, 10_000)):
    errors, rounded, disagreements = [], [], []
    for seed in range(designs):
        rng = np.random.default_rng(seed)
        name = str(rng.choice(["normality", "skewness", "kurtosis", "heteroskedasticity"]))
        method = str(rng.choice(["expected", "opg", "robust"]))
        try:
            fit = random_fit(rng, sizes)
            result = fit.test(name, method=method, reps=reps, seed=seed)
            design, test = tk.designs.from_fit(fit), tk.Test(name, method=method)
            cold = tk.monte_carlo(design, test, reps=reps, seed=seed).statistics.iloc[:, 0]
        except tk.TobitkitError:
            continue
        # A draw in double precision is hardly ever a number that single precision can hold.
        draws, cold = result.draws, cold.dropna().to_numpy()
        is_rounded = draws == draws.astype(np.float32)
        rounded.append(is_rounded.mean())
        if not is_rounded.any():
            continue
        if len(cold) != len(draws):
            disagreements.append(seed)
            continue
        errors.extend(abs(draws / cold - 1)[is_rounded])
        if ((draws >= result.statistic) != (cold >= result.statistic))[is_rounded].any():
            disagreements.append(seed)
    header = ["designs", "draws rounded", "median error", "largest", "designs that disagree"]
    figures = [f"{np.mean(rounded):.0%}", f"{np.median(errors):.1e}", f"{max(errors):.1e}"]
    print(table(header, [[len(rounded), *figures, disagreements or "none"]]))
    return max(errors) < 1e-3 and not disagreements


def large():
    return rounding(150, 48, (20_000, 200_000))


def warp():
    test, rows, gaps = tk.Test("normality", method="opg"), [], []
    for n, errors in (100, "normal"), (500, "normal"), (100, "chi2_5"), (500, "t5"):
        row, rates = [n, errors], []
        for reps, bootstrap in (2000, 499), (20_000, "warp"):
            design, start = tk.designs.drukker(n, errors=errors), time.process_time()
            study = tk.monte_carlo(design, test, reps=reps, bootstrap=bootstrap, seed=reps)
            rate, error = (
                f(0.05).iloc[0, 0] for f in (study.rejection_rates, study.simulation_errors)
            )
            row += [f"{rate:.3f} ({error:.3f})", duration(time.process_time() - start)]
            rates.append((rate, error))
        rows.append(row)
        gaps.append(abs(rates[0][0] - rates[1][0]) / np.hypot(rates[0][1], rates[1][1]))
    print(table(["n", "errors", "2,000 x 499 draws", "time", "20,000 at warp speed", "time"], rows))
    return max(gaps) < 3


if __name__ == "__main__":
    warnings.simplefilter("ignore", tk.TobitkitWarning)
    sections = {section.__name__: section for section in (rounding, large, warp)}
    print(machine(), end="\n\n")
    passed = [sections[name]() for name in sys.argv[1:] or sections]
    sys.exit(not all(passed))
