"""Fixed effects in a Tobit or a probit, with no column for their levels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.absorbed import Shifted, with_levels
from .._data.reader import Reader
from .._data.sample import Sample
from .._data.weighting import read_codes
from .._errors import ConvergenceError, OptionError
from .._estimate.answers import Inapplicable, Kind, Lines, Plot
from .._estimate.call import Call
from .._estimate.engine import Engine
from .._estimate.estimate import estimate
from .._estimate.model import Estimation, Model
from .._types import Floats, Mask

# With fewer rows a level than this, the bias of order one over their number is worth a warning.
_SHORT = 20


@dataclass(frozen=True, eq=False)
class Absorbed(Model):
    plain: Model
    # What the incidental parameters bias most.
    biased: str
    intercepts: "pd.Series[float]"
    lost_levels: int

    name = "fixed-effects"
    fixed_terms = ("Intercept",)

    @property
    def label(self) -> str:
        return f"Fixed-effects {self.plain.name.replace('tobit', 'Tobit')}"

    @property
    def hidden_parameters(self) -> int:
        return len(self.intercepts)

    @property
    def _as_dummies(self) -> str:
        return f"Put C({self.intercepts.index.name}) in the formula in place of `absorb`"

    def members(self, fit: Estimation) -> Mapping[str, object]:
        return {**self.plain.members(fit), "absorbed": self.intercepts.copy()}

    def cautions(self, fit: Estimation) -> list[str]:
        if (size := fit.sample.count() / len(self.intercepts)) >= _SHORT:
            return []
        return [
            f"The absorbed levels have {size:.1f} rows each on average. With so few, estimating"
            f" their intercepts biases {self.biased} (Greene 2004). Compare a panel model with"
            " mundlak=True."
        ]

    def notes(self, fit: Estimation) -> list[str]:
        return self.plain.notes(fit)

    def sample_lines(self, fit: Estimation) -> Lines:
        levels = [(f"Levels of {self.intercepts.index.name}", f"{len(self.intercepts):,}")]
        if self.lost_levels:
            levels.append(("  Dropped", f"{self.lost_levels:,}"))
        return self.plain.sample_lines(fit) + levels

    def kinds(self) -> Mapping[str, Kind | Inapplicable]:
        return self.plain.kinds()

    def why_no_errors(self, kind: str, *, of_changes: bool) -> Inapplicable | None:
        if of_changes and kind == "latent":
            return None
        return Inapplicable(
            "needs the covariance of the intercepts, which `absorb` does not keep. Predictions"
            " without intervals, and effects on kind='latent', do not."
            f" {self._as_dummies} for the rest"
        )

    def residuals(
        self, fit: Estimation, kind: str, fitted: Callable[[str | None], Floats]
    ) -> Floats | Inapplicable:
        return self.plain.residuals(fit, kind, fitted)

    def plots(self, fit: Estimation) -> Mapping[str, Plot]:
        return self.plain.plots(fit)

    def other_tests(self) -> Inapplicable:
        return Inapplicable(
            f"is not offered after `absorb`, since it needs the intercepts' scores."
            f" {self._as_dummies}"
        )

    def nested_roles(self, fit: Estimation, small: Estimation) -> Sequence[str] | Inapplicable:
        other = small.model
        if isinstance(other, Absorbed) and other.plain == self.plain:
            levels = fit.sample.extras["levels"], small.sample.extras["levels"]
            if (levels[0] == levels[1]).all():
                return ["outcome"]
        return Inapplicable("the two fits do not absorb the same factor")

    def why_not_drawn(self, fit: Estimation) -> str | None:
        return "its intercepts are absorbed"


def absorbed_factor(reader: Reader, absorb: Any, call: Call) -> str | None:
    """Its name in the table. Rows that have no level are dropped."""
    if absorb is None:
        return None
    for option in "scale", "errors", "transform":
        if option in call.arguments:
            raise OptionError(
                f"`absorb` does not combine with `{option}`. Put the factor in the formula, as"
                " C(name), in its place."
            )
    return read_codes(reader.table, reader.mask, "absorb", absorb)[0]


def estimate_absorbed(
    plain: Model,
    call: Call,
    sample: Sample,
    factor: str,
    sides: tuple[Mask, Mask],
    biased: str,
    threads: object,
) -> Estimation:
    """`sides` are the rows known only to lie below a limit, and those above one."""
    leveled, levels, lost = with_levels(sample, factor, *sides)
    try:
        engine = Engine(plain.name, leveled.learn(), threads, {"absorb": True})
    except ConvergenceError:
        if not sample.drops_separated:
            raise
        # Only the fit without the levels can name the rows that a term separates.
        rest = Engine(plain.name, sample.learn(), threads).sample
        kept = np.isin(sample.positions, rest.positions)
        leveled, levels, lost = with_levels(rest, factor, sides[0][kept], sides[1][kept])
        engine = Engine(plain.name, leveled.learn(), threads, {"absorb": True})
    intercepts = pd.Series(engine.array("absorbed"), levels, name="intercept")
    fit = estimate(Absorbed(plain, biased, intercepts, lost), call, engine)
    shifted = Shifted(engine.sample.equations["outcome"], sample.table, intercepts)
    engine.sample = replace(engine.sample, equations={"outcome": shifted}, fresh={})
    return fit
