"""From the core's fit to its record."""

from dataclasses import replace

import numpy as np

from .._errors import (
    ConvergenceError,
    DataWarning,
    EstimationWarning,
    FormulaError,
    count,
    listing,
    warn,
)
from .._job import Job
from .call import Call
from .engine import Engine
from .leverage import scale_cautions
from .model import Estimation, Model
from .record import Block


def estimate(model: Model, call: Call, engine: Engine, job: Job | None = None) -> Estimation:
    """Name the core's estimates, and warn of omitted columns and of the model's cautions."""
    sample, core = engine.sample, engine.core
    estimates = core.estimates(sample.weighting, job or engine.job())
    params, cov = estimates.params, estimates.cov
    if not np.isfinite(params).all() or np.isinf(cov).any():
        raise ConvergenceError(
            "The estimates overflow. Rescale or centre the variables with extreme values."
        )
    names: list[str] = []
    omitted: list[str] = []
    blocks = {}
    for role, kept in core.kept.items():
        equation, prefix = sample.equations[role], "" if role == "outcome" else f"{role}."
        blocks[role] = Block(kept, slice(len(names), len(names) + len(kept)))
        names += [prefix + equation.names[j] for j in kept]
        lost = [equation.names[j] for j in sorted(set(range(len(equation.names))) - set(kept))]
        omitted += [prefix + name for name in (*lost, *equation.empty_levels)]
    omitted = [name for name in omitted if name not in model.fixed_terms]
    scalars = {scalar: len(names) + j for j, scalar in enumerate(core.scalars)}
    names += [f"/{scalar}" if scalar in names else scalar for scalar in scalars]
    if len(set(names)) < len(names):
        raise FormulaError(
            f"Two parameters would be called {next(n for n in names if names.count(n) > 1)!r}."
            " Rename that column."
        )
    if sample.separated is not None:
        warn(
            f"Left out {count(len(sample.separated), 'row')} that some terms predict perfectly."
            + (f" Omitted, as empty or collinear on the rest: {listing(omitted)}." * bool(omitted)),
            DataWarning,
        )
    elif omitted:
        warn(f"Omitted as collinear with earlier terms, or empty: {listing(omitted)}.", DataWarning)
    fit = Estimation(
        engine=engine,
        names=names,
        params=params,
        cov=cov,
        root=estimates.root,
        draws=estimates.draws,
        blocks=blocks,
        scalars=scalars,
        omitted=omitted,
        loglik=None if core.loglik is None else core.loglik * sample.weighting.unit,
        model=model,
        call=call,
    )
    if not model.has_covariance(fit):
        unknown = np.full_like(cov, np.nan)
        fit = replace(fit, cov=unknown, root=unknown)
    cautions = sample.weighting.cautions(fit.free) + model.cautions(fit) + scale_cautions(fit)
    for caution in cautions:
        warn(caution, EstimationWarning)
    return replace(fit, cautions=tuple(cautions))
