"""Tests under clusters and weights: their size and power, and their cost.

python benches/surveys.py [tobit probit heckman truncreg sinh_arcsinh speed scale] [--samples 2000]
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
from harness import HOURS, INLF, MROZ, machine, peak_growth, table
from scipy import stats

import tobitkit as tk
from tobitkit._tests import running

ROWS = 600
# Any number of draws gives an exact size, if (1 + draws) / 20 is whole. Power needs more.
NULL_DRAWS, POWER_DRAWS = 19, 199


def shared(rng, groups, correlation):
    effects = rng.normal(size=groups.max() + 1)[groups]
    return correlation**0.5 * effects + (1 - correlation) ** 0.5 * rng.normal(size=len(groups))


def autoregressive(rng, groups):
    errors = rng.normal(size=(10, len(groups) // 10))
    for period in range(1, 10):
        errors[period] = 0.8 * errors[period - 1] + 0.6 * errors[period]
    return errors.T.ravel()


def t_copula(rng, groups):
    spread = np.sqrt(rng.chisquare(4, groups.max() + 1) / 4)[groups]
    return stats.norm.ppf(stats.t.cdf(shared(rng, groups, 0.3) / spread, 4))


def heavy(rng, groups):
    return stats.t.ppf(stats.norm.cdf(shared(rng, groups, 0.3)), 5) * 0.6**0.5


def even(clusters, rows=ROWS):
    return np.arange(rows) * clusters // rows


def draw(rng, groups, errors=0.3, steepness=0.0, on_x=False, oversample=None):
    """`errors` is a correlation or a function. `oversample` gives each row's chance, up to 4."""
    errors = errors if callable(errors) else partial(shared, correlation=errors)
    x, v, z = (shared(rng, groups, 0.5) for _ in range(3))
    first, second = errors(rng, groups), errors(rng, groups)
    y = np.maximum(0.5 + x + 0.5 * v + np.exp(steepness * x) * first, 0)
    amount = np.where(y > 0, 1 + x + z + 0.5 * first + 0.75**0.5 * second, np.nan)
    data = {"x": x, "v": v, "z": z, "y": y, "d": 1.0 * (y > 0), "amount": amount}
    options = {"cluster": groups} if groups.max() + 1 < len(groups) else {}
    if on_x:
        options["weights"] = np.exp(0.5 * x)
    if oversample:
        chance = oversample(y)
        rows = np.flatnonzero(4 * rng.random(len(y)) < chance)[:ROWS]
        return {k: column[rows] for k, column in data.items()}, {"weights": 1 / chance[rows]}
    return data, options


# From 3 rows to 61, evenly on a logarithmic scale.
UNEVEN = np.repeat(np.arange(30), np.round(3.25 * np.exp(np.arange(30) * 0.101)).astype(int))
POPULATION = np.arange(5 * ROWS)
DESIGNS = {
    "independent rows": {"groups": even(ROWS)},
    "30 clusters of 20, r = .3": {"groups": even(30)},
    "12 of 50, r = .2": {"groups": even(12), "errors": 0.2},
    "30 of uneven size, r = .3": {"groups": UNEVEN},
    "60 of 10, AR(1) at .8": {"groups": even(60), "errors": autoregressive},
    "60 of 10, t copula": {"groups": even(60), "errors": t_copula},
    "weights that depend on x": {"groups": even(ROWS), "on_x": True},
    "the same, in 60 clusters": {"groups": even(60), "on_x": True},
    "high y oversampled threefold": {"groups": POPULATION, "oversample": lambda y: 1 + 2 * (y > 2)},
    "zeros oversampled fourfold": {"groups": POPULATION, "oversample": lambda y: 1 + 3 * (y == 0)},
    "false: t5 errors, 60 of 10": {"groups": even(60), "errors": heavy},
    "false: sigma = exp(.15 x), 60 of 10": {"groups": even(60), "steepness": 0.15},
}
MODELS = {
    "tobit": lambda data, **options: tk.tobit(data, "y ~ x + v", **options),
    "probit": lambda data, **options: tk.probit(data, "d ~ x + v", **options),
    "heckman": lambda data, **options: tk.heckman(data, "amount ~ x + z", "d ~ x + v", **options),
    "truncreg": lambda data, **options: tk.truncreg(data, "y ~ x + v", **options),
    "sinh_arcsinh": lambda data, **options: MODELS["tobit"](data, errors="sinh_arcsinh", **options),
}
# A probit's RESET is its test of normality.
SHOWN = {
    "tobit": ["normality", "heteroskedasticity", "reset"],
    "probit": ["normality", "heteroskedasticity"],
    "heckman": ["normality"],
    "truncreg": ["distribution", "heteroskedasticity", "reset"],
    "sinh_arcsinh": ["distribution", "heteroskedasticity", "reset"],
}


def run_battery(fit, reps, seed=0, names=None):
    """The bootstrapped tests of `diagnose`, without the robust fits and the remedies."""
    estimation = fit._estimation
    requests = [running.request(estimation, name) for name in names or estimation.model.battery()]
    return running.run_battery(estimation, requests, reps, seed, 1).findings


def pooled_battery(observed, draws):
    """The rate at which the smallest p-value rejects, with all samples' draws as the null law."""
    ordered = np.sort(draws, axis=0).T

    def highest_rank(values):
        return np.max([np.searchsorted(*pair) for pair in zip(ordered, values.T, strict=True)], 0)

    return np.mean(highest_rank(observed) > np.quantile(highest_rank(draws), 0.95))


def rates(model, name, samples):
    rng = np.random.default_rng(list(DESIGNS).index(name))
    reps = POWER_DRAWS if name.startswith("false") else NULL_DRAWS
    rejected, observed, draws, flagged = [], [], [], []
    for seed in range(samples):
        data, options = draw(rng, **DESIGNS[name])
        try:
            findings = run_battery(MODELS[model](data, **options, threads=1), reps, seed)
        except tk.ConvergenceError:
            # A law's shape can run to a limit.
            continue
        pvalues = {finding.request.label: finding.pvalue for finding in findings}
        # Where the two-step rho is far out of range there is no statistic.
        if None in pvalues.values():
            continue
        rejected.append([pvalues[test] <= 0.05 for test in SHOWN[model]])
        observed.append([abs(finding.verdict["statistic"]) for finding in findings])
        flagged.append(findings[0].scheme.approximate)
        if not any(finding.failed for finding in findings):
            draws.append(np.abs([finding.draws[:NULL_DRAWS] for finding in findings]).T)
    battery = pooled_battery(np.array(observed), np.vstack(draws))
    shares = [*np.mean(rejected, axis=0), battery, np.mean(flagged)]
    if lost := samples - len(rejected):
        name += f" ({lost} untested)"
    return [name, *(f"{100 * share:.1f}" for share in shares)]


def size_and_power(model, samples):
    print(table([model, *SHOWN[model], "battery", "flagged"], []), end="")
    for name in DESIGNS:
        if model == "tobit" or not name.startswith("false"):
            print("| " + " | ".join(rates(model, name, samples)) + " |", flush=True)
    print()


def cpu_seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def speed():
    rng = np.random.default_rng(0)
    groups, weights = rng.permutation(len(MROZ)) % 75, np.exp(0.3 * rng.normal(size=len(MROZ)))
    surveys = [
        {},
        {"cluster": groups},
        {"weights": weights},
        {"cluster": groups, "weights": weights},
    ]
    models = {
        "Tobit": partial(tk.tobit, MROZ, HOURS),
        "probit": partial(tk.probit, MROZ, INLF),
        "Heckman": partial(tk.heckman, MROZ, "lwage ~ educ + exper + expersq", INLF),
    }
    rows = []
    for model, fit in models.items():
        for label, names in ("normality", ["normality"]), ("battery", None):
            calls = [partial(run_battery, fit(**options), 1999, 0, names) for options in surveys]
            plain, *others = np.min([[cpu_seconds(call) for call in calls] for _ in range(5)], 0)
            ratios = [f"{other / plain:.2f}" for other in others]
            rows.append([f"{model}, {label}", f"{1e6 * plain / 1999:.0f}", *ratios])
    print(table(["Mroz", "plain draw, µs", "75 clusters", "weights", "both"], rows))


def scale():
    rows = []
    for size in 250_000, 1_000_000:
        for clusters in 10, 100_000:
            rng = np.random.default_rng(0)
            data, options = draw(rng, rng.permutation(even(clusters, size)), on_x=True)
            options["weights"] = rng.permutation(options["weights"])
            call = partial(run_battery, MODELS["tobit"](data, **options), 19)
            memory, seconds = peak_growth(call), cpu_seconds(call)
            rows.append([f"{size:,}", f"{clusters:,}", f"{seconds:.2f}", f"{memory / 2**20:.0f}"])
    print(table(["rows", "clusters", "seconds", "MiB"], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*MODELS, "speed", "scale"])
    parser.add_argument("--samples", type=int, default=2000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tk.TobitkitWarning)
    print(machine(), end="\n\n")
    for part in arguments.parts:
        if part in MODELS:
            size_and_power(part, arguments.samples)
        else:
            {"speed": speed, "scale": scale}[part]()
