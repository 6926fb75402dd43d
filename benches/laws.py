"""Tobits with t and logistic errors beside R's survreg: `python benches/laws.py`.

Needs Debian's r-cran-survival. survreg is given the true df, which we estimate.
"""

from functools import partial

import numpy as np
import pandas as pd
from harness import agree, duration, in_turns, machine, run_r, seconds, table

import tobitkit as tk

ROWS, NAMES = 100_000, [f"x{j}" for j in range(9)]
TARGETS = {"t": 3, "logistic": 10}


def sample(errors):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, len(NAMES)))
    e = rng.standard_t(4, ROWS) if errors == "t" else rng.logistic(size=ROWS)
    y = np.maximum(0.4 + x.sum(axis=1) / 3 + e, 0)
    return pd.DataFrame(np.column_stack([y, x]), columns=["y", *NAMES])


def row(errors):
    data = sample(errors)
    ours = partial(tk.tobit, data, f"y ~ {' + '.join(NAMES)}", errors=errors, threads=1)
    theirs = partial(run_r, f"large_{errors}", data)
    # Estimating df gains a point or two of log-likelihood.
    agree(ours().loglik, theirs()["loglik"], 3e-5 if errors == "t" else 1e-9)
    times = in_turns({"R": lambda: theirs()["seconds"], "ours": lambda: seconds(ours)}, 3)
    ratio = f"{times['R'] / times['ours']:.1f}"
    return [errors, duration(times["R"]), duration(times["ours"]), ratio, TARGETS[errors]]


if __name__ == "__main__":
    print(machine())
    header = ["`errors`", "`survreg`", "`tobit`, one thread", "times faster", "target"]
    print(table(header, map(row, TARGETS)))
