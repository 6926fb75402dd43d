"""How often the diagnosis names the true cause, and the size of the tests of every likelihood."""

import argparse
import warnings
from functools import partial

import faults
import numpy as np
import pandas as pd
from harness import table

import tobitkit as tk

TESTS = ["distribution", "heteroskedasticity", "reset", tk.Test("omitted", variables="a:b")]


def causes(samples):
    rows = []
    for fault, words in faults.FAULTS.items():
        found = [
            tk.tobit(faults.sample(fault, 1000, seed), faults.FORMULA).diagnose(reps=199, seed=seed)
            for seed in range(samples)
        ]
        first = [next(iter(diagnosis.remedies.index), None) for diagnosis in found]
        # A logistic law names the same cause as a t, with one parameter fewer.
        alike = {fault, "logistic"} if fault == "t" else {fault}
        shares = [
            [diagnosis.pvalue <= 0.05 for diagnosis in found],
            [name == fault for name in first],
            [name in alike for name in first],
        ]
        rows.append([words, *(f"{np.mean(share):.1%}" for share in shares)])
    header = [
        "the truth",
        "battery rejects",
        "ranked first, or left alone",
        "its cause named first",
    ]
    print(table(header, rows))


def latent(errors, n):
    rng = np.random.default_rng(0)
    a, b, c, z = rng.normal(size=(4, n))
    laws = {
        "normal": z,
        "logistic": 0.6 * rng.logistic(size=n),
        "t": rng.standard_t(4, n),
        "sinh_arcsinh": np.sinh((np.arcsinh(z) + 0.2) / 0.8),
    }
    return pd.DataFrame({"y": 1 + (a + b + c) / 2 + laws[errors], "a": a, "b": b, "c": c})


def true_models():
    """Fits to 300 rows, whose estimates are then the truth."""
    for errors in "normal", "logistic", "t", "sinh_arcsinh":
        data = latent(errors, 300)
        yield "tobit", errors, tk.tobit(data, faults.FORMULA, errors=errors)
        if errors in ("normal", "logistic"):
            yield "probit", errors, tk.probit(data, "I(y > 1) ~ a + b + c", errors=errors)
        positive = latent(errors, 600).query("y > 0").head(300)
        yield "truncreg", errors, tk.truncreg(positive, faults.FORMULA, errors=errors)
    data = latent("t", 300)
    noise = np.random.default_rng(1).standard_t(4, 300)
    data["seen"] = 0.3 + data.a + data.c + 0.3 * (data.y - 1) + noise > 0
    yield "heckman", "t", tk.heckman(data, "y ~ a + b", "seen ~ a + c", method="ml", errors="t")
    data = faults.sample("scale", 300, 0)
    yield "tobit, scale", "logistic", tk.tobit(data, faults.FORMULA, scale="~ a", errors="logistic")
    data = faults.sample(None, 300, 0).assign(y=lambda frame: np.exp(frame.y))
    yield "tobit, log", "normal", tk.tobit(data, faults.FORMULA, left=1, transform="log")
    for outcome, fault in {"truncated": "two_part", "lognormal": "lognormal"}.items():
        data = faults.sample(fault, 300, 0)
        yield f"two_part, {outcome}", "normal", tk.two_part(data, faults.FORMULA, outcome=outcome)


def sizes(samples, draws):
    rows = []
    for model, errors, fit in true_models():
        design = tk.designs.from_fit(fit)
        run = partial(tk.monte_carlo, design, tests=TESTS, reps=samples, seed=0)
        pvalues = run(bootstrap=draws).pvalues
        if pvalues.isna().mean().max() > 0.01:
            # Its draws fail as often, and fewer than 19 can never reject.
            pvalues = run(bootstrap=max(draws, 99)).pvalues
        rates = (pvalues <= 0.05).sum() / pvalues.count()
        rows.append(
            [
                model,
                errors,
                *(f"{100 * rate:.1f}" for rate in rates),
                samples - pvalues.count().min(),
            ]
        )
    header = ["model", "errors", "distribution", "heteroskedasticity", "reset", "omitted", "no fit"]
    print(table(header, rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["causes", "sizes"])
    parser.add_argument("--samples", type=int)
    parser.add_argument("--draws", type=int, default=19)
    options = parser.parse_args()
    warnings.simplefilter("ignore", tk.TobitkitWarning)
    if options.what == "causes":
        causes(options.samples or 400)
    else:
        sizes(options.samples or 2000, options.draws)
