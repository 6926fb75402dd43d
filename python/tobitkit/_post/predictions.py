"""Predictions and residuals."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _core
from .._data.table import Table
from .._errors import NotApplicableError
from .._estimation import Estimation, critical_value
from .._options import choice, flag
from .._types import Floats
from .predictor import Predictor


def predict(
    estimation: Estimation, newdata: Any, kind: object, interval: object, level: object
) -> Any:
    predictor, wants_errors, reach = (
        Predictor(estimation, kind),
        flag("interval", interval),
        critical_value(level),
    )
    table = estimation.sample.table if newdata is None else Table(newdata, "newdata")
    estimates, errors = (
        np.full(table.nrows, np.nan),
        np.full(table.nrows if wants_errors else 0, np.nan),
    )
    for block in predictor.blocks(table, predictor.usable_rows(table, own=newdata is None)):
        designs = predictor.designs(block.values, len(block.rows))
        for design in designs.values():
            design.require_finite()
        estimates[block.rows], parts = predictor.respond(designs, block.bounds)
        if wants_errors:
            gradients = np.zeros((len(block.rows), len(estimation.names)))
            for place, design, factors in parts:
                gradients[:, place] = design.dense() * factors[:, None]
            errors[block.rows] = predictor.std_errors(gradients)
    if not wants_errors:
        return pd.Series(estimates, index=table.index, name=predictor.kind)
    ends = np.array([estimates - reach * errors, estimates + reach * errors])
    lower, upper = ends.clip(0, 1) if predictor.kind == "probability" else ends
    return pd.DataFrame(
        {"estimate": estimates, "std_error": errors, "lower": lower, "upper": upper},
        index=table.index,
    )


def _fitted(estimation: Estimation, kind: str | None) -> Floats:
    values: Floats = predict(estimation, None, kind, False, 0.95).to_numpy()[
        estimation.sample.positions
    ]
    return values


def standardized_bounds(estimation: Estimation) -> tuple[Floats, Floats, Floats]:
    """For a censored normal model: each row's residual or bound over sigma, its side, and sigma."""
    sample = estimation.sample
    designs = {
        role: sample.design(role).select(block.kept) for role, block in estimation.blocks.items()
    }
    mean, log_sigma, _ = (
        np.asarray(index) for index in Predictor(estimation, None).indices(designs)
    )
    sigma = np.broadcast_to(np.exp(log_sigma), sample.nrows)
    if estimation.family == "probit":
        return -mean / sigma, 2 * sample.y - 1, sigma
    return (
        (sample.y - mean) / sigma,
        1.0 * (sample.y >= sample.bounds[1]) - (sample.y <= sample.bounds[0]),
        sigma,
    )


def residuals(estimation: Estimation, kind: object) -> "pd.Series[float]":
    kind = choice("kind", kind, ("generalized", "standardized", "response"))
    sample, family = estimation.sample, estimation.family
    if kind != "response" and family in ("tobit", "probit", "bounded_influence"):
        bound, sides, sigma = standardized_bounds(estimation)
        tail = [np.where(sides > 0, bound, -np.inf), np.where(sides < 0, bound, np.inf)]
        beyond = _core.respond("truncated_mean", sample.nrows, [0.0, 0.0, 0.0, *tail], 0.0)[0]
        return sample.on_index(
            np.where(sides == 0, bound, beyond) * (sigma if kind == "generalized" else 1.0), kind
        )
    if kind == "standardized":
        raise NotApplicableError(
            f"A {family} fit has no standardized residuals. Use 'generalized' or 'response'."
        )
    targets = {
        "heckman": "selected",
        "clad": "median",
        "scls": "median",
        "two_part": "uncensored" if kind == "generalized" else "observed",
    }
    fitted = _fitted(estimation, targets.get(family))
    values = sample.y - fitted
    if family == "scls" and kind == "generalized":
        room = np.abs(fitted - sample.bounds[sample.limits.sides == ["right"]])
        values = values.clip(-room, room)
    if sample.selected is not None and (family == "heckman" or kind == "generalized"):
        values = np.where(sample.selected > 0, values, np.nan)
    return sample.on_index(values, kind)
