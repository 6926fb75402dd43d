"""Tests that set two fits against each other."""

from typing import Any

import numpy as np

from .._data.design import Design
from .._data.limits import NEEDS_LIMITS
from .._errors import NotApplicableError
from .._estimate.answers import Finding, Inapplicable, Request
from .._estimate.engine import Engine
from .._estimate.model import AnyFit, Estimation, Front, estimation_of
from .._job import watched
from .._options import HAUSMAN_REPS, replications
from . import running
from .catalogue import look_up
from .restrictions import likelihood_ratio, spans
from .result import TestResult, result_of
from .survey import scheme_of, survey_of

# The default under clusters or sampling weights, where the asymptotic p-value can be poor.
_SURVEY_REPS = 199


def _require_same_sample(first: Estimation, second: Estimation) -> None:
    a, b = first.sample, second.sample
    if a.nrows != b.nrows:
        raise NotApplicableError(
            f"The fits use different rows ({a.nrows:,} and {b.nrows:,}). Drop the rows with missing"
            " values first, and fit both on the same frame."
        )
    pairs: list[tuple[Any, Any]] = [(a.y, b.y), *zip(a.bounds, b.bounds, strict=True)]
    if not a.limits.are_known and not b.limits.are_known:
        # Imputed limits may differ, and are no part of the likelihood.
        pairs[1:] = [(a.y == ours, b.y == theirs) for ours, theirs in pairs[1:]]
    pairs.append(
        (
            1.0 if a.weighting.values is None else a.weighting.values,
            1.0 if b.weighting.values is None else b.weighting.values,
        )
    )
    if not all(np.all(np.equal(*pair)) for pair in pairs):
        raise NotApplicableError(
            "The fits differ in their outcome, limits or weights. Fit both with the same ones."
        )


def contrast(
    fit: Estimation,
    request: Request,
    other: Engine,
    label: str,
    reps: int,
    seed: int | None,
    threads: object,
) -> Finding:
    """A Hausman test against another estimator's fit of the same rows."""
    engine, other = (each.unweighted() if reps else each for each in (fit.engine, other))
    survey = survey_of(fit, engine, threads)
    with watched("Bootstrap", reps, threads) as job:
        (verdict,), _ = engine.core.hausman(
            other.core, request.method, survey, reps, seed or 0, job
        )
    entry = request.entry._replace(title=f"{request.entry.title} against {label}")
    return Finding(
        request._replace(entry=entry),
        verdict,
        reps,
        seed,
        scheme=scheme_of(fit, survey, reps, engine),
    )


def hausman(
    tobit_fit: AnyFit,
    other_fit: Front,
    *,
    method: str | None = None,
    reps: int = HAUSMAN_REPS,
    seed: int | None = None,
    threads: int | None = None,
) -> TestResult[AnyFit]:
    """Test a Tobit by the distance of its coefficients from a robust fit's (Peracchi 1990).

    Parameters
    ----------
    other_fit
        From `bounded_influence`, `clad` or `scls`, with the same data, formula and limit.
    method
        How the variance of the difference is estimated: under the "model" (the default for bounded
        influence) or from the "sample" (for CLAD and SCLS).
    reps
        Draws of a parametric bootstrap, each of which refits both estimators. By default
        there are none, or 199 after `cluster` or `weights`.
    """
    tobit, other = estimation_of(tobit_fit), estimation_of(other_fit)
    default = other.model.hausman_method
    request = look_up(tobit.model, "hausman", default if method is None else method)
    if isinstance(request, Inapplicable) or default is None:
        raise NotApplicableError(
            "tk.hausman takes a Tobit with one limit and a constant scale first, and then a fit"
            " from tk.bounded_influence, tk.clad or tk.scls"
            f"{tobit.sample.idle_limit_advice()}."
        )
    if not tobit.sample.limits.are_known:
        raise NotApplicableError(f"A Hausman test {NEEDS_LIMITS}.")
    _require_same_sample(tobit, other)
    survey, groups = tobit.sample.weighting.survey, other.sample.weighting.survey.groups
    if groups is not None and (survey.groups is None or not np.array_equal(survey.groups, groups)):
        raise NotApplicableError("The fits differ in their clusters. Fit both with the same ones.")
    ours, theirs = tobit.design("outcome"), other.design("outcome")
    if ours.names != theirs.names or not all(
        np.array_equal(ours.dense_column(j), theirs.dense_column(j)) for j in range(len(ours.names))
    ):
        raise NotApplicableError(
            "The fits have different regressors. Give both the same formula and data."
        )
    draws = _SURVEY_REPS if reps is HAUSMAN_REPS and not survey.is_plain else replications(reps)
    used_seed = running.recorded_seed(seed, draws)
    finding = running.computed(
        contrast(tobit, request, other.engine, other.model.label, draws, used_seed, threads)
    )
    running.warn_of_failures([finding])
    return result_of(tobit_fit, finding)


def _why_not_nested(small: Estimation, large: Estimation) -> str | None:
    roles = large.model.nested_roles(large, small)
    if isinstance(roles, Inapplicable):
        return roles.reason
    for role in roles:
        wide = large.design(role)
        if role == "scale":
            wide = Design(["", *wide.names], [1.0, *wide.columns], wide.nrows)
        if not spans(wide, small.design(role)):
            return f"the second fit's {role} equation does not contain the first's"
    return (
        "the second fit must have more parameters than the first"
        if large.free <= small.free
        else None
    )


def lr_test(restricted: Front, full: AnyFit) -> TestResult[AnyFit]:
    """The likelihood-ratio test of a model against one that contains it, as Stata's `lrtest`.

    The two must have the same rows. A Tobit is contained in a truncated two-part model.
    """
    small, large = estimation_of(restricted), estimation_of(full)
    for estimation in small, large:
        if estimation.loglik is None:
            raise NotApplicableError(
                f"This fit ({estimation.model.title}) has no likelihood. Use wald_test() instead."
            )
        running.require_independent_rows(estimation, "A likelihood-ratio test")
    _require_same_sample(small, large)
    if reason := _why_not_nested(small, large):
        raise NotApplicableError(
            f"The fits are not nested: {reason}. Pass the restricted fit first and the full one"
            " second."
        )
    assert small.loglik is not None
    words = "the restricted model is right", "the full model fits better"
    return result_of(full, likelihood_ratio(large, small.loglik, large.free - small.free, *words))
