"""Every test that applies to a fit, from one set of bootstrap refits."""

import math
from dataclasses import dataclass
from typing import Generic

import numpy as np
import pandas as pd

from .._errors import NotApplicableError, TobitkitError
from .._estimate.answers import Aside, Finding, Inapplicable, Request
from .._estimate.model import AnyFit, Estimation, estimation_of
from .._show.page import Grid, Page, Summarised, Summary, fixed, probability
from . import running
from .advice import reading
from .result import TestResult, result_of


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Summarised, Generic[AnyFit]):
    """The tests of a fit, and what they mean.

    Attributes
    ----------
    pvalue
        Of the battery as a whole: the smallest p-value, referred to its own bootstrap law.
        Without a bootstrap it is Bonferroni's bound.
    """

    fit: AnyFit
    pvalue: float
    reps: int
    seed: int | None
    _findings: dict[str, Finding]
    _skipped: dict[str, str]
    _notes: list[str]
    _aside: Aside

    @property
    def mills_r_squared(self) -> float | None:
        """For a Heckman fit, how much of the Mills ratio the outcome's regressors explain."""
        return self._aside.members.get("mills_r_squared")

    @property
    def tests(self) -> dict[str, TestResult[AnyFit]]:
        return {name: result_of(self.fit, finding) for name, finding in self._findings.items()}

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
            for test in self.tests.values()
        ]
        table = pd.DataFrame(
            rows, index=pd.Index(list(self._findings), name="test"), columns=columns
        )
        table["df"] = table["df"].astype("Int64")
        table["reference"] = np.where(table["pvalue_bootstrap"].isna(), "asymptotic", "bootstrap")
        return table

    def _reading(self) -> list[str]:
        return [
            *reading(estimation_of(self.fit), self._findings, self.pvalue),
            *self._aside.reading,
        ]

    @property
    def reading(self) -> str:
        """What the rejections mean, with the calls that answer them."""
        return "\n".join(self._reading())

    def summary(self) -> Summary:
        """The table, the battery's p-value and the reading."""
        fit = estimation_of(self.fit)
        sections: dict[bool, list[list[str]]] = {True: [], False: []}
        for name, test in self.tests.items():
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
        right = [("Observations", f"{fit.sample.count():,}")]
        if self.reps:
            left.append(
                (
                    "Draws (most failed)",
                    f"{self.reps:,} ({max(test.failed for test in self.tests.values()):,})",
                )
            )
            right.append(("Seed", str(self.seed)))
        notes = self._notes + [
            f"{name}: {note}" for name, found in self._findings.items() for note in found.notes
        ]
        notes += [f"Not run, {name}: {reason}" for name, reason in self._skipped.items()]
        return Page(
            f"Diagnosis: {fit.model.title}",
            [],
            (left + self._aside.lines[0], right + self._aside.lines[1]),
            [grid],
            [*self._reading(), *(["", *notes] if notes else [])],
        ).summary()


def _bonferroni(findings: dict[str, Finding]) -> float:
    trusted = [f.trusted_pvalue for f in findings.values() if f.trusted_pvalue is not None]
    return min(1.0, len(trusted) * min(trusted)) if trusted else 1.0


def _run_beside(
    fit: Estimation, name: str, spared: Inapplicable | None, threads: object
) -> Finding | str:
    """The test, or why there is none: its failure must not stop the diagnosis."""
    request = running.request(fit, name)
    if isinstance(request, Inapplicable):
        return request.sentence()
    if spared is not None:
        return spared.sentence()
    try:
        return running.computed(running.run_alone(fit, request, threads))
    except TobitkitError as error:
        return str(error)


def diagnose(front: AnyFit, reps: object, seed: object, threads: object) -> Diagnosis[AnyFit]:
    fit = estimation_of(front)
    model = fit.model
    if not model.battery():
        raise NotApplicableError(
            f"diagnose() has no tests for a {model.name} fit. Diagnose the Tobit. tk.hausman"
            " compares that with a robust fit, and tk.lr_test with a two-part one."
        )
    draws, notes = running.resolve_reps(reps, model.why_not_bootstrapped(fit))
    notes += running.notes_on_limits(fit)
    used_seed = running.recorded_seed(seed, draws)
    wanted = {name: running.request(fit, name) for name in model.battery()}
    requests = [request for request in wanted.values() if isinstance(request, Request)]
    battery = running.run_battery(fit, requests, draws, used_seed, threads)
    results = wanted | {finding.request.label: finding.checked() for finding in battery.findings}
    findings = {name: found for name, found in results.items() if isinstance(found, Finding)}
    skipped = {
        n: found.sentence() for n, found in results.items() if isinstance(found, Inapplicable)
    }
    if not findings:
        cause = (
            "The model is saturated, so it fits every moment exactly and its assumptions restrict"
            " nothing."
        )
        if len(skipped) == 1:
            cause = "".join(f"Of {name!r}: {reason}" for name, reason in skipped.items())
        raise NotApplicableError(f"No test can be computed on this fit. {cause}")
    running.warn_of_failures(findings.values())
    joint = _bonferroni(findings) if math.isnan(battery.joint_pvalue) else battery.joint_pvalue
    notes += battery.findings[0].scheme.notes
    of_weights = {"weights": None} if fit.sample.weighting.survey.weighted else {}
    for name, spared in {**model.beside_battery(fit), **of_weights}.items():
        if isinstance(found := _run_beside(fit, name, spared, threads), Finding):
            findings[name] = found
        else:
            skipped[name] = found
    return Diagnosis(front, joint, draws, used_seed, findings, skipped, notes, model.aside(fit))
