"""Fitting the remedies, ranking them, and testing the best."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .. import _core
from .._effects.marginal import marginal_effects
from .._effects.predictions import fitted_values
from .._effects.predictor import Predictor
from .._errors import TobitkitError, muted
from .._estimate.call import Call
from .._estimate.model import Estimation
from .battery import Checked
from .remedies import REMEDIES, heaps

# Runs the battery of a remedy, given with its name.
Tester = Callable[[Estimation, str], Checked]
# Past this share of failed draws, a bootstrap says nothing of a remedy.
_MOST_FAILED = 0.2
# The squares alone overturn a battery that passes at this level, which adds few false alarms.
_BENT_LEVEL = 1e-4


@dataclass(frozen=True)
class Candidate:
    name: str
    call: Call
    fit: Estimation | None = None
    # Less the diagnosed fit's.
    bic: float = math.nan
    checked: Checked | None = None
    # Its average effects on the diagnosed fit's default kind.
    effects: pd.DataFrame | None = None
    # Why it has no fit, no test or no effects; or why those should be doubted.
    reasons: tuple[str, ...] = ()

    @property
    def passes(self) -> bool:
        return self.checked is not None and self.checked.passes

    def noting(self, reason: str) -> "Candidate":
        return replace(self, reasons=(*self.reasons, reason))


@dataclass(frozen=True)
class Ranking:
    # The lowest BIC first, and those that failed last.
    candidates: list[Candidate] = field(default_factory=list)
    heaps: str | None = None

    @property
    def best(self) -> Candidate | None:
        return next((candidate for candidate in self.candidates if candidate.passes), None)

    @property
    def nearest(self) -> Candidate | None:
        """The first, if it improves on the diagnosed fit."""
        return next((candidate for candidate in self.candidates if candidate.bic < 0), None)


def average_effects(fit: Estimation, of: Estimation, threads: object) -> pd.DataFrame:
    """On the default kind of `of`."""
    with muted():
        return marginal_effects(fit, Predictor(of, None).kind, threads=threads)


def shifts(own: pd.DataFrame | None, other: pd.DataFrame | None) -> "pd.Series[float]":
    """How far each effect moves, in the standard errors of `own`."""
    if own is None or other is None:
        return pd.Series(np.empty(0))
    moves: pd.Series[float] = (other["estimate"] - own["estimate"]).abs() / own["std_error"]
    return moves[np.isfinite(moves)]


def _by_bic(candidates: list[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda c: math.inf if math.isnan(c.bic) else c.bic)


def _absurd_mean(fit: Estimation) -> str | None:
    """A law with a long tail can fit every quantile well, and still have a mean far too large."""
    sample, kind = fit.sample, Predictor(fit, None).kind
    # Bands and flags have only a latent mean, which the rows' upper ends can still belie.
    is_capped = kind == "latent" and "transform" in fit.model.law
    if kind != "observed" and not is_capped:
        return None
    upper = sample.extras.get("upper", sample.y)
    y, weights = np.where(np.isfinite(upper), upper, sample.y), sample.weighting.values
    fitted = float(np.average(fitted_values(fit, None), weights=weights))
    mean = float(np.average(y, weights=weights))
    spread = float(np.average(np.abs(y - mean), weights=weights))
    gap = fitted - mean if is_capped else abs(fitted - mean)
    if gap <= 0.25 * spread + 3 * np.std(y) / math.sqrt(sample.count()):
        return None
    if is_capped:
        return (
            f"Its mean of {sample.outcome_name} is {fitted:.4g}, of which the data show at most"
            f" {mean:.4g}. The rest comes from the law's tail, so report its effects on"
            ' kind="median".'
        )
    return (
        f"Its mean of {sample.outcome_name} is {fitted:.4g} where the data's is {mean:.4g}, so do"
        ' not trust its effects on the mean. Report those on kind="median" or "probability".'
    )


class _Search:
    def __init__(self, fit: Estimation, threads: object) -> None:
        self._fit, self._threads = fit, threads
        self.heaps = heaps(fit)
        twin = fit.model.likelihood_twin(fit)
        self._base = fit if twin is None else fit.refit(twin, threads)
        self._design_effect = self._base.design_effect()

    def _bic(self, other: Estimation) -> float:
        """Weights count with a mean of 1, and dependent rows for less than their number."""
        base, twin = self._base, other.model.likelihood_twin(other)
        other = other if twin is None else other.refit(twin, self._threads)
        assert base.loglik is not None and other.loglik is not None
        gain = (other.loglik - base.loglik) / base.sample.weighting.unit
        if abs(gain) < 1e-7:
            raise TobitkitError("It comes back to the diagnosed fit.")
        penalty = (other.free - base.free) * math.log(base.sample.count())
        return penalty - 2 * gain / self._design_effect

    def fitted(self, name: str, call: Call) -> Candidate:
        failed = Candidate(name, call)
        if self.heaps and any(REMEDIES[one].part == "law" for one in name.split(" + ")):
            return failed.noting(f"{self.heaps}, so it was left out.")
        try:
            other = self._fit.refit(call, self._threads)
            if not other.has_covariance:
                return replace(failed, reasons=other.cautions or ("It has no standard errors.",))
            if (reason := other.model.why_no_remedy(other)) is not None:
                return failed.noting(reason)
            new = tuple(text for text in other.cautions if text not in self._fit.cautions)
            return Candidate(name, call, other, self._bic(other), reasons=new)
        except (TobitkitError, MemoryError) as error:
            return failed.noting(str(error))

    def offers(self, fit: Estimation) -> Mapping[str, Call]:
        """Never the call that `fit` or the diagnosed one was made by."""
        offers = fit.model.remedies(fit)
        return {
            name: call
            for name in REMEDIES
            if isinstance(call := offers.get(name), Call) and call not in (fit.call, self._fit.call)
        }

    def pairs(self, first: Candidate) -> list[Candidate]:
        assert first.fit is not None
        return [
            self.fitted(" + ".join(n for n in REMEDIES if n in (name, first.name)), call)
            for name, call in self.offers(first.fit).items()
            if REMEDIES[name].part != REMEDIES[first.name].part
        ]

    def test_first(self, candidates: list[Candidate], tester: Tester) -> list[Candidate]:
        """Ranks them, and tests the first that can be tested."""
        ranked = _by_bic(candidates)
        for place, candidate in enumerate(ranked):
            if candidate.fit is None:
                break
            try:
                checked = tester(candidate.fit, candidate.name)
            except TobitkitError as error:
                ranked[place] = candidate.noting(f"It cannot be tested. {error}")
                continue
            if any(f.failed > _MOST_FAILED * f.reps for f in checked.findings.values()):
                ranked[place] = candidate.noting(
                    "It cannot be tested, since too many of its own samples cannot be fitted."
                )
                continue
            ranked[place] = replace(candidate, checked=checked)
            break
        return ranked

    def with_effects(self, candidate: Candidate) -> Candidate:
        if candidate.fit is None:
            return candidate
        try:
            effects = average_effects(candidate.fit, self._fit, self._threads)
            doubt = _absurd_mean(candidate.fit)
        except TobitkitError as error:
            return candidate.noting(str(error))
        candidate = replace(candidate, effects=effects)
        return candidate if doubt is None else candidate.noting(doubt)


def is_bent(fit: Estimation, threads: object) -> bool:
    """Whether the squares raise the likelihood beyond doubt.

    The battery sees curvature only along the index, and often misses one regressor's.
    """
    if not isinstance(call := fit.model.remedies(fit).get("squares"), Call):
        return False
    try:
        with muted():
            search = _Search(fit, threads)
            squares = search.fitted("squares", call)
    except TobitkitError:
        return False
    if squares.fit is None or not squares.bic < 0 or (added := squares.fit.free - fit.free) < 1:
        return False
    ratio = added * math.log(fit.sample.count()) - squares.bic
    (verdict,), _ = _core.chi_squared_test(ratio, added)
    return verdict["asymptotic"] < _BENT_LEVEL


def rank(fit: Estimation, tester: Tester, threads: object) -> Ranking:
    if not fit.model.remedies(fit):
        return Ranking()
    try:
        search = _Search(fit, threads)
    except TobitkitError as error:
        reason = (f"The diagnosed fit has no likelihood to set it against. {error}",)
        offers = fit.model.remedies(fit).items()
        return Ranking([Candidate(n, c, reasons=reason) for n, c in offers if isinstance(c, Call)])
    with muted():
        singles = [search.fitted(name, call) for name, call in search.offers(fit).items()]
        candidates = search.test_first(singles, tester)
        first = next((c for c in candidates if c.checked is not None), None)
        if first is not None and not first.passes:
            candidates = _by_bic(candidates + search.test_first(search.pairs(first), tester))
        return Ranking([search.with_effects(c) for c in candidates], search.heaps)
