"""A test as a value."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic

from .._errors import NotApplicableError
from .._estimate.answers import Entry, Finding, Scheme
from .._estimate.model import AnyFit, estimation_of
from .._show import plots
from .._show.page import Grid, Page, Summarised, Summary, fixed, probability
from .._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVELS = (0.10, 0.05, 0.01)


@dataclass(frozen=True, repr=False, eq=False)
class TestResult(Summarised, Generic[AnyFit]):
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
    bootstrap, correlation
        How the samples were drawn: "parametric" or "clustered", either with ", weights redrawn"
        where the sampling on the outcome was repeated; None without draws. `correlation` is that of
        a clustered bootstrap's errors within clusters.
    approximate
        Whether the weights depend on the outcome, which no p-value here allows for exactly.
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
    fit: AnyFit
    notes: tuple[str, ...]
    _entry: Entry
    _critical: tuple[float, ...]
    _draws: Floats
    _scheme: Scheme

    @property
    def bootstrap(self) -> str | None:
        return (self._scheme.bootstrap or "parametric") if self.reps else None

    @property
    def correlation(self) -> float | None:
        return next(iter(self._scheme.correlations), None)

    @property
    def approximate(self) -> bool:
        return self._scheme.approximate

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
            return f"Rejected at the 5% level: there is evidence that {self._entry.evidence}."
        if math.isinf(self._critical[1]):
            return "No conclusion: there are too few draws to reject at the 5% level."
        return (
            f"Not rejected at the 5% level: there is no clear evidence that {self._entry.evidence}."
        )

    def summary(self) -> Summary:
        """The null, the statistic, its p-values and critical values, and a conclusion."""
        left = [
            (
                "Statistic, "
                + (self._entry.law or ("z" if self.df is None else f"chi2({self.df})")),
                fixed(self.statistic),
            )
        ]
        left.append(("Asymptotic p-value", probability(self.pvalue_asymptotic)))
        right = [("Observations", f"{estimation_of(self.fit).sample.count():,}")]
        if self.reps:
            left.append(("Bootstrap p-value", probability(self.pvalue_bootstrap)))
            right += [
                ("Draws (failed)", f"{self.reps:,} ({self.failed:,})"),
                ("Seed", str(self.seed)),
            ]
        law = "Asymptotic" if self.pvalue_bootstrap is None else "Bootstrap"
        if self.df is None:
            law += ", of |z|"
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
        if self._entry.law:
            raise NotApplicableError(
                f"There is no plot of a statistic whose law is {self._entry.law}."
            )
        return plots.null_law(
            ax,
            f"{self._entry.title} ({self.method})",
            self.statistic,
            self.df,
            self._draws,
            self._critical[1],
        )


def result_of(fit: AnyFit, finding: Finding) -> TestResult[AnyFit]:
    request, verdict = finding.request, finding.verdict
    return TestResult(
        request.name,
        request.method,
        verdict["statistic"],
        verdict["df"] or None,
        finding.asymptotic,
        finding.bootstrap,
        finding.reps,
        finding.seed,
        fit,
        finding.notes + finding.scheme.notes,
        request.entry,
        tuple(verdict["critical"]),
        finding.draws,
        finding.scheme,
    )
