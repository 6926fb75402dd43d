"""A fitted model, as the user sees it."""

import math
from typing import TYPE_CHECKING, Any, Generic, Literal, Self, TypeVar, cast, overload

import pandas as pd

from ._data.rows import Dropped
from ._effects import marginal, pictures, predictions
from ._errors import NotApplicableError
from ._estimate.model import Front, estimation_of
from ._estimate.record import two_sided_pvalues
from ._options import DEFAULT_REPS, between
from ._show.page import Summarised, Summary
from ._summary import summarise
from ._tests import restrictions, running
from ._tests.diagnosis import Diagnosis, diagnose
from ._tests.result import TestResult, result_of
from ._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Value = TypeVar("_Value")


def _lacking(fit: Front, name: str) -> AttributeError:
    return AttributeError(f"This fit ({estimation_of(fit).model.title}) has no `{name}`.")


class _Member(Generic[_Value]):
    """A member that only some models have: a scalar parameter, or one of the model's `members`."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, fit: None, owner: type) -> Self: ...

    @overload
    def __get__(self, fit: Front, owner: type) -> _Value: ...

    def __get__(self, fit: Front | None, owner: type) -> Self | _Value:
        if fit is None:
            return self
        estimation = estimation_of(fit)
        if self._name in estimation.scalars:
            return cast(_Value, estimation.scalar(self._name))
        if (value := estimation.model.members(estimation).get(self._name)) is None:
            raise _lacking(fit, self._name)
        return cast(_Value, value)


class Fit(Front, Summarised):
    """A fitted model: immutable, picklable, and shown as a table.

    A member that the model lacks, such as a probit's `sigma`, raises AttributeError.
    """

    sigma = _Member[float]("The scale of the errors.")
    sigma_u = _Member[float]("The standard deviation of the groups' intercepts.")
    rho = _Member[float]("The correlation of the two equations' errors.")
    at_boundary = _Member[bool]("Whether rho is at or beyond -1 or 1, or sigma_u is zero.")
    peaks = _Member[pd.DataFrame]("The `rho` and `loglik` of each peak found, the fit's own first.")
    n_left = _Member[int]("The rows at or past the left limit.")
    n_right = _Member[int]("The rows at or past the right limit.")
    n_interval = _Member[int]("The rows known only to lie between two bounds.")
    n_selected = _Member[int]("The rows that are selected, or that take part.")
    n_groups = _Member[int]("The groups of a panel.")
    points = _Member[int]("The quadrature points of a panel fit.")
    absorbed = _Member["pd.Series[float]"]("The intercepts of the levels that `absorb` took.")
    weights = _Member["pd.Series[float]"](
        "Each row's weight in a bounded-influence fit, on the data's index."
    )
    bound = _Member[float]("The bound on a row's influence.")
    efficiency = _Member[float]("Beside maximum likelihood, where the Tobit is right.")
    objective = _Member[float]("The minimum that CLAD or SCLS reached.")
    quantile = _Member[float]("The quantile of the outcome that CLAD fitted.")
    n_active = _Member[int](
        "The rows that CLAD or SCLS fits beyond the limit: the only ones that identify it."
    )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A fit cannot be changed. Fit the model again with other options.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def _series(self, values: Floats, name: str) -> "pd.Series[float]":
        return pd.Series(values, index=self._estimation.names, name=name, copy=True)

    def _restriction(self, name: str, refusal: str) -> TestResult[Self]:
        offered = self._estimation.model.restrictions(self._estimation)
        if name not in offered:
            raise NotApplicableError(refusal)
        return result_of(self, offered[name].run())

    @property
    def params(self) -> "pd.Series[float]":
        """Every parameter, on its natural scale."""
        return self._series(self._estimation.params, "estimate")

    @property
    def std_errors(self) -> "pd.Series[float]":
        return self._series(self._estimation.std_errors, "std_error")

    @property
    def zvalues(self) -> "pd.Series[float]":
        """NaN for sigma, since zero is no value that it could have."""
        return self._series(self._estimation.zvalues, "zvalue")

    @property
    def pvalues(self) -> "pd.Series[float]":
        return self._series(two_sided_pvalues(self._estimation.zvalues), "pvalue")

    @property
    def cov(self) -> pd.DataFrame:
        return pd.DataFrame(
            self._estimation.cov,
            index=self._estimation.names,
            columns=self._estimation.names,
            copy=True,
        )

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Normal intervals; sigma's is formed for its logarithm, and rho's for its atanh."""
        lower, upper = self._estimation.interval(level)
        return pd.DataFrame({"lower": lower, "upper": upper}, index=self._estimation.names)

    def conf_set(self, name: str, level: float = 0.95) -> list[tuple[float, float]]:
        """The Anderson-Rubin set for an endogenous regressor's coefficient, as intervals.

        It keeps its level however weak the instruments are. Weak ones make it unbounded, or split
        it; it is empty where the instruments disagree.
        """
        fit = self._estimation
        return fit.model.conf_set(fit, name, between("level", level, 0, 1))

    def tidy(self) -> pd.DataFrame:
        """One row a parameter. This plain frame is the form to store results in."""
        return pd.concat(
            [self.params, self.std_errors, self.zvalues, self.pvalues, self.conf_int()], axis=1
        ).rename_axis("term")

    def summary(self) -> Summary:
        """The printed table: text, which a notebook shows as HTML."""
        return summarise(self._estimation)

    @property
    def nobs(self) -> int:
        """The rows used, each as often as its frequency weight says."""
        return self._estimation.sample.count()

    @property
    def dropped(self) -> Dropped:
        """The number of rows left out; `dropped.reasons` says why."""
        return self._estimation.sample.dropped

    @property
    def omitted(self) -> list[str]:
        """The columns left out as collinear or empty."""
        return list(self._estimation.omitted)

    @property
    def cov_type(self) -> str:
        return self._estimation.model.cov_type(self._estimation)

    @property
    def loglik(self) -> float:
        if self._estimation.loglik is None:
            raise _lacking(self, "loglik")
        return self._estimation.loglik

    @property
    def loglik_null(self) -> float:
        """Of a Tobit or probit with a constant alone."""
        if (value := restrictions.null_loglik(self._estimation)) is None:
            raise _lacking(self, "loglik_null")
        return value

    @property
    def aic(self) -> float:
        return 2 * (self._estimation.all_parameters - self.loglik)

    @property
    def bic(self) -> float:
        return self._estimation.all_parameters * math.log(self.nobs) - 2 * self.loglik

    def residuals(self, kind: str = "generalized") -> "pd.Series[float]":
        """Residuals on the data's index, NaN for the rows not used.

        Parameters
        ----------
        kind
            "generalized" is the error's expectation given what was observed, in the outcome's
            units; "standardized" divides that by sigma; "response" is the outcome less its fit.
        """
        return predictions.residuals(self._estimation, kind)

    @overload
    def predict(
        self,
        newdata: Any = None,
        *,
        kind: str | None = None,
        interval: Literal[False] = False,
        level: float = 0.95,
        threads: int | None = None,
    ) -> "pd.Series[float]": ...

    @overload
    def predict(
        self,
        newdata: Any = None,
        *,
        kind: str | None = None,
        interval: Literal[True],
        level: float = 0.95,
        threads: int | None = None,
    ) -> pd.DataFrame: ...

    def predict(
        self,
        newdata: Any = None,
        *,
        kind: str | None = None,
        interval: bool = False,
        level: float = 0.95,
        threads: int | None = None,
    ) -> "pd.Series[float] | pd.DataFrame":
        """Predictions on the data's index, NaN where a regressor is missing.

        Parameters
        ----------
        kind
            Censored models: "observed" (the default), "latent", "uncensored", "probability",
            "median". Probit: "probability" (the default), "latent". Heckman: "latent" (the
            default), "selected", "observed", "probability", "mills". CLAD and SCLS: "latent" (the
            default), "median", and for CLAD "quantile". Interval regression: "latent" (the
            default), "median". Probit with selection: "probability" (the default), "selected",
            "selection", "observed", "latent".
        interval
            Also give the delta-method standard error and confidence interval of each prediction.
        """
        return predictions.predict(self._estimation, newdata, kind, interval, level, threads)

    def marginal_effects(
        self,
        *,
        kind: str | None = None,
        at: Any = "average",
        variables: str | list[str] | None = None,
        discrete: bool = True,
        level: float = 0.95,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """The effect of each original variable on a prediction, as Stata's `margins, dydx(*)`.

        A variable counts in every term and every equation that it enters.

        Parameters
        ----------
        kind
            As in `predict`.
        at
            "average" over the sample, at its "mean", or a frame whose rows are averaged over. A
            mapping such as {"educ": 12} sets those columns in every row of the sample.
        variables
            Only these columns.
        discrete
            Change a 0/1 variable from 0 to 1. False differentiates it; factors always change level.
        """
        return marginal.marginal_effects(
            self._estimation, kind, at, variables, discrete, level, threads
        )

    def test(
        self,
        name: str,
        *,
        method: str | None = None,
        variables: str | None = None,
        reps: int = DEFAULT_REPS,
        seed: int | None = None,
        threads: int | None = None,
    ) -> TestResult[Self]:
        """A specification test, with a parametric bootstrap.

        Parameters
        ----------
        name
            "normality", "skewness", "kurtosis", "heteroskedasticity", "reset", "omitted"; for a
            Tobit with one limit also "ruud", "nelson", "lin_schmidt", "deaton_irish", "symmetry";
            after sampling weights, "weights".
        method
            The form of the statistic. The default, "expected" for most tests, has the best size.
            It and "robust" allow for the fit's clusters and weights.
        variables
            A formula's right side, for "omitted" and "heteroskedasticity".
        reps
            Bootstrap draws; 0 for the asymptotic p-value alone.
        """
        finding = running.test(self._estimation, name, method, variables, reps, seed, threads)
        return result_of(self, finding)

    def diagnose(
        self,
        *,
        reps: int = DEFAULT_REPS,
        seed: int | None = None,
        remedies: bool = True,
        threads: int | None = None,
    ) -> Diagnosis[Self]:
        """Every test that applies, and a p-value for all together.

        If they reject, it fits the wider models on the same rows, ranks them by BIC, tests the
        first and then the best pair, and says how far the effects move. `remedies=False` stops
        after the tests.
        """
        return diagnose(self, reps, seed, remedies, threads)

    def wald_test(self, restrictions_text: str | list[str], /) -> TestResult[Self]:
        """Test restrictions such as "educ = 0, age = 2 * exper", under the fit's covariance."""
        return result_of(self, restrictions.wald(self._estimation, restrictions_text))

    def independence_test(self) -> TestResult[Self]:
        """Test rho = 0 in a Heckman fit: by likelihood ratio where that is valid, else by Wald."""
        return self._restriction("independence_test", "Only a Heckman fit has a rho to test.")

    def tobit_test(self) -> TestResult[Self]:
        """Test a two-part fit against the Tobit with its regressors, by likelihood ratio."""
        return self._restriction(
            "tobit_test", "Only a two-part fit contains the Tobit as a special case."
        )

    def plot(self, what: str | None = None, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw with matplotlib, and return the axes.

        Parameters
        ----------
        what
            "residuals" (the default for a Tobit), "weights" (for bounded influence), "effects" (for
            the rest; it takes the options of `marginal_effects`), "curves" (`x` and `kind`), or for
            CLAD "quantiles" (`quantiles`, `variables` and `level`).
        """
        return pictures.plot(self._estimation, what, ax, options)

    # The plug-in interface of maketables. A member called `bse` would make it pass this over.
    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return (
            self.tidy()
            .set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)
            .rename_axis("Coefficient")
        )

    def __maketables_stat__(self, key: str) -> object:
        if key == "se_type":
            return self._estimation.covariance_label
        members = {
            "N": "nobs",
            "ll": "loglik",
            "aic": "aic",
            "bic": "bic",
            "n_left": "n_left",
            "n_right": "n_right",
            "n_selected": "n_selected",
        }
        return getattr(self, members[key], None) if key in members else None

    @property
    def __maketables_depvar__(self) -> str:
        return self._estimation.sample.outcome_name

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {
            "ll": "Log likelihood",
            "n_left": "Left-censored",
            "n_right": "Right-censored",
            "n_selected": "Selected",
        }

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "ll"]

    @property
    def __maketables_vcov_info__(self) -> dict[str, str | None]:
        return {
            "vcov_type": self.cov_type,
            "clustervar": self._estimation.sample.weighting.cluster_name,
        }
