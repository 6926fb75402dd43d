"""A design on the user's own regressors and estimates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import _core
from .._data.formula import quote, right_side, split
from .._data.sample import Sample
from .._errors import NotApplicableError, OptionError
from .._estimation import Engine, Estimation
from .._options import between
from .._post.testing import why_not_simulated
from .._types import Floats
from .design import Design, Fitted


def _columns(estimation: Estimation, sample: Sample, role: str) -> list[Floats]:
    design = sample.design(role).select(estimation.blocks[role].kept)
    return [design.dense_column(j) for j in range(len(design.names))]


def _estimated_log_scale(estimation: Estimation, sample: Sample, terms: str) -> Floats:
    """Log sigma as the user's data have it, if it is linear in these terms."""
    if estimation.family == "heckman":
        raise OptionError(
            "For a Heckman fit, give `scale` as slopes such as {'educ': 0.1}, or as one factor a"
            " row."
        )
    extra, binary = sample.extra_design(terms), estimation.family == "probit"
    arrays = sample.arrays()._replace(
        x=[*_columns(estimation, sample, "outcome")], second=[1.0, *extra.columns]
    )
    engine = Engine(sample, lambda _, job: _core.CensoredFit(arrays, binary, job), None)
    kept = [j - 1 for j in engine.core.kept[1][1:]]
    params = engine.core.estimates(sample.weighting, engine.job())[0]
    return extra.select(kept).times(params[len(params) - len(kept) :])


def _relative_scale(estimation: Estimation, sample: Sample, scale: Any) -> Floats:
    if isinstance(scale, str):
        logs = _estimated_log_scale(estimation, sample, right_side(scale, "scale"))
    elif isinstance(scale, Mapping):
        logs = np.zeros(sample.nrows)
        for name, slope in scale.items():
            logs += (
                between(f"scale[{name!r}]", slope, -np.inf, np.inf)
                * sample.table.numbers(str(name), "`scale`")[sample.positions]
            )
    else:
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


def _frame(sample: Sample) -> pd.DataFrame:
    names = [name for name in sample.table.names if name not in sample.table.repeated]
    columns = {
        name: pd.Series(sample.table.raw(name)).iloc[sample.positions].array for name in names
    }
    return pd.DataFrame(columns, index=sample.table.index[sample.positions])


def _plain_outcome(formula: str, sample: Sample, fallback: str) -> tuple[str, str]:
    """A column for the simulated outcome, and the formula with it on the left."""
    left, right = split(formula)
    name = left.strip("`") if left.strip("`") in sample.table else fallback
    return name, f"{quote(name)} ~ {right}"


def design_from(estimation: Estimation, errors: str, scale: Any) -> Design:
    family, facts = estimation.family, estimation.facts
    if family not in ("tobit", "probit", "heckman"):
        raise NotApplicableError(f"A design needs a Tobit, probit or Heckman fit, not {family}.")
    obstacle = why_not_simulated(estimation)
    if obstacle is not None or (
        family == "heckman" and abs(estimation.params[estimation.scalars["rho"]]) >= 1
    ):
        raise NotApplicableError(
            f"This fit cannot be simulated: {obstacle or 'rho is at the boundary'}."
        )
    if not estimation.sample.weighting.is_likelihood:
        raise NotApplicableError(
            "A fit with sampling weights or clusters does not say how its rows were drawn. Fit"
            " without `weights` and `cluster`."
        )
    sample = estimation.sample.expanded()
    truth = dict(zip(estimation.names, estimation.params.tolist(), strict=True))
    scalars = {name: float(estimation.params[place]) for name, place in estimation.scalars.items()}
    sigma = np.full(sample.nrows, scalars.get("sigma", 1.0))
    second = next(
        (_columns(estimation, sample, role) for role in estimation.blocks if role != "outcome"),
        None,
    )
    if second is not None and "scale" in estimation.blocks:
        sigma = np.exp(estimation.coefficients("scale") @ np.array(second))
        second = [np.ones(sample.nrows)] * (family == "probit") + second
    if scale is not None:
        sigma = sigma * _relative_scale(estimation, sample, scale)
        if not ((sigma > 0) & (sigma < 1e100)).all():
            raise OptionError(
                "`scale` must give every row a positive, finite sigma. Check it for missing or"
                " extreme values."
            )
        slopes = {
            name
            for role in estimation.blocks.keys() - {"scale"}
            for name in estimation.names[estimation.blocks[role].place]
        }
        truth = {name: value if name in slopes else np.nan for name, value in truth.items()}
    selection_slopes = estimation.coefficients("selection").tolist() if family == "heckman" else []
    fitted = Fitted(
        family,
        _columns(estimation, sample, "outcome"),
        estimation.coefficients("outcome").tolist(),
        sigma.tolist(),
        second,
        selection_slopes,
        scalars.get("rho", 0.0),
        *sample.bounds,
    )
    outcome, formula = _plain_outcome(facts["formula"], sample, "simulated_outcome")
    indicator, selection = (
        _plain_outcome(facts["selection"], sample, "simulated_selection")
        if family == "heckman"
        else ("", None)
    )
    description = (
        f"{facts['label']} fit of {sample.outcome_name}, n = {sample.nrows:,}, {errors} errors"
        + ", heteroskedastic" * (scale is not None)
    )
    return Design(
        description,
        sample.nrows,
        formula,
        selection,
        family,
        ("fitted", (fitted, errors)),
        truth,
        sample.bounds,
        (outcome, indicator),
        _frame(sample),
        "scale" in estimation.blocks,
    )
