"""The printed table of a fit."""

from contextlib import suppress

import numpy as np

from ._errors import NotApplicableError, listing
from ._estimate.answers import Finding, Lines
from ._estimate.model import Estimation
from ._estimate.record import two_sided_pvalues
from ._show.page import Grid, Page, Summary, fixed, number, probability
from ._tests import restrictions


def _sample_lines(fit: Estimation) -> Lines:
    return [
        ("Observations", f"{fit.sample.count():,}"),
        *fit.model.sample_lines(fit),
        ("Rows dropped", f"{int(fit.sample.dropped):,}"),
    ]


def _statistic(test: Finding) -> str:
    return f"{'LR' if test.request.name == 'lr' else 'Wald'} chi2({test.verdict['df']})"


def _fit_lines(fit: Estimation) -> Lines:
    lines = []
    if fit.loglik is not None:
        label = "Log likelihood" if fit.trusts_likelihood else "Log pseudolikelihood"
        lines.append((label, fixed(fit.loglik)))
    lines += fit.model.fit_lines(fit)
    constant = restrictions.null_loglik(fit)
    with suppress(NotApplicableError):
        if (test := restrictions.overall(fit, constant)) is not None:
            lines += [
                (_statistic(test), fixed(test.verdict["statistic"], 2)),
                ("Prob > chi2", probability(test.pvalue)),
            ]
    if constant is not None and fit.loglik is not None and fit.loglik < 0:
        lines.append(("Pseudo R2", fixed(1 - fit.loglik / constant)))
    return lines


def _coefficients(fit: Estimation) -> Grid:
    errors, zvalues = fit.std_errors, fit.zvalues
    pvalues, (lower, upper) = two_sided_pvalues(zvalues), fit.interval(0.95)

    def row(j: int) -> list[str]:
        test = ["", ""] if j in fit.positive else [fixed(zvalues[j], 2), fixed(pvalues[j], 3)]
        return [
            fit.names[j],
            number(fit.params[j]),
            number(errors[j]),
            *test,
            number(lower[j], 6),
            number(upper[j], 6),
        ]

    places = range(len(fit.names))
    groups = [places[block.place] for block in fit.blocks.values()] + [list(fit.scalars.values())]
    header = [
        fit.sample.outcome_name,
        "Coef.",
        "Std. err.",
        "z",
        "P>|z|",
        "[95% conf.",
        "interval]",
    ]
    return Grid(header, [("", [row(j) for j in group]) for group in groups if group])


def _notes(fit: Estimation) -> list[str]:
    sample, weighting, notes = fit.sample, fit.sample.weighting, []
    for restriction in fit.model.restrictions(fit).values():
        with suppress(NotApplicableError):
            test = restriction.run()
            notes.append(
                f"Test of {restriction.label}: {_statistic(test)} ="
                f" {test.verdict['statistic']:.2f}, Prob > chi2 "
                + f"= {probability(test.pvalue)}.".replace("= <", "< ")
            )
    if not np.isnan(fit.cov).all():
        notes.append(f"Standard errors: {fit.covariance_label}.")
    if weighting.weights_name is not None:
        notes.append(
            f"{'Sampling' if weighting.sampling else 'Frequency'} weights:"
            f" {weighting.weights_name}."
        )
    if sample.dropped:
        notes.append(f"Rows dropped: {sample.dropped.explain()}.")
    if fit.omitted:
        notes.append(f"Omitted as collinear or empty: {listing(fit.omitted, 30)}.")
    return [*notes, *fit.model.notes(fit), *fit.cautions]


def summarise(fit: Estimation) -> Summary:
    grids = [_coefficients(fit), *fit.model.grids(fit)]
    lines = _sample_lines(fit), _fit_lines(fit)
    return Page(fit.model.title, [], lines, grids, _notes(fit)).summary()
