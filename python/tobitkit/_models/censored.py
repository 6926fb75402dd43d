"""Tobit and probit."""

from typing import Any

from .. import _core
from .._data.reader import Reader
from .._data.sample import Sample
from .._data.weighting import Inference
from .._estimation import Engine
from .._fit import Fit
from .._job import Job
from .._post.test_result import TestResult
from .common import record


def _fit_tobit(sample: Sample, job: Job) -> _core.CensoredFit:
    return _core.CensoredFit(sample.arrays(), False, job)


def _fit_probit(sample: Sample, job: Job) -> _core.CensoredFit:
    return _core.CensoredFit(sample.arrays(constant_in_scale=True), True, job)


def tobit(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    scale: str | None = None,
    cov_type: str | None = None,
    cluster: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    small_sample: bool = True,
    threads: int | None = None,
) -> Fit:
    """Fit y = x'b + sigma e, with normal e, seen only between two limits (Tobin 1958).

    Stata's `tobit`; R's `AER::tobit`.

    Parameters
    ----------
    data
        A pandas or polars frame, or a mapping of arrays.
    formula
        Such as "hours ~ educ + I(age**2) + C(region)". It is code: never take one from a stranger.
    left, right
        A number, the name of a column with one limit a row, or None.
    scale
        A formula for log sigma, such as "~ educ + age".
    cov_type
        "oim" (the default), "opg", "robust" or "cluster".
    cluster, weights, freq_weights
        Columns. `weights` are sampling weights, and imply "robust".
    small_sample
        Apply Stata's factors: n / (n - 1) for "robust", G / (G - 1) for "cluster".
    threads
        None uses every core. The numbers do not depend on it.

    Examples
    --------
    >>> import tobitkit as tk
    >>> tk.tobit(tk.datasets.load("mroz"), "hours ~ educ + age").n_left
    325
    """
    inference = Inference(cov_type, cluster, weights, freq_weights, small_sample)
    reader = Reader(data, formula, inference)
    reader.add_scale(scale)
    sample, counts = reader.censored_sample(left, right)
    label = "Tobit" if scale is None else "Heteroskedastic Tobit"
    notes = ["No row is censored, so this is least squares."] * (
        scale is None and not sum(counts.values())
    )
    notes += ["The scale terms are coefficients of log sigma."] * (scale is not None)
    facts = {"label": label, "formula": formula, **counts}
    engine = Engine(sample.learn(), _fit_tobit, threads)
    return Fit(
        record(
            engine,
            "tobit",
            "ml",
            f"{label} regression",
            ["sigma"] * (scale is None),
            facts,
            notes=notes,
        )
    )


def probit(
    data: Any,
    formula: str,
    *,
    scale: str | None = None,
    cov_type: str | None = None,
    cluster: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    small_sample: bool = True,
    threads: int | None = None,
) -> Fit:
    """Fit P(y = 1) = Phi(x'b / sigma), where sigma is 1 unless `scale` models its logarithm.

    Stata's `probit` and `hetprobit`. The outcome may be 0/1, boolean or two labels. Perfect
    prediction raises `SeparationError`, which names the terms. The options are those of `tobit`.
    """
    inference = Inference(cov_type, cluster, weights, freq_weights, small_sample)
    reader = Reader(data, formula, inference)
    reader.add_scale(scale)
    reader.mask.require(reader.outcome.inputs())
    reader.require()
    weighting = reader.weighting()
    y, success = reader.outcome.binary(reader.mask.positions)
    sample = reader.sample(weighting, y).learn()
    label = "Probit" if scale is None else "Heteroskedastic probit"
    notes = [f"The model is for the probability that {sample.outcome_name} is {success}."]
    notes += ["The scale terms are coefficients of log sigma."] * (scale is not None)
    facts = {"label": label, "formula": formula, "n_positive": sample.count(y > 0)}
    return Fit(
        record(
            Engine(sample, _fit_probit, threads),
            "probit",
            "ml",
            f"{label} regression",
            [],
            facts,
            notes=notes,
        )
    )


def tobcm(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    reps: int = 999,
    seed: int | None = None,
    threads: int | None = None,
) -> TestResult:
    """Fit a Tobit and test its errors for normality, with the bootstrap of Drukker (2002).

    The statistic is n less the residual sum of squares from regressing ones on the scores and the
    third and fourth conditional moments. It equals `tobit(...).test("normality", method="opg")`,
    and the result's `fit` is the Tobit. Stata's `tobcm, pbs`, at any limits.

    Examples
    --------
    >>> import tobitkit as tk
    >>> formula = "hours ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"
    >>> round(tk.tobcm(tk.datasets.load("mroz"), formula).statistic, 4)
    5.627
    """
    fit = tobit(data, formula, left=left, right=right, threads=threads)
    return fit.test("normality", method="opg", reps=reps, seed=seed, threads=threads)
