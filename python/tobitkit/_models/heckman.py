"""The selection model."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.formula import sides
from .._data.reader import Reader
from .._data.weighting import Inference
from .._errors import OptionError
from .._estimate.answers import (
    LATENT,
    SELECTION,
    Aside,
    Entry,
    Finding,
    Inapplicable,
    Kind,
)
from .._estimate.call import Call
from .._estimate.engine import Engine
from .._estimate.estimate import estimate
from .._estimate.model import Estimation, Model
from .._fit import Fit
from .._options import between, choice
from .._show.page import fixed
from .._tests.advice import indented
from .._tests.catalogue import MOMENT_BATTERY, NOT_NORMAL, SCORE_BATTERY, SCORE_TESTS
from .._tests.remedies import with_squares
from .._tests.restrictions import all_zero
from .._types import Floats, Options
from ._laws import NORMAL_LIMIT, Law, with_infinite_df
from ._selection import INDEPENDENCE, Search, Selected
from .probit import Probit, probit

_NORMALITY = Entry(
    "Test of normality in the selection model",
    "the two errors are jointly normal and homoskedastic",
    "the errors are not jointly normal with constant variance",
    ("gmm", "pseudo_score", "robust"),
    moments=("skewness", "kurtosis"),
)
# Past this R-squared the Mills ratio's variance is inflated more than tenfold.
_WEAK_EXCLUSION = 0.9


@dataclass(frozen=True)
class Heckman(Selected):
    """The two-step fit, and what maximum likelihood shares with it."""

    # Both are None where maximum likelihood exists and the two-step fit does not.
    two_step_rho: float | None = None
    mills_r_squared: float | None = None

    name = "heckman"
    label = "Heckman two-step"
    title = "Heckman selection model, two-step"

    def covariance_label(self, fit: Estimation) -> str:
        if fit.loglik is None and self.cov_type(fit) == "oim":
            return "Heckman's two-step correction"
        return super().covariance_label(fit)

    def cautions(self, fit: Estimation) -> list[str]:
        cautions, y = super().cautions(fit), fit.sample.y[fit.sample.selected == 1]
        if ((y == (low := y.min())) | (y == (high := y.max()))).all():
            cautions.append(
                f"The outcome {fit.sample.outcome_name!r} is {low:g} or {high:g}, so its errors"
                " cannot be normal: this is a linear probability model with selection. For a probit"
                " with selection, use tk.heckprobit."
            )
        return cautions + self._rho_cautions(fit)

    def _rho_cautions(self, fit: Estimation) -> list[str]:
        if abs(rho := fit.scalar("rho")) < 1:
            return []
        return [
            f"The two-step rho is {rho:.3f}, outside [-1, 1]; it is reported as it is. The"
            ' exclusion restriction is weak or the model misspecified; try method="ml".'
        ]

    def kinds(self) -> Mapping[str, Kind | Inapplicable]:
        both = ("outcome", "selection", "mills")
        return {
            "latent": LATENT,
            "selected": Kind("selected_mean", both),
            "observed": Kind("selected_or_zero", both),
            "probability": SELECTION,
            "mills": Kind("mills", ("selection",)),
        }

    def residuals(
        self, fit: Estimation, kind: str, fitted: Callable[[str | None], Floats]
    ) -> Floats | Inapplicable:
        chosen = fit.sample.selected == 1
        return super().residuals(fit, kind, lambda _: np.where(chosen, fitted("selected"), np.nan))

    def observed(self, fit: Estimation, kind: str) -> Floats:
        values = super().observed(fit, kind)
        return (
            values if kind == "probability" else np.where(fit.sample.selected == 1, values, np.nan)
        )

    def tests(self) -> Mapping[str, Entry | Inapplicable]:
        return {"normality": _NORMALITY}

    def other_tests(self) -> Inapplicable:
        return Inapplicable(
            "does not apply to a Heckman fit, which takes 'normality'. Test its selection equation"
            " with diagnose() or tk.probit"
        )

    def parts(self) -> Mapping[str, Model]:
        return {"selection": Probit()}

    def why_not_bootstrapped(self, fit: Estimation) -> str | None:
        if obstacle := super().why_not_bootstrapped(fit):
            return obstacle
        if self.two_step_rho is not None and abs(self.two_step_rho) >= 1:
            return f"the two-step rho is {self.two_step_rho:.3f}, which is no correlation"
        return None

    def _independence(self, fit: Estimation) -> Finding:
        return all_zero(fit, [fit.scalars["mills"]], *INDEPENDENCE)

    def battery(self) -> Sequence[str]:
        return ["normality", *(f"selection.{name}" for name in MOMENT_BATTERY)]

    def remedies(self, fit: Estimation) -> Mapping[str, Call | Inapplicable]:
        offers = {"squares": with_squares(fit, "selection")}
        if "df" not in fit.scalars:
            offers["t"] = fit.call.without("start_rho").changed(method="ml", errors="t")
        return offers

    def likelihood_twin(self, fit: Estimation) -> Call | None:
        return fit.call.changed(method="ml") if fit.loglik is None else None

    def advice(self, fit: Estimation, rejected: Collection[str]) -> list[str]:
        lines = []
        if "normality" in rejected and fit.loglik is None:
            lines.append(
                "The two-step slopes need only a normal selection error and a linear mean. If the"
                " selection tests pass, keep them, with a robust covariance."
            )
        elif "normality" in rejected and self.is_normal:
            weighted = not fit.sample.weighting.is_likelihood
            call = fit.call.without("start_rho", "cov_type").changed(method="twostep")
            lines += [
                "The two-step estimator needs only a normal selection error and a linear mean:",
                indented(call if weighted else call.changed(cov_type="robust")),
            ]
        if failures := sorted(n.removeprefix("selection.") for n in rejected if "." in n):
            lines += [
                f"The selection probit fails ({', '.join(failures)}), which makes the Mills ratio"
                " wrong. Improve it on its own first:",
                indented(fit.call.to(probit, formula=_selection_formula(fit))) + ".diagnose()",
            ]
        return lines

    def aside(self, fit: Estimation) -> Aside:
        if (share := self.mills_r_squared) is None:
            return Aside()
        explained = f"The outcome's regressors explain {share:.0%} of the Mills ratio"
        reading = (
            f"The exclusion restriction is weak. {explained}, so the correction rests on"
            " normality. Find a variable that moves selection alone."
            if share > _WEAK_EXCLUSION
            else f"The exclusion restriction has some strength. {explained}."
        )
        lines = (
            [("R-squared of the Mills ratio", fixed(share))],
            [("Its variance inflation", fixed(1 / (1 - share), 1))],
        )
        return Aside({"mills_r_squared": share}, lines, [reading])

    def rivals(self) -> Collection[str]:
        return ["twostep"]


@dataclass(frozen=True, kw_only=True)
class HeckmanML(Heckman):
    search: Search
    # t errors were asked for, and their df ran to infinity.
    is_limit: bool = False

    label = "Heckman ML"
    title = "Heckman selection model, maximum likelihood"

    def members(self, fit: Estimation) -> Mapping[str, object]:
        return {**super().members(fit), "peaks": self.search.frame()}

    def cautions(self, fit: Estimation) -> list[str]:
        return [*super().cautions(fit), *([NORMAL_LIMIT] if self.is_limit else [])]

    def _rho_cautions(self, fit: Estimation) -> list[str]:
        return self.search.cautions('The model is probably misspecified; try method="twostep".')

    def notes(self, fit: Estimation) -> list[str]:
        return super().notes(fit) + self.search.notes()

    def _independence(self, fit: Estimation) -> Finding:
        return self.search.independence(fit)


@dataclass(frozen=True)
class HeckmanT(Heckman):
    """Maximum likelihood with bivariate t errors."""

    label = "Heckman ML, t errors"
    title = "Heckman selection model, t errors"

    @property
    def law(self) -> Options:
        return {"errors": "t"}

    def notes(self, fit: Estimation) -> list[str]:
        return [*super().notes(fit), "Sigma is the scale of the t law, not its standard deviation."]

    def kinds(self) -> Mapping[str, Kind | Inapplicable]:
        both = ("outcome", "selection", "mills", "df")
        return {
            "latent": Kind("latent", ("outcome", "df")),
            "selected": Kind("selected_mean", both),
            "observed": Kind("selected_or_zero", both),
            "probability": Kind("chance", ("selection", "df")),
            "mills": Kind("mills", ("selection", "df")),
            "median": Kind("median", ("outcome", "df")),
        }

    def tests(self) -> Mapping[str, Entry | Inapplicable]:
        return SCORE_TESTS

    def other_tests(self) -> Inapplicable:
        return NOT_NORMAL

    def parts(self) -> Mapping[str, Model]:
        return {"selection": Probit(error_law=Law("t"))}

    def battery(self) -> Sequence[str]:
        return [*SCORE_BATTERY, "selection.heteroskedasticity", "selection.reset"]

    def _independence(self, fit: Estimation) -> Finding:
        # Uncorrelated t errors still share their scale, so they are not independent.
        return all_zero(fit, [fit.scalars["rho"]], *INDEPENDENCE)

    def rivals(self) -> Collection[str]:
        return ()


def _selection_formula(fit: Estimation) -> str:
    """With its left side, where that was implied."""
    left, right = sides(fit.call.text("selection"))
    outcome = sides(fit.call.text())[0]
    return f"{left or f'I({outcome}).notna()'} ~ {right}"


def heckman(
    data: Any,
    formula: str,
    selection: str,
    *,
    method: str = "twostep",
    errors: str = "normal",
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
    """Fit an outcome that is seen only on the rows that a probit selects (Heckman 1979).

    Stata's `heckman`; R's `sampleSelection::selection`. On unselected rows the outcome and its
    regressors may be missing.

    Parameters
    ----------
    selection
        The probit, such as "inlf ~ educ + kidslt6". With no left side, it selects the rows whose
        outcome is not missing.
    method
        "twostep", with Heckman's corrected covariance, or "ml", which searches over rho for the
        global maximum and lists the `peaks`.
    errors
        "normal", or with method="ml" the bivariate "t" of Marchenko and Genton (2012).
    start_rho
        Skip that search, and climb from this rho to the nearest peak, as Stata and R do from the
        two-step rho. The other options are those of `tobit`.
    """
    call = Call.of(heckman, locals())
    is_ml = choice("method", method, ("twostep", "ml")) == "ml"
    is_t = choice("errors", errors, ("normal", "t")) == "t"
    if is_t and not is_ml:
        raise OptionError('errors="t" needs method="ml": the two steps rest on a normal probit.')
    if start_rho is not None:
        if not is_ml:
            raise OptionError('`start_rho` belongs to method="ml". Ask for that, or leave it out.')
        start_rho = between("start_rho", start_rho, -1, 1)
    inference = Inference(
        cov_type, cluster, weights, freq_weights, small_sample, strata=strata, separation=separation
    )
    reader = Reader(data, formula, inference)
    sample, note = reader.selected_sample(selection)
    options = {"method": method, "start_rho": start_rho}
    sample = sample.learn()
    if is_t:
        engine = Engine(Heckman.name, sample, threads, {**options, "errors": "t"}, cost=200)
        if not engine.number("normal_limit"):
            return Fit(estimate(HeckmanT(note), call, engine))
    engine = Engine(Heckman.name, sample, threads, options, cost=30 if is_ml else 1)
    shared = note, engine.core.number("two_step_rho"), engine.core.number("mills_r_squared")
    if not is_ml:
        return Fit(estimate(Heckman(*shared), call, engine))
    model = HeckmanML(*shared, search=Search.of(engine, start_rho), is_limit=is_t)
    fit = estimate(model, call, engine)
    return Fit(with_infinite_df(fit) if is_t else fit)
