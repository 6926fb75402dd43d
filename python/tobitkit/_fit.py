"""A fitted model, as the user sees it."""

import math
from typing import TYPE_CHECKING, Any, Literal, overload

import pandas as pd

from ._data.rows import Dropped
from ._errors import NotApplicableError, OptionError
from ._estimation import Estimation, two_sided_pvalues
from ._options import DEFAULT_REPS, choice
from ._post import diagnosis, effects, fit_summary, pictures, predictions, restrictions, testing
from ._post.test_result import TestResult
from ._show.page import Summarised, Summary
from ._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Summarised):
    """A fitted model: immutable, picklable, and shown as a table.

    A member that the model lacks, such as a probit's `sigma`, raises AttributeError.
    """

    _estimation: Estimation

    def __init__(self, estimation: Estimation) -> None:
        self.__dict__["_estimation"] = estimation

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A fit cannot be changed. Fit the model again with other options.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def _series(self, values: Floats, name: str) -> "pd.Series[float]":
        return pd.Series(values, index=self._estimation.names, name=name, copy=True)

    def _member(self, name: str) -> Any:
        estimation = self._estimation
        if name in estimation.scalars:
            return float(estimation.params[estimation.scalars[name]])
        value = estimation.loglik if name == "loglik" else estimation.facts.get(name)
        if value is None:
            raise AttributeError(f"This fit ({estimation.title}) has no `{name}`.")
        return value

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

    def tidy(self) -> pd.DataFrame:
        """One row a parameter. This plain frame is the form to store results in."""
        return pd.concat(
            [self.params, self.std_errors, self.zvalues, self.pvalues, self.conf_int()], axis=1
        ).rename_axis("term")

    def summary(self) -> Summary:
        """The printed table: text, which a notebook shows as HTML."""
        return fit_summary.summarise(self)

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
        return str(
            self._estimation.facts.get("cov_type", self._estimation.sample.weighting.cov_type)
        )

    @property
    def loglik(self) -> float:
        return float(self._member("loglik"))

    @property
    def loglik_null(self) -> float:
        """Of a Tobit or probit with a constant alone."""
        value = restrictions.null_loglik(self._estimation)
        return float(self._member("loglik_null") if value is None else value)

    @property
    def aic(self) -> float:
        return 2 * (self._estimation.free - self.loglik)

    @property
    def bic(self) -> float:
        return self._estimation.free * math.log(self.nobs) - 2 * self.loglik

    @property
    def sigma(self) -> float:
        return float(self._member("sigma"))

    @property
    def rho(self) -> float:
        return float(self._member("rho"))

    @property
    def at_boundary(self) -> bool:
        """Whether a Heckman fit's rho is at or beyond -1 or 1."""
        return abs(self.rho) >= 1

    @property
    def n_left(self) -> int:
        return int(self._member("n_left"))

    @property
    def n_right(self) -> int:
        return int(self._member("n_right"))

    @property
    def n_selected(self) -> int:
        return int(self._member("n_selected"))

    @property
    def weights(self) -> "pd.Series[float]":
        """Each row's weight in a bounded-influence fit, on the data's index."""
        return self._estimation.sample.on_index(self._member("weights"), "weight")

    @property
    def bound(self) -> float:
        return float(self._member("bound"))

    @property
    def efficiency(self) -> float:
        """Beside maximum likelihood, where the Tobit is right."""
        return float(self._member("efficiency"))

    @property
    def objective(self) -> float:
        """The minimum that CLAD or SCLS reached."""
        return float(self._member("objective"))

    @property
    def n_active(self) -> int:
        """The rows that CLAD or SCLS fits beyond the limit: the only ones that identify it."""
        return int(self._member("n_active"))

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
    ) -> "pd.Series[float]": ...

    @overload
    def predict(
        self,
        newdata: Any = None,
        *,
        kind: str | None = None,
        interval: Literal[True],
        level: float = 0.95,
    ) -> pd.DataFrame: ...

    def predict(
        self,
        newdata: Any = None,
        *,
        kind: str | None = None,
        interval: bool = False,
        level: float = 0.95,
    ) -> Any:
        """Predictions on the data's index, NaN where a regressor is missing.

        Parameters
        ----------
        kind
            Censored models: "observed" (the default), "latent", "uncensored", "probability",
            "median". Probit: "probability" (the default), "latent". Heckman: "latent" (the
            default), "selected", "observed", "probability", "mills". CLAD and SCLS: "latent" (the
            default), "median".
        interval
            Also give the delta-method standard error and confidence interval of each prediction.
        """
        return predictions.predict(self._estimation, newdata, kind, interval, level)

    def marginal_effects(
        self,
        *,
        kind: str | None = None,
        at: Any = "average",
        variables: str | list[str] | None = None,
        discrete: bool = True,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The effect of each original variable on a prediction, as Stata's `margins, dydx(*)`.

        A variable counts in every term and every equation that it enters.

        Parameters
        ----------
        kind
            As in `predict`.
        at
            "average" over the sample, at its "mean", or a frame whose rows are averaged over.
        variables
            Only these columns.
        discrete
            Change a 0/1 variable from 0 to 1. False differentiates it; factors always change level.
        """
        return effects.marginal_effects(self._estimation, kind, at, variables, discrete, level)

    def test(
        self,
        name: str,
        *,
        method: str | None = None,
        variables: str | None = None,
        reps: int = DEFAULT_REPS,
        seed: int | None = None,
        threads: int | None = None,
    ) -> TestResult:
        """A specification test, with a parametric bootstrap.

        Parameters
        ----------
        name
            "normality", "skewness", "kurtosis", "heteroskedasticity", "reset", "omitted"; for a
            Tobit with one limit also "ruud", "nelson", "lin_schmidt", "deaton_irish", "symmetry".
        method
            The form of the statistic. The default, "expected" for most tests, has the best size.
        variables
            A formula's right side, for "omitted" and "heteroskedasticity".
        reps
            Bootstrap draws; 0 for the asymptotic p-value alone.
        """
        return testing.test(self, name, method, variables, reps, seed, threads)

    def diagnose(
        self, *, reps: int = DEFAULT_REPS, seed: int | None = None, threads: int | None = None
    ) -> diagnosis.Diagnosis:
        """Every test that applies, a p-value for all together, and what to try next."""
        return diagnosis.diagnose(self, reps, seed, threads)

    def wald_test(self, restrictions_text: str | list[str], /) -> TestResult:
        """Test restrictions such as "educ = 0, age = 2 * exper", under the fit's covariance."""
        return restrictions.wald(self, restrictions_text)

    def independence_test(self) -> TestResult:
        """Test rho = 0 in a Heckman fit: by likelihood ratio where that is valid, else by Wald."""
        if self._estimation.family != "heckman":
            raise NotApplicableError("Only a Heckman fit has a rho to test.")
        return restrictions.independence(self)

    def tobit_test(self) -> TestResult:
        """Test a two-part fit against the Tobit with its regressors, by likelihood ratio."""
        if self._estimation.family != "two_part":
            raise NotApplicableError("Only a two-part fit contains the Tobit as a special case.")
        return restrictions.against_tobit(self)

    def plot(self, what: str | None = None, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw with matplotlib, and return the axes.

        Parameters
        ----------
        what
            "residuals" (the default for a Tobit), "weights" (for bounded influence), "effects" (for
            the rest; it takes the options of `marginal_effects`), or "curves" (`x` and `kind`).
        """
        estimation = self._estimation
        default = {"tobit": "residuals", "bounded_influence": "weights"}.get(
            estimation.family, "effects"
        )
        allowed = {
            "residuals": [],
            "weights": [],
            "effects": ["kind", "at", "variables", "discrete", "level"],
            "curves": ["x", "kind"],
        }
        if what is None and options.get("kind") in list(allowed):
            what = options.pop("kind")
        what = default if what is None else choice("what", what, allowed)
        if unknown := options.keys() - allowed[what]:
            raise OptionError(
                f"The plot {what!r} does not take {sorted(unknown)}; it takes"
                f" {['ax', *allowed[what]]}."
            )
        if what == "effects":
            return pictures.effects(self.marginal_effects(**options), estimation, options, ax)
        if what == "curves":
            return pictures.curves(
                {estimation.title: estimation}, options.get("x"), options.get("kind"), ax
            )
        return (pictures.residuals if what == "residuals" else pictures.weights)(estimation, ax)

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
