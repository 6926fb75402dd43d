"""What the models with a selection equation share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import pandas as pd

from .._estimate.answers import Drawn, Finding, Lines, Restriction
from .._estimate.engine import Engine
from .._estimate.model import Estimation, Model
from .._tests.restrictions import all_zero, likelihood_ratio

INDEPENDENCE = (
    "rho = 0, so selection does not bias the outcome equation",
    "the two errors are correlated",
)


@dataclass(frozen=True)
class Selected(Model):
    """An outcome that is seen only on the rows that a second equation selects."""

    # Says which rows those are.
    selected_note: str = ""

    def members(self, fit: Estimation) -> Mapping[str, object]:
        return {
            "n_selected": fit.sample.count(fit.sample.selected == 1),
            "at_boundary": abs(fit.scalar("rho")) >= 1,
        }

    def cautions(self, fit: Estimation) -> list[str]:
        outcome, selection = fit.sample.equations["outcome"], fit.sample.equations["selection"]
        if {*selection.variables} - {*outcome.variables} or {*selection.names} - {*outcome.names}:
            return []
        return [
            "There is no exclusion restriction: every regressor of selection is in the outcome "
            "equation too, so normality alone identifies the model."
        ]

    def notes(self, fit: Estimation) -> list[str]:
        return [self.selected_note]

    def sample_lines(self, fit: Estimation) -> Lines:
        return [("  Selected", f"{fit.sample.count(fit.sample.selected == 1):,}")]

    def restrictions(self, fit: Estimation) -> Mapping[str, Restriction]:
        return {"independence_test": Restriction("rho = 0", partial(self._independence, fit))}

    def _independence(self, fit: Estimation) -> Finding:
        return all_zero(fit, [fit.scalars["rho"]], *INDEPENDENCE)

    def why_not_bootstrapped(self, fit: Estimation) -> str | None:
        if fit.sample.outcome_design_everywhere() is None:
            return "the outcome's regressors are not known on every unselected row"
        return None

    def why_not_drawn(self, fit: Estimation) -> str | None:
        at_boundary = "rho is at the boundary" if abs(fit.scalar("rho")) >= 1 else None
        return self.why_not_bootstrapped(fit) or at_boundary

    def drawn(self) -> Sequence[Drawn]:
        return [Drawn("selected", "selection", "simulated_selection", True), *super().drawn()]


class Search(NamedTuple):
    """What maximum likelihood found along rho."""

    # Rho and the log-likelihood at each peak, the highest first.
    peaks: tuple[tuple[float, float], ...]
    # The log-likelihood where rho is zero.
    independent_loglik: float
    # Where it climbed from, if it did not search.
    start_rho: float | None

    @classmethod
    def of(cls, engine: Engine, start_rho: float | None) -> Self:
        unit = engine.sample.weighting.unit
        heights = engine.array("peak_loglik") * unit
        peaks = tuple(zip(engine.array("peak_rho").tolist(), heights.tolist(), strict=True))
        return cls(peaks, engine.number("independent_loglik") * unit, start_rho)

    @property
    def at_boundary(self) -> bool:
        return abs(self.peaks[0][0]) >= 1

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.peaks, columns=["rho", "loglik"])

    def cautions(self, advice: str) -> list[str]:
        if not self.at_boundary:
            return []
        found = "is highest at" if self.start_rho is None else "rises from `start_rho` to"
        caution = (
            f"The likelihood {found} the boundary, where rho is 1 or -1, so there are no standard"
            f" errors. {advice}"
        )
        if inside := [rho for rho, _ in self.peaks if abs(rho) < 0.9999]:
            caution += f" For the best peak inside, pass start_rho={inside[0]:.3f}."
        return [caution]

    def notes(self, depth: float = float("inf")) -> list[str]:
        """They name the peaks that are within `depth` of the highest."""
        if self.start_rho is not None:
            return [f"Climbed from rho = {self.start_rho:g}, with no search for a higher peak."]
        return [
            f"The likelihood has a lower peak too, of {height:.4f} at rho = {rho:.4f}."
            for rho, height in self.peaks[1:]
            if height > self.peaks[0][1] - depth
        ]

    def independence(self, fit: Estimation) -> Finding:
        if fit.trusts_likelihood:
            return likelihood_ratio(fit, self.independent_loglik, 1, *INDEPENDENCE)
        return all_zero(fit, [fit.scalars["rho"]], *INDEPENDENCE)
