"""The Tobit with endogenous regressors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._data.instruments import Instruments
from .._data.reader import Reader
from .._data.sample import Sample
from .._data.weighting import Inference
from .._estimate.answers import Plot
from .._estimate.call import Call
from .._estimate.estimate import estimate
from .._estimate.model import Estimation, Model
from .._fit import Fit
from .._options import choice
from ._censored import CensoredWithLaw
from ._instrumented import Instrumented, InstrumentedEngine
from .tobit import Tobit


@dataclass(frozen=True)
class IVTobit(Instrumented, CensoredWithLaw):
    name = "ivtobit"
    plain_label = "Tobit"

    def plain(self, sample: Sample) -> Model:
        return Tobit(limits=len(sample.limits.sides))

    def plots(self, fit: Estimation) -> Mapping[str, Plot]:
        """The second stage's residuals: a structural one is not independent of its limit."""

        def draw(ax: Any) -> Any:
            second = self.stand_in(fit)
            return second.model.plots(second)["residuals"].draw(ax)

        return {"residuals": Plot(draw)}


def ivtobit(
    data: Any,
    formula: str,
    instruments: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    censored: Any = None,
    method: str = "ml",
    cov_type: str | None = None,
    cluster: Any = None,
    strata: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    small_sample: bool = True,
    separation: str = "refuse",
    threads: int | None = None,
) -> Fit:
    """Fit a Tobit in which some continuous regressors are endogenous (Smith and Blundell 1986).

    Stata's `ivtobit`. `sigma` and `rho` belong to the structural error, and predictions and effects
    are those of the average structural function. `test` offers "exogeneity", "weak_instruments",
    "overidentification" and "anderson_rubin", and `conf_set` inverts the last.

    Parameters
    ----------
    formula
        With the endogenous regressors among its terms.
    instruments
        Those regressors on the left, and the instruments that the formula leaves out on the right:
        "nwifeinc ~ huseduc + husage".
    method
        "ml" for the joint normal likelihood, or "twostep" for the control function, with standard
        errors that count the first stage. The other options are those of `tobit`.
    """
    call = Call.of(ivtobit, locals())
    inference = Inference(
        cov_type, cluster, weights, freq_weights, small_sample, strata, separation
    )
    two_step = choice("method", method, ("ml", "twostep")) == "twostep"
    reader = Reader(data, formula, inference, [censored])
    first = Instruments(reader, instruments)
    model = IVTobit(instruments=first, two_step=two_step)
    sample = reader.censored_sample(left, right, censored, needs_limits=False).learn()
    return Fit(
        estimate(model, call, InstrumentedEngine(model.name, sample, threads, first, method))
    )
