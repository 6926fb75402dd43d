"""Wald and likelihood-ratio tests of restrictions on the parameters."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .._data.design import Design
from .._errors import FormulaError, NotApplicableError, TobitkitError
from .._estimation import Engine, Estimation
from .._options import suggestion
from .._types import Floats, Source
from .catalogue import Entry
from .test_result import TestResult, judged

if TYPE_CHECKING:
    from .._fit import Fit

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


def _wald(fit: "Fit", matrix: Floats, values: Floats, entry: Entry) -> TestResult:
    estimation = fit._estimation
    if np.isnan(estimation.cov).any():
        raise NotApplicableError(
            "This fit has no standard errors, so it has no Wald test. Its summary says why."
        )
    (verdict,), _ = _core.wald_test(
        (matrix @ estimation.params - values).tolist(), matrix @ estimation.cov @ matrix.T
    )
    if not verdict["df"]:
        raise NotApplicableError(
            "These restrictions involve no parameter that has a variance. Name at least one."
        )
    notes = [
        f"Only {verdict['df']} of the {len(values)} restrictions are independent under this"
        " covariance."
    ]
    return judged(
        fit,
        "wald",
        estimation.covariance_label,
        entry,
        verdict,
        notes=notes * (verdict["df"] < len(values)),
    )


def wald(fit: "Fit", restrictions: object) -> TestResult:
    if isinstance(restrictions, list | tuple) and all(
        isinstance(part, str) for part in restrictions
    ):
        restrictions = ", ".join(restrictions)
    if not isinstance(restrictions, str) or not restrictions.strip():
        raise FormulaError(
            f"Restrictions are text such as 'educ = 0, age = 0', not {restrictions!r}."
        )
    matrix, values = _constraints(restrictions, fit._estimation.names)
    if np.linalg.matrix_rank(
        np.column_stack([matrix, values / (np.abs(values).max() or 1)])
    ) > np.linalg.matrix_rank(matrix):
        raise FormulaError(f"The restrictions {restrictions!r} contradict each other. Drop one.")
    return _wald(
        fit, matrix, values, Entry("Wald test", restrictions, "the restrictions do not hold", ())
    )


def likelihood_ratio(fit: "Fit", restricted: float, df: int, null: str, finding: str) -> TestResult:
    assert fit._estimation.loglik is not None
    (verdict,), _ = _core.chi_squared_test(max(2 * (fit._estimation.loglik - restricted), 0.0), df)
    return judged(
        fit, "lr", "asymptotic", Entry("Likelihood-ratio test", null, finding, ()), verdict
    )


def _zero(fit: "Fit", places: Sequence[int], null: str, finding: str) -> TestResult:
    matrix = np.eye(len(fit._estimation.names))[list(places)]
    return _wald(fit, matrix, np.zeros(len(places)), Entry("Wald test", null, finding, ()))


def _trusts_likelihood(estimation: Estimation) -> bool:
    return estimation.loglik is not None and estimation.sample.weighting.cov_type in ("oim", "opg")


def null_loglik(estimation: Estimation) -> float | None:
    if estimation.family not in ("tobit", "probit"):
        return None
    value = estimation.engine.core.null_loglik(estimation.engine.job())
    return None if value is None else value * estimation.sample.weighting.unit


def overall(fit: "Fit", constant_loglik: float | None) -> TestResult | None:
    """The model against a constant: by likelihood ratio where Stata would, else by Wald."""
    estimation = fit._estimation
    null, finding = "a constant alone explains the outcome", "the regressors matter"
    if constant_loglik is not None and _trusts_likelihood(estimation):
        df = estimation.free - (2 if estimation.family == "tobit" else 1)
        return likelihood_ratio(fit, constant_loglik, df, null, finding) if df > 0 else None
    slopes = [
        j
        for j in range(estimation.blocks["outcome"].place.stop)
        if estimation.names[j] != "Intercept"
    ]
    return (
        _zero(fit, slopes, null, finding) if slopes and not np.isnan(estimation.cov).any() else None
    )


def independence(fit: "Fit") -> TestResult:
    estimation = fit._estimation
    null, finding = (
        "rho = 0, so selection does not bias the outcome equation",
        "the two errors are correlated",
    )
    if _trusts_likelihood(estimation):
        return likelihood_ratio(fit, estimation.facts["independent_loglik"], 1, null, finding)
    return _zero(
        fit,
        [estimation.scalars["mills" if estimation.method == "twostep" else "rho"]],
        null,
        finding,
    )


def spans(wide: Design, narrow: Design) -> bool:
    """Whether every column of `narrow` can be made of those of `wide`."""
    columns: list[Source] = wide.columns + narrow.columns
    return all(j < len(wide.columns) for j in _core.independent_columns(wide.nrows, columns))


def kept_design(estimation: Estimation, role: str) -> Design:
    if role not in estimation.blocks:
        return Design(["Intercept"], [1.0], estimation.sample.nrows)
    return estimation.sample.design(role).select(estimation.blocks[role].kept)


def why_tobit_is_not_nested(two_part: Estimation, tobit_design: Design) -> str | None:
    """The two-part model's probit must be able to reach the Tobit's index, (x'b - left) / sigma."""
    if two_part.method == "lognormal":
        return (
            "a lognormal amount does not contain the Tobit as a special case; compare `aic` instead"
        )
    index = Design(
        [*tobit_design.names, "limit"],
        [*tobit_design.columns, two_part.sample.bounds[0]],
        tobit_design.nrows,
    )
    if not spans(kept_design(two_part, "selection"), index):
        return "the selection equation does not contain all the Tobit's regressors and its limit"
    return None


def against_tobit(fit: "Fit") -> TestResult:
    """A two-part model against the Tobit with the same regressors."""
    estimation = fit._estimation
    design = kept_design(estimation, "outcome")
    reason = why_tobit_is_not_nested(estimation, design)
    if reason is None and not _trusts_likelihood(estimation):
        reason = "a likelihood ratio is not valid beside a robust covariance"
    if reason is not None:
        raise NotApplicableError(f"There is no test against the Tobit: {reason}.")
    arrays = estimation.sample.arrays()._replace(x=design.columns, second=None)
    try:
        tobit = Engine(
            estimation.sample, lambda _, job: _core.CensoredFit(arrays, False, job), None
        ).core
    except TobitkitError as error:
        raise NotApplicableError(
            f"There is no test against the Tobit, which cannot be fitted. {error}"
        ) from None
    null, finding = (
        "one equation decides both whether and how much, as in a Tobit",
        "the two parts follow different equations",
    )
    return likelihood_ratio(
        fit, tobit.loglik, len(estimation.blocks["selection"].kept), null, finding
    )
