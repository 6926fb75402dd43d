"""Endogenous regressors: `python benches/instruments.py [coverage] [several] [speed]`."""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from harness import duration, in_turns, machine, table

import tobitkit as tk

ROWS, REPS, TRUTH = 1000, 4000, 0.5
# The first stage's expected F, less one.
STRENGTHS = {"strong": 100, "weak": 2, "useless": 0}


def draw(rng, strength, endogenous):
    """Three instruments. The structural error has a variance of 1, and rho is 0.8 with a."""
    x, v, w, e, *z = rng.normal(size=(7, ROWS))
    slope = np.sqrt(strength / ROWS)
    a = 0.5 * x + slope * sum(z) + v
    b = np.sqrt(100 / ROWS) * (z[0] - z[1]) + w
    y = 0.3 + TRUTH * a - 0.5 * x + 0.8 * v + 0.6 * e + 0.3 * b * (endogenous > 1)
    return {"y": y.clip(0), "d": y > 0, "a": a, "b": b, "x": x, **dict(zip("pqr", z, strict=True))}


def coverage(endogenous=1, reps=REPS):
    warnings.simplefilter("ignore", tk.EstimationWarning)
    terms, rows = "a + b" if endogenous > 1 else "a", []
    for function, outcome in (tk.ivtobit, "y"), (tk.ivprobit, "d"):
        for number, (label, strength) in enumerate(STRENGTHS.items()):
            rng, hits = np.random.default_rng(number), np.zeros(2)
            for _ in range(reps):
                fit = function(
                    draw(rng, strength, endogenous),
                    f"{outcome} ~ {terms} + x",
                    f"{terms} ~ p + q + r",
                    method="twostep",
                    threads=1,
                )
                covers = any(low <= TRUTH <= high for low, high in fit.conf_set("a"))
                hits += covers, abs(fit.params["a"] - TRUTH) < 1.959964 * fit.std_errors["a"]
            rows.append([f"`{function.__name__}`", label, *(f"{h / reps:.1%}" for h in hits)])
    print(f"{reps:,} samples of {ROWS:,} rows, {endogenous} endogenous\n")
    print(table(["model", "instruments", "`conf_set`", "`conf_int`"], rows))


def several():
    coverage(2, 500)


def speed(rows=1_000_000):
    rng = np.random.default_rng(0)
    x, z, (v, e) = (
        rng.normal(size=(8, rows)),
        rng.normal(size=(3, rows)),
        rng.normal(size=(2, rows)),
    )
    a = 0.3 * x[0] + 0.3 * z.sum(axis=0) + v
    y = (0.35 + 0.5 * a + np.linspace(-0.5, 0.5, 8) @ x + 0.6 * v + 0.8 * e).clip(0)
    names = [f"x{j}" for j in range(8)]
    data = pd.DataFrame(dict(zip(["y", "a", *names, *"pqr"], [y, a, *x, *z], strict=True)))
    formula = f"y ~ a + {' + '.join(names)}"

    def timer(function, *arguments, **options):
        def timed():
            start = time.process_time()
            function(data, formula, *arguments, threads=1, **options)
            return time.process_time() - start

        return timed

    times = in_turns(
        {
            "`tobit`": timer(tk.tobit),
            "`ivtobit`, one instrument": timer(tk.ivtobit, "a ~ p"),
            "`ivtobit`, three": timer(tk.ivtobit, "a ~ p + q + r"),
            "the same in two steps": timer(tk.ivtobit, "a ~ p + q + r", method="twostep"),
        },
        rounds=5,
    )
    lines = [[name, duration(t), f"{t / times['`tobit`']:.2f}"] for name, t in times.items()]
    print(f"{rows:,} rows, 10 columns, one thread; {machine()}\n")
    print(table(["", "time", "beside `tobit`"], lines))


if __name__ == "__main__":
    for section in sys.argv[1:] or ["coverage", "several", "speed"]:
        {"coverage": coverage, "several": several, "speed": speed}[section]()
