"""The probit with random intercepts."""

from dataclasses import dataclass
from typing import Any

from .._data.groups import Grouped, GroupReader
from .._data.sample import Sample
from .._data.weighting import Inference
from .._errors import IdentificationError
from .._estimate.call import Call, Function
from .._estimate.estimate import estimate
from .._estimate.model import Model
from .._fit import Fit
from .._options import flag
from ._panel import Panel, panel_engine
from .probit import Probit, probit


@dataclass(frozen=True)
class PanelProbit(Panel, Probit):
    name = "panel_probit"
    plain_label = "probit"

    def pooled(self) -> Function:
        return probit

    def plain(self, sample: Sample) -> Model:
        return Probit()


def panel_probit(
    data: Any,
    formula: str,
    *,
    group: Any,
    mundlak: bool = False,
    points: int | None = None,
    cov_type: str | None = None,
    cluster: Any = None,
    strata: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    small_sample: bool = True,
    separation: str = "refuse",
    threads: int | None = None,
) -> Fit:
    """Fit a probit in which each group has a normal intercept, of standard deviation `sigma_u`.

    Stata's `xtprobit`; R's `lme4::glmer`. A row's own error has a variance of 1. The options and
    the tests are those of `panel_tobit`.
    """
    call = Call.of(panel_probit, locals())
    inference = Inference(
        cov_type, cluster, weights, freq_weights, small_sample, strata, separation
    )
    reader = GroupReader(data, formula, inference, group, flag("mundlak", mundlak))
    sample, success = reader.binary_sample()
    model = PanelProbit(success=success)
    engine = panel_engine(model.name, sample, points, threads)
    assert isinstance(sample, Grouped)
    if not sample.groups_varying_in(sample.y):
        raise IdentificationError(
            f"{sample.outcome_name!r} never changes within a group of {sample.group!r}, so sigma_u"
            " has no finite estimate. Use tk.probit, with `cluster` or with one row a group."
        )
    return Fit(estimate(model, call, engine))
