"""Estimators that survive outliers or errors that are not normal."""

import math
import numbers
from functools import partial
from typing import Any

from .. import _core
from .._data.reader import Reader
from .._data.sample import Sample
from .._errors import EstimationWarning, OptionError, warn
from .._estimation import Engine
from .._fit import Fit
from .._job import Job, watched
from .._options import MOST_REPS, between, choice, whole
from .common import record

LABELS = {"bi0": "BI0", "bi1": "BI1", "bi2": "BI2", "hk": "Hampel-Krasker", "kw": "Krasker-Welsch"}


def _fit(spec: tuple[str, str, float], seed: int, sample: Sample, job: Job) -> _core.RobustFit:
    return _core.RobustFit(sample.arrays(), spec, seed, job)


def bound_rule(rule: object, target: object) -> tuple[str, float]:
    rule = choice("rule", rule, ("model_weight", "sample_weight", "efficiency", "bound"))
    if rule != "bound":
        return rule, between("target", target, 0, 1)
    is_infinite = isinstance(target, numbers.Real) and float(target) == math.inf
    return rule, math.inf if is_infinite else between("target", target, 0, math.inf)


def _engine(
    data: Any,
    formula: str,
    left: Any,
    right: Any,
    spec: tuple[str, str, float],
    seed: object,
    threads: object,
) -> tuple[Engine, dict[str, Any]]:
    if (left is None) == (right is None):
        raise OptionError(
            "This estimator takes exactly one limit: `left`, or `right` with left=None. For two,"
            " use tk.tobit."
        )
    sample, counts = Reader(data, formula).censored_sample(left, right)
    engine = Engine(
        sample.learn(), partial(_fit, spec, whole("seed", seed, 0, 2**64 - 1)), threads, cost=1000
    )
    return engine, {"formula": formula, **counts, **engine.core.details}


def bounded_influence(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    estimator: str = "kw",
    rule: str = "model_weight",
    target: float = 0.95,
    threads: int | None = None,
) -> Fit:
    """Fit a Tobit so that no row can move the estimates far (Peracchi 1990).

    Each row's score is shrunk to a bounded norm, and corrected to keep the estimates consistent
    where the Tobit is right. The result has each row's `weights`, the `bound` and the `efficiency`.

    Parameters
    ----------
    estimator
        The norm: "kw" (Krasker-Welsch), "hk" (Hampel-Krasker), "bi0", "bi1" or "bi2". Only "kw" and
        "bi2" are free of the variables' units.
    rule, target
        The bound is set so that the mean weight under the model ("model_weight"), the mean weight
        in the sample ("sample_weight", the paper's), the "efficiency", or the "bound" itself equals
        `target`.
    """
    spec = (choice("estimator", estimator, LABELS), *bound_rule(rule, target))
    engine, facts = _engine(data, formula, left, right, spec, 0, threads)
    facts |= {"label": LABELS[estimator], "cov_type": "sandwich"}
    estimates, _ = engine.core.estimates(0, engine.job())
    title, notes = (
        f"Bounded-influence Tobit, {LABELS[estimator]}",
        [f"The bound follows the rule {rule} = {target:g}."],
    )
    return Fit(
        record(
            engine,
            "bounded_influence",
            estimator,
            title,
            ["sigma"],
            facts,
            notes=notes,
            estimates=estimates,
            covariance_label="sandwich",
        )
    )


def _powell(
    engine: Engine,
    facts: dict[str, Any],
    family: str,
    title: str,
    cov_type: str,
    reps: int,
    threads: object,
) -> Fit:
    width, active, cautions = len(engine.core.kept[0]), facts["n_active"], []
    with watched("Bootstrap", reps, threads) as job:
        estimates, draws = engine.core.estimates(reps * (active > width), job)
    if not (draws > 1 if reps else facts["identified"]):
        estimates[1].fill(math.nan)
        cautions.append(
            f"The estimate is not identified, or too tied for a covariance: {active:,} rows are"
            f" fitted beyond the limit, for {width} coefficients. There are no standard errors. Use"
            " fewer terms, or tk.tobit."
        )
    elif active < 10 * width:
        cautions.append(
            f"Only {active:,} of {engine.sample.nrows:,} rows are fitted beyond the limit, and"
            f" those alone identify the {width} coefficients. The estimates mean little; censoring"
            f" is too heavy for {family.upper()}."
        )
    if 1 < draws < 0.99 * reps:
        cautions.append(
            f"{reps - draws:,} of {reps:,} bootstrap samples could not be fitted, and are left out."
        )
    label = f"pairs bootstrap, {draws:,} draws" if reps else cov_type
    facts |= {"label": family.upper(), "cov_type": cov_type}
    estimation = record(
        engine,
        family,
        family,
        title,
        [],
        facts,
        notes=cautions,
        estimates=estimates,
        covariance_label=label,
    )
    for caution in cautions:
        warn(caution, EstimationWarning)
    return Fit(estimation)


def clad(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    cov_type: str = "kernel",
    reps: int | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Fit:
    """Minimise the sum of |y - max(left, x'b)|: censored least absolute deviations (Powell 1984).

    It needs only that the errors have median zero. The objective is not convex, so the search
    starts from about a hundred points; the summary says how many reached the best value.

    Parameters
    ----------
    cov_type
        "kernel", or "bootstrap" for a pairs bootstrap of `reps` draws (200 by default).
    seed
        Of the random starts and the bootstrap.
    """
    resampled = choice("cov_type", cov_type, ("kernel", "bootstrap")) == "bootstrap"
    if reps is not None and not resampled:
        raise OptionError(
            '`reps` counts the draws of cov_type="bootstrap". Ask for that, or leave it out.'
        )
    draws = whole("reps", 200 if reps is None else reps, 2, MOST_REPS // 100) * resampled
    engine, facts = _engine(data, formula, left, right, ("clad", "", 0.0), seed, threads)
    return _powell(
        engine, facts, "clad", "Censored least absolute deviations", cov_type, draws, threads
    )


def scls(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Fit:
    """Symmetrically censored least squares (Powell 1986).

    It needs only that the errors be symmetric, which `test("symmetry")` checks. `seed` sets the
    random starts.
    """
    engine, facts = _engine(data, formula, left, right, ("scls", "", 0.0), seed, threads)
    return _powell(
        engine, facts, "scls", "Symmetrically censored least squares", "sandwich", 0, threads
    )
