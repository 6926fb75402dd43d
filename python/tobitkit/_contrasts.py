"""Tests that set two fits against each other."""

import numpy as np

from ._errors import NotApplicableError, OptionError
from ._estimation import Estimation
from ._fit import Fit
from ._options import choice, replications
from ._post import restrictions, testing
from ._post.catalogue import HAUSMAN, default_hausman_method
from ._post.restrictions import kept_design, spans
from ._post.test_result import TestResult, warn_of_failures


def _estimations(*fits: object) -> list[Estimation]:
    for fit in fits:
        if not isinstance(fit, Fit):
            raise OptionError(f"Pass fits made by tobitkit, not a {type(fit).__name__}.")
    return [fit._estimation for fit in fits if isinstance(fit, Fit)]


def _require_same_sample(first: Estimation, second: Estimation) -> None:
    a, b = first.sample, second.sample
    if a.nrows != b.nrows:
        raise NotApplicableError(
            f"The fits use different rows ({a.nrows:,} and {b.nrows:,}). Drop the rows with missing"
            " values first, and fit both on the same frame."
        )
    pairs = [(a.y, b.y), *zip(a.bounds, b.bounds, strict=True)]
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


def hausman(
    tobit_fit: Fit,
    other_fit: Fit,
    *,
    method: str | None = None,
    reps: int = 0,
    seed: int | None = None,
    threads: int | None = None,
) -> TestResult:
    """Test a Tobit by the distance of its coefficients from a robust fit's (Peracchi 1990).

    Parameters
    ----------
    other_fit
        From `bounded_influence`, `clad` or `scls`, with the same data, formula and limit.
    method
        How the variance of the difference is estimated: under the "model" (the default for bounded
        influence) or from the "sample" (for CLAD and SCLS).
    reps
        Draws of a parametric bootstrap, each of which refits both estimators.
    """
    tobit, other = _estimations(tobit_fit, other_fit)
    if (
        tobit.family != "tobit"
        or "scale" in tobit.blocks
        or other.family not in ("bounded_influence", "clad", "scls")
    ):
        raise NotApplicableError(
            "tk.hausman takes a Tobit with a constant scale first, and then a fit from "
            "tk.bounded_influence, tk.clad or tk.scls."
        )
    testing.require_independent_rows(tobit, "A Hausman test")
    _require_same_sample(tobit, other)
    ours, theirs = kept_design(tobit, "outcome"), kept_design(other, "outcome")
    if ours.names != theirs.names or not all(
        np.array_equal(ours.dense_column(j), theirs.dense_column(j)) for j in range(len(ours.names))
    ):
        raise NotApplicableError(
            "The fits have different regressors. Give both the same formula and data."
        )
    form = (
        default_hausman_method(other.method)
        if method is None
        else choice("method", method, HAUSMAN.methods)
    )
    draws = replications(reps)
    result = testing.hausman(
        tobit_fit,
        other.engine.core,
        other.facts["label"],
        form,
        draws,
        testing.recorded_seed(seed, draws),
        threads,
    )
    warn_of_failures([result])
    return result


def _why_not_nested(small: Estimation, large: Estimation) -> str | None:
    if (small.family, large.family) == ("tobit", "two_part") and "scale" not in small.blocks:
        if reason := restrictions.why_tobit_is_not_nested(large, kept_design(small, "outcome")):
            return reason
        roles = ["outcome"]
    elif (small.family, small.method) != (large.family, large.method):
        return f"{small.title} is not a special case of {large.title}"
    else:
        roles = list(small.blocks)
    for role in roles:
        wide = kept_design(large, role)
        if role == "scale":
            wide = type(wide)(["", *wide.names], [1.0, *wide.columns], wide.nrows)
        if not spans(wide, kept_design(small, role)):
            return f"the second fit's {role} equation does not contain the first's"
    return (
        "the second fit must have more parameters than the first"
        if large.free <= small.free
        else None
    )


def lr_test(restricted: Fit, full: Fit) -> TestResult:
    """The likelihood-ratio test of a model against one that contains it, as Stata's `lrtest`.

    The two must have the same rows. A Tobit is contained in a truncated two-part model.
    """
    small, large = _estimations(restricted, full)
    for estimation in small, large:
        if estimation.loglik is None:
            raise NotApplicableError(
                f"This fit ({estimation.title}) has no likelihood. Use wald_test() instead."
            )
        testing.require_independent_rows(estimation, "A likelihood-ratio test")
    _require_same_sample(small, large)
    if reason := _why_not_nested(small, large):
        raise NotApplicableError(
            f"The fits are not nested: {reason}. Pass the restricted fit first and the full one"
            " second."
        )
    return restrictions.likelihood_ratio(
        full,
        restricted.loglik,
        large.free - small.free,
        "the restricted model is right",
        "the full model fits better",
    )
