"""The selection model."""

from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._data.formula import split
from .._data.outcome import Outcome
from .._data.reader import Reader
from .._data.sample import Sample
from .._data.weighting import Inference
from .._errors import EstimationWarning, IdentificationError, warn
from .._estimation import Engine
from .._fit import Fit
from .._job import Job
from .._options import choice
from .common import record


def _fit(maximum_likelihood: bool, sample: Sample, job: Job) -> _core.SelectionFit:
    return _core.SelectionFit(sample.arrays(), maximum_likelihood, job)


def _read(reader: Reader, selection: object) -> tuple[Sample, str]:
    """The sample, in which only selected rows need an outcome and its regressors."""
    left, right = split(selection, "selection")
    indicator = Outcome(left, reader.table)
    reader.add("selection", right, indicator.variables)
    reader.mask.require(indicator.inputs())
    reader.require("selection")
    rows = reader.mask.positions
    values, success = indicator.binary(rows)
    selected = np.zeros(reader.table.nrows, dtype=bool)
    selected[slice(None) if rows is None else rows] = values > 0
    inputs = reader.outcome.numeric_inputs()
    reader.mask.require(inputs | reader.equations["outcome"].read(reader.table), where=selected)
    weighting = reader.weighting()
    rows = np.arange(reader.table.nrows) if reader.mask.positions is None else reader.mask.positions
    if not selected[rows].any():
        raise IdentificationError(
            f"A row counts as selected where {indicator.name!r} is {success}, but no such row has"
            " an outcome and its regressors. If the other level is meant, recode it as 1."
        )
    indicator.require_both(selected[rows])
    y = np.zeros(len(rows))
    y[selected[rows]] = reader.outcome.numbers(inputs, rows[selected[rows]])
    note = f"A row is selected where {indicator.name} is {success}."
    return reader.sample(weighting, y, selected=selected[rows].astype(np.float64)).learn(), note


def _cautions(sample: Sample, core: _core.SelectionFit) -> list[str]:
    outcome, selection = sample.equations["outcome"], sample.equations["selection"]
    cautions = []
    if set(selection.variables) <= set(outcome.variables) and set(selection.names) <= set(
        outcome.names
    ):
        cautions.append(
            "There is no exclusion restriction: every regressor of selection is in the outcome "
            "equation too, so normality alone identifies the model."
        )
    if np.isin(sample.y, (0, 1)).all():
        cautions.append(
            f"The outcome {sample.outcome_name!r} is 0 or 1, so its errors cannot be normal: this"
            " is a linear probability model with selection, not a probit with selection."
        )
    if core.search is not None and core.search[0]:
        cautions.append(
            "The likelihood is highest at the boundary, where rho is 1 or -1, so there are no "
            'standard errors. The model is probably misspecified; try method="twostep".'
        )
    if core.search is None and core.two_step is not None and abs(core.two_step[0]) >= 1:
        cautions.append(
            f"The two-step rho is {core.two_step[0]:.3f}, outside [-1, 1]; it is reported as it is."
            ' The exclusion restriction is weak or the model misspecified; try method="ml".'
        )
    return cautions


def heckman(
    data: Any,
    formula: str,
    selection: str,
    *,
    method: str = "twostep",
    cov_type: str | None = None,
    cluster: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    small_sample: bool = True,
    threads: int | None = None,
) -> Fit:
    """Fit an outcome that is seen only on the rows that a probit selects (Heckman 1979).

    Stata's `heckman`; R's `sampleSelection::selection`. On unselected rows the outcome and its
    regressors may be missing.

    Parameters
    ----------
    selection
        The probit, such as "inlf ~ educ + kidslt6".
    method
        "twostep", with Heckman's corrected covariance, or "ml", which searches over rho for the
        global maximum. The other options are those of `tobit`.
    """
    is_ml = choice("method", method, ("twostep", "ml")) == "ml"
    inference = Inference(cov_type, cluster, weights, freq_weights, small_sample)
    reader = Reader(data, formula, inference)
    sample, note = _read(reader, selection)
    engine = Engine(sample, partial(_fit, is_ml), threads, cost=30 if is_ml else 1)
    cautions, search = _cautions(sample, engine.core), engine.core.search
    facts = {
        "label": "Heckman ML" if is_ml else "Heckman two-step",
        "formula": formula,
        "selection": selection,
        "n_selected": sample.count(sample.selected == 1),
    }
    notes = [note, *cautions]
    if search is not None:
        facts["independent_loglik"] = search[1] * sample.weighting.unit
        notes += [
            f"The likelihood has a lower peak too, of {height * sample.weighting.unit:.4f} at rho ="
            f" {rho:.4f}."
            for rho, height in search[2]
        ]
    label = (
        "Heckman's two-step correction"
        if not is_ml and sample.weighting.cov_type == "oim"
        else None
    )
    title = f"Heckman selection model, {'maximum likelihood' if is_ml else 'two-step'}"
    estimation = record(
        engine,
        "heckman",
        method,
        title,
        ["sigma", "rho", "mills"],
        facts,
        notes=notes,
        covariance_label=label,
    )
    for caution in cautions:
        warn(caution, EstimationWarning)
    return Fit(estimation)
