"""The Tobit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._data.reader import Reader
from .._data.weighting import Inference
from .._estimate.answers import Entry, Finding, Inapplicable, Request
from .._estimate.call import Call
from .._estimate.model import Estimation
from .._estimate.record import censored_counts
from .._fit import Fit
from .._tests.advice import index_advice
from .._tests.catalogue import MOMENT_BATTERY, MOMENT_TESTS, ONE_LIMIT_TESTS
from .._tests.contrasts import contrast
from .._tests.remedies import with_scale, with_squares
from .._tests.result import TestResult
from ._censored import CensoredWithLaw
from ._laws import Law, estimate_under
from .bounded_influence import LABELS, bounded_influence, influence_engine
from .clad import clad
from .scls import scls, scls_engine, symmetry
from .two_part import two_part

# Past these sizes the two tests that need a robust fit would hold up a diagnosis.
_ROBUST_ROWS, _ROBUST_WORK = 200_000, 1e8


@dataclass(frozen=True)
class Tobit(CensoredWithLaw):
    # How many limits it has.
    limits: int = 1

    name = "tobit"

    @property
    def _kind(self) -> str:
        return "Heteroskedastic Tobit" if self.scaled else "Tobit"

    @property
    def label(self) -> str:
        return self.error_law.added_to(self._kind)

    @property
    def title(self) -> str:
        return self.error_law.added_to(f"{self._kind} regression")

    @property
    def null_parameters(self) -> int:
        return 2 + self.error_law.shapes

    def notes(self, fit: Estimation) -> list[str]:
        if self.scaled or self.law or any(censored_counts(fit.sample)):
            return super().notes(fit)
        return ["No row is censored, so this is least squares."]

    def _why_not_plain(self) -> Inapplicable | None:
        if self.limits != 1:
            limits = "two limits" if self.limits else "no limit"
            return Inapplicable(
                f"does not apply to a Tobit with {limits}: it is defined for exactly one"
            )
        if self.scaled:
            return Inapplicable(
                "does not apply to a Tobit with a scale equation: it assumes a constant sigma"
            )
        if self.law:
            return Inapplicable(
                "does not apply to this Tobit: it assumes normal errors in the outcome itself"
            )
        return None

    def tests(self) -> Mapping[str, Entry | Inapplicable]:
        obstacle = self._why_not_plain()
        return {**MOMENT_TESTS, **{n: obstacle or entry for n, entry in ONE_LIMIT_TESTS.items()}}

    def test_alone(
        self, fit: Estimation, request: Request, seed: int | None, threads: object
    ) -> Finding:
        sample = fit.engine.unweighted().sample
        if request.name == "symmetry":
            return symmetry(scls_engine(sample, seed or 0, threads), request, seed, threads)
        other = influence_engine(sample, threads).core
        return contrast(fit, request, other, LABELS["kw"], 0, None, threads)

    def battery(self) -> Sequence[str]:
        return [*MOMENT_BATTERY, "ruud", "nelson", "lin_schmidt", "deaton_irish"]

    def beside_battery(self, fit: Estimation) -> Mapping[str, Inapplicable | None]:
        rows, spared = fit.sample.count(), None
        if rows > _ROBUST_ROWS or rows * fit.free**2 > _ROBUST_WORK:
            spared = Inapplicable(
                "needs a robust fit, which is slow at this size. Run it on its own"
            )
        return dict.fromkeys(("symmetry", "hausman"), spared)

    def remedies(self, fit: Estimation) -> Mapping[str, Call | Inapplicable]:
        remedies = {"scale": with_scale(fit), "squares": with_squares(fit)}
        remedies["two_part"] = (
            fit.call.to(two_part)
            if fit.sample.limits.sides == ["left"]
            else Inapplicable("needs a left limit and no right one")
        )
        for robust in clad, scls, bounded_influence:
            remedies[robust.__name__] = (
                fit.call.without("cov_type").to(robust)
                if self.limits == 1 and fit.sample.weighting.values is None
                else Inapplicable("needs exactly one limit, and no weights")
            )
        return remedies

    def advice(self, fit: Estimation, rejected: Collection[str]) -> list[str]:
        return index_advice(fit, rejected, has_amounts=True)

    def rivals(self) -> Collection[str]:
        return () if self._why_not_plain() else (*LABELS, "clad", "scls")


def tobit(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    scale: str | None = None,
    errors: str = "normal",
    transform: str | None = None,
    cov_type: str | None = None,
    cluster: Any = None,
    strata: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    small_sample: bool = True,
    threads: int | None = None,
) -> Fit:
    """Fit y = x'b + sigma e, seen only between two limits (Tobin 1958).

    Stata's `tobit`; R's `AER::tobit`.

    Parameters
    ----------
    data
        A pandas or polars frame, or a mapping of arrays.
    formula
        Such as "hours ~ educ + I(age**2) + C(region)". It is code: never take one from a stranger.
    left, right
        A number, the name of a column with one limit a row, or None.
    scale
        A formula for log sigma, such as "~ educ + age".
    errors
        The law of e: "normal", "logistic", "t" (with the parameter `df`) or "sinh_arcsinh" (with
        `skew` and `tail`).
    transform
        "log" makes this a model of log y. The limits, predictions, effects and log-likelihood stay
        in the units of y.
    cov_type
        "oim" (the default), "opg", "robust" or "cluster".
    cluster, strata, weights, freq_weights
        Columns. `weights` are sampling weights; they and `strata` imply "robust". Clusters may be
        numbered anew in each stratum.
    small_sample
        Apply Stata's factors: n / (n - 1) for "robust", G / (G - 1) for "cluster".
    threads
        None uses every core. The numbers do not depend on it.

    Examples
    --------
    >>> import tobitkit as tk
    >>> tk.tobit(tk.datasets.load("mroz"), "hours ~ educ + age").n_left
    325
    """
    call = Call.of(tobit, locals())
    law = Law.request(errors, transform)
    inference = Inference(cov_type, cluster, weights, freq_weights, small_sample, strata=strata)
    reader = Reader(data, formula, inference)
    reader.add_scale(scale)
    sample = reader.censored_sample(left, right)[0].learn()
    model = Tobit(len(sample.limits.sides), scaled=scale is not None, error_law=law)
    return Fit(estimate_under(model, call, sample, threads))


def tobcm(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    cluster: Any = None,
    weights: Any = None,
    reps: int = 999,
    seed: int | None = None,
    threads: int | None = None,
) -> TestResult[Fit]:
    """Fit a Tobit and test its errors for normality, with the bootstrap of Drukker (2002).

    The statistic is n less the residual sum of squares from regressing ones on the scores and the
    third and fourth conditional moments. It equals `tobit(...).test("normality", method="opg")`,
    and the result's `fit` is the Tobit. Stata's `tobcm, pbs`, at any limits. With `cluster` or
    `weights` the statistic takes the "robust" form, and the bootstrap keeps them.

    Examples
    --------
    >>> import tobitkit as tk
    >>> formula = "hours ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"
    >>> round(tk.tobcm(tk.datasets.load("mroz"), formula).statistic, 4)
    5.627
    """
    fit = tobit(
        data, formula, left=left, right=right, cluster=cluster, weights=weights, threads=threads
    )
    return fit.test("normality", method="opg", reps=reps, seed=seed, threads=threads)
