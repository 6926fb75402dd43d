"""The probit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.reader import Reader
from .._data.weighting import Inference
from .._estimate.answers import SHAPES, Drawn, Entry, Inapplicable, Kind, Lines
from .._estimate.call import Call
from .._estimate.model import Estimation
from .._fit import Fit
from .._tests.catalogue import (
    DISTRIBUTION,
    MOMENT_BATTERY,
    MOMENT_TESTS,
    NOT_NORMAL,
    SCORE_BATTERY,
    SCORE_TESTS,
)
from .._tests.remedies import common
from .._types import Floats, Mask
from ._absorbed import absorbed_factor, estimate_absorbed
from ._censored import expected_errors
from ._laws import Law, WithLaw, estimate_under


@dataclass(frozen=True)
class Probit(WithLaw):
    # The level of the outcome that counts as 1.
    success: str = "1"

    name = "probit"
    fixed_terms = ("scale.Intercept",)

    def _named(self, noun: str) -> str:
        is_logit = self.error_law.errors == "logistic"
        link = "logit" if is_logit else "probit"
        name = (f"Heteroskedastic {link}" if self.scaled else link.title()) + noun
        return name if is_logit else self.error_law.added_to(name)

    @property
    def label(self) -> str:
        return self._named("")

    @property
    def title(self) -> str:
        return self._named(" regression")

    @property
    def null_parameters(self) -> int | None:
        return 1 + self.error_law.shapes

    def notes(self, fit: Estimation) -> list[str]:
        return [
            f"The model is for the probability that {fit.sample.outcome_name} is {self.success}.",
            *super().notes(fit),
        ]

    def sample_lines(self, fit: Estimation) -> Lines:
        return [("  Outcome 1", f"{fit.sample.count(fit.sample.y > 0):,}")]

    def kinds(self) -> Mapping[str, Kind | Inapplicable]:
        return {
            "probability": Kind("between", ("outcome", "scale", *SHAPES), {"left": 0.0}),
            "latent": self.error_law.latent,
        }

    def residuals(
        self, fit: Estimation, kind: str, fitted: Callable[[str | None], Floats]
    ) -> Floats | Inapplicable:
        if kind == "response":
            return super().residuals(fit, kind, fitted)
        return expected_errors(fit, kind, 0.0, 2 * fit.sample.y - 1)

    def observed(self, fit: Estimation, kind: str) -> Floats:
        return fit.sample.y

    def tests(self) -> Mapping[str, Entry | Inapplicable]:
        return {**MOMENT_TESTS, "distribution": DISTRIBUTION} if self.is_normal else SCORE_TESTS

    def other_tests(self) -> Inapplicable:
        if not self.is_normal:
            return NOT_NORMAL
        return Inapplicable(
            "does not apply to a probit: it needs the amounts that a Tobit observes"
        )

    def battery(self) -> Sequence[str]:
        return MOMENT_BATTERY if self.is_normal else SCORE_BATTERY

    def remedies(self, fit: Estimation) -> Mapping[str, Call | Inapplicable]:
        return common(fit)

    def amounts(self, fit: Estimation) -> Mask:
        return np.zeros(fit.sample.nrows, dtype=bool)

    def drawn(self) -> Sequence[Drawn]:
        return [outcome._replace(binary=True) for outcome in super().drawn()]


def probit(
    data: Any,
    formula: str,
    *,
    scale: str | None = None,
    errors: str = "normal",
    absorb: Any = None,
    cov_type: str | None = None,
    cluster: Any = None,
    strata: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    small_sample: bool = True,
    separation: str = "refuse",
    threads: int | None = None,
) -> Fit:
    """Fit P(y = 1) = Phi(x'b / sigma), where sigma is 1 unless `scale` models its logarithm.

    Stata's `probit` and `hetprobit`. The outcome may be 0/1, boolean or two labels. Perfect
    prediction raises `SeparationError`, which names the terms, unless separation="drop". With
    errors="logistic" it is the logit. The options are those of `tobit`.
    """
    call = Call.of(probit, locals())
    law = Law.request(errors)
    inference = Inference(
        cov_type, cluster, weights, freq_weights, small_sample, strata=strata, separation=separation
    )
    reader = Reader(data, formula, inference, [absorb])
    factor = absorbed_factor(reader, absorb, call)
    reader.add_scale(scale)
    sample, success = reader.binary_sample()
    model = Probit(success, scaled=scale is not None, error_law=law)
    if factor is None:
        return Fit(estimate_under(model, call, sample.learn(), threads))
    sides, biased = (sample.y == 0, sample.y == 1), "the slopes away from zero"
    return Fit(estimate_absorbed(model, call, sample, factor, sides, biased, threads))
