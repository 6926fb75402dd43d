"""The printed table of a fit."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .._data.outcome import show_limit
from .._errors import NotApplicableError, listing
from .._estimation import Estimation, two_sided_pvalues
from .._show.page import Grid, Page, Summary, fixed, number, probability
from . import restrictions
from .test_result import TestResult

if TYPE_CHECKING:
    from .._fit import Fit

_Facts = list[tuple[str, str]]
_COUNTS = {
    "n_positive": "  Outcome 1",
    "n_selected": "  Selected",
    "n_active": "Fitted beyond the limit",
}


def _sample_facts(estimation: Estimation) -> _Facts:
    sample, facts = estimation.sample, estimation.facts
    lines = [("Observations", f"{sample.count():,}")]
    if "n_left" in facts and estimation.family != "truncreg":
        lines.append(("  Uncensored", f"{sample.count() - facts['n_left'] - facts['n_right']:,}"))
        for side in sample.limits.sides:
            lines.append(
                (
                    f"  {side.title()}-censored at {show_limit(getattr(sample.limits, side))}",
                    f"{facts[f'n_{side}']:,}",
                )
            )
    else:
        lines += [(label, f"{facts[key]:,}") for key, label in _COUNTS.items() if key in facts]
        lines += [
            (f"Truncated on the {side} at", show_limit(getattr(sample.limits, side)))
            for side in sample.limits.sides
        ]
    if "n_active" in facts:
        lines.append((_COUNTS["n_active"], f"{facts['n_active']:,}"))
    return [*lines, ("Rows dropped", f"{int(sample.dropped):,}")]


def _statistic(test: TestResult) -> str:
    return f"{'LR' if test.name == 'lr' else 'Wald'} chi2({test.df})"


def _fit_facts(fit: "Fit") -> _Facts:
    estimation, facts, lines = fit._estimation, fit._estimation.facts, []
    if estimation.loglik is not None:
        is_pseudo = estimation.sample.weighting.cov_type in ("robust", "cluster")
        lines.append(
            ("Log pseudolikelihood" if is_pseudo else "Log likelihood", fixed(estimation.loglik))
        )
    if "objective" in facts:
        lines += [
            ("Objective", number(facts["objective"], 12)),
            ("Starts that reached it", f"{facts['hits']} of {facts['descents']}"),
        ]
    if "bound" in facts:
        lines += [
            ("Bound", number(facts["bound"], 5)),
            ("Efficiency at the model", fixed(facts["efficiency"])),
        ]
        lines += [
            ("Mean weight", fixed(facts["weights"].mean())),
            ("  expected under the model", fixed(facts["model_weight"])),
        ]
    constant = restrictions.null_loglik(estimation)
    with suppress(NotApplicableError):
        if (test := restrictions.overall(fit, constant)) is not None:
            lines += [
                (_statistic(test), fixed(test.statistic, 2)),
                ("Prob > chi2", probability(test.pvalue)),
            ]
    if constant is not None and estimation.loglik is not None and estimation.loglik < 0:
        lines.append(("Pseudo R2", fixed(1 - estimation.loglik / constant)))
    return lines


def _coefficients(estimation: Estimation) -> Grid:
    errors, zvalues = estimation.std_errors, estimation.zvalues
    pvalues, (lower, upper) = two_sided_pvalues(zvalues), estimation.interval(0.95)

    def row(j: int) -> list[str]:
        test = (
            ["", ""]
            if j == estimation.scalars.get("sigma")
            else [fixed(zvalues[j], 2), fixed(pvalues[j], 3)]
        )
        return [
            estimation.names[j],
            number(estimation.params[j]),
            number(errors[j]),
            *test,
            number(lower[j], 6),
            number(upper[j], 6),
        ]

    places = range(len(estimation.names))
    groups = [places[block.place] for block in estimation.blocks.values()] + [
        list(estimation.scalars.values())
    ]
    header = [
        estimation.sample.outcome_name,
        "Coef.",
        "Std. err.",
        "z",
        "P>|z|",
        "[95% conf.",
        "interval]",
    ]
    return Grid(header, [("", [row(j) for j in group]) for group in groups if group])


def _lightest_rows(estimation: Estimation) -> list[Grid]:
    sample, weights = estimation.sample, estimation.facts["weights"]
    lightest = [i for i in np.argsort(weights, kind="stable")[:5] if weights[i] < 1]
    rows = [
        [str(sample.table.index[sample.positions[i]]), number(sample.y[i]), fixed(weights[i])]
        for i in lightest
    ]
    title = f"Most downweighted rows, of {(weights < 1).sum():,} below 1"
    return [Grid([title, sample.outcome_name, "Weight"], [("", rows)])] if rows else []


def _notes(fit: "Fit") -> list[str]:
    estimation, notes = fit._estimation, []
    sample, weighting = estimation.sample, estimation.sample.weighting
    with suppress(NotApplicableError):
        if estimation.family in ("heckman", "two_part"):
            label, test = (
                ("rho = 0", fit.independence_test())
                if estimation.family == "heckman"
                else ("the Tobit", fit.tobit_test())
            )
            notes.append(
                f"Test of {label}: {_statistic(test)} = {test.statistic:.2f}, Prob > chi2 "
                + f"= {probability(test.pvalue)}.".replace("= <", "< ")
            )
    if not np.isnan(estimation.cov).all():
        notes.append(f"Standard errors: {estimation.covariance_label}.")
    if weighting.weights_name is not None:
        notes.append(
            f"{'Sampling' if weighting.sampling else 'Frequency'} weights:"
            f" {weighting.weights_name}."
        )
    if sample.dropped:
        notes.append(f"Rows dropped: {sample.dropped.explain()}.")
    if estimation.omitted:
        notes.append(f"Omitted as collinear or empty: {listing(estimation.omitted, 30)}.")
    return notes + estimation.notes


def summarise(fit: "Fit") -> Summary:
    estimation = fit._estimation
    grids = [
        _coefficients(estimation),
        *(_lightest_rows(estimation) if "weights" in estimation.facts else []),
    ]
    return Page(
        estimation.title, [], (_sample_facts(estimation), _fit_facts(fit)), grids, _notes(fit)
    ).summary()
