"""A test as a value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._errors import EstimationWarning, NotApplicableError, warn
from .._show import plots
from .._show.page import Grid, Page, Summarised, Summary, fixed, probability
from .._types import Floats, Verdict
from .catalogue import Entry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._fit import Fit

LEVELS = (0.10, 0.05, 0.01)


@dataclass(frozen=True, repr=False, eq=False)
class TestResult(Summarised):
    """A test of one hypothesis.

    Attributes
    ----------
    statistic, df
        `df` is None for a statistic that is asymptotically standard normal, and judged by its size.
    pvalue
        The bootstrap's where there is one, and otherwise the asymptotic one.
    pvalue_asymptotic, pvalue_bootstrap
        None where there is none.
    critical_values
        By level (0.10, 0.05, 0.01), from the same law as `pvalue`.
    draws, reps, failed, seed
        The statistics of the bootstrap samples that could be fitted, how many were asked for, how
        many failed, and the seed that repeats them.
    """

    __test__ = False  # not a class for pytest to collect

    name: str
    method: str
    statistic: float
    df: int | None
    pvalue_asymptotic: float | None
    pvalue_bootstrap: float | None
    reps: int
    seed: int | None
    fit: "Fit"
    notes: tuple[str, ...]
    _entry: Entry
    _critical: tuple[float, ...]
    _draws: Floats

    @property
    def pvalue(self) -> float | None:
        return self.pvalue_asymptotic if self.pvalue_bootstrap is None else self.pvalue_bootstrap

    @property
    def critical_values(self) -> dict[float, float]:
        return dict(zip(LEVELS, self._critical, strict=True))

    @property
    def draws(self) -> Floats:
        return self._draws.copy()

    @property
    def failed(self) -> int:
        return self.reps - len(self._draws)

    @property
    def null(self) -> str:
        """The null hypothesis in words."""
        return self._entry.null

    def _conclusion(self) -> str:
        if self.pvalue is None:
            return "No conclusion: a negative statistic has no asymptotic p-value."
        if self.pvalue <= 0.05:
            return f"Rejected at the 5% level: there is evidence that {self._entry.finding}."
        if math.isinf(self._critical[1]):
            return "No conclusion: there are too few draws to reject at the 5% level."
        return (
            f"Not rejected at the 5% level: there is no clear evidence that {self._entry.finding}."
        )

    def summary(self) -> Summary:
        """The null, the statistic, its p-values and critical values, and a conclusion."""
        left = [
            (
                "Statistic, " + ("z" if self.df is None else f"chi2({self.df})"),
                fixed(self.statistic),
            )
        ]
        left.append(("Asymptotic p-value", probability(self.pvalue_asymptotic)))
        right = [("Observations", f"{self.fit.nobs:,}")]
        if self.reps:
            left.append(("Bootstrap p-value", probability(self.pvalue_bootstrap)))
            right += [
                ("Draws (failed)", f"{self.reps:,} ({self.failed:,})"),
                ("Seed", str(self.seed)),
            ]
        law = ("Asymptotic" if self.pvalue_bootstrap is None else "Bootstrap") + ", of |z|" * (
            self.df is None
        )
        grid = Grid(
            ["Critical values", "10%", "5%", "1%"], [("", [[law, *map(fixed, self._critical)]])]
        )
        lead = [f"Null hypothesis: {self.null}."]
        return Page(
            f"{self._entry.title} ({self.method})",
            lead,
            (left, right),
            [grid],
            [self._conclusion(), *self.notes],
        ).summary()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The bootstrap law against the asymptotic one, with the observed statistic."""
        return plots.null_law(
            ax,
            f"{self._entry.title} ({self.method})",
            self.statistic,
            self.df,
            self._draws,
            self._critical[1],
        )


def judged(
    fit: "Fit",
    name: str,
    method: str,
    entry: Entry,
    verdict: Verdict,
    reps: int = 0,
    seed: int | None = None,
    notes: Sequence[str] = (),
) -> TestResult:
    if math.isnan(verdict["statistic"]):
        raise NotApplicableError(
            f"The test {name!r} cannot be computed on this fit: "
            + (
                "the probit of being uncensored is separated, or is the Tobit itself."
                if name == "ruud"
                else (
                    "all that it tests is collinear with the model's own scores, as happens when "
                    "the regressors are few dummies or the variables are already in the model."
                )
            )
        )
    asymptotic, bootstrap = (
        None if math.isnan(p) else p for p in (verdict["asymptotic"], verdict["bootstrap"])
    )
    return TestResult(
        name,
        method,
        verdict["statistic"],
        verdict["df"] or None,
        asymptotic,
        bootstrap,
        reps,
        seed,
        fit,
        tuple(notes),
        entry,
        tuple(verdict["critical"]),
        verdict["draws"],
    )


def warn_of_failures(results: Sequence[TestResult]) -> None:
    worst = max(results, key=lambda result: result.failed)
    if worst.failed > 0.01 * worst.reps:
        warn(
            f"{worst.failed:,} of {worst.reps:,} bootstrap samples could not be fitted or tested"
            f" ({worst.name!r}), and are left out of the p-value. This happens with few rows or a"
            " rare dummy; read the p-value with care, or simplify the model.",
            EstimationWarning,
        )
