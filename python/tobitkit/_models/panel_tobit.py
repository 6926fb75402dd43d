"""The Tobit with random intercepts."""

from dataclasses import dataclass
from typing import Any

from .._data.groups import GroupReader
from .._data.sample import Sample
from .._data.weighting import Inference
from .._estimate.call import Call, Function
from .._estimate.estimate import estimate
from .._estimate.model import Model
from .._fit import Fit
from .._options import flag
from ._censored import CensoredWithLaw
from ._panel import Panel, panel_engine
from .tobit import Tobit, tobit


@dataclass(frozen=True)
class PanelTobit(Panel, CensoredWithLaw):
    name = "panel_tobit"
    plain_label = "Tobit"

    def pooled(self) -> Function:
        return tobit

    def plain(self, sample: Sample) -> Model:
        return Tobit(limits=len(sample.limits.sides))


def panel_tobit(
    data: Any,
    formula: str,
    *,
    group: Any,
    left: float | str | None = 0,
    right: float | str | None = None,
    censored: Any = None,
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
    """Fit a Tobit in which each group has a normal intercept, of standard deviation `sigma_u`.

    Stata's `xttobit`; R's `censReg` on a panel. Predictions and effects average over the
    intercept. `test` offers "random_effects" and "mundlak".

    Parameters
    ----------
    group
        The column that names each row's group. Groups may be of any size, and in any order.
    mundlak
        Add the group means of the regressors that vary within groups, as `mean.educ`, which lets
        the intercepts be correlated with those regressors (Mundlak 1978).
    points
        Of the adaptive Gauss-Hermite quadrature. None doubles them until the estimates stand still
        to 1e-6 standard errors. A number is used as it is, with a warning if it is too small.
    cov_type, cluster, weights
        "robust" clusters by the groups. A cluster holds whole groups, and a sampling weight is the
        same throughout a group. The other options are those of `tobit`.
    """
    call = Call.of(panel_tobit, locals())
    inference = Inference(
        cov_type, cluster, weights, freq_weights, small_sample, strata, separation
    )
    reader = GroupReader(data, formula, inference, group, flag("mundlak", mundlak), censored)
    sample, model = reader.censored_sample(left, right, censored, needs_limits=False), PanelTobit()
    return Fit(estimate(model, call, panel_engine(model.name, sample, points, threads)))
