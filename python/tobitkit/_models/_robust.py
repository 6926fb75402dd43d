"""What the three robust estimators share."""

from typing import Any

from .._data.reader import Reader
from .._data.sample import Sample
from .._data.weighting import Inference
from .._errors import OptionError
from .._estimate.engine import Engine
from .._estimate.model import Estimation
from .._types import Options

# The work of a robust fit, beside that of a Tobit.
_COST = 1000


def one_limit_sample(
    data: Any, formula: str, left: object, right: object, inference: Inference
) -> Sample:
    if (left is None) == (right is None):
        raise OptionError(
            "This estimator takes exactly one limit: `left`, or `right` with left=None. For two,"
            " use tk.tobit."
        )
    return Reader(data, formula, inference).censored_sample(left, right).learn()


def robust_engine(name: str, sample: Sample, threads: object, options: Options) -> Engine:
    return Engine(name, sample, threads, {**options, "sampled": sample.weighting.sampling}, _COST)


def _has_design(fit: Estimation) -> bool:
    return fit.sample.weighting.groups is not None or fit.sample.weighting.strata is not None


def covariance_type(own: str, fit: Estimation) -> str:
    """The estimator's own, or under clusters or strata the one that a Tobit would report."""
    return fit.sample.weighting.cov_type if _has_design(fit) else own


def with_survey(label: str, fit: Estimation) -> str:
    """A covariance's name, and the clusters and strata that it allows for."""
    design = fit.sample.weighting.describe().removeprefix("robust, ")
    return f"{label}, {design}" if _has_design(fit) else label
