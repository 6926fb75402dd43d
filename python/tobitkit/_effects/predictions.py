"""Predictions and residuals."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._data.table import Table
from .._errors import NotApplicableError
from .._estimate.answers import required
from .._estimate.model import Estimation
from .._estimate.record import critical_value
from .._options import choice, flag
from .._types import Floats
from .predictor import Block, Predictor, in_order


def predict(
    estimation: Estimation,
    newdata: Any,
    kind: object,
    interval: object,
    level: object,
    threads: object = None,
) -> "pd.Series[float] | pd.DataFrame":
    predictor, wants_errors, reach = (
        Predictor(estimation, kind),
        flag("interval", interval),
        critical_value(level),
    )
    if wants_errors:
        predictor.require_errors("An interval")
    table = estimation.sample.table if newdata is None else Table(newdata, "newdata")
    estimates, errors = (
        np.full(table.nrows, np.nan),
        np.full(table.nrows if wants_errors else 0, np.nan),
    )

    def fill(block: Block) -> None:
        designs = predictor.designs(block.values, len(block.rows))
        for design in designs.values():
            design.require_finite()
        estimates[block.rows], parts = predictor.respond(designs, block.bounds)
        if wants_errors:
            gradients = np.zeros((len(block.rows), len(estimation.names)))
            for place, design, factors in parts:
                gradients[:, place] += design.dense() * factors[:, None]
            errors[block.rows] = predictor.std_errors(gradients)

    rows = predictor.usable_rows(table, own=newdata is None)
    list(in_order(fill, predictor.blocks(table, rows), threads))
    if not wants_errors:
        return pd.Series(estimates, index=table.index, name=predictor.kind)
    ends = np.array([estimates - reach * errors, estimates + reach * errors])
    is_chance = required(estimation.model.kinds()[predictor.kind], "It").is_chance
    lower, upper = ends.clip(0, 1) if is_chance else ends
    return pd.DataFrame(
        {"estimate": estimates, "std_error": errors, "lower": lower, "upper": upper},
        index=table.index,
    )


def fitted_values(estimation: Estimation, kind: str | None) -> Floats:
    values = np.asarray(predict(estimation, None, kind, False, 0.95), dtype=np.float64)
    return values[estimation.sample.positions]


def residuals(estimation: Estimation, kind: object) -> "pd.Series[float]":
    kind = choice("kind", kind, ("generalized", "standardized", "response"))
    try:
        values = estimation.model.residuals(estimation, kind, partial(fitted_values, estimation))
    except NotApplicableError as error:
        raise NotApplicableError(
            f"Residuals of kind={kind!r} need a prediction, which `predict` refuses: {error}"
        ) from None
    return estimation.sample.on_index(required(values, f"kind={kind!r}"), kind)
