"""Cragg's two-part model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._data import formula as formulas
from .._data.design import Design
from .._data.reader import Reader
from .._data.weighting import Inference
from .._errors import IdentificationError, NotApplicableError, OptionError, TobitkitError
from .._estimate.answers import (
    SELECTION,
    WITHIN_LIMITS,
    Entry,
    Finding,
    Inapplicable,
    Kind,
    Restriction,
)
from .._estimate.call import Call
from .._estimate.engine import Engine
from .._estimate.model import Estimation, Model
from .._estimate.record import censored_counts
from .._fit import Fit
from .._options import choice
from .._tests.catalogue import NOT_NORMAL, SCORE_BATTERY, SCORE_TESTS
from .._tests.remedies import common, with_squares
from .._tests.restrictions import likelihood_ratio, spans
from .._types import Floats
from ._censored import Censored
from ._laws import Law, WithLaw, estimate_under
from .probit import Probit


@dataclass(frozen=True)
class TwoPart(Censored, WithLaw):
    # "truncated" or "lognormal". The errors and the scale equation are the amount's.
    amount: str

    name = "two_part"

    @property
    def label(self) -> str:
        name = "Heteroskedastic two-part" if self.scaled else "Two-part"
        if self.amount == "lognormal":
            name += " in logs" if self.law else ", lognormal"
        return self.error_law.added_to(name)

    @property
    def title(self) -> str:
        amount = "log" if self.amount == "lognormal" and self.law else self.amount
        spread = "heteroskedastic " if self.scaled else ""
        return self.error_law.added_to(f"Cragg's two-part model, {spread}{amount} amount")

    def members(self, fit: Estimation) -> Mapping[str, object]:
        return {**super().members(fit), "n_selected": fit.sample.count(fit.sample.selected == 1)}

    def notes(self, fit: Estimation) -> list[str]:
        if self.amount != "lognormal":
            return super().notes(fit)
        return [
            f"The first terms and sigma describe the logarithm of {fit.sample.outcome_name}'s"
            " excess over the limit.",
            *super().notes(fit),
        ]

    def kinds(self) -> Mapping[str, Kind | Inapplicable]:
        kinds = {
            "observed": Kind(f"two_part_{self.amount}", (*WITHIN_LIMITS, "selection")),
            "latent": self.error_law.latent,
            "uncensored": Kind(f"{self.amount}_mean", WITHIN_LIMITS),
            "probability": SELECTION,
        }
        if self.law or self.amount == "lognormal":
            kinds["median"] = Kind(f"two_part_{self.amount}_median", (*WITHIN_LIMITS, "selection"))
        return kinds

    def residuals(
        self, fit: Estimation, kind: str, fitted: Callable[[str | None], Floats]
    ) -> Floats | Inapplicable:
        if kind != "generalized":
            return super().residuals(fit, kind, fitted)
        amounts = np.where(fit.sample.selected == 1, fit.sample.y, np.nan)
        if self.amount == "lognormal" and self.law:
            logs: Floats = np.log(amounts - fit.sample.bounds[0])
            return logs - fitted("latent")
        return amounts - fitted("uncensored")

    def tests(self) -> Mapping[str, Entry | Inapplicable]:
        return {
            name: entry._replace(title=f"{entry.title}, in the amount")
            for name, entry in SCORE_TESTS.items()
        }

    def other_tests(self) -> Inapplicable:
        return Inapplicable(
            f"{NOT_NORMAL.reason}. The probit of two_part takes 'selection.normality' and the like"
        )

    def parts(self) -> Mapping[str, Model]:
        return {"selection": Probit()}

    def battery(self) -> Sequence[str]:
        of_probit = ("normality", "heteroskedasticity", "reset")
        return [*SCORE_BATTERY, *(f"selection.{name}" for name in of_probit)]

    def remedies(self, fit: Estimation) -> Mapping[str, Call | Inapplicable]:
        return {
            **common(fit),
            "squares": with_squares(fit, "selection"),
            "two_part": fit.call.changed(outcome="truncated"),
            "lognormal": fit.call.changed(outcome="lognormal"),
        }

    def restrictions(self, fit: Estimation) -> Mapping[str, Restriction]:
        return {"tobit_test": Restriction("the Tobit", partial(self._against_tobit, fit))}

    def nested_roles(self, fit: Estimation, small: Estimation) -> Sequence[str] | Inapplicable:
        if isinstance(small.model, TwoPart) and small.model.amount == self.amount:
            return super().nested_roles(fit, small)
        if small.model.name != "tobit" or "scale" in small.blocks or small.model.law:
            return Inapplicable(f"{small.model.title} is not a special case of {self.title}")
        reason = self._why_tobit_is_not_nested(fit, small.design("outcome"))
        return ["outcome"] if reason is None else Inapplicable(reason)

    def _why_tobit_is_not_nested(self, fit: Estimation, design: Design) -> str | None:
        """The probit must be able to reach the Tobit's index, (x'b - left) / sigma."""
        if self.amount == "lognormal":
            return (
                "a lognormal amount does not contain the Tobit as a special case; compare `aic`"
                " instead"
            )
        if self.scaled or self.error_law != Law():
            return "the amount has a scale equation or a law of its own; compare `bic` instead"
        index = Design(
            [*design.names, "limit"], [*design.columns, fit.sample.bounds[0]], design.nrows
        )
        if not spans(fit.design("selection"), index):
            return (
                "the selection equation does not contain all the Tobit's regressors and its limit"
            )
        return None

    def _against_tobit(self, fit: Estimation) -> Finding:
        design = fit.design("outcome")
        reason = self._why_tobit_is_not_nested(fit, design)
        if reason is None and not fit.trusts_likelihood:
            reason = "a likelihood ratio is not valid beside a robust covariance"
        if reason is not None:
            raise NotApplicableError(f"There is no test against the Tobit: {reason}.")
        arrays = fit.sample.arrays()._replace(x=design.columns, others={}, extras={})
        try:
            loglik = Engine("tobit", fit.sample, fit.engine.threads).fit(arrays).loglik
        except TobitkitError as error:
            raise NotApplicableError(
                f"There is no test against the Tobit, which cannot be fitted. {error}"
            ) from None
        assert loglik is not None
        return likelihood_ratio(
            fit,
            loglik,
            len(fit.blocks["selection"].kept),
            "one equation decides both whether and how much, as in a Tobit",
            "the two parts follow different equations",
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
    scale: str | None = None,
    errors: str = "normal",
    cov_type: str | None = None,
    cluster: Any = None,
    strata: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    small_sample: bool = True,
    separation: str = "refuse",
    threads: int | None = None,
) -> Fit:
    """Fit a probit for being above the limit, and a separate model for the amount (Cragg 1971).

    Stata's `churdle`. `tobit_test()` on the result tests the Tobit against it.

    Parameters
    ----------
    selection
        The probit's terms, such as "~ educ + age"; by default those of `formula`.
    outcome
        The amount is "truncated" at the limit, or "lognormal", where the model is for the
        logarithm of its excess over the limit.
    scale, errors
        Both belong to the amount. They and the other options are those of `tobit`.
    """
    call = Call.of(two_part, locals())
    amount = choice("outcome", outcome, ("truncated", "lognormal"))
    model = TwoPart(amount, scaled=scale is not None, error_law=Law.request(errors))
    inference = Inference(
        cov_type, cluster, weights, freq_weights, small_sample, strata=strata, separation=separation
    )
    reader = Reader(data, formula, inference)
    reader.add("selection", _selection_terms(selection, reader))
    reader.add_scale(scale)
    sample = reader.censored_sample(left, None, warn_if_none=False)
    if not (at_limit := censored_counts(sample)[0]) or not np.isfinite(sample.bounds[0]).all():
        raise IdentificationError(
            f"A two-part model needs a finite limit and rows at it, but {sample.outcome_name!r} has"
            f" {at_limit:,} there. Check `left`, or use tk.truncreg."
        )
    sample = replace(sample, selected=(sample.y > sample.bounds[0]).astype(np.float64)).learn()
    return Fit(estimate_under(model, call, sample, threads, {"outcome": outcome}))
