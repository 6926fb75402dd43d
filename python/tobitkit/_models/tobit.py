"""The Tobit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._data.reader import Reader
from .._data.weighting import Inference
from .._effects.predictions import fitted_values
from .._estimate.answers import Entry, Finding, Inapplicable, Request
from .._estimate.call import Call, Function
from .._estimate.model import Estimation
from .._estimate.record import censored_counts
from .._fit import Fit
from .._tests.advice import indented
from .._tests.catalogue import (
    DISTRIBUTION,
    MOMENT_BATTERY,
    MOMENT_TESTS,
    NOT_NORMAL,
    ONE_LIMIT_TESTS,
    SCORE_BATTERY,
    SCORE_TESTS,
)
from .._tests.contrasts import contrast
from .._tests.remedies import common, moved
from .._tests.result import TestResult
from ._absorbed import absorbed_factor, estimate_absorbed
from ._censored import CensoredWithLaw
from ._laws import Law, estimate_under
from .bounded_influence import LABELS, bounded_influence, influence_engine
from .clad import clad
from .scls import scls_engine, symmetry
from .two_part import two_part

# Past these sizes the two tests that need a robust fit would hold up a diagnosis.
_ROBUST_ROWS, _ROBUST_WORK = 500_000, 2.5e8
_ROWS_A_SLOPE = 20


@dataclass(frozen=True)
class Tobit(CensoredWithLaw):
    # How many limits it has.
    limits: int = 1
    # What to say of a second limit that no row reaches.
    idle: str = ""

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
        notes = super().notes(fit)
        if not fit.sample.limits.are_known:
            notes.append("The limits of the uncensored rows are unknown; the estimates need none.")
        if not (self.scaled or self.law or any(censored_counts(fit.sample))):
            notes.append("No row is censored, so this is least squares.")
        return notes

    def _why_not_plain(self) -> Inapplicable | None:
        if self.limits != 1:
            limits = "two limits" if self.limits else "no limit"
            return Inapplicable(
                f"does not apply to a Tobit with {limits}: it is defined for exactly one{self.idle}"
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
        if not self.is_normal:
            return SCORE_TESTS
        obstacle = self._why_not_plain()
        one_limit = {name: obstacle or entry for name, entry in ONE_LIMIT_TESTS.items()}
        return {**MOMENT_TESTS, "distribution": DISTRIBUTION, **one_limit}

    def other_tests(self) -> Inapplicable:
        return NOT_NORMAL

    def test_alone(
        self, fit: Estimation, request: Request, seed: int | None, threads: object
    ) -> Finding:
        if request.name == "symmetry":
            sample = fit.engine.unweighted().sample
            return symmetry(scls_engine(sample, seed or 0, threads), request, seed, threads)
        other = influence_engine(fit.sample, threads)
        return contrast(fit, request, other, LABELS["kw"], 0, None, threads)

    def battery(self) -> Sequence[str]:
        if not self.is_normal:
            return SCORE_BATTERY
        return [*MOMENT_BATTERY, "ruud", "nelson", "lin_schmidt", "deaton_irish"]

    def beside_battery(self, fit: Estimation) -> Mapping[str, Inapplicable | None]:
        if not self.is_normal:
            return {}
        rows, spared = fit.sample.count(), None
        if rows > _ROBUST_ROWS or rows * fit.free**2 > _ROBUST_WORK:
            spared = Inapplicable(
                "needs a robust fit, which is slow at this size. Run it on its own"
            )
        return dict.fromkeys(("symmetry", "hausman"), spared)

    def remedies(self, fit: Estimation) -> Mapping[str, Call | Inapplicable]:
        offers = common(fit)
        limits, call = fit.sample.limits, _without_flags(fit)
        if limits.are_known and limits.sides == ["left"] and any(censored_counts(fit.sample)):
            # A lognormal amount takes the place of a logarithm.
            offers["two_part"] = moved(call, two_part)
            offers["lognormal"] = moved(call.without("transform"), two_part, outcome="lognormal")
        return offers

    def advice(self, fit: Estimation, rejected: Collection[str]) -> list[str]:
        estimator: Function = clad
        text = "CLAD needs only that the errors' median be zero, whatever their law and variance:"
        if list(rejected) == ["hausman"]:
            estimator = bounded_influence
            text = (
                "A few rows pull the estimates. Bounded influence finds them and weighs them down:"
            )
        plain = _without_flags(fit).without("cov_type", "small_sample", "scale", "errors")
        call = moved(plain, estimator)
        if self.limits != 1 or not fit.sample.limits.are_known or isinstance(call, Inapplicable):
            return []
        if estimator is clad and (obstacle := _why_no_median(fit)):
            return [obstacle]
        return [text, indented(call)]

    def rivals(self) -> Collection[str]:
        return () if self._why_not_plain() else (*LABELS, "clad", "scls")


def _without_flags(fit: Estimation) -> Call:
    """The other models take limits, and no flags."""
    if "censored" not in fit.call.arguments:
        return fit.call
    limits = fit.sample.limits
    left, right = (getattr(limits, s) if s in limits.sides else None for s in ("left", "right"))
    return fit.call.without("censored").changed(left=left, right=right)


def _why_no_median(fit: Estimation) -> str | None:
    """CLAD and SCLS learn only from the rows whose median lies beyond the limit."""
    medians, (left, right) = fitted_values(fit, "median"), fit.sample.bounds
    rows = fit.sample.count((left < medians) & (medians < right))
    if rows >= _ROWS_A_SLOPE * len(fit.blocks["outcome"].kept):
        return None
    return (
        f"Only {rows:,} rows have a median beyond the limit, too few for CLAD or SCLS, which assume"
        " no law. tk.clad with a `quantile` further from the limit may have enough."
    )


def tobit(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    censored: Any = None,
    scale: str | None = None,
    errors: str = "normal",
    transform: str | None = None,
    absorb: Any = None,
    cov_type: str | None = None,
    cluster: Any = None,
    strata: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    small_sample: bool = True,
    separation: str = "refuse",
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
    censored
        A column that flags the censored rows, whose outcome is their limit. True or 1 means the
        left side, or the right with left=None; "<", ">", "=" and blank give each row's side.
    scale
        A formula for log sigma, such as "~ educ + age".
    errors
        The law of e: "normal", "logistic", "t" (with the parameter `df`) or "sinh_arcsinh" (with
        `skew` and `tail`).
    transform
        "log" makes this a model of log y. The limits, predictions, effects and log-likelihood stay
        in the units of y.
    absorb
        A column whose levels get an intercept each, as with C(g) but with no limit on their number.
        They are in the fit's `absorbed`.
    cov_type
        "oim" (the default), "opg", "robust" or "cluster".
    cluster, strata, weights, freq_weights
        Columns. `weights` are sampling weights; they and `strata` imply "robust". Clusters may be
        numbered anew in each stratum.
    small_sample
        Apply Stata's factors: n / (n - 1) for "robust", G / (G - 1) for "cluster".
    separation
        Where some terms pick out rows that are all censored, "refuse", or "drop" both.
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
    inference = Inference(
        cov_type, cluster, weights, freq_weights, small_sample, strata=strata, separation=separation
    )
    reader = Reader(data, formula, inference, [censored, absorb])
    factor = absorbed_factor(reader, absorb, call)
    reader.add_scale(scale)
    sample = reader.censored_sample(left, right, censored, needs_limits=False)
    limits, idle = len(sample.limits.sides), sample.idle_limit_advice()
    model = Tobit(limits, idle, scaled=scale is not None, error_law=law)
    if factor is None:
        return Fit(estimate_under(model, call, sample.learn(), threads))
    sides = sample.y <= sample.bounds[0], sample.y >= sample.bounds[1]
    biased = "sigma downwards, and with it the standard errors"
    return Fit(estimate_absorbed(model, call, sample, factor, sides, biased, threads))


def tobcm(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    censored: Any = None,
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
        data,
        formula,
        left=left,
        right=right,
        censored=censored,
        cluster=cluster,
        weights=weights,
        threads=threads,
    )
    return fit.test("normality", method="opg", reps=reps, seed=seed, threads=threads)
