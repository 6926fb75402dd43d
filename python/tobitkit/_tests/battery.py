"""A model's battery of tests, and its verdict."""

import math
from dataclasses import dataclass

from .._errors import NotApplicableError
from .._estimate.answers import Finding, Inapplicable, Request
from .._estimate.model import Estimation
from . import running

LEVEL = 0.05


@dataclass(frozen=True)
class Checked:
    findings: dict[str, Finding]
    # The tests that were not run, and why.
    skipped: dict[str, str]
    pvalue: float

    @property
    def rejects(self) -> bool:
        return self.pvalue <= LEVEL

    @property
    def undecided(self) -> list[str]:
        """The tests that lie beyond every draw, where the draws are too few to reject."""
        return [
            name
            for name, finding in self.findings.items()
            if not self.rejects
            and finding.reps
            and (finding.trusted_pvalue or 1) * (len(finding.draws) + 1) < 1.5
        ]

    @property
    def passes(self) -> bool:
        return not self.rejects and not self.undecided


def rejections(findings: dict[str, Finding], level: float = LEVEL) -> list[str]:
    return [
        name
        for name, finding in findings.items()
        if finding.request.entry.is_fault
        and finding.trusted_pvalue is not None
        and finding.trusted_pvalue <= level
    ]


def _bonferroni(findings: dict[str, Finding]) -> float:
    trusted = [f.trusted_pvalue for f in findings.values() if f.trusted_pvalue is not None]
    return min(1.0, len(trusted) * min(trusted)) if trusted else 1.0


def check(
    fit: Estimation, draws: int, seed: int | None, threads: object, label: str = "Bootstrap"
) -> Checked:
    wanted = {name: running.request(fit, name) for name in fit.model.battery()}
    requests = [request for request in wanted.values() if isinstance(request, Request)]
    battery = running.run_battery(fit, requests, draws, seed, threads, label)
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
        if len(skipped) == 1 or not requests:
            cause = "Of {!r}: {}".format(*next(iter(skipped.items())))
        raise NotApplicableError(f"No test can be computed on this fit. {cause}")
    joint = battery.joint_pvalue
    return Checked(findings, skipped, _bonferroni(findings) if math.isnan(joint) else joint)
