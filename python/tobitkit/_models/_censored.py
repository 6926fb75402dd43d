"""What the models of a censored outcome share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .._data.limits import show_limit
from .._data.sample import Sample
from .._effects.predictor import Predictor
from .._errors import NotApplicableError
from .._estimate.answers import SHAPES, WITHIN_LIMITS, Inapplicable, Kind, Lines, Plot
from .._estimate.model import Estimation, Model
from .._estimate.record import censored_counts
from .._show import plots
from .._types import Floats
from ._laws import WithLaw

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Censored(Model):
    """An outcome that piles up at its limits."""

    def members(self, fit: Estimation) -> Mapping[str, object]:
        return dict(zip(("n_left", "n_right"), censored_counts(fit.sample), strict=True))

    def sample_lines(self, fit: Estimation) -> Lines:
        sample, (left, right) = fit.sample, censored_counts(fit.sample)
        lines = [("  Uncensored", f"{sample.count() - left - right:,}")]
        for side, rows in ("left", left), ("right", right):
            if side in sample.limits.sides:
                limit = show_limit(getattr(sample.limits, side))
                if (
                    sample.limits.knowledge == "flagged"
                    and sample.imputed[side == "right"] is not None
                ):
                    limit = "own value"
                lines.append((f"  {side.title()}-censored at {limit}", f"{rows:,}"))
        return lines


@dataclass(frozen=True)
class CensoredWithLaw(Censored, WithLaw):
    """A censored outcome whose errors follow a known law."""

    def kinds(self) -> Mapping[str, Kind | Inapplicable]:
        return {
            "observed": Kind("censored_mean", WITHIN_LIMITS),
            "latent": self.error_law.latent,
            "uncensored": Kind("truncated_mean", WITHIN_LIMITS),
            "probability": Kind("between", WITHIN_LIMITS),
            "median": self.error_law.median,
        }

    def residuals(
        self, fit: Estimation, kind: str, fitted: Callable[[str | None], Floats]
    ) -> Floats | Inapplicable:
        if kind == "response":
            return super().residuals(fit, kind, fitted)
        return expected_errors(fit, kind, fit.sample.y, sides_of(fit.sample))

    def plots(self, fit: Estimation) -> Mapping[str, Plot]:
        return {"residuals": Plot(partial(_plot_residuals, fit, self.error_law.name))}


def sides_of(sample: Sample) -> Floats:
    """-1 for a row at the left limit, 1 at the right one, and 0 between."""
    return 1.0 * (sample.y >= sample.bounds[1]) - (sample.y <= sample.bounds[0])


def _standardized(fit: Estimation, y: Floats | float) -> tuple[Floats, Floats]:
    """Each row's residual or bound over sigma, and sigma."""
    indices = Predictor(fit, "probability").inputs({role: fit.design(role) for role in fit.blocks})
    sigma = np.broadcast_to(np.exp(indices.get("scale", 0.0)), fit.sample.nrows)
    latent = np.log(y) if "transform" in fit.model.law else y
    return (latent - indices["outcome"]) / sigma, sigma


def of_errors(fit: Estimation, response: str, rows: int, **cuts: Floats) -> Floats:
    """A quantity of the standardised error's law."""
    shapes = {name: fit.scalar(name) for name in SHAPES if name in fit.scalars}
    law = {"errors": fit.model.law.get("errors")}
    return _core.respond(response, rows, {**shapes, **cuts}, law)[0]


def expected_errors(
    fit: Estimation, kind: str, y: Floats | float, sides: Floats
) -> Floats | Inapplicable:
    """Given that the latent outcome is `y`, or lies on the given side of it; less their mean."""
    bound, sigma = _standardized(fit, y)
    left, right = np.where(sides > 0, bound, -np.inf), np.where(sides < 0, bound, np.inf)
    try:
        beyond = of_errors(fit, "truncated_mean", len(sides), left=left, right=right)
    except NotApplicableError:
        return Inapplicable("is not offered: t errors whose df is not above 1 have no mean")
    errors: Floats = np.where(sides == 0, bound, beyond) - of_errors(fit, "latent", 1)
    return errors * sigma if kind == "generalized" else errors


def truncated_log_errors(fit: Estimation) -> Floats:
    """The logarithm of a truncated outcome, less its mean."""
    errors, sigma = _standardized(fit, fit.sample.y)
    with np.errstate(divide="ignore"):
        left, right = (_standardized(fit, np.maximum(b, 0.0))[0] for b in fit.sample.bounds)
    return (errors - of_errors(fit, "truncated_mean", len(errors), left=left, right=right)) * sigma


def _plot_residuals(fit: Estimation, law: str, ax: "Axes | None") -> "Axes":
    sides, weights = sides_of(fit.sample), fit.sample.weighting.values
    points, shares = _core.residual_distribution(
        _standardized(fit, fit.sample.y)[0],
        sides,
        np.ones(len(sides)) if weights is None else weights,
    )
    return plots.residual_law(
        ax,
        points,
        shares,
        (law, lambda grid: of_errors(fit, "between", len(grid), right=grid)),
        two_sided=sides.min() < 0 < sides.max(),
    )
