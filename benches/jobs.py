"""The jobs that release.py times. Each must run on the release too.

A job is a function that makes its data and returns the call to time, which takes `threads`. To add
one, put `@job(name, target)` on such a function.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from harness import HOURS, INLF, MROZ
from scale import TERMS, tall

import tobitkit as tk

NO_SLOWER = 1 / 1.05
WAGE = "lwage ~ educ + exper + expersq"
SCALE = "~ educ + age + kidslt6"


class Job(NamedTuple):
    prepare: Callable
    # How many times as fast as the release it is to be.
    target: float
    # Whether `--scaling` times it on two threads.
    parallel: bool
    # Whether the builds compute the same thing, and so must agree.
    alike: bool


JOBS = {}


def job(name, target=NO_SLOWER, *, parallel=False, alike=True):
    def register(prepare):
        JOBS[name] = Job(prepare, target, parallel, alike)
        return prepare

    return register


def with_factor(rows, levels):
    data, rng = tall(rows), np.random.default_rng(1)
    group = rng.integers(0, levels, rows)
    index = data[TERMS.split(" + ")] @ np.linspace(-0.5, 0.5, 9) + rng.normal(0, 0.3, levels)[group]
    return data.assign(group=group, y=np.maximum(0.35 + index + rng.normal(size=rows), 0))


def normality(fit, reps=999):
    return partial(fit.test, "normality", reps=reps, seed=0)


def effects(fit):
    if "threads" in inspect.signature(fit.marginal_effects).parameters:
        return fit.marginal_effects
    return lambda threads: fit.marginal_effects()


@job("bootstrap.tobcm", 1.8, parallel=True)
def _():
    return partial(tk.tobcm, MROZ, HOURS, seed=0)


@job("bootstrap.probit", 1.8, parallel=True)
def _():
    return normality(tk.probit(MROZ, INLF))


@job("bootstrap.scale", 3, parallel=True)
def _():
    return normality(tk.tobit(MROZ, HOURS, scale=SCALE))


@job("bootstrap.large", 4, parallel=True)
def _():
    return normality(tk.tobit(tall(100_000), f"y ~ {TERMS}"), 199)


@job("bootstrap.weak_probit")
def _():
    return normality(tk.probit(MROZ, "inlf ~ educ + age"))


@job("bootstrap.heckman", parallel=True)
def _():
    return normality(tk.heckman(MROZ, WAGE, INLF))


@job("robust.hausman", 4, parallel=True)
def _():
    fits = tk.tobit(MROZ, HOURS), tk.bounded_influence(MROZ, HOURS)
    return partial(tk.hausman, *fits, reps=99, seed=0)


@job("robust.large", 3)
def _():
    return partial(tk.bounded_influence, tall(20_000), f"y ~ {TERMS}")


@job("large.tobit", 1.5)
def _():
    return partial(tk.tobit, tall(1_000_000), f"y ~ {TERMS}")


@job("large.factor", 15)
def _():
    return partial(tk.tobit, with_factor(50_000, 500), f"y ~ {TERMS} + C(group)")


@job("effects.large", 8)
def _():
    return effects(tk.tobit(tall(300_000), f"y ~ {TERMS}"))


@job("effects.factor", 30)
def _():
    return effects(tk.tobit(with_factor(20_000, 50), f"y ~ {TERMS} + C(group)"))


FITS = {
    "tobit": partial(tk.tobit, MROZ, HOURS),
    "tobit_scale": partial(tk.tobit, MROZ, HOURS, scale=SCALE),
    "probit": partial(tk.probit, MROZ, INLF),
    "probit_scale": partial(tk.probit, MROZ, INLF, scale="~ educ"),
    "twostep": partial(tk.heckman, MROZ, WAGE, INLF),
    "heckman_ml": partial(tk.heckman, MROZ, WAGE, INLF, method="ml"),
    "truncreg": partial(tk.truncreg, MROZ[MROZ.hours > 0], HOURS),
    "two_part": partial(tk.two_part, MROZ, HOURS),
    "bounded_influence": partial(tk.bounded_influence, MROZ, HOURS),
    "clad": partial(tk.clad, MROZ, HOURS),
    "scls": partial(tk.scls, MROZ, HOURS),
}
for model, call in FITS.items():
    job(f"fit.{model}", 1 / 1.5 if model == "truncreg" else NO_SLOWER)(lambda call=call: call)


def diagnosis(model):
    """Without the search for remedies, which the release did not make."""
    diagnose = FITS[model]().diagnose
    options = {"remedies": False} if "remedies" in inspect.signature(diagnose).parameters else {}
    return partial(diagnose, seed=0, **options)


for model in "tobit", "probit", "twostep":
    job(f"diagnose.{model}")(partial(diagnosis, model))


@job("diagnose.remedies", 1, alike=False)
def _():
    """The whole diagnosis, beside 25 of the release's tobcm."""
    diagnose = FITS["tobit"]().diagnose
    if "remedies" in inspect.signature(diagnose).parameters:
        return partial(diagnose, seed=0)
    return lambda threads: [tk.tobcm(MROZ, HOURS, seed=0, threads=threads) for _ in range(25)].pop()


@job("study.asymptotic")
def _():
    return partial(tk.monte_carlo, tk.designs.drukker(500), "normality", "ml", reps=500, seed=0)


@job("study.bootstrap", parallel=True)
def _():
    design, test = tk.designs.drukker(100), tk.Test("normality", method="opg")
    return partial(tk.monte_carlo, design, test, reps=50, bootstrap=499, seed=0)
