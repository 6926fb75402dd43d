"""The time and memory of 50,000 absorbed levels on a million rows, beside the fit without them."""

import sys
from functools import partial

import numpy as np
from harness import duration, in_turns, machine, peak_growth, run_fresh, seconds, table
from jobs import with_factor
from scale import TERMS

import tobitkit as tk


def fits():
    data = with_factor(1_000_000, 50_000)
    data["d"] = (data.y > 0).astype(np.int8)
    return {
        (model.__name__, absorb): partial(model, data, f"{y} ~ {TERMS}", absorb=absorb, threads=1)
        for model, y in ((tk.tobit, "y"), (tk.probit, "d"))
        for absorb in (None, "group")
    }


if __name__ == "__main__":
    calls = fits()
    if sys.argv[1:]:
        print("bytes", peak_growth(list(calls.values())[int(sys.argv[1])]))
        sys.exit()
    times = in_turns({key: partial(seconds, call, 0) for key, call in calls.items()}, 3)
    memory = {key: run_fresh(__file__, place)["bytes"] for place, key in enumerate(calls)}
    rows = []
    for model in "tobit", "probit":
        plain, absorbed = (model, None), (model, "group")
        ratios = (f"{figures[absorbed] / figures[plain]:.2f}" for figures in (times, memory))
        rows.append(
            [model, duration(times[absorbed]), f"{memory[absorbed] / 2**20:.0f} MiB", *ratios]
        )
    print(
        machine(), table(["model", "time", "memory", "time ratio", "memory ratio"], rows), sep="\n"
    )
