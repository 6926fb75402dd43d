"""Finding the row that decides an estimate on its own."""

import numpy as np

from .._data.design import Design
from .._errors import listing
from .._types import Floats, Mask
from .record import Record

# Among fewer rows than this, one may well stand apart.
_MANY_ROWS = 30
_NEARLY_ALL = 0.9


def _shares(design: Design, j: int) -> Floats:
    """Each row's share of a column's variance."""
    column = design.dense_column(j)
    squares: Floats = np.square(column - column.sum() / len(column))
    return squares / (float(squares.sum()) or 1.0)


def _label(fit: Record, row: int) -> object:
    return fit.sample.table.index[fit.sample.positions[row]]


def most_extreme_term(fit: Record, position: int) -> str | None:
    """The term in which a row of the table stands out most, if it does in any."""
    row, shares = np.searchsorted(fit.sample.positions, position), {}
    for role, block in fit.blocks.items():
        design = fit.design(role)
        for j, name in enumerate(fit.names[block.place]):
            shares[name] = _shares(design, j)[row]
    name = max(shares, key=shares.__getitem__)
    # Four standard deviations.
    return name if shares[name] * fit.sample.nrows > 16 else None


def scale_cautions(fit: Record) -> list[str]:
    """Sigma is exponential in its terms, so a lone far value can give its row any variance."""
    if "scale" not in fit.blocks or fit.sample.nrows < _MANY_ROWS:
        return []
    design, cautions = fit.design("scale"), []
    for j, name in enumerate(fit.names[fit.blocks["scale"].place]):
        if isinstance(design.columns[j], float):
            continue
        shares = _shares(design, j)
        row, frequencies = int(shares.argmax()), fit.sample.weighting.frequencies
        if shares[row] > _NEARLY_ALL and (frequencies is None or frequencies[row] == 1):
            cautions.append(
                f"Row {_label(fit, row)} alone holds {shares[row]:.0%} of the variance of {name!r},"
                f" where it is {design.dense_column(j)[row]:g}, so it can decide that coefficient"
                " and every average effect. Check the row, or transform the term."
            )
    return cautions


def lone_row_cautions(fit: Record, identifying: Mask) -> list[str]:
    """For an estimator that rests on some rows: those of them whose leverage is nearly 1."""
    rows = np.flatnonzero(identifying)
    if len(rows) < _MANY_ROWS:
        return []
    q, r = np.linalg.qr(fit.design("outcome").dense()[rows])
    lone = np.flatnonzero((q**2).sum(axis=1) > _NEARLY_ALL)
    if not len(lone) or not r.diagonal().all() or len(rows) < len(r.T):
        return []
    inverse, cautions = np.linalg.inv(r), []
    frequencies = fit.sample.weighting.frequencies
    for i in lone if frequencies is None else lone[frequencies[rows[lone]] == 1]:
        # The row's share of each coefficient's variance, under least squares.
        shares = (inverse @ q[i]) ** 2 / (inverse**2).sum(axis=1)
        terms = [fit.names[j] for j in np.flatnonzero(shares >= min(0.5, shares.max()))]
        cautions.append(
            f"Row {_label(fit, rows[i])} alone decides the coefficient of {listing(terms)}: no"
            " other row that is fitted beyond the limit is like it. The standard errors do not show"
            " that. Check the row, and fit again without it."
        )
    return cautions[:3]
