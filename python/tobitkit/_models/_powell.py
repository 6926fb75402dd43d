"""What Powell's two estimators share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._estimate.answers import (
    LATENT,
    Inapplicable,
    Kind,
    Lines,
)
from .._estimate.engine import Engine
from .._estimate.leverage import lone_row_cautions
from .._estimate.model import Estimation
from .._show.page import number
from .._types import Floats
from ._censored import Censored

# With fewer rows beyond the limit for each coefficient, the estimates mean little.
ROWS_A_COEFFICIENT = 10
# The index, or the limit where it falls short of that.
WITHIN_THE_LIMIT = Kind("median", ("outcome", "left", "right"))


class Search(NamedTuple):
    """How the minimum was found."""

    objective: float
    active: int
    # The active rows that alone determine a combination of the coefficients.
    lone: int
    descents: int
    hits: int
    identified: bool

    @classmethod
    def of(cls, engine: Engine) -> "Search":
        counts = (int(engine.number(name)) for name in ("n_active", "n_lone", "descents", "hits"))
        active, lone, descents, hits = counts
        identified = bool(engine.number("identified"))
        objective = engine.number("objective") * engine.sample.weighting.unit
        return cls(objective, active, lone, descents, hits, identified)


@dataclass(frozen=True)
class Powell(Censored):
    """An estimator that assumes no law, and minimises an objective from many starts."""

    search: Search

    hausman_method = "sample"

    @property
    def label(self) -> str:
        return self.name.upper()

    def has_covariance(self, fit: Estimation) -> bool:
        return self.search.identified

    def members(self, fit: Estimation) -> Mapping[str, object]:
        own = {"objective": self.search.objective, "n_active": self.search.active}
        return {**super().members(fit), **own}

    def rests_on_enough_rows(self, fit: Estimation) -> bool:
        enough = self.search.active >= ROWS_A_COEFFICIENT * len(fit.names)
        return enough and self.has_covariance(fit)

    def cure(self, fit: Estimation) -> str:
        """For too few rows beyond the limit."""
        return "Use fewer terms, or tk.tobit."

    def cautions(self, fit: Estimation) -> list[str]:
        active, width = self.search.active, len(fit.names)
        if not self.has_covariance(fit):
            return [
                f"The estimate is not identified, or too tied for a covariance: {active:,} rows are"
                f" fitted beyond the limit, for {width} coefficients. There are no standard errors."
                f" {self.cure(fit)}"
            ]
        if not self.rests_on_enough_rows(fit):
            return [
                f"Only {active:,} of {fit.sample.count():,} rows are fitted beyond the limit, and"
                f" those alone identify the {width} coefficients. The estimates mean little;"
                f" censoring is too heavy for {self.label}. {self.cure(fit)}"
            ]
        fitted = fit.design("outcome").times(fit.params)
        left, right = fit.sample.bounds
        # A row that is fitted just at its limit holds the estimate there.
        slack = 1e-9 * np.ptp(fit.sample.y)
        named = lone_row_cautions(fit, (left - slack <= fitted) & (fitted <= right + slack))
        if not self.search.lone:
            return named
        general = (
            "Some coefficients are barely identified: they rest on a single row fitted beyond"
            " the limit, as happens when a category is rare or mostly censored. Their standard"
            " errors mean nothing. Merge that category with another, or drop its term."
        )
        return [" ".join([general, *named[:1]])]

    def sample_lines(self, fit: Estimation) -> Lines:
        return [*super().sample_lines(fit), ("Fitted beyond the limit", f"{self.search.active:,}")]

    def fit_lines(self, fit: Estimation) -> Lines:
        return [
            ("Objective", number(self.search.objective, 12)),
            ("Starts that reached it", f"{self.search.hits} of {self.search.descents}"),
        ]

    def kinds(self) -> Mapping[str, Kind | Inapplicable]:
        unknown = Inapplicable(
            f"needs the law of the errors, which {self.label} does not identify. It gives 'latent'"
            " and 'median'; for the rest use tk.tobit or tk.bounded_influence"
        )
        return {
            "latent": LATENT,
            "median": WITHIN_THE_LIMIT,
            **dict.fromkeys(("observed", "uncensored", "probability"), unknown),
        }

    def residuals(
        self, fit: Estimation, kind: str, fitted: Callable[[str | None], Floats]
    ) -> Floats | Inapplicable:
        return super().residuals(fit, kind, lambda _: fitted("median"))
