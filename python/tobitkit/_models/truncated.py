"""Truncated regression and Cragg's two-part model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._data import formula as formulas
from .._data.design import Design
from .._data.outcome import Limits, reached
from .._data.reader import Reader
from .._data.rows import take
from .._data.sample import Sample
from .._data.weighting import Inference
from .._errors import IdentificationError, OptionError
from .._estimation import Engine
from .._fit import Fit
from .._job import Job
from .._options import choice
from .common import record


def _fit_truncated(sample: Sample, job: Job) -> _core.TruncatedFit:
    return _core.TruncatedFit(sample.arrays(), job)


def _fit_two_part(lognormal: bool, sample: Sample, job: Job) -> _core.TwoPartFit:
    return _core.TwoPartFit(sample.arrays(), lognormal, job)


def truncreg(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    cov_type: str | None = None,
    cluster: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    small_sample: bool = True,
    threads: int | None = None,
) -> Fit:
    """Fit a normal regression to a sample that holds only outcomes between two limits.

    Stata's `truncreg`. Rows at or past a limit are left out, and counted in `dropped`. The options
    are those of `tobit`.
    """
    inference = Inference(cov_type, cluster, weights, freq_weights, small_sample)
    reader = Reader(data, formula, inference)
    table, mask = reader.table, reader.mask
    limits, inputs = Limits.request(table, left, right), reader.outcome.numeric_inputs()
    mask.require(inputs | limits.columns(table))
    reader.require()
    known = slice(None) if mask.positions is None else mask.positions
    y, counts = np.zeros(table.nrows), {}
    # The logarithm of zero is no fault in a row that truncation leaves out.
    y[known] = reader.outcome.numbers(inputs, mask.positions, finite=False)
    outside = np.zeros((2, table.nrows), dtype=bool)
    for i, bound in enumerate(limits.on_rows(table, mask.positions)):
        outside[i, known] = reached(y[known], bound, 2 * i - 1)[0]
    for side, rows in zip(("left", "right"), outside, strict=True):
        mask.drop(rows, f"at or past the {side} limit")
        counts[f"n_{side}"] = int(rows.sum())
    weighting = reader.weighting()
    y = take(y, mask.positions)
    Design([reader.outcome.name], [y], len(y)).require_finite()
    sample = reader.sample(
        weighting, y, limits=limits, bounds=limits.on_rows(table, mask.positions)
    )
    engine = Engine(sample.learn(), _fit_truncated, threads)
    return Fit(
        record(
            engine,
            "truncreg",
            "ml",
            "Truncated regression",
            ["sigma"],
            {"label": "Truncated", "formula": formula, **counts},
        )
    )


def _selection_terms(selection: object, reader: Reader) -> str:
    if selection is None:
        return reader.equations["outcome"].terms.text
    if isinstance(selection, str) and "~" in selection.strip().removeprefix("~"):
        raise OptionError(
            "In a two-part model the outcome itself shows who takes part, so `selection` is a right"
            " side alone, such as '~ educ + age'. For an indicator of its own, use tk.heckman."
        )
    return formulas.right_side(selection, "selection")


def two_part(
    data: Any,
    formula: str,
    *,
    left: float | str = 0,
    selection: str | None = None,
    outcome: str = "truncated",
    cov_type: str | None = None,
    cluster: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    small_sample: bool = True,
    threads: int | None = None,
) -> Fit:
    """Fit a probit for being above the limit, and a separate model for the amount (Cragg 1971).

    Stata's `churdle`. `tobit_test()` on the result tests the Tobit against it.

    Parameters
    ----------
    selection
        The probit's terms, such as "~ educ + age"; by default those of `formula`.
    outcome
        The amount is "truncated" normal, or its excess over the limit is "lognormal". The other
        options are those of `tobit`.
    """
    lognormal = choice("outcome", outcome, ("truncated", "lognormal")) == "lognormal"
    inference = Inference(cov_type, cluster, weights, freq_weights, small_sample)
    reader = Reader(data, formula, inference)
    reader.add("selection", _selection_terms(selection, reader))
    sample, counts = reader.censored_sample(left, None, warn_if_none=False)
    if not counts["n_left"] or not np.isfinite(sample.bounds[0]).all():
        raise IdentificationError(
            f"A two-part model needs a finite limit and rows at it, but {sample.outcome_name!r} has"
            f" {counts['n_left']:,} there. Check `left`, or use tk.truncreg."
        )
    sample = replace(sample, selected=(sample.y > sample.bounds[0]).astype(np.float64)).learn()
    facts = {
        "label": f"Two-part{', lognormal' * lognormal}",
        "formula": formula,
        "n_selected": sample.count() - counts["n_left"],
        **counts,
    }
    notes = [
        f"The first terms and sigma describe the logarithm of {sample.outcome_name}'s excess over"
        " the limit."
    ] * lognormal
    engine = Engine(sample, partial(_fit_two_part, lognormal), threads)
    return Fit(
        record(
            engine,
            "two_part",
            outcome,
            f"Cragg's two-part model, {outcome} amount",
            ["sigma"],
            facts,
            notes=notes,
        )
    )
