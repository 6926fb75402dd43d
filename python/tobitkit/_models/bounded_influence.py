"""The Tobit with bounded influence."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.sample import Sample
from .._data.weighting import Inference
from .._estimate.answers import (
    Lines,
    Plot,
)
from .._estimate.call import Call
from .._estimate.engine import Engine
from .._estimate.estimate import estimate
from .._estimate.model import Estimation
from .._fit import Fit
from .._options import between, choice
from .._show import plots
from .._show.page import Grid, fixed, number
from .._types import Floats, Options
from ._censored import CensoredWithLaw, sides_of
from ._robust import covariance_type, one_limit_sample, robust_engine, with_survey

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LABELS = {"bi0": "BI0", "bi1": "BI1", "bi2": "BI2", "hk": "Hampel-Krasker", "kw": "Krasker-Welsch"}


@dataclass(frozen=True)
class BoundedInfluence(CensoredWithLaw):
    estimator: str
    rule: str
    target: float
    weights: Floats
    bound: float
    efficiency: float
    # The mean weight that the Tobit would give.
    model_weight: float

    name = "bounded_influence"
    hausman_method = "model"

    @property
    def label(self) -> str:
        return LABELS[self.estimator]

    @property
    def title(self) -> str:
        return f"Bounded-influence Tobit, {self.label}"

    def cov_type(self, fit: Estimation) -> str:
        return covariance_type("sandwich", fit)

    def covariance_label(self, fit: Estimation) -> str:
        return with_survey("sandwich", fit)

    def members(self, fit: Estimation) -> Mapping[str, object]:
        return {
            **super().members(fit),
            "weights": fit.sample.on_index(self.weights, "weight"),
            "bound": self.bound,
            "efficiency": self.efficiency,
        }

    def notes(self, fit: Estimation) -> list[str]:
        return [f"The bound follows the rule {self.rule} = {self.target:g}."]

    def fit_lines(self, fit: Estimation) -> Lines:
        return [
            ("Bound", number(self.bound, 5)),
            ("Efficiency at the model", fixed(self.efficiency)),
            ("Mean weight", fixed(np.average(self.weights, weights=fit.sample.weighting.values))),
            ("  expected under the model", fixed(self.model_weight)),
        ]

    def grids(self, fit: Estimation) -> list[Grid]:
        sample, weights = fit.sample, self.weights
        lightest = [i for i in np.argsort(weights, kind="stable")[:5] if weights[i] < 1]
        rows = [
            [str(sample.table.index[sample.positions[i]]), number(sample.y[i]), fixed(weights[i])]
            for i in lightest
        ]
        title = f"Most downweighted rows, of {(weights < 1).sum():,} below 1"
        return [Grid([title, sample.outcome_name, "Weight"], [("", rows)])] if rows else []

    def plots(self, fit: Estimation) -> Mapping[str, Plot]:
        return {"weights": Plot(partial(self._plot_weights, fit.sample)), **super().plots(fit)}

    def _plot_weights(self, sample: Sample, ax: "Axes | None") -> "Axes":
        censored = sample.on_index(sides_of(sample), "side").abs().to_numpy() == 1
        return plots.row_weights(ax, self.title, sample.on_index(self.weights, "weight"), censored)


def bound_rule(rule: object, target: object) -> tuple[str, float]:
    rule = choice("rule", rule, ("model_weight", "sample_weight", "efficiency", "bound"))
    if rule != "bound":
        return rule, between("target", target, 0, 1)
    is_infinite = isinstance(target, numbers.Real) and float(target) == math.inf
    return rule, math.inf if is_infinite else between("target", target, 0, math.inf)


def influence_engine(
    sample: Sample,
    threads: object,
    estimator: str = "kw",
    rule: str = "model_weight",
    target: float = 0.95,
) -> Engine:
    options: Options = {"estimator": estimator, "rule": rule, "target": target}
    return robust_engine(BoundedInfluence.name, sample, threads, options)


def bounded_influence(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    estimator: str = "kw",
    rule: str = "model_weight",
    target: float = 0.95,
    cluster: Any = None,
    strata: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    threads: int | None = None,
) -> Fit:
    """Fit a Tobit so that no row can move the estimates far (Peracchi 1990).

    Each row's score is shrunk to a bounded norm, and corrected to keep the estimates consistent
    where the Tobit is right. The result has each row's `weights`, the `bound` and the `efficiency`.

    Parameters
    ----------
    estimator
        The norm: "kw" (Krasker-Welsch), "hk" (Hampel-Krasker), "bi0", "bi1" or "bi2". Only "kw" and
        "bi2" are free of the variables' units.
    rule, target
        The bound is set so that the mean weight under the model ("model_weight"), the mean weight
        in the sample ("sample_weight", the paper's), the "efficiency", or the "bound" itself equals
        `target`.
    cluster, strata, weights, freq_weights
        As in `tobit`. The result's `weights` are the estimator's own, and do not include these.
    """
    call = Call.of(bounded_influence, locals())
    spec = (choice("estimator", estimator, LABELS), *bound_rule(rule, target))
    inference = Inference(
        cluster=cluster, strata=strata, weights=weights, freq_weights=freq_weights
    )
    engine = influence_engine(
        one_limit_sample(data, formula, left, right, inference), threads, *spec
    )
    model = BoundedInfluence(
        *spec,
        engine.array("weights"),
        engine.number("bound"),
        engine.number("efficiency"),
        engine.number("model_weight"),
    )
    return Fit(estimate(model, call, engine))
