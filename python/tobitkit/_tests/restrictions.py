"""Wald and likelihood-ratio tests of restrictions on the parameters."""

import re
from collections.abc import Sequence

import numpy as np

from .. import _core
from .._data.design import Design
from .._errors import FormulaError, NotApplicableError
from .._estimate.answers import Entry, Finding, Request
from .._estimate.model import Estimation
from .._options import suggestion
from .._types import Floats, Source
from .running import computed

_DEPENDENT = 1e-11
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def _constraints(text: str, names: Sequence[str]) -> tuple[Floats, Floats]:
    """R and r of R b = r. Names such as C(x)[T.1] are swapped for plain ones before parsing."""
    from formulaic.utils.constraints import LinearConstraints

    aliases = {name: f"parameter{j}" for j, name in enumerate(names)}
    # A term may be typed with other spaces than formulaic gives it.
    unspaced = {"".join(name.split()): alias for name, alias in aliases.items()}
    known = "|".join(
        r"\s*".join(map(re.escape, name.split())) for name in sorted(names, key=len, reverse=True)
    )
    token = re.compile(rf"`([^`]*)`|({known})(?![\w.])|({_NUMBER})|([^\W\d][\w.]*)")

    def swap(match: re.Match[str]) -> str:
        if match[3]:
            return np.format_float_positional(float(match[3]), trim="-")
        name = match[1] or match[2] or match[4]
        if not (alias := aliases.get(name) or unspaced.get("".join(name.split()))):
            raise FormulaError(f"The fit has no parameter {name!r}.{suggestion(name, names)}")
        return alias

    plain = token.sub(swap, text)
    # a = b = 0 stands for two restrictions, and a leading sign needs a number before it.
    chains = [
        [re.sub(r"^\s*([-+])", r"0 \1", side) for side in part.split("=")]
        for part in plain.split(",")
    ]
    pairs = [
        f"({a}) - ({b})"
        for chain in chains
        for a, b in zip(chain, chain[1:] or ["0"], strict=False)
    ]
    try:
        parsed = LinearConstraints.from_spec(
            ", ".join(pairs), variable_names=list(aliases.values())
        )
    except Exception:
        raise FormulaError(
            f"Cannot read {text!r} as linear restrictions. Write them like 'educ = 0, age = 2 *"
            " exper'."
        ) from None
    return np.asarray(parsed.constraint_matrix, dtype=float), np.asarray(
        parsed.constraint_values, dtype=float
    )


def _independent_rows(matrix: Floats) -> tuple[list[int], Floats]:
    """Those that earlier rows do not span, and their coordinates on an orthonormal basis.

    On the covariance's root this keeps restrictions that the covariance itself cannot tell apart,
    such as those on a year, its square and its cube.
    """
    most, kept = min(matrix.shape), list[int]()
    basis, triangle = np.zeros((most, matrix.shape[1])), np.zeros((most, most))
    for i, row in enumerate(matrix):
        rest, k = row, len(kept)
        if k == most:
            break
        for _ in range(2):
            rest = rest - (basis[:k] @ rest) @ basis[:k]
        if (length := np.linalg.norm(rest)) > _DEPENDENT * np.linalg.norm(row):
            basis[k], triangle[k, :k], triangle[k, k] = rest / length, basis[:k] @ row, length
            kept.append(i)
    return kept, triangle


def _wald(fit: Estimation, matrix: Floats, values: Floats, null: str, evidence: str) -> Finding:
    if not fit.has_covariance:
        raise NotApplicableError(
            "This fit has no standard errors, so it has no Wald test. Its summary says why."
        )
    # Restrictions that repeat others go first, while that is still plain to see.
    distinct = _independent_rows(matrix)[0]
    matrix, misses = (
        matrix[distinct],
        (matrix @ np.nan_to_num(fit.params, posinf=0.0) - values)[distinct],
    )
    kept, triangle = _independent_rows(matrix @ fit.root[:, fit.root.any(axis=0)])
    whitened = np.zeros(len(kept))
    for i, miss in enumerate(misses[kept]):
        whitened[i] = (miss - triangle[i, :i] @ whitened[:i]) / triangle[i, i]
    (verdict,), _ = _core.chi_squared_test(float(whitened @ whitened), len(kept))
    if not verdict["df"]:
        raise NotApplicableError(
            "These restrictions involve no parameter that has a variance. Name at least one."
        )
    notes = []
    if verdict["df"] < len(values):
        notes.append(
            f"Only {verdict['df']} of the {len(values)} restrictions are independent under this"
            " covariance."
        )
    request = Request("wald", fit.covariance_label, Entry("Wald test", null, evidence))
    return computed(Finding(request, verdict, notes=tuple(notes)))


def wald(fit: Estimation, restrictions: object) -> Finding:
    if isinstance(restrictions, list | tuple) and all(
        isinstance(part, str) for part in restrictions
    ):
        restrictions = ", ".join(restrictions)
    if not isinstance(restrictions, str) or not restrictions.strip():
        raise FormulaError(
            f"Restrictions are text such as 'educ = 0, age = 0', not {restrictions!r}."
        )
    matrix, values = _constraints(restrictions, fit.names)
    if np.linalg.matrix_rank(
        np.column_stack([matrix, values / (np.abs(values).max() or 1)])
    ) > np.linalg.matrix_rank(matrix):
        raise FormulaError(f"The restrictions {restrictions!r} contradict each other. Drop one.")
    return _wald(fit, matrix, values, restrictions, "the restrictions do not hold")


def all_zero(fit: Estimation, places: Sequence[int], null: str, evidence: str) -> Finding:
    """The Wald test that these parameters are zero."""
    matrix = np.eye(len(fit.names))[list(places)]
    return _wald(fit, matrix, np.zeros(len(places)), null, evidence)


def likelihood_ratio(
    fit: Estimation, restricted: float, df: int, null: str, evidence: str
) -> Finding:
    assert fit.loglik is not None
    (verdict,), _ = _core.chi_squared_test(max(2 * (fit.loglik - restricted), 0.0), df)
    request = Request("lr", "asymptotic", Entry("Likelihood-ratio test", null, evidence))
    return computed(Finding(request, verdict))


def null_loglik(fit: Estimation) -> float | None:
    if fit.model.null_parameters is None:
        return None
    value = fit.engine.core.null_loglik(fit.engine.job())
    return None if value is None else value * fit.sample.weighting.unit


def overall(fit: Estimation, constant_loglik: float | None) -> Finding | None:
    """The model against a constant: by likelihood ratio where Stata would, else by Wald."""
    null, evidence = "a constant alone explains the outcome", "the regressors matter"
    if constant_loglik is not None and fit.trusts_likelihood:
        df = fit.free - (fit.model.null_parameters or 0)
        return likelihood_ratio(fit, constant_loglik, df, null, evidence) if df > 0 else None
    slopes = [j for j in range(fit.blocks["outcome"].place.stop) if fit.names[j] != "Intercept"]
    return all_zero(fit, slopes, null, evidence) if slopes and fit.has_covariance else None


def spans(wide: Design, narrow: Design) -> bool:
    """Whether every column of `narrow` can be made of those of `wide`."""
    columns: list[Source] = wide.columns + narrow.columns
    return all(j < len(wide.columns) for j in _core.independent_columns(wide.nrows, columns))
