"""Every test that applies to a fit, from one set of bootstrap refits."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._errors import NotApplicableError, TobitkitError
from .._estimation import Estimation
from .._show.page import Grid, Page, Summarised, Summary, fixed, probability
from . import testing
from .advice import reading
from .catalogue import CATALOGUE
from .test_result import TestResult, judged, warn_of_failures
from .testing import Request

if TYPE_CHECKING:
    from .._fit import Fit

_MOMENT_TESTS = ("normality", "skewness", "kurtosis", "heteroskedasticity", "reset")
_ONE_LIMIT_TESTS = ("ruud", "nelson", "lin_schmidt", "deaton_irish")
# Past these sizes the two tests that need a robust fit would hold up the rest.
_ROBUST_ROWS, _ROBUST_WORK = 200_000, 1e8


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Summarised):
    """The tests of a fit, and what they mean.

    Attributes
    ----------
    pvalue
        Of the battery as a whole: the smallest p-value, referred to its own bootstrap law.
        Without a bootstrap it is Bonferroni's bound.
    mills_r_squared
        For a Heckman fit, how much of the Mills ratio the outcome's regressors explain.
    """

    fit: "Fit"
    pvalue: float
    reps: int
    seed: int | None
    mills_r_squared: float | None
    _tests: dict[str, TestResult]
    _skipped: dict[str, str]
    _notes: list[str]

    @property
    def tests(self) -> dict[str, TestResult]:
        return dict(self._tests)

    @property
    def skipped(self) -> dict[str, str]:
        """The tests that were not run, and why."""
        return dict(self._skipped)

    @property
    def table(self) -> pd.DataFrame:
        """One row a test. `reference` says which law `pvalue` comes from."""
        columns = [
            "method",
            "statistic",
            "df",
            "pvalue",
            "pvalue_asymptotic",
            "pvalue_bootstrap",
            "failed",
        ]
        rows = [
            [np.nan if (value := getattr(test, c)) is None else value for c in columns]
            for test in self._tests.values()
        ]
        table = pd.DataFrame(rows, index=pd.Index(list(self._tests), name="test"), columns=columns)
        table["df"] = table["df"].astype("Int64")
        table["reference"] = np.where(table["pvalue_bootstrap"].isna(), "asymptotic", "bootstrap")
        return table

    def _reading(self) -> list[str]:
        return reading(self.fit._estimation, self._tests, self.pvalue, self.mills_r_squared)

    @property
    def reading(self) -> str:
        """What the rejections mean, with the calls that answer them."""
        return "\n".join(self._reading())

    def summary(self) -> Summary:
        """The table, the battery's p-value and the reading."""
        sections: dict[bool, list[list[str]]] = {True: [], False: []}
        for name, test in self._tests.items():
            cells = [
                name,
                fixed(test.statistic, 3),
                str(test.df or "z"),
                probability(test.pvalue_asymptotic),
            ]
            mark = "rejects" if test.pvalue is not None and test.pvalue <= 0.05 else ""
            sections[bool(test.reps)].append([*cells, probability(test.pvalue_bootstrap), mark])
        titles = {
            True: "",
            False: "Asymptotic only, outside the battery's p-value" if self.reps else "",
        }
        grid = Grid(
            ["Test", "Statistic", "df", "p, asymptotic", "p, bootstrap", "At 5%"],
            [(titles[key], rows) for key, rows in sections.items() if rows],
        )
        left = [
            ("Battery p-value" + ("" if self.reps else " (Bonferroni)"), probability(self.pvalue))
        ]
        right = [("Observations", f"{self.fit.nobs:,}")]
        if self.reps:
            left.append(
                (
                    "Draws (most failed)",
                    f"{self.reps:,} ({max(test.failed for test in self._tests.values()):,})",
                )
            )
            right.append(("Seed", str(self.seed)))
        if self.mills_r_squared is not None:
            left.append(("R-squared of the Mills ratio", fixed(self.mills_r_squared)))
            right.append(("Its variance inflation", fixed(1 / (1 - self.mills_r_squared), 1)))
        notes = self._notes + [
            f"{name}: {note}" for name, test in self._tests.items() for note in test.notes
        ]
        notes += [f"Not run, {name}: {reason}" for name, reason in self._skipped.items()]
        return Page(
            f"Diagnosis: {self.fit._estimation.title}",
            [],
            (left, right),
            [grid],
            [*self._reading(), *[""] * bool(notes), *notes],
        ).summary()


def _requests(estimation: Estimation, skipped: dict[str, str]) -> dict[str, Request]:
    if estimation.family == "heckman":
        of_probit = {
            f"selection.{name}": Request(name, "expected", CATALOGUE[name])
            for name in _MOMENT_TESTS
        }
        return {"normality": testing.request(estimation, "normality"), **of_probit}
    requests = {name: testing.request(estimation, name) for name in _MOMENT_TESTS}
    if estimation.family == "tobit":
        try:
            requests |= {name: testing.request(estimation, name) for name in _ONE_LIMIT_TESTS}
        except NotApplicableError as error:
            skipped |= dict.fromkeys(
                [*_ONE_LIMIT_TESTS, "symmetry", "hausman"], "It" + str(error).partition("'ruud'")[2]
            )
    return requests


def _robust_tests(fit: "Fit", threads: object) -> dict[str, Callable[[], TestResult]]:
    estimation = fit._estimation

    def check_size() -> None:
        if fit.nobs > _ROBUST_ROWS or fit.nobs * estimation.free**2 > _ROBUST_WORK:
            raise NotApplicableError(
                "It needs a robust fit, which is slow at this size. Run it on its own."
            )

    def symmetry() -> TestResult:
        check_size()
        return testing.symmetry(fit, testing.request(estimation, "symmetry"), None, threads)

    def hausman() -> TestResult:
        check_size()
        other = testing.robust_core(estimation.engine.unweighted(), "kw", threads)
        return testing.hausman(fit, other, "Krasker-Welsch", "model", 0, None, threads)

    return {"symmetry": symmetry, "hausman": hausman}


def diagnose(fit: "Fit", reps: object, seed: object, threads: object) -> Diagnosis:
    estimation = fit._estimation
    if estimation.family == "scls":
        only = testing.test(fit, "symmetry", None, None, reps, seed, threads)
        return Diagnosis(fit, only.pvalue or 0.0, 0, only.seed, None, {"symmetry": only}, {}, [])
    if estimation.family not in ("tobit", "probit", "heckman"):
        raise NotApplicableError(
            f"diagnose() has no tests for a {estimation.family} fit. Diagnose the Tobit. tk.hausman"
            " compares that with a robust fit, and tk.lr_test with a two-part one."
        )
    testing.require_independent_rows(estimation, "diagnose()")
    draws, notes = testing.resolve_reps(reps, testing.why_not_simulated(estimation))
    used_seed = testing.recorded_seed(seed, draws)
    tests: dict[str, TestResult] = {}
    skipped: dict[str, str] = {}
    requests = _requests(estimation, skipped)
    battery = testing.run_battery(
        estimation, list(requests.values()), draws, used_seed or 0, threads
    )
    for (label, request), verdict, remarks in zip(
        requests.items(), battery.verdicts, battery.notes, strict=True
    ):
        try:
            tests[label] = judged(
                fit, request.name, request.method, request.entry, verdict, draws, used_seed, remarks
            )
        except NotApplicableError as error:
            skipped[label] = str(error).replace(f"The test {request.name!r}", "It")
    if not tests:
        raise NotApplicableError(
            "No test can be computed on this fit: the model is saturated, so it fits every moment "
            "exactly and its assumptions restrict nothing."
        )
    warn_of_failures(list(tests.values()))
    joint = battery.joint_pvalue
    if math.isnan(joint):
        trusted = [
            test.pvalue
            for name, test in tests.items()
            if name != "deaton_irish" and test.pvalue is not None
        ]
        joint = min(1.0, len(trusted) * min(trusted)) if trusted else 1.0
    diagnosis = Diagnosis(fit, joint, draws, used_seed, None, tests, skipped, notes)
    if estimation.family == "heckman":
        return replace(diagnosis, mills_r_squared=estimation.engine.core.two_step[1])
    for name, run in _robust_tests(fit, threads).items() if "nelson" in requests else ():
        try:
            tests[name] = run()
        except TobitkitError as error:
            skipped[name] = str(error)
    return diagnosis
