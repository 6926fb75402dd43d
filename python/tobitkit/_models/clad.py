"""Censored least absolute deviations, and censored quantiles."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._data.weighting import Inference
from .._errors import IdentificationError, NotApplicableError, OptionError
from .._estimate.answers import LATENT, Inapplicable, Kind, Plot
from .._estimate.call import Call
from .._estimate.estimate import estimate
from .._estimate.model import Estimation
from .._estimate.record import censored_counts
from .._fit import Fit
from .._job import watched
from .._options import MOST_REPS, between, choice, whole
from .._show.quantiles import slopes_over_quantiles
from .._types import Floats
from ._powell import ROWS_A_COEFFICIENT, WITHIN_THE_LIMIT, Powell, Search
from ._robust import covariance_type, one_limit_sample, robust_engine, with_survey

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DECILES = [tenth / 10 for tenth in range(1, 10)]


@dataclass(frozen=True)
class Clad(Powell):
    # The draws of the pairs bootstrap; 0 for the kernel covariance.
    reps: int
    quantile: float

    name = "clad"

    @property
    def label(self) -> str:
        return "CLAD" if self.quantile == 0.5 else f"quantile {self.quantile:g}"

    @property
    def title(self) -> str:
        if self.quantile == 0.5:
            return "Censored least absolute deviations"
        return f"Censored quantile regression, {self.label}"

    def cov_type(self, fit: Estimation) -> str:
        return "bootstrap" if self.reps else covariance_type("kernel", fit)

    def covariance_label(self, fit: Estimation) -> str:
        return with_survey(f"pairs bootstrap, {fit.draws:,} draws" if self.reps else "kernel", fit)

    def has_covariance(self, fit: Estimation) -> bool:
        return fit.draws > 1 if self.reps else self.search.identified

    def members(self, fit: Estimation) -> Mapping[str, object]:
        return {**super().members(fit), "quantile": self.quantile}

    def cure(self, fit: Estimation) -> str:
        rows = fit.sample.count()
        if 2 * self.search.active > rows:
            return super().cure(fit)
        side = "higher" if fit.sample.limits.sides == ["left"] else "lower"
        return (
            f"The {self.quantile:g} quantile lies at the limit for most rows;"
            f" {sum(censored_counts(fit.sample)) / rows:.0%} of all are censored. Use a {side}"
            " `quantile`, fewer terms, or tk.tobit."
        )

    def cautions(self, fit: Estimation) -> list[str]:
        cautions = super().cautions(fit)
        outside = self.search.active * min(self.quantile, 1 - self.quantile)
        if not cautions and 2 * outside < ROWS_A_COEFFICIENT * len(fit.names):
            cautions.append(
                f"The {self.quantile:g} quantile leaves only about {outside:.0f} rows in its tail,"
                f" for {len(fit.names)} coefficients, so the standard errors are unreliable. Use a"
                " `quantile` nearer 0.5, or fewer terms."
            )
        if 1 < fit.draws < 0.99 * self.reps:
            cautions.append(
                f"{self.reps - fit.draws:,} of {self.reps:,} bootstrap samples could not be fitted,"
                " and are left out."
            )
        return cautions

    def kinds(self) -> Mapping[str, Kind | Inapplicable]:
        if self.quantile == 0.5:
            return {**super().kinds(), "quantile": WITHIN_THE_LIMIT}
        unknown = Inapplicable(
            f"is not known from a fit of the {self.quantile:g} quantile, which gives 'latent' and"
            " 'quantile'. For the median use quantile=0.5, and for the rest tk.tobit"
        )
        others = dict.fromkeys(super().kinds(), unknown)
        return {**others, "latent": LATENT, "quantile": WITHIN_THE_LIMIT}

    def residuals(
        self, fit: Estimation, kind: str, fitted: Callable[[str | None], Floats]
    ) -> Floats | Inapplicable:
        return super().residuals(fit, kind, lambda _: fitted("quantile"))

    def plots(self, fit: Estimation) -> Mapping[str, Plot]:
        options = ("quantiles", "variables", "level")
        return {"quantiles": Plot(partial(_plot_quantiles, fit), options, on_request=True)}


def _several(given: object) -> list[object]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _slopes(fit: Estimation, quantile: float, level: float) -> pd.DataFrame | None:
    """The estimates and intervals at another quantile, if it is identified."""
    call = fit.call.changed(quantile=quantile)
    try:
        other = fit if call == fit.call else fit.refit(call, fit.engine.threads)
    except IdentificationError:
        return None
    assert isinstance(other.model, Clad)
    if not other.model.rests_on_enough_rows(other):
        return None
    lower, upper = other.interval(level)
    return pd.DataFrame({"estimate": other.params, "lower": lower, "upper": upper}, other.names)


def _plot_quantiles(
    fit: Estimation,
    ax: "Axes | None",
    quantiles: object = None,
    variables: object = None,
    level: float = 0.95,
) -> "Axes":
    assert isinstance(fit.model, Clad)
    if quantiles is None:
        quantiles = [*_DECILES, fit.model.quantile]
    if variables is None:
        variables = [name for name in fit.names if name != "Intercept"] or fit.names
    grid = sorted({between("quantiles", value, 0, 1) for value in _several(quantiles)})
    names = [choice("variables", name, fit.names) for name in _several(variables)]
    level = between("level", level, 0, 1)
    if not (grid and names):
        raise OptionError("`quantiles` and `variables` cannot be empty. Leave them out for all.")
    tables = {quantile: _slopes(fit, quantile, level) for quantile in grid}
    if all(table is None for table in tables.values()):
        raise NotApplicableError(
            "None of these quantiles is identified: too few rows are fitted beyond the limit. Pass"
            " `quantiles` further from the limit, or use fewer terms."
        )
    title = f"Slopes of {fit.sample.outcome_name} over quantiles, with {level:.0%} intervals"
    return slopes_over_quantiles(ax, title, tables, names)


def clad(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    quantile: float = 0.5,
    cov_type: str = "kernel",
    cluster: Any = None,
    strata: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    reps: int | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Fit:
    """Minimise the sum of |y - max(left, x'b)|: censored least absolute deviations (Powell 1984).

    It needs only that the errors have median zero. The objective is not convex, so the search
    starts from about a hundred points; the summary says how many reached the best value.

    Parameters
    ----------
    quantile
        Another quantile than the median (Powell 1986). The `objective` is then the sum of check
        losses, and `plot("quantiles")` draws the slopes over all deciles.
    cov_type
        "kernel", or "bootstrap" for a pairs bootstrap of `reps` draws (200 by default).
    cluster, strata, weights, freq_weights
        As in `tobit`. The bootstrap resamples whole clusters.
    seed
        Of the random starts and the bootstrap.
    """
    call = Call.of(clad, locals())
    resampled = choice("cov_type", cov_type, ("kernel", "bootstrap")) == "bootstrap"
    if reps is not None and not resampled:
        raise OptionError(
            '`reps` counts the draws of cov_type="bootstrap". Ask for that, or leave it out.'
        )
    draws = whole("reps", 200 if reps is None else reps, 2, MOST_REPS // 100) if resampled else 0
    quantile = between("quantile", quantile, 0, 1)
    options = {"seed": whole("seed", seed, 0, 2**64 - 1), "reps": draws, "quantile": quantile}
    inference = Inference(
        cluster=cluster, strata=strata, weights=weights, freq_weights=freq_weights
    )
    sample = one_limit_sample(data, formula, left, right, inference)
    engine = robust_engine(Clad.name, sample, threads, options)
    model = Clad(Search.of(engine), draws, quantile)
    with watched("Bootstrap", draws, threads) as job:
        return Fit(estimate(model, call, engine, job))
