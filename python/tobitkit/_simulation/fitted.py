"""A design on the user's own regressors and estimates."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from .._data.formula import quote, right_side, sides, summands
from .._data.limits import NEEDS_LIMITS
from .._data.sample import Arrays, Sample
from .._data.weighting import Weighting
from .._errors import NotApplicableError, OptionError
from .._estimate.model import Estimation
from .._options import between
from .._types import Floats
from .design import Design, Process


def _kept_arrays(fit: Estimation, sample: Sample) -> Arrays:
    arrays = sample.arrays()
    given = {"outcome": arrays.x, **arrays.others}
    kept = {role: [given[role][j] for j in block.kept] for role, block in fit.blocks.items()}
    return arrays._replace(x=kept.pop("outcome"), others=kept)


def _estimated_log_scale(fit: Estimation, sample: Sample, terms: str) -> Floats:
    """Log sigma as the user's data have it, if it is linear in these terms."""
    if not fit.call.takes("scale"):
        raise OptionError(
            f"For this fit ({fit.model.label}), give `scale` as slopes such as {{'educ': 0.1}}, or"
            " as one factor a row."
        )
    scaled = fit.refit(fit.call.changed(scale=f"~ {terms} + 1"))
    logs = scaled.design("scale").times(scaled.coefficients("scale"))
    return logs[np.searchsorted(fit.sample.positions, sample.positions)]


def _aligned(factors: "pd.Series[Any]", sample: Sample) -> "pd.Series[Any]":
    index = sample.table.index
    if factors.index.equals(index):
        return factors
    if not (
        factors.index.is_unique
        and index.is_unique
        and index[sample.positions].isin(factors.index).all()
    ):
        raise OptionError(
            "`scale` is a Series whose index does not match the data's row for row. Give it the"
            " data's index, or pass scale.to_numpy() if it is in the data's order."
        )
    return factors.reindex(index)


def _relative_scale(fit: Estimation, sample: Sample, scale: Any) -> Floats:
    if isinstance(scale, str):
        logs = _estimated_log_scale(fit, sample, right_side(scale, "scale"))
    elif isinstance(scale, Mapping):
        logs = np.zeros(sample.nrows)
        for name, slope in scale.items():
            logs += (
                between(f"scale[{name!r}]", slope, -np.inf, np.inf)
                * sample.table.numbers(str(name), "`scale`")[sample.positions]
            )
    else:
        if isinstance(scale, pd.Series):
            scale = _aligned(scale, sample)
        try:
            factors = np.asarray(scale, dtype=np.float64)
        except (TypeError, ValueError):
            factors = np.empty(())
        if factors.shape != (sample.table.nrows,):
            raise OptionError(
                "`scale` must be a formula such as '~ educ', slopes of log sigma such as {'educ':"
                f" 0.1}}, or a factor on sigma for each of the data's {sample.table.nrows:,} rows."
            )
        return factors[sample.positions]
    with np.errstate(over="ignore", invalid="ignore"):
        relative: Floats = np.exp(logs - logs.mean())
    return relative


def _plain_outcomes(fit: Estimation) -> tuple[dict[str, str], dict[str, str]]:
    """A column for each simulated outcome, and each formula with those on its left."""
    columns: dict[str, str] = {}
    formulas = {}
    for argument, group in groupby(fit.model.drawn(), lambda drawn: drawn.argument):
        outcomes, (left, right) = list(group), sides(fit.call.text(argument))
        names = [text.strip("`") for text in summands(left)]
        if len(set(names)) != len(outcomes) or not all(n and n in fit.sample.table for n in names):
            names = [drawn.fallback for drawn in outcomes]
        columns |= {drawn.key: name for drawn, name in zip(outcomes, names, strict=True)}
        formulas[argument] = f"{' + '.join(map(quote, names))} ~ {right}"
    return columns, formulas


def _correlation(given: object, clustered: bool) -> float | None:
    if given is None:
        return None
    if not clustered:
        raise OptionError(
            "`correlation` is that of the errors within clusters, so it needs a fit with `cluster`"
            " whose clusters hold several rows."
        )
    return 0.0 if given == 0 else between("correlation", given, 0, 1)


def design_from(fit: Estimation, errors: str | None, scale: Any, correlation: object) -> Design:
    """`errors` is None for the model's own law."""
    model = fit.model
    if obstacle := model.why_not_drawn(fit):
        raise NotApplicableError(f"This fit ({model.label}) cannot be simulated: {obstacle}.")
    if not fit.sample.limits.are_known:
        raise NotApplicableError(f"A design {NEEDS_LIMITS}.")
    sample, spread = fit.sample.expanded(), None
    truth = dict(zip(fit.names, fit.params.tolist(), strict=True))
    # An infinite df is no parameter of the normal law that is drawn from.
    truth = {name: value for name, value in truth.items() if np.isfinite(value)}
    law = errors or model.law.get("errors", "normal")
    description = f"{model.label} fit of {sample.outcome_name}, n = {sample.nrows:,}, {law} errors"
    if scale is not None:
        spread = _relative_scale(fit, sample, scale)
        if not ((spread > 0) & (spread < 1e100)).all():
            raise OptionError(
                "`scale` must give every row a positive, finite sigma. Check it for missing or"
                " extreme values."
            )
        slopes = {
            name
            for role in fit.blocks.keys() - {"scale"}
            for name in fit.names[fit.blocks[role].place]
        }
        truth = {name: value if name in slopes else np.nan for name, value in truth.items()}
        description += ", heteroskedastic"
    columns, formulas = _plain_outcomes(fit)
    survey = sample.weighting.survey
    dependence = survey, _correlation(correlation, survey.groups is not None)
    arrays = _kept_arrays(fit, sample)
    arguments = model.name, arrays, fit.engine.options, errors, spread, dependence
    weighting = Weighting() if survey.is_plain else sample.weighting
    recipe = "fitted", arguments
    process = Process(
        model, recipe, truth, sample.table.to_frame(sample.positions), columns, weighting=weighting
    )
    # The core refuses here, and not in the middle of a study, a model that it cannot draw.
    correlations = process.core().correlations
    if survey.groups is not None:
        values = " and ".join(f"{value:.3g}" for value in correlations)
        description += f", correlated {values} in {survey.groups.max() + 1:,} clusters"
    if survey.weighted:
        description += ", weighted"
    return Design(
        description, sample.nrows, formulas["formula"], formulas.get("selection"), process
    )
