"""Truncated regression."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._data.limits import show_limit
from .._data.reader import Reader
from .._data.weighting import Inference
from .._estimate.answers import WITHIN_LIMITS, Entry, Inapplicable, Kind, Lines
from .._estimate.call import Call
from .._estimate.model import Estimation
from .._fit import Fit
from .._tests.catalogue import NOT_NORMAL, SCORE_BATTERY, SCORE_TESTS
from .._tests.remedies import common
from .._types import Floats
from ._censored import truncated_log_errors
from ._laws import Law, WithLaw, estimate_under


@dataclass(frozen=True)
class Truncated(WithLaw):
    # The rows left out at or past each limit.
    n_left: int
    n_right: int

    name = "truncreg"

    @property
    def _kind(self) -> str:
        return "Heteroskedastic truncated" if self.scaled else "Truncated"

    @property
    def label(self) -> str:
        return self.error_law.added_to(self._kind)

    @property
    def title(self) -> str:
        return self.error_law.added_to(f"{self._kind} regression")

    def members(self, fit: Estimation) -> Mapping[str, object]:
        return {"n_left": self.n_left, "n_right": self.n_right}

    def sample_lines(self, fit: Estimation) -> Lines:
        limits = fit.sample.limits
        return [
            (f"Truncated on the {side} at", show_limit(getattr(limits, side)))
            for side in limits.sides
        ]

    def kinds(self) -> Mapping[str, Kind | Inapplicable]:
        return {
            "observed": Kind("truncated_mean", WITHIN_LIMITS),
            "latent": self.error_law.latent,
            "uncensored": Kind("truncated_mean", WITHIN_LIMITS),
            "probability": Kind("between", WITHIN_LIMITS),
            "median": Kind("truncated_median", WITHIN_LIMITS),
        }

    def residuals(
        self, fit: Estimation, kind: str, fitted: Callable[[str | None], Floats]
    ) -> Floats | Inapplicable:
        if kind == "generalized" and self.error_law.log:
            return truncated_log_errors(fit)
        return super().residuals(fit, kind, fitted)

    def tests(self) -> Mapping[str, Entry | Inapplicable]:
        return SCORE_TESTS

    def other_tests(self) -> Inapplicable:
        return NOT_NORMAL

    def battery(self) -> Sequence[str]:
        return SCORE_BATTERY

    def remedies(self, fit: Estimation) -> Mapping[str, Call | Inapplicable]:
        return common(fit)


def truncreg(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    scale: str | None = None,
    errors: str = "normal",
    transform: str | None = None,
    cov_type: str | None = None,
    cluster: Any = None,
    strata: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    small_sample: bool = True,
    separation: str = "refuse",
    threads: int | None = None,
) -> Fit:
    """Fit a regression to a sample that holds only outcomes between two limits.

    Stata's `truncreg`. Rows at or past a limit are left out, and counted in `dropped`. The options
    are those of `tobit`.
    """
    call = Call.of(truncreg, locals())
    law = Law.request(errors, transform)
    inference = Inference(
        cov_type, cluster, weights, freq_weights, small_sample, strata=strata, separation=separation
    )
    reader = Reader(data, formula, inference)
    reader.add_scale(scale)
    sample, counts = reader.truncated_sample(left, right)
    model = Truncated(counts["n_left"], counts["n_right"], scaled=scale is not None, error_law=law)
    return Fit(estimate_under(model, call, sample.learn(), threads))
