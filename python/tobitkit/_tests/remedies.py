"""Remedies that any model with a formula can offer."""

import numpy as np

from .._data.formula import quote
from .._estimate.answers import Inapplicable
from .._estimate.call import Call
from .._estimate.model import Estimation


def with_scale(fit: Estimation) -> Call:
    """A variance that depends on every regressor."""
    regressors = " + ".join(map(quote, fit.sample.equations["outcome"].variables)) or "1"
    return fit.call.changed(scale=f"~ {regressors}")


def with_squares(fit: Estimation) -> Call | Inapplicable:
    """Of the variables that take many values and are not transformed or squared already."""
    sample = fit.sample
    equation = sample.equations["outcome"]
    values = {
        name: np.asarray(column)[:5000]
        for name, column in equation.read(sample.table, sample.rows).items()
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
    squares = "".join(
        f" + I({quote(name)}**2)"
        for name, column in values.items()
        if name not in done and len(np.unique(column)) > 4
    )
    if not squares:
        return Inapplicable("finds no continuous regressor that is not transformed already")
    return fit.call.changed(formula=fit.call.text() + squares)
