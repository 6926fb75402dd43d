"""Every test that applies to a fit, and the remedies for a rejection."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Generic

import numpy as np
import pandas as pd

from .._errors import NotApplicableError, TobitkitError
from .._estimate.answers import Finding, Inapplicable
from .._estimate.model import AnyFit, Estimation, estimation_of
from .._options import flag
from .._show.page import Grid, Page, Summarised, Summary, fixed, probability
from . import running
from .advice import of_heaps, of_weights, reading
from .battery import LEVEL, Checked, check
from .picture import draw
from .ranking import Ranking, average_effects, is_bent, rank, shifts
from .result import TestResult, result_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Summarised, Generic[AnyFit]):
    """The tests of a fit, and the remedies that were tried if they reject it.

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
    _checked: Checked
    # The tests outside the battery, or why each was not run.
    _beside: dict[str, Finding | str]
    # None where no remedies were asked for.
    _ranking: Ranking | None
    _notes: list[str]

    @property
    def mills_r_squared(self) -> float | None:
        """For a Heckman fit, how much of the Mills ratio the outcome's regressors explain."""
        fit = estimation_of(self.fit)
        return fit.model.aside(fit).members.get("mills_r_squared")

    def _found_beside(self) -> dict[str, Finding]:
        return {name: found for name, found in self._beside.items() if isinstance(found, Finding)}

    @property
    def tests(self) -> dict[str, TestResult[AnyFit]]:
        findings = self._checked.findings | self._found_beside()
        return {name: result_of(self.fit, finding) for name, finding in findings.items()}

    @property
    def skipped(self) -> dict[str, str]:
        """The tests that were not run, and why."""
        spared = {name: reason for name, reason in self._beside.items() if isinstance(reason, str)}
        return self._checked.skipped | spared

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
        tests = self.tests
        rows = [
            [np.nan if (value := getattr(test, c)) is None else value for c in columns]
            for test in tests.values()
        ]
        table = pd.DataFrame(rows, index=pd.Index(list(tests), name="test"), columns=columns)
        table["df"] = table["df"].astype("Int64")
        table["reference"] = np.where(table["pvalue_bootstrap"].isna(), "asymptotic", "bootstrap")
        return table

    @cached_property
    def _own_effects(self) -> pd.DataFrame | None:
        fit = estimation_of(self.fit)
        try:
            return average_effects(fit, fit, fit.engine.threads)
        except TobitkitError:
            return None

    @property
    def remedies(self) -> pd.DataFrame:
        """One row a remedy, the lowest `bic` first; none if the fit passes.

        `call` fits it, where the data are called df. `bic` is its BIC less the diagnosed fit's.
        `pvalue` is that of its own battery, where that was run. `shift` is the largest move of an
        average effect, in the diagnosed fit's standard errors. `reason` says why a remedy failed,
        or why it should be doubted.
        """
        candidates = (self._ranking or Ranking()).candidates
        rows = [
            (
                str(candidate.call),
                candidate.bic,
                math.nan if candidate.checked is None else candidate.checked.pvalue,
                shifts(self._own_effects, candidate.effects).max(),
                " ".join(candidate.reasons),
            )
            for candidate in candidates
        ]
        index = pd.Index([candidate.name for candidate in candidates], name="remedy")
        table = pd.DataFrame(rows, index, ["call", "bic", "pvalue", "shift", "reason"])
        return table.astype(dict.fromkeys(["bic", "pvalue", "shift"], float))

    @cached_property
    def _fits(self) -> dict[str, AnyFit]:
        candidates = (self._ranking or Ranking()).candidates
        return {c.name: type(self.fit)(c.fit) for c in candidates if c.fit is not None}

    @property
    def fits(self) -> dict[str, AnyFit]:
        """The remedies that could be fitted, by their names in `remedies`."""
        return dict(self._fits)

    @property
    def best(self) -> AnyFit | None:
        """The diagnosed fit if it passes, else the first remedy that does, else None."""
        ranking = self._ranking or Ranking()
        if self._checked.passes and not ranking.candidates:
            return self.fit
        return None if ranking.best is None else self._fits[ranking.best.name]

    def _effect_tables(self) -> dict[str, pd.DataFrame | None]:
        candidates = (self._ranking or Ranking()).candidates
        others = {c.name: c.effects for c in candidates if c.fit is not None}
        return {"fit": self._own_effects, **others}

    @property
    def effects(self) -> pd.DataFrame:
        """Average effects on the diagnosed fit's default kind, under it and under each remedy."""
        columns = {
            name: pd.Series([], dtype=float) if table is None else table["estimate"]
            for name, table in self._effect_tables().items()
        }
        return pd.concat(columns, axis=1, sort=False).rename_axis("variable")

    def plot(self, *, ax: "Sequence[Axes] | None" = None, threads: int | None = None) -> "Figure":
        """Draw the residuals' law, their spread against the index, and the remedies' effects.

        The first two lie in 95% pointwise envelopes from refits of the diagnosed model's own
        samples. A normal Heckman fit has the last alone. `ax` takes one axes a panel.
        """
        tables = {name: table for name, table in self._effect_tables().items() if table is not None}
        best = (self._ranking or Ranking()).best
        name = None if best is None else best.name
        return draw(estimation_of(self.fit), tables, name, self.seed or 0, ax, threads)

    def _reading(self) -> list[str]:
        fit = estimation_of(self.fit)
        own = self._own_effects if self._ranking and self._ranking.candidates else None
        lines = reading(fit, self._checked, self._found_beside(), self._ranking, own)
        lines += of_heaps(fit, self._ranking) + of_weights(self._found_beside())
        return [*lines, *fit.model.aside(fit).reading]

    @property
    def reading(self) -> str:
        """The verdict, the likeliest cause, a call that answers it, and how far effects move."""
        return "\n".join(self._reading())

    def _test_grid(self) -> Grid:
        sections: dict[bool, list[list[str]]] = {True: [], False: []}
        for name, test in self.tests.items():
            cells = [
                name,
                fixed(test.statistic, 3),
                str(test.df or "z"),
                probability(test.pvalue_asymptotic),
            ]
            mark = "rejects" if test.pvalue is not None and test.pvalue <= LEVEL else ""
            sections[bool(test.reps)].append([*cells, probability(test.pvalue_bootstrap), mark])
        titles = {
            True: "",
            False: "Asymptotic only, outside the battery's p-value" if self.reps else "",
        }
        return Grid(
            ["Test", "Statistic", "df", "p, asymptotic", "p, bootstrap", "At 5%"],
            [(titles[key], rows) for key, rows in sections.items() if rows],
        )

    def _remedy_grids(self) -> list[Grid]:
        def verdict(bic: float, pvalue: float) -> str:
            if math.isnan(pvalue):
                return "no fit" if math.isnan(bic) else ""
            return "rejected" if pvalue <= LEVEL else "passes"

        table = self.remedies
        rows = [
            [str(name), fixed(bic, 1), fixed(shift, 1), probability(p), verdict(bic, p)]
            for name, bic, p, shift in table[["bic", "pvalue", "shift"]].itertuples()
        ]
        header = ["Remedy", "BIC change", "Effects move, SE", "p, battery", "At 5%"]
        return [Grid(header, [("", rows)])] if rows else []

    def summary(self) -> Summary:
        """The tests, the remedies and the reading."""
        fit, tests = estimation_of(self.fit), self.tests
        left = [
            ("Battery p-value" + ("" if self.reps else " (Bonferroni)"), probability(self.pvalue))
        ]
        right = [("Observations", f"{fit.sample.count():,}")]
        if self.reps:
            failed = max(test.failed for test in tests.values())
            left.append(("Draws (most failed)", f"{self.reps:,} ({failed:,})"))
            right.append(("Seed", str(self.seed)))
        notes = list(self._notes)
        findings = self._checked.findings | self._found_beside()
        said = [(note, name) for name, found in findings.items() for note in found.notes]
        said += [(reason, f"Not run, {name}") for name, reason in self.skipped.items()]
        said += [
            (" ".join(candidate.reasons), f"No fit, {candidate.name}")
            for candidate in (self._ranking or Ranking()).candidates
            if candidate.fit is None and not (self._ranking and self._ranking.heaps)
        ]
        notes += _grouped(said, len(self._checked.findings))
        aside = fit.model.aside(fit).lines
        return Page(
            f"Diagnosis: {fit.model.title}",
            [],
            (left + aside[0], right + aside[1]),
            [self._test_grid(), *self._remedy_grids()],
            [*self._reading(), *(["", *notes] if notes else [])],
        ).summary()


def _grouped(said: list[tuple[str, str]], tests: int) -> list[str]:
    """Each note once, after all that it is said of; alone, if that is the whole battery."""
    subjects: dict[str, list[str]] = {}
    for note, subject in said:
        named = subjects.setdefault(note, [])
        named.append(subject.rpartition(", ")[2] if named else subject)
    return [
        note if len(named) >= tests > 1 and ", " not in named[0] else f"{', '.join(named)}: {note}"
        for note, named in subjects.items()
    ]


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


def diagnose(
    front: AnyFit, reps: object, seed: object, remedies: object, threads: object
) -> Diagnosis[AnyFit]:
    fit = estimation_of(front)
    model, wants_remedies = fit.model, flag("remedies", remedies)
    if not model.battery():
        raise NotApplicableError(model.other_tests().sentence("diagnose()"))
    draws, notes = running.resolve_reps(reps, model.why_not_bootstrapped(fit))
    notes += running.notes_on_limits(fit)
    used_seed = running.recorded_seed(seed, draws)
    checked = check(fit, draws, used_seed, threads)
    running.warn_of_failures(checked.findings.values())
    notes += next(iter(checked.findings.values())).scheme.notes
    weighted = {"weights": None} if fit.sample.weighting.survey.weighted else {}
    beside = {
        name: _run_beside(fit, name, spared, threads)
        for name, spared in {**model.beside_battery(fit), **weighted}.items()
    }

    def test_remedy(other: Estimation, name: str) -> Checked:
        own_draws = 0 if other.model.why_not_bootstrapped(other) else draws
        return check(other, own_draws, used_seed, threads, f"Testing {name}")

    ranking = None
    if wants_remedies:
        is_faulty = checked.rejects or (checked.passes and is_bent(fit, threads))
        ranking = rank(fit, test_remedy, threads) if is_faulty else Ranking()
    return Diagnosis(front, checked.pvalue, draws, used_seed, checked, beside, ranking, notes)
