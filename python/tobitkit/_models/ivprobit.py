"""The probit with endogenous regressors."""

from dataclasses import dataclass
from typing import Any

from .._data.instruments import Instruments
from .._data.reader import Reader
from .._data.sample import Sample
from .._data.weighting import Inference
from .._estimate.call import Call
from .._estimate.estimate import estimate
from .._estimate.model import Model
from .._fit import Fit
from .._options import choice
from ._instrumented import Instrumented, InstrumentedEngine
from .probit import Probit


@dataclass(frozen=True)
class IVProbit(Instrumented, Probit):
    name = "ivprobit"
    plain_label = "probit"

    def plain(self, sample: Sample) -> Model:
        return Probit()


def ivprobit(
    data: Any,
    formula: str,
    instruments: str,
    *,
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
    """Fit a probit in which some continuous regressors are endogenous (Rivers and Vuong 1988).

    Stata's `ivprobit`. Under either method the structural error has a variance of 1, so the
    two-step coefficients are on the scale of maximum likelihood's, as Stata's are not. The options
    and the tests are those of `ivtobit`.
    """
    call = Call.of(ivprobit, locals())
    inference = Inference(
        cov_type, cluster, weights, freq_weights, small_sample, strata, separation
    )
    two_step = choice("method", method, ("ml", "twostep")) == "twostep"
    reader = Reader(data, formula, inference)
    first = Instruments(reader, instruments)
    sample, success = reader.binary_sample()
    model = IVProbit(success=success, instruments=first, two_step=two_step)
    engine = InstrumentedEngine(model.name, sample.learn(), threads, first, method)
    return Fit(estimate(model, call, engine))
