"""Formulas, data and helpers that several test files share."""

import contextlib
import json
import os
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tobitkit as tk

REGRESSORS = ["nwifeinc", "educ", "exper", "expersq", "age", "kidslt6", "kidsge6"]
TERMS = " + ".join(REGRESSORS)
HOURS, INLF, WAGE = f"hours ~ {TERMS}", f"inlf ~ {TERMS}", "lwage ~ educ + exper + expersq"

# y in whole units, and open below zero.
BANDS = "I(np.where(y > 0, np.ceil(y) - 1, -np.inf)) + np.ceil(y)"

# Every model, as a function of the data and a right side. Each needs the columns y, d and z.
MODELS = {
    "tobit": lambda data, terms, **options: tk.tobit(data, f"y ~ {terms}", **options),
    "hettobit": lambda data, terms, **options: tk.tobit(
        data, f"y ~ {terms}", scale="~ z", **options
    ),
    "probit": lambda data, terms, **options: tk.probit(data, f"d ~ {terms}", **options),
    "hetprobit": lambda data, terms, **options: tk.probit(
        data, f"d ~ {terms}", scale="~ z", **options
    ),
    "twostep": lambda data, terms, **options: tk.heckman(
        data, f"w ~ {terms}", f"d ~ z + {terms}", **options
    ),
    "heckman_ml": lambda data, terms, **options: tk.heckman(
        data, f"w ~ {terms}", f"d ~ z + {terms}", method="ml", **options
    ),
    "truncreg": lambda data, terms, **options: tk.truncreg(data, f"y ~ {terms}", **options),
    "two_part": lambda data, terms, **options: tk.two_part(data, f"y ~ {terms}", **options),
    "lognormal": lambda data, terms, **options: tk.two_part(
        data, f"y ~ {terms}", outcome="lognormal", **options
    ),
    "ivtobit": lambda data, terms, **options: tk.ivtobit(
        data, f"y ~ {terms} + z", "z ~ lever", **options
    ),
    "ivprobit": lambda data, terms, **options: tk.ivprobit(
        data, f"d ~ {terms} + z", "z ~ lever + I(lever**3)", **options
    ),
    "panel_tobit": lambda data, terms, **options: tk.panel_tobit(
        data, f"y ~ {terms}", group="firm", **options
    ),
    "panel_probit": lambda data, terms, **options: tk.panel_probit(
        data, f"d ~ {terms}", group="firm", mundlak=True, **options
    ),
    "intreg": lambda data, terms, **options: tk.intreg(data, f"{BANDS} ~ {terms}", **options),
    "heckprobit": lambda data, terms, **options: tk.heckprobit(
        data, f"I(w > 1.2) ~ {terms}", f"d ~ z + {terms}", **options
    ),
    "kw": lambda data, terms, **options: tk.bounded_influence(data, f"y ~ {terms}", **options),
    "clad": lambda data, terms, **options: tk.clad(data, f"y ~ {terms}", **options),
    "scls": lambda data, terms, **options: tk.scls(data, f"y ~ {terms}", **options),
}
ROBUST = ["kw", "clad", "scls"]
# These need the columns lever and firm too, and their own files test their weights and clusters.
FURTHER = ["ivtobit", "ivprobit", "panel_tobit", "panel_probit"]
WEIGHTED = [name for name in MODELS if name not in ROBUST + FURTHER]
WITH_LIMITS = [
    "tobit",
    "hettobit",
    "truncreg",
    "two_part",
    "lognormal",
    "ivtobit",
    "panel_tobit",
    *ROBUST,
]


def simulated(n=400, seed=0):
    """y is censored at zero, d says where it is not, and w is seen only there."""
    rng = np.random.default_rng(seed)
    x, z, u, e = rng.normal(size=(4, n))
    age, group = rng.integers(20, 60, n), rng.choice(["north", "south", "west"], n)
    y = np.maximum(0.8 + x + 0.8 * z + 0.02 * (age - 40) + u, 0)
    w = np.where(y > 0, 1 + 0.5 * x + 0.4 * u + e, np.nan)
    return pd.DataFrame(
        {"y": y, "d": (y > 0).astype(int), "w": w, "x": x, "z": z, "age": age, "group": group}
    ).assign(
        lever=z + rng.normal(size=n), firm=(z + u + rng.normal(size=n)).argsort().argsort() // 5
    )


def close(actual, expected, rtol=1e-7, atol=0.0):
    np.testing.assert_allclose(
        np.asarray(actual, float), np.asarray(expected, float), rtol, atol, equal_nan=False
    )


def same_fit(actual, expected, rtol=1e-7):
    close(actual.params, expected.params, rtol)
    close(actual.std_errors, expected.std_errors, rtol)


@contextlib.contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tk.TobitkitWarning)
        yield


def run_python(code, **environment):
    result = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        capture_output=True,
        text=True,
        timeout=180,
        env=os.environ | environment,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def extended_cases(topic):
    """Those of TOBITKIT_REFERENCE's folder extended/, if it is set."""
    folder = os.environ.get("TOBITKIT_REFERENCE")
    cases = json.loads(Path(folder, "extended", f"{topic}.json").read_text()) if folder else []
    return [pytest.param(case, id=case["id"]) for case in cases]


def matches_case(case):
    data = pd.read_csv(Path(os.environ["TOBITKIT_REFERENCE"], "data", f"{case['data']}.csv"))
    fit = getattr(tk, case["function"])(data, *case["args"], **case["kwargs"])
    assert list(fit.params.index) == list(case["params"])
    close(fit.params, list(case["params"].values()), case["rtol"])
    close(fit.std_errors, list(case["std_errors"].values()), case["rtol"])
    close(fit.loglik, case["loglik"], 1e-10)
    return fit
