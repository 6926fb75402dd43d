"""Interval regression."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .. import _core
from .._data.bands import BandReader, ends_of
from .._data.weighting import Inference
from .._errors import NotApplicableError
from .._estimate.answers import SHAPES, Drawn, Entry, Inapplicable, Kind, Lines, Plot
from .._estimate.call import Call
from .._estimate.engine import Engine
from .._estimate.model import Estimation
from .._fit import Fit
from .._show import plots
from .._tests.catalogue import NOT_NORMAL, ROBUST_SCORE_TESTS, SCORE_BATTERY, SCORE_TESTS
from .._tests.remedies import common
from .._types import Floats, Mask
from ._censored import of_errors
from ._laws import Law, WithLaw, estimate_under

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Intreg(WithLaw):
    # The cut, where every row says only on which side of it the outcome lies.
    cut: float | None = None
    # Whether the bands that each row could have had are known, and few enough to sum over.
    has_grid: bool = True
    has_support: bool = True

    name = "intreg"

    def given(self, engine: Engine) -> Self:
        cut = float(engine.sample.y[0]) if engine.number("binary") else None
        has_grid, has_support = (bool(engine.number(name)) for name in ("has_grid", "has_support"))
        return replace(self, cut=cut, has_grid=has_grid, has_support=has_support)

    @property
    def label(self) -> str:
        kind = "Heteroskedastic interval regression" if self.scaled else "Interval regression"
        return self.error_law.added_to(kind)

    @property
    def title(self) -> str:
        return self.label

    @property
    def null_parameters(self) -> int:
        return 1 + (self.cut is None) + self.error_law.shapes

    @property
    def fixed_terms(self) -> tuple[str, ...]:  # type: ignore[override]
        return () if self.cut is None else ("scale.Intercept",)

    def members(self, fit: Estimation) -> Mapping[str, object]:
        lower, upper = ends_of(fit.sample)
        exact, left, right = map(
            fit.sample.count, (lower == upper, np.isinf(lower), np.isinf(upper))
        )
        return {
            "n_left": left,
            "n_right": right,
            "n_interval": fit.sample.count() - exact - left - right,
        }

    def sample_lines(self, fit: Estimation) -> Lines:
        counts = self.members(fit)
        return [
            ("  Uncensored", f"{fit.sample.count(self.amounts(fit)):,}"),
            ("  Left-censored", f"{counts['n_left']:,}"),
            ("  Right-censored", f"{counts['n_right']:,}"),
            ("  Between two bounds", f"{counts['n_interval']:,}"),
        ]

    def notes(self, fit: Estimation) -> list[str]:
        if self.cut is None:
            return super().notes(fit)
        return [
            f"Every row says only on which side of {self.cut:.7g} it lies, so sigma has no"
            " estimate. It is taken as 1, as in a probit.",
            *super().notes(fit),
        ]

    def kinds(self) -> Mapping[str, Kind | Inapplicable]:
        kinds = {"latent": self.error_law.latent, "median": self.error_law.median}
        if self.cut is not None:
            kinds["probability"] = Kind(
                "between", ("outcome", "scale", *SHAPES), {"left": self.cut}
            )
        return kinds

    def _errors(self, fit: Estimation) -> tuple[Floats, Floats, Floats]:
        """The ends of each row's standardised error, and sigma."""
        lower, upper = ends_of(fit.sample)
        if self.error_law.log:
            with np.errstate(divide="ignore"):
                lower, upper = np.log(lower.clip(0)), np.log(upper)
        mean, sigma = fit.index("outcome"), fit.scalar("sigma") if "sigma" in fit.scalars else 1.0
        spread = np.exp(fit.index("scale")) if self.scaled else np.full(len(mean), sigma)
        return (lower - mean) / spread, (upper - mean) / spread, spread

    def residuals(
        self, fit: Estimation, kind: str, fitted: Callable[[str | None], Floats]
    ) -> Floats | Inapplicable:
        if kind == "response" and self.error_law.log:
            return Inapplicable(
                "is not offered, since the outcome is not seen. Use 'generalized', which is that of"
                " its logarithm"
            )
        low, high, sigma = self._errors(fit)
        # The middle of so narrow a band is nearer to its mean than a ratio of differences is.
        errors = np.where(is_narrow := high - low < 1e-5, low, 0.0)
        errors[is_narrow] += (high - low)[is_narrow] / 2
        wide = {"left": low[~is_narrow], "right": high[~is_narrow]}
        try:
            errors[~is_narrow] = of_errors(fit, "truncated_mean", len(wide["left"]), **wide)
            errors -= of_errors(fit, "latent", 1)
        except NotApplicableError:
            return Inapplicable("is not offered: t errors whose df is not above 1 have no mean")
        return errors if kind == "standardized" else errors * sigma

    def observed(self, fit: Estimation, kind: str) -> Floats:
        if kind == "probability":
            return np.isinf(ends_of(fit.sample)[1]).astype(np.float64)
        return fit.sample.y

    def plots(self, fit: Estimation) -> Mapping[str, Plot]:
        return {"residuals": Plot(partial(self._plot_residuals, fit))}

    def _plot_residuals(self, fit: Estimation, ax: "Axes | None") -> "Axes":
        (low, high, _), weights = self._errors(fit), fit.sample.weighting.values
        points, shares = _core.band_distribution(
            low, high, np.ones(len(low)) if weights is None else weights
        )
        law = self.error_law.name, lambda grid: of_errors(fit, "between", len(grid), right=grid)
        return plots.residual_law(ax, points, shares, law, two_sided=True)

    def tests(self) -> Mapping[str, Entry | Inapplicable]:
        return SCORE_TESTS if self.has_support else ROBUST_SCORE_TESTS

    def other_tests(self) -> Inapplicable:
        return NOT_NORMAL

    def battery(self) -> Sequence[str]:
        return SCORE_BATTERY

    def remedies(self, fit: Estimation) -> Mapping[str, Call | Inapplicable]:
        return common(fit)

    def amounts(self, fit: Estimation) -> Mask:
        lower, upper = ends_of(fit.sample)
        return np.equal(lower, upper)

    def why_not_drawn(self, fit: Estimation) -> str | None:
        if self.has_grid:
            return None
        return (
            "the rows share no grid of bands, so the other bands that a row could have fallen in"
            " are unknown"
        )

    def drawn(self) -> Sequence[Drawn]:
        return [Drawn(end, "formula", f"simulated_{end}") for end in ("lower", "upper")]


def intreg(
    data: Any,
    formula: str,
    *,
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
    """Fit y = x'b + sigma e, where each y is known exactly, or only to lie in a band.

    Stata's `intreg`; R's `survival::survreg` with `Surv(lo, hi, type="interval2")`.

    Parameters
    ----------
    formula
        "lo + hi ~ x" takes two columns of ends: a missing or infinite end is open, and equal ends
        are an exact value. "band ~ x" takes one column of pandas Intervals, or of text such as
        "0.8", "<0.5", "100+", "10-20" and "(10, 20]".
    transform
        "log" makes this a model of log y, in which a lower end of zero is open. The other options
        are those of `tobit`.

    Examples
    --------
    >>> import pandas as pd
    >>> import tobitkit as tk
    >>> mroz = tk.datasets.load("mroz")
    >>> mroz["band"] = pd.cut(mroz["faminc"], [0, 10_000, 20_000, 35_000, float("inf")])
    >>> tk.intreg(mroz, "band ~ educ + age", transform="log").n_interval
    594
    """
    call = Call.of(intreg, locals())
    law = Law.request(errors, transform)
    inference = Inference(
        cov_type, cluster, weights, freq_weights, small_sample, strata, separation
    )
    reader = BandReader(data, formula, inference)
    reader.add_scale(scale)
    sample = reader.banded_sample(positive=law.log).learn()
    has_one_cut = sample.y.min() == sample.y.max()
    model = Intreg(scaled=scale is not None, error_law=law)
    return Fit(estimate_under(model, call, sample, threads, {"may_be_binary": bool(has_one_cut)}))
