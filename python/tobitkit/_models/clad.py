"""Censored least absolute deviations."""

from dataclasses import dataclass
from typing import Any

from .._errors import OptionError
from .._estimate.call import Call
from .._estimate.engine import Engine
from .._estimate.estimate import estimate
from .._estimate.model import Estimation
from .._fit import Fit
from .._job import watched
from .._options import MOST_REPS, choice, whole
from ._censored import ROBUST_COST, one_limit_sample
from ._powell import Powell, Search


@dataclass(frozen=True)
class Clad(Powell):
    # The draws of the pairs bootstrap; 0 for the kernel covariance.
    reps: int

    name = "clad"
    title = "Censored least absolute deviations"

    def cov_type(self, fit: Estimation) -> str:
        return "bootstrap" if self.reps else "kernel"

    def covariance_label(self, fit: Estimation) -> str:
        return f"pairs bootstrap, {fit.draws:,} draws" if self.reps else "kernel"

    def has_covariance(self, fit: Estimation) -> bool:
        return fit.draws > 1 if self.reps else self.search.identified

    def cautions(self, fit: Estimation) -> list[str]:
        cautions = super().cautions(fit)
        if 1 < fit.draws < 0.99 * self.reps:
            cautions.append(
                f"{self.reps - fit.draws:,} of {self.reps:,} bootstrap samples could not be fitted,"
                " and are left out."
            )
        return cautions


def clad(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    cov_type: str = "kernel",
    reps: int | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Fit:
    """Minimise the sum of |y - max(left, x'b)|: censored least absolute deviations (Powell 1984).

    It needs only that the errors have median zero. The objective is not convex, so the search
    starts from about a hundred points; the summary says how many reached the best value.

    Parameters
    ----------
    cov_type
        "kernel", or "bootstrap" for a pairs bootstrap of `reps` draws (200 by default).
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
    options = {"seed": whole("seed", seed, 0, 2**64 - 1), "reps": draws}
    sample = one_limit_sample(data, formula, left, right)
    engine = Engine(Clad.name, sample, threads, options, ROBUST_COST)
    model = Clad(Search.of(engine), draws)
    with watched("Bootstrap", draws, threads) as job:
        return Fit(estimate(model, call, engine, job))
