"""The wider models that may mend a rejected one, as calls."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from .._data.formula import quote, sides
from .._estimate.answers import Inapplicable
from .._estimate.call import Call, Function
from .._estimate.model import Estimation


class Remedy(NamedTuple):
    # Remedies for the same part of a model replace each other, and so make no pair.
    part: str
    # The fault that it mends, as a clause.
    cause: str


# In the order in which a pair is named.
REMEDIES = {
    "log": Remedy("outcome", "the regressors act on the logarithm of {outcome}"),
    "two_part": Remedy(
        "outcome",
        "whether {outcome} leaves the limit does not follow the equation for its amount",
    ),
    "lognormal": Remedy(
        "outcome",
        "whether {outcome} leaves the limit is a decision of its own, and its amount is best"
        " modelled in logarithms",
    ),
    "scale": Remedy("variance", "the errors' variance changes with the regressors"),
    "squares": Remedy("index", "the index is not linear in its terms"),
    "t": Remedy("law", "the errors have heavy tails"),
    "logistic": Remedy("law", "the errors have somewhat heavy tails"),
    "sinh_arcsinh": Remedy("law", "the errors are skewed, or their tails are not normal"),
}
LAWS = ("t", "logistic", "sinh_arcsinh")
# An outcome is heaped when so few values, each repeated so often, hold most uncensored rows.
_FEW_VALUES, _REPEATS = 8, 4

Offers = dict[str, Call | Inapplicable]


def common(fit: Estimation, laws: Sequence[str] = LAWS) -> Offers:
    """Those that differ from the fit's own call by an option that it takes."""
    call = fit.call
    offers: Offers = {"squares": with_squares(fit)}
    if call.takes("scale"):
        offers["scale"] = with_scale(fit)
    if call.takes("errors"):
        offers |= {law: call.changed(errors=law) for law in laws}
    if call.takes("transform"):
        offers["log"] = with_log(fit)
    return offers


def moved(call: Call, function: Function, **changes: object) -> Call | Inapplicable:
    """The same call of another function, unless that would lose one of the user's options."""
    other = call.to(function, **changes)
    if lost := [name for name in call.arguments if name != "formula" and not other.takes(name)]:
        return Inapplicable(f"does not take `{lost[0]}`")
    return other


def with_scale(fit: Estimation) -> Call | Inapplicable:
    """A variance that depends on every term of the mean, and on any that it has already."""
    equations = fit.sample.equations
    mean, scale = equations["outcome"], equations.get("scale")
    if not mean.variables or (scale and {*mean.variables} <= {*scale.variables}):
        return Inapplicable("has no regressor to add to the scale")
    texts = [equation.terms.text for equation in (scale, mean) if equation]
    return fit.call.changed(
        scale="~ " + " + ".join(texts if mean.terms.intercept else [*texts, "1"])
    )


def _squares(fit: Estimation, role: str, besides: Collection[str]) -> str:
    """Terms for the variables that take many values and are not transformed or squared already."""
    sample = fit.sample
    equation = sample.equations[role]
    values = {
        name: np.asarray(column)[:: sample.nrows // 5000 + 1]
        for name, column in equation.read(sample.table, sample.rows).items()
        if name not in equation.levels
    }
    done = equation.terms.transformed.union(
        besides,
        *(
            {a, b}
            for a in values
            for b in values
            if a != b and np.allclose(values[a] ** 2, values[b], atol=0, equal_nan=True)
        ),
    )
    return "".join(
        f" + I({quote(name)}**2)"
        for name, column in values.items()
        if name not in done and len(np.unique(column)) > 4
    )


def with_squares(
    fit: Estimation, *others: str, besides: Collection[str] = ()
) -> Call | Inapplicable:
    """In the formula, and in the `others` among the equations that the call spells out."""
    roles = {"formula": "outcome"} | {role: role for role in others if role in fit.call.arguments}
    squares = {argument: _squares(fit, role, besides) for argument, role in roles.items()}
    if not any(squares.values()):
        return Inapplicable("finds no continuous regressor that is not transformed already")
    return fit.call.changed(**{name: fit.call.text(name) + more for name, more in squares.items()})


def with_log(fit: Estimation) -> Call | Inapplicable:
    sample = fit.sample
    if "log(" in sides(fit.call.text())[0] or not np.min(sample.y) > 0:
        return Inapplicable("needs a positive outcome that is not a logarithm already")
    return fit.call.changed(transform="log")


def heaps(fit: Estimation) -> str | None:
    """Says so if the outcome is not continuous. A flexible law would put a spike on one value."""
    sample = fit.sample
    seen = fit.model.amounts(fit)
    if not seen.any():
        return None
    frequencies = sample.weighting.frequencies
    values, codes = np.unique(sample.y[seen], return_inverse=True)
    counts = np.bincount(codes, None if frequencies is None else frequencies[seen])
    largest = np.sort(counts[counts >= _REPEATS])[-_FEW_VALUES:]
    if largest.sum() <= counts.sum() / 2:
        return None
    return (
        f"The outcome {sample.outcome_name} is not continuous: {len(largest)} of its"
        f" {len(values):,} values hold {largest.sum() / counts.sum():.0%} of the uncensored rows"
    )
