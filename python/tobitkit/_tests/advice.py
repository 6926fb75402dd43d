"""The reading of a diagnosis: what each rejection means, and the call that answers it."""

from collections.abc import Collection, Mapping

from .._estimate.answers import Finding
from .._estimate.call import Call
from .._estimate.model import Estimation


def indented(call: Call) -> str:
    return f"    {call}"


def index_advice(fit: Estimation, rejected: Collection[str], *, has_amounts: bool) -> list[str]:
    """For a model of one index: the meaning of each rejection, with the model's remedy for it."""
    calls = {
        name: indented(call)
        for name, call in fit.model.remedies(fit).items()
        if isinstance(call, Call)
    }
    outcome, lines = fit.sample.outcome_name, []

    def any_of(*names: str) -> bool:
        return any(name in rejected for name in names)

    def offer(text: str, remedy: str) -> None:
        lines.extend([f"{text}:", calls[remedy]] if remedy in calls else [f"{text}."])

    if any_of("ruud", "lin_schmidt", "nelson", "deaton_irish"):
        fault = (
            f"Whether {outcome} leaves the limit does not follow the equation for its amount."
            if any_of("ruud", "lin_schmidt")
            else f"The Tobit misses the mean of {outcome}, or the number of rows at the limit."
        )
        cure = (
            "Cragg's two-part model gives the two decisions an equation each"
            if "two_part" in calls
            else "Negate the outcome and its limit, and fit Cragg's model with tk.two_part"
        )
        offer(f"{fault} {cure}", "two_part")
    if any_of("heteroskedasticity"):
        offer("The errors' variance changes with the regressors. Model it", "scale")
    if any_of("reset"):
        offer("The index is not linear in these terms. Try squares or interactions", "squares")
    if any_of("normality", "skewness", "kurtosis", "symmetry"):
        shape = "asymmetric" if any_of("skewness", "symmetry") else "not normal"
        if "clad" in calls:
            offer(f"The errors are {shape}. CLAD needs only that their median be zero", "clad")
            if shape == "not normal":
                offer("SCLS is often more precise, if they are symmetric", "scls")
        else:
            lines.append(
                f"The errors are {shape}. No estimator here frees this model from normality, but an"
                " unmodelled variance can look the same"
                + (", and so can an outcome that wants a logarithm." if has_amounts else ".")
            )
            if "scale" in calls and not any_of("heteroskedasticity"):
                lines.append(calls["scale"])
    if any_of("hausman"):
        offer(
            "A few rows pull the estimates. Bounded influence finds them and weighs them down",
            "bounded_influence",
        )
    return lines


def reading(fit: Estimation, findings: Mapping[str, Finding], joint: float) -> list[str]:
    """Paragraphs, and indented calls."""
    pvalues = {
        name: finding.trusted_pvalue
        for name, finding in findings.items()
        if finding.trusted_pvalue is not None
    }
    rejected = {name for name, pvalue in pvalues.items() if pvalue <= 0.05}
    # These are outside the battery's p-value, so they answer to a stricter level.
    beside = {name for name in fit.model.beside_battery(fit) if pvalues.get(name, 1) <= 0.01}
    beyond_every_draw = [
        name
        for name, finding in findings.items()
        if finding.reps and pvalues.get(name, 1) * (len(finding.draws) + 1) < 1.5
    ]
    if joint > 0.05 and beyond_every_draw:
        return [
            "No conclusion: there are too few draws to judge so many tests together, and none is"
            f" as extreme as the statistic of {', '.join(beyond_every_draw)}. Raise `reps`."
        ]
    if joint > 0.05 and not beside:
        verdict = "Taken together, the tests find no clear fault with the model."
        if rejected:
            verdict += f" Among so many, a rejection ({', '.join(sorted(rejected))}) can be chance."
        return [verdict]
    verdict = (
        "The model is rejected"
        if joint <= 0.05
        else f"The battery passes, but the test of {' and '.join(sorted(beside))} rejects"
    )
    if joint <= 0.05 < pvalues.get("normality", 0):
        verdict += ", although normality itself passes"
    return [
        f"{verdict}. Such faults make the estimates inconsistent, and robust standard errors do not"
        " repair that.",
        *fit.model.advice(fit, rejected if joint <= 0.05 else beside),
    ]
