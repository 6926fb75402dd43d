"""The reading of a diagnosis: the verdict, the likeliest cause, a call, and whether it matters."""

import pandas as pd

from .._estimate.answers import Finding
from .._estimate.call import Call
from .._estimate.model import Estimation
from .._show.page import probability
from .battery import LEVEL, Checked, rejections
from .ranking import Candidate, Ranking, shifts
from .remedies import REMEDIES, heaps

# The tests outside the battery's p-value answer to a stricter level.
_BESIDE_LEVEL = 0.01
# An effect that moves by less than this share has hardly moved.
_SLIGHT = 0.05
# What a rejection suggests, where no remedy says more.
_MEANINGS = {
    ("heteroskedasticity",): "The errors' variance may change with the regressors.",
    ("reset",): (
        "The index may not be linear in its terms. Try squares, interactions, or C(name) for a"
        " regressor with few values."
    ),
    ("normality", "skewness", "kurtosis", "distribution"): (
        "The errors may follow another law. An unmodelled variance or a missing term can look the"
        " same."
    ),
}


def indented(call: Call) -> str:
    return f"    {call}"


def _cause(fit: Estimation, candidate: Candidate) -> str:
    causes = [REMEDIES[name].cause for name in candidate.name.split(" + ")]
    return "; and ".join(causes).format(outcome=fit.sample.outcome_name)


def _what_changes(own: pd.DataFrame | None, candidate: Candidate) -> list[str]:
    moves = shifts(own, candidate.effects)
    if own is None or candidate.effects is None or moves.empty:
        return []
    before, after = own["estimate"][moves.index], candidate.effects["estimate"][moves.index]
    shares = (after / before - 1).abs()
    # A share of an effect that is lost in its error means nothing, unless the remedy finds one.
    is_clear = (own["pvalue"][moves.index] < 0.05) | (moves > 2)
    if is_clear.any() and shares[is_clear].max() <= _SLIGHT:
        effects = "effect" if is_clear.all() else "effect that differs clearly from zero"
        most = max(100 * shares[is_clear].max() + 0.5, 1)
        return [f"It hardly matters: no average {effects} moves by more than {most:.0f}%."]
    name = str((moves[shares > _SLIGHT] if (shares > _SLIGHT).any() else moves).idxmax())
    move = (
        f"the average effect of {name} goes from {before[name]:.4g} to {after[name]:.4g}, which is"
        f" {moves[name]:.1f} standard errors"
    )
    matters = round(moves[name], 1) >= 1
    return [f"It matters: {move}." if matters else f"It matters little: at most, {move}."]


def _no_cure(rejected: list[str], ranking: Ranking, own: pd.DataFrame | None) -> list[str]:
    lines = []
    if first := next((c for c in ranking.candidates if c.fit is not None), None):
        lines = ["No remedy lowers the BIC or passes."]
        if not (moves := shifts(own, first.effects)).empty:
            lines[0] += (
                f" The first, {first.name}, moves no average effect by more than"
                f" {moves.max() + 0.05:.1f} standard errors."
            )
    elif ranking.candidates:
        lines = ["No remedy could be fitted and compared; `remedies` gives the reasons."]
    return lines + [text for names, text in _MEANINGS.items() if {*names} & {*rejected}]


def _cure(
    fit: Estimation, rejected: list[str], ranking: Ranking, own: pd.DataFrame | None
) -> list[str]:
    if (best := ranking.best) is not None and best.checked is not None:
        return [
            f"The likeliest cause: {_cause(fit, best)}. This allows for it, and passes its"
            f" own tests (p = {probability(best.checked.pvalue)}):",
            indented(best.call),
            *_what_changes(own, best),
            *best.reasons,
            *(["The BIC does not prefer it, for its further parameters."] if best.bic > 0 else []),
            "Its standard errors take no account of the choice among models.",
        ]
    if (nearest := ranking.nearest) is None:
        return [*_no_cure(rejected, ranking, own), *fit.model.advice(fit, rejected)]
    left = [] if nearest.checked is None else rejections(nearest.checked.findings)
    still = f", though it fails {', '.join(left)}" if left else ""
    return [
        f"No remedy that was tested passes. The likeliest cause: {_cause(fit, nearest)}."
        f" This comes nearest{still}:",
        indented(nearest.call),
        *_what_changes(own, nearest),
        *nearest.reasons,
        "Its standard errors take no account of the choice among models.",
        *fit.model.advice(fit, rejected),
    ]


def of_heaps(fit: Estimation, ranking: Ranking | None) -> list[str]:
    if (heaped := heaps(fit)) is None:
        return []
    consequence = ", so no other law of the errors was tried" if ranking and ranking.heaps else ""
    return [f"{heaped}{consequence}. If they stand for bands, give each two bounds in tk.intreg."]


def of_weights(beside: dict[str, Finding]) -> list[str]:
    if "weights" not in beside or (pvalue := beside["weights"].pvalue) is None:
        return []
    if pvalue <= LEVEL:
        return ["The weights change what is estimated, so keep them."]
    return ["The weights show no bearing on the outcome: a fit without them is more precise."]


def reading(
    fit: Estimation,
    checked: Checked,
    beside: dict[str, Finding],
    ranking: Ranking | None,
    own: pd.DataFrame | None,
) -> list[str]:
    """Paragraphs, and indented calls. `own` are the fit's average effects."""
    if checked.undecided:
        return [
            "No conclusion: there are too few draws to judge so many tests together, and none is"
            f" as extreme as the statistic of {', '.join(checked.undecided)}. Raise `reps`."
        ]
    rejected = rejections(checked.findings | beside)
    if checked.rejects:
        verdict = "The model is rejected"
        if "normality" in checked.findings and "normality" not in rejected:
            verdict += ", although normality itself passes"
        verdict += (
            ". Its estimates are inconsistent, and robust standard errors do not repair that."
        )
        if ranking is None:
            return [
                verdict,
                "One fault makes many tests reject: remedies=True looks for the cause.",
            ]
        return [verdict, *_cure(fit, rejected, ranking, own)]
    # After a battery that passes, only the squares lead to a ranking.
    if ranking is not None and ranking.candidates:
        verdict = "The battery passes, but the regressors' squares are needed (p < 0.0001)."
        return [verdict, *_cure(fit, rejected, ranking, own)]
    if strongly := rejections(beside, _BESIDE_LEVEL):
        verdict = f"The battery passes, but the test of {' and '.join(strongly)} rejects."
        return [verdict, *fit.model.advice(fit, strongly)]
    verdict = "Taken together, the tests find no clear fault with the model."
    if rejected:
        verdict += f" Among so many, a rejection ({', '.join(sorted(rejected))}) can be chance."
    return [verdict]
