"""Samples from y* = 0.4 + (a + b + c) / 2 + e, each with one fault, by the remedy that mends it."""

import numpy as np
import pandas as pd

FORMULA = "y ~ a + b + c"
FAULTS = {
    None: "a sound Tobit",
    "scale": "sigma = exp(0.3 a)",
    "squares": "0.2 (a^2 - 1) left out",
    "t": "t errors, 4 degrees of freedom",
    "sinh_arcsinh": "chi-squared(5) errors",
    "two_part": "Cragg's model",
    "lognormal": "lognormal amounts",
}


def sample(fault, n, seed):
    rng = np.random.default_rng([seed, list(FAULTS).index(fault)])
    a, b, c, e, u = rng.normal(size=(5, n))
    index = 0.4 + (a + b + c) / 2
    if fault in ("two_part", "lognormal"):
        amount = np.exp(index / 2 + 0.8 * e)
        if fault == "two_part":
            amount = index + 1 + e
            while (low := amount <= 0).any():
                amount[low] = index[low] + 1 + rng.normal(size=low.sum())
        y = np.where(0.3 + 0.7 * a - 0.3 * c + u > 0, amount, 0)
    else:
        errors = {
            None: e,
            "scale": np.exp(0.3 * a) * e,
            "squares": 0.2 * (a**2 - 1) + e,
            "t": rng.standard_t(4, n),
            "sinh_arcsinh": (rng.chisquare(5, n) - 5) / np.sqrt(10),
        }
        y = np.maximum(index + errors[fault], 0)
    return pd.DataFrame({"y": y, "a": a, "b": b, "c": c})
