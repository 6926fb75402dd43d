"""The steps that every model shares, from a frame to the record of its fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import (
    ConvergenceError,
    DataWarning,
    FormulaError,
    listing,
    warn,
)
from .._estimation import Block, Engine, Estimation
from .._types import Floats


def record(
    engine: Engine,
    family: str,
    method: str,
    title: str,
    scalars: Sequence[str],
    facts: dict[str, Any],
    *,
    notes: Sequence[str] = (),
    estimates: tuple[Floats, Floats] | None = None,
    covariance_label: str | None = None,
) -> Estimation:
    """Name the core's estimates, and say which columns it left out."""
    sample, core = engine.sample, engine.core
    params, cov = estimates or core.estimates(sample.weighting, engine.job())
    if not np.isfinite(params).all() or np.isinf(cov).any():
        raise ConvergenceError(
            "The estimates overflow. Rescale or centre the variables with extreme values."
        )
    names: list[str] = []
    omitted: list[str] = []
    blocks = {}
    for (role, equation), kept in zip(sample.equations.items(), core.kept, strict=True):
        prefix, columns = "" if role == "outcome" else f"{role}.", range(len(equation.names))
        if family == "probit" and role == "scale":
            # The core was given a constant in front, which has no parameter.
            kept = [j - (not equation.terms.intercept) for j in kept[1:]]
            columns = columns[equation.terms.intercept :]
        blocks[role] = Block(kept, slice(len(names), len(names) + len(kept)))
        names += [prefix + equation.names[j] for j in kept]
        omitted += [prefix + equation.names[j] for j in sorted(set(columns) - set(kept))]
        omitted += [prefix + level for level in equation.empty_levels]
    places = {scalar: len(names) + j for j, scalar in enumerate(scalars)}
    names += [f"/{scalar}" if scalar in names else scalar for scalar in scalars]
    if len(set(names)) < len(names):
        raise FormulaError(
            f"Two parameters would be called {next(n for n in names if names.count(n) > 1)!r}."
            " Rename that column."
        )
    if omitted:
        warn(f"Omitted as collinear with earlier terms, or empty: {listing(omitted)}.", DataWarning)
    loglik = getattr(core, "loglik", None)
    return Estimation(
        family,
        method,
        title,
        engine,
        names,
        params,
        cov,
        blocks,
        places,
        omitted,
        None if loglik is None else loglik * sample.weighting.unit,
        covariance_label or sample.weighting.describe(),
        facts,
        list(notes),
    )
