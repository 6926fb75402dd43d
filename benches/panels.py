"""Random intercepts beside gretl and lme4: `python benches/panels.py [gretl] [lme4]`.

Needs Debian's gretl and r-cran-lme4. Each peer is run once, and takes up to several minutes.
"""

import os
import sys
import time

import numpy as np
import pandas as pd
from harness import duration, in_turns, machine, run_gretl, run_r, table

import tobitkit as tk

GROUPS, ROWS = 20_000, 10
NAMES = ["x1", "x2", "x3", "x4"]


def panel():
    rng = np.random.default_rng(0)
    x, group = rng.normal(size=(4, GROUPS * ROWS)), np.repeat(np.arange(GROUPS), ROWS)
    y = 0.2 + np.linspace(-0.5, 0.5, 4) @ x + rng.normal(size=GROUPS)[group]
    y += rng.normal(size=len(y))
    columns = dict(zip(NAMES, x, strict=True))
    return pd.DataFrame({"d": (y > 0).astype(int), **columns, "group": group + 1, "y": y.clip(0)})


def main(peers):
    data, fits = panel(), {}

    def timer(function, outcome):
        def timed():
            start = time.process_time()
            formula = f"{outcome} ~ {' + '.join(NAMES)}"
            fits[outcome] = function(data, formula, group="group", threads=1)
            return time.process_time() - start

        return timed

    ours = {
        "`panel_probit`": timer(tk.panel_probit, "d"),
        "`panel_tobit`": timer(tk.panel_tobit, "y"),
    }
    times = in_turns(ours, rounds=5)
    probit = times["`panel_probit`"]
    rows = [
        [f"{name}, {fits[outcome].points} points", duration(t), f"{t / probit:.3g}", ""]
        for (name, t), outcome in zip(times.items(), "dy", strict=True)
    ]
    runs = {
        "gretl": ("gretl, 32 points", lambda frame: run_gretl("panel_probit", frame)),
        "lme4": ("lme4, 16 points", lambda frame: run_r("panel", frame)),
    }
    for name, run in map(runs.get, peers):
        before = sum(os.times()[2:4])
        found = run(data.drop(columns="y"))
        # On a busy host the peer's clock counts its waiting too.
        found["seconds"] = min(found["seconds"], sum(os.times()[2:4]) - before)
        error = abs(found["sigma_u"] / fits["d"].sigma_u - 1)
        rows.append(
            [name, duration(found["seconds"]), f"{found['seconds'] / probit:.3g}", f"{error:.0e}"]
        )
    print(f"{GROUPS:,} groups of {ROWS}, one thread; {machine()}\n")
    print(table(["", "time", "beside `panel_probit`", "relative gap in `sigma_u`"], rows))


if __name__ == "__main__":
    main(sys.argv[1:] or ["gretl", "lme4"])
