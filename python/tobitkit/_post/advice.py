"""The reading of a diagnosis: what each rejection means, and the call that answers it."""

import json
from collections.abc import Mapping

import numpy as np

from .._data.formula import quote
from .._estimation import Estimation
from .test_result import TestResult

# Past this R-squared the Mills ratio's variance is inflated more than tenfold.
_WEAK_EXCLUSION = 0.9


class _Calls:
    """Writes calls that refit the user's model, on a frame called df."""

    def __init__(self, estimation: Estimation) -> None:
        self._estimation, self._sample = estimation, estimation.sample

    def formula(self, role: str = "outcome", more: str = "") -> str:
        facts = self._estimation.facts
        return json.dumps(
            facts["selection" if role == "selection" else "formula"] + more, ensure_ascii=False
        )

    def write(self, function: str, *arguments: str, more: str = "") -> str:
        options = list(arguments)
        if self._estimation.family in ("tobit", "scls"):
            for side, default in ("left", 0.0), ("right", np.inf):
                limit = getattr(self._sample.limits, side)
                if limit != default:
                    options.append(
                        f"{side}={limit if side in self._sample.limits.sides else None!r}"
                    )
        if (name := self._sample.weighting.weights_name) is not None:
            options.append(f"freq_weights={name!r}")
        return f"    tk.{function}({', '.join(['df', self.formula(more=more), *options])})"

    def refit(self, *, scale: str | None = None, more: str = "") -> str:
        equations = self._sample.equations
        scale = scale or (equations["scale"].terms.text if "scale" in equations else None)
        arguments = [f"scale={json.dumps('~ ' + scale, ensure_ascii=False)}"] if scale else []
        return self.write(self._estimation.family, *arguments, more=more)

    def regressors(self) -> str:
        return " + ".join(map(quote, self._sample.equations["outcome"].variables)) or "1"

    def squares(self) -> str:
        """Of the variables that take many values and are not transformed or squared already."""
        equation = self._sample.equations["outcome"]
        values = {
            name: np.asarray(column)[:5000]
            for name, column in equation.read(self._sample.table, self._sample.rows).items()
            if name not in equation.levels
        }
        done = equation.terms.transformed.union(
            *(
                {a, b}
                for a in values
                for b in values
                if a != b and np.allclose(values[a] ** 2, values[b], atol=0)
            )
        )
        return "".join(
            f" + I({quote(name)}**2)"
            for name, column in values.items()
            if name not in done and len(np.unique(column)) > 4
        )


def _censored_advice(estimation: Estimation, rejected: set[str]) -> list[str]:
    calls, sample, lines = _Calls(estimation), estimation.sample, []
    is_tobit = estimation.family != "probit"
    has_robust = is_tobit and len(sample.limits.sides) == 1 and sample.weighting.values is None
    if rejected & {"ruud", "lin_schmidt", "nelson", "deaton_irish"}:
        if rejected & {"ruud", "lin_schmidt"}:
            lines.append(
                f"Whether {sample.outcome_name} leaves the limit does not follow the equation for"
                " its amount."
            )
        else:
            lines.append(
                f"The Tobit misses the mean of {sample.outcome_name}, or the number of rows at the"
                " limit."
            )
        if sample.limits.sides == ["left"]:
            lines[-1] += " Cragg's two-part model gives the two decisions an equation each:"
            lines.append(calls.write("two_part"))
        else:
            lines[-1] += (
                " Negate the outcome and its limit, and fit Cragg's model with tk.two_part."
            )
    if "heteroskedasticity" in rejected:
        lines += [
            "The errors' variance changes with the regressors. Model it:",
            calls.refit(scale=calls.regressors()),
        ]
    if "reset" in rejected:
        lines.append(
            "The index is not linear in these terms. Try squares or interactions"
            + (":" if (squares := calls.squares()) else ".")
        )
        lines += [calls.refit(more=squares)] * bool(squares)
    if rejected & {"normality", "skewness", "kurtosis", "symmetry"}:
        shape = "asymmetric" if rejected & {"skewness", "symmetry"} else "not normal"
        if has_robust:
            lines += [
                f"The errors are {shape}. CLAD needs only that their median be zero:",
                calls.write("clad"),
            ]
            if shape == "not normal":
                lines += ["SCLS is often more precise, if they are symmetric:", calls.write("scls")]
        else:
            lines.append(
                f"The errors are {shape}. No estimator here frees this model from normality, but an"
                " unmodelled variance can look the same"
                + (", and so can an outcome that wants a logarithm." if is_tobit else ".")
            )
            if "heteroskedasticity" not in rejected:
                lines.append(calls.refit(scale=calls.regressors()))
    if "hausman" in rejected:
        lines.append(
            "A few rows pull the estimates. Bounded influence finds them and weighs them down"
            + (":" if has_robust else ".")
        )
        lines += [calls.write("bounded_influence")] * has_robust
    return lines


def _selection_advice(estimation: Estimation, rejected: set[str]) -> list[str]:
    lines = []
    if "normality" in rejected:
        lines.append(
            "The outcome's errors are not normal with constant variance. Maximum likelihood needs"
            " that; the two-step estimator needs only a normal selection error and a linear mean:"
        )
        calls = _Calls(estimation)
        lines.append(calls.write("heckman", calls.formula("selection"), 'cov_type="robust"'))
    if failures := sorted(
        name.removeprefix("selection.") for name in rejected if name != "normality"
    ):
        lines.append(
            f"The selection probit fails ({', '.join(failures)}), which makes the Mills ratio"
            " wrong. Improve it on its own first:"
        )
        lines.append(f"    tk.probit(df, {_Calls(estimation).formula('selection')}).diagnose()")
    return lines


def reading(
    estimation: Estimation,
    tests: Mapping[str, TestResult],
    joint: float,
    mills_r_squared: float | None,
) -> list[str]:
    """Paragraphs, and indented calls."""
    pvalues = {
        name: test.pvalue
        for name, test in tests.items()
        if test.pvalue is not None and (name != "deaton_irish" or test.reps)
    }
    rejected = {name for name, pvalue in pvalues.items() if pvalue <= 0.05}
    # These two are outside the battery's p-value, so they answer to a stricter level.
    beside = {name for name in ("symmetry", "hausman") if pvalues.get(name, 1) <= 0.01}
    beyond_every_draw = [
        name
        for name, test in tests.items()
        if test.reps and pvalues.get(name, 1) * (len(test.draws) + 1) < 1.5
    ]
    if joint > 0.05 and beyond_every_draw:
        lines = [
            "No conclusion: there are too few draws to judge so many tests together, and none is"
            f" as extreme as the statistic of {', '.join(beyond_every_draw)}. Raise `reps`."
        ]
    elif joint > 0.05 and not beside:
        lines = ["Taken together, the tests find no clear fault with the model."]
        if rejected:
            lines[0] += (
                f" Among so many, a rejection ({', '.join(sorted(rejected))}) can be chance."
            )
    else:
        verdict = (
            "The model is rejected"
            if joint <= 0.05
            else f"The battery passes, but the test of {' and '.join(sorted(beside))} rejects"
        )
        passes = joint <= 0.05 < pvalues.get("normality", 0)
        verdict += ", although normality itself passes" * passes
        lines = [
            f"{verdict}. Such faults make the estimates inconsistent, and robust standard"
            " errors do not repair that."
        ]
        advise = _selection_advice if estimation.family == "heckman" else _censored_advice
        lines += advise(estimation, rejected if joint <= 0.05 else beside)
    if mills_r_squared is not None:
        explained = f"The outcome's regressors explain {mills_r_squared:.0%} of the Mills ratio"
        if mills_r_squared > _WEAK_EXCLUSION:
            lines.append(
                f"The exclusion restriction is weak. {explained}, so the correction rests on"
                " normality. Find a variable that moves selection alone."
            )
        else:
            lines.append(f"The exclusion restriction has some strength. {explained}.")
    return lines
