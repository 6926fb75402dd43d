"""The probit with selection."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._data.reader import Reader
from .._data.weighting import Inference
from .._errors import listing
from .._estimate.answers import LATENT, SELECTION, Entry, Finding, Inapplicable, Kind, Lines
from .._estimate.call import Call
from .._estimate.engine import Engine
from .._estimate.estimate import estimate
from .._estimate.model import Estimation, Model
from .._fit import Fit
from .._options import between
from .._tests.catalogue import NOT_NORMAL, ROBUST_SCORE_TESTS, SCORE_BATTERY, SCORE_TESTS
from .._tests.remedies import with_squares
from .._types import Floats, Mask
from ._selection import Search, Selected

_JOINT = ("outcome", "selection", "rho")
# Each boundary is as a rule a peak of its own. The summary names those that a likelihood ratio
# could not tell from the estimate.
_RIVAL_DEPTH = 1.92


@dataclass(frozen=True)
class _SelectionEquation(Model):
    """It is tested within the whole likelihood, in the same ways as the outcome's."""

    whole: Model

    name = "heckprobit"

    def tests(self) -> Mapping[str, Entry | Inapplicable]:
        return {name: test for name, test in self.whole.tests().items() if name != "distribution"}

    def other_tests(self) -> Inapplicable:
        return Inapplicable(
            "does not apply to this selection equation, which takes 'heteroskedasticity', 'reset'"
            " and 'omitted'. For the others, fit it alone with tk.probit"
        )


@dataclass(frozen=True, kw_only=True)
class Heckprobit(Selected):
    # The level of the outcome that counts as 1.
    success: str
    search: Search
    # Whether the outcome's regressors are known on the unselected rows too.
    has_support: bool

    name = "heckprobit"
    label = "Probit with selection"
    title = "Probit with sample selection"

    def members(self, fit: Estimation) -> Mapping[str, object]:
        return {**super().members(fit), "peaks": self.search.frame()}

    def cautions(self, fit: Estimation) -> list[str]:
        cautions = super().cautions(fit) + self.search.cautions(
            "Two yes-or-no outcomes say little of rho: this is common with few rows or a weak"
            " exclusion restriction."
        )
        lost = [
            n for n in fit.omitted if "selection." not in n and f"selection.{n}" not in fit.omitted
        ]
        if fit.sample.separated is not None and lost:
            cautions.append(
                f"Selected rows were dropped along with {listing(lost)}, but unselected rows like"
                " them may have stayed, which biases the selection equation. Drop those too, or add"
                " the term to `selection`."
            )
        return cautions

    def notes(self, fit: Estimation) -> list[str]:
        event = (
            f"The model is for the probability that {fit.sample.outcome_name} is {self.success}."
        )
        return [event, *super().notes(fit), *self.search.notes(_RIVAL_DEPTH)]

    def sample_lines(self, fit: Estimation) -> Lines:
        ones = fit.sample.count(fit.sample.y > 0)
        return [*super().sample_lines(fit), ("    Outcome 1", f"{ones:,}")]

    def kinds(self) -> Mapping[str, Kind | Inapplicable]:
        return {
            "probability": Kind("between", ("outcome",), {"left": 0.0}),
            "selected": Kind("given_selection", _JOINT),
            "selection": SELECTION,
            "observed": Kind("both", _JOINT),
            "latent": LATENT,
        }

    def residuals(
        self, fit: Estimation, kind: str, fitted: Callable[[str | None], Floats]
    ) -> Floats | Inapplicable:
        sample, errors = fit.sample, np.full(fit.sample.nrows, np.nan)
        if kind == "response":
            return np.where(sample.selected == 1, sample.y - fitted("selected"), np.nan)
        outcome, selection = fit.index("outcome"), fit.index("selection")
        for side in -1, 1:
            rows, rho = (
                (sample.selected == 1) & (2 * sample.y - 1 == side),
                side * fit.scalar("rho"),
            )
            inputs = {"outcome": side * outcome[rows], "selection": selection[rows], "rho": rho}
            # The mean of a normal error in a corner follows from the slopes of its log chance.
            slopes = _core.respond("log_both", int(rows.sum()), inputs, {})[1]
            errors[rows] = side * (slopes["outcome"] + rho * slopes["selection"])
        return errors

    def observed(self, fit: Estimation, kind: str) -> Floats:
        sample = fit.sample
        if kind == "selection":
            return np.asarray(sample.selected)
        return sample.y if kind == "observed" else np.where(sample.selected == 1, sample.y, np.nan)

    def tests(self) -> Mapping[str, Entry | Inapplicable]:
        if self.search.at_boundary:
            return dict.fromkeys(
                SCORE_TESTS, Inapplicable("does not apply, because rho is at the boundary")
            )
        return SCORE_TESTS if self.has_support else ROBUST_SCORE_TESTS

    def other_tests(self) -> Inapplicable:
        return NOT_NORMAL

    def parts(self) -> Mapping[str, Model]:
        return {"selection": _SelectionEquation(self)}

    def _independence(self, fit: Estimation) -> Finding:
        return self.search.independence(fit)

    def battery(self) -> Sequence[str]:
        return [*SCORE_BATTERY, "selection.heteroskedasticity", "selection.reset"]

    def remedies(self, fit: Estimation) -> Mapping[str, Call | Inapplicable]:
        return {"squares": with_squares(fit, "selection")}

    def amounts(self, fit: Estimation) -> Mask:
        return np.zeros(fit.sample.nrows, dtype=bool)

    def advice(self, fit: Estimation, rejected: Collection[str]) -> list[str]:
        if any(name.startswith("selection.") for name in rejected):
            return [
                "The selection equation fails, which upsets the other tests too. Improve it first,"
                " on its own, with tk.probit and its diagnosis."
            ]
        return [
            "The selection equation passes. Try interactions, or other terms, in the outcome's."
        ]


def heckprobit(
    data: Any,
    formula: str,
    selection: str,
    *,
    start_rho: float | None = None,
    cov_type: str | None = None,
    cluster: Any = None,
    strata: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    small_sample: bool = True,
    separation: str = "refuse",
    threads: int | None = None,
) -> Fit:
    """Fit a yes-or-no outcome that is seen only on the rows that a probit selects.

    The model of Van de Ven and van Praag (1981), by maximum likelihood with a search over rho.
    Stata's `heckprobit`; R's `sampleSelection::selection` with a binary outcome. The outcome may be
    0/1, boolean or two labels, and the arguments are those of `heckman`.

    Examples
    --------
    >>> import tobitkit as tk
    >>> mroz = tk.datasets.load("mroz")
    >>> fit = tk.heckprobit(mroz, "I(hours >= 1500) ~ educ", "inlf ~ educ + age + kidslt6")
    >>> fit.n_selected
    428
    """
    call = Call.of(heckprobit, locals())
    if start_rho is not None:
        start_rho = between("start_rho", start_rho, -1, 1)
    inference = Inference(
        cov_type, cluster, weights, freq_weights, small_sample, strata, separation
    )
    sample, note, success = Reader(data, formula, inference).selected_binary_sample(selection)
    has_support = sample.learn().outcome_design_everywhere() is not None
    options = {"start_rho": start_rho, "unselected_unknown": not has_support}
    engine = Engine(Heckprobit.name, sample, threads, options, cost=30)
    search = Search.of(engine, start_rho)
    model = Heckprobit(note, success=success, search=search, has_support=has_support)
    return Fit(estimate(model, call, engine))
