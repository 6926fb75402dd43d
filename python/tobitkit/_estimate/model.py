"""The contract of a model: all that the rest of the package may ask of one."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from .._errors import DataError, NotApplicableError, OptionError, muted
from .._job import job
from .._show.page import Grid
from .._types import Floats, Mask, Options
from .answers import (
    LATENT,
    Aside,
    Drawn,
    Entry,
    Finding,
    Inapplicable,
    Kind,
    Lines,
    Plot,
    Request,
    Restriction,
)
from .call import Call
from .record import Record


@dataclass(frozen=True)
class Model:
    """A model overrides what differs from these defaults, and keeps its own facts as fields.

    The methods that take no fit also answer for a simulation design, which has none.
    """

    # Its name in the core, which is that of its public function.
    name: ClassVar[str]
    # Terms that the model itself fixes, so that their absence is no omission.
    fixed_terms: ClassVar[tuple[str, ...]] = ()
    # How a Hausman test against this estimator finds its variance; None if there is no such test.
    hausman_method: ClassVar[str | None] = None

    # Words and members.

    @property
    def label(self) -> str:
        """Heads its column in a comparison."""
        return self.name

    @property
    def title(self) -> str:
        return f"{self.label} regression"

    @property
    def hidden_parameters(self) -> int:
        """How many were estimated but are not reported."""
        return 0

    def cov_type(self, fit: "Estimation") -> str:
        return fit.sample.weighting.cov_type

    def covariance_label(self, fit: "Estimation") -> str:
        return fit.sample.weighting.describe()

    def has_covariance(self, fit: "Estimation") -> bool:
        """False withholds the one that the core gave."""
        return True

    def members(self, fit: "Estimation") -> Mapping[str, object]:
        """The values of those members of `Fit` that only some models have."""
        return {}

    def cautions(self, fit: "Estimation") -> list[str]:
        """Given as warnings when fitting, and kept for the summary."""
        return []

    def notes(self, fit: "Estimation") -> list[str]:
        return []

    def sample_lines(self, fit: "Estimation") -> Lines:
        return []

    def fit_lines(self, fit: "Estimation") -> Lines:
        return []

    def grids(self, fit: "Estimation") -> list[Grid]:
        """Tables to follow the coefficients."""
        return []

    # Predictions.

    @property
    def law(self) -> Options:
        """What the core must know of the errors in order to predict."""
        return {}

    @property
    def is_normal(self) -> bool:
        """Whether the errors are normal, in the outcome's own units."""
        return self.law.get("errors", "normal") == "normal" and not self.law.get("transform")

    def kinds(self) -> Mapping[str, Kind | Inapplicable]:
        """The default first."""
        return {"latent": LATENT}

    def log_sigma(self, fit: "Estimation") -> tuple[float, Mapping[str, float]] | None:
        """The input "scale" where it has no equation, with its derivatives in the scalars."""
        if "sigma" not in fit.scalars:
            return None
        return float(np.log(sigma := fit.scalar("sigma"))), {"sigma": 1 / sigma}

    def why_no_errors(self, kind: str, *, of_changes: bool) -> Inapplicable | None:
        """For predictions of this kind, or for their changes with the variables."""
        return None

    def residuals(
        self, fit: "Estimation", kind: str, fitted: Callable[[str | None], Floats]
    ) -> Floats | Inapplicable:
        """On the rows used. `fitted` predicts a kind there."""
        if kind == "standardized":
            return Inapplicable(
                f"is not offered: a {self.name} fit has no standardized residuals. Use"
                " 'generalized' or 'response'"
            )
        return fit.sample.y - fitted(None)

    def observed(self, fit: "Estimation", kind: str) -> Floats:
        """What the data show of a predicted kind, to draw beneath its curve; NaN for nothing."""
        sample = fit.sample
        if kind != "probability":
            return sample.y
        if sample.selected is not None:
            return sample.selected
        return ((sample.bounds[0] < sample.y) & (sample.y < sample.bounds[1])).astype(np.float64)

    def plots(self, fit: "Estimation") -> Mapping[str, Plot]:
        """Those beyond effects and curves. The first is the default."""
        return {}

    # Tests.

    def tests(self) -> Mapping[str, Entry | Inapplicable]:
        return {}

    def other_tests(self) -> Inapplicable:
        """The answer for a test that `tests` does not list."""
        return Inapplicable(
            f"does not apply to a {self.name} fit: it is a test of tk.tobit. tk.hausman compares"
            " that with a robust fit, and tk.lr_test with a two-part one"
        )

    def parts(self) -> Mapping[str, "Model"]:
        """By role, the equations that are models in themselves and take those models' tests."""
        return {}

    def stand_in(self, fit: "Estimation") -> "Estimation":
        """The fit on which the tests that share a bootstrap are run."""
        return fit

    def conf_set(self, fit: "Estimation", name: object, level: float) -> list[tuple[float, float]]:
        raise NotApplicableError(
            "conf_set() is for the endogenous regressors of tk.ivtobit and tk.ivprobit. Use"
            " conf_int()."
        )

    def why_not_bootstrapped(self, fit: "Estimation") -> str | None:
        return self.why_not_drawn(fit)

    def test_alone(
        self, fit: "Estimation", request: Request, seed: int | None, threads: object
    ) -> Finding:
        """Run a test that shares no bootstrap with the others."""
        specs = [(request.label, request.method, None)]
        (verdict,), _ = fit.engine.core.test(
            specs, fit.sample.weighting.survey, 0, seed or 0, job(threads)
        )
        return Finding(request, verdict, seed=seed)

    def restrictions(self, fit: "Estimation") -> Mapping[str, Restriction]:
        """By the name of the method of `Fit` that gives each."""
        return {}

    @property
    def null_parameters(self) -> int | None:
        """How many a constant alone leaves, if the core can fit that."""
        return None

    def nested_roles(self, fit: "Estimation", small: "Estimation") -> Sequence[str] | Inapplicable:
        """The equations that must span those of `small`, if that is to be a special case."""
        if type(small.model) is type(self) and small.model.law == self.law:
            return list(small.blocks)
        return Inapplicable(f"{small.model.title} is not a special case of {self.title}")

    # The diagnosis.

    def battery(self) -> Sequence[str]:
        """The tests behind the diagnosis's p-value."""
        return ()

    def beside_battery(self, fit: "Estimation") -> Mapping[str, Inapplicable | None]:
        """Further tests, run by `test_alone` unless there is a reason to spare them."""
        return {}

    def remedies(self, fit: "Estimation") -> Mapping[str, Call | Inapplicable]:
        """Wider models of the same rows, by their names in `_tests.remedies`."""
        return {}

    def why_no_remedy(self, fit: "Estimation") -> str | None:
        """Why a fit that converged should still not be recommended."""
        return None

    def likelihood_twin(self, fit: "Estimation") -> Call | None:
        """The call whose likelihood ranks this fit, if it has none itself."""
        return None

    def amounts(self, fit: "Estimation") -> Mask:
        """The rows whose outcome is seen exactly."""
        sample = fit.sample
        seen = (sample.bounds[0] < sample.y) & (sample.y < sample.bounds[1])
        return seen if sample.selected is None else seen & (sample.selected == 1)

    def advice(self, fit: "Estimation", rejected: Collection[str]) -> list[str]:
        """What to do where no remedy passes: paragraphs, and indented calls."""
        return []

    def aside(self, fit: "Estimation") -> Aside:
        return Aside()

    # Simulation.

    def why_not_drawn(self, fit: "Estimation") -> str | None:
        return None if fit.loglik is not None else "it has no likelihood to draw from"

    def drawn(self) -> Sequence[Drawn]:
        return [Drawn("y", "formula", "simulated_outcome")]

    def rivals(self) -> Collection[str]:
        """The estimators that a study may set beside maximum likelihood."""
        return ()


@dataclass(frozen=True)
class Estimation(Record):
    """All that is known of a fit: its numbers, its model, and the call that made it."""

    model: Model
    call: Call
    cautions: tuple[str, ...] = ()

    @property
    def covariance_label(self) -> str:
        return self.model.covariance_label(self)

    @property
    def all_parameters(self) -> int:
        return self.free + self.model.hidden_parameters

    def refit(self, call: Call, threads: object = None) -> "Estimation":
        """Run another call on the same rows. It gives no warnings, but keeps its `cautions`."""
        with muted():
            other = estimation_of(call.run(self.sample.table, threads))
        if not np.array_equal(other.sample.positions, self.sample.positions):
            raise DataError(
                f"{call} uses {other.sample.nrows:,} rows where this fit uses"
                f" {self.sample.nrows:,} ({other.sample.dropped.explain()}). Drop those rows and"
                " fit again, so that both use the same sample."
            )
        return other


class Front:
    """The base of `Fit`, which lets the layers beneath it take one and hand it back."""

    _estimation: Estimation

    def __init__(self, estimation: Estimation) -> None:
        self.__dict__["_estimation"] = estimation


AnyFit = TypeVar("AnyFit", bound=Front)


def estimation_of(fit: object) -> Estimation:
    if not isinstance(fit, Front):
        raise OptionError(f"Pass a fit made by tobitkit, not a {type(fit).__name__}.")
    return fit._estimation
