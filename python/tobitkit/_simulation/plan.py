"""What a study computes in each replication."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np

from .._data.equation import Equation
from .._data.formula import parse, right_side
from .._data.table import missing
from .._errors import NotApplicableError, OptionError
from .._models.robust import LABELS, bound_rule
from .._options import choice
from .._post.catalogue import CATALOGUE, HAUSMAN, default_hausman_method, look_up, resolve_method
from .._types import Source
from .design import Design

_EstimatorSpec: TypeAlias = tuple[str, str, float]
_TestSpec: TypeAlias = tuple[
    tuple[str, str, list[Source] | None], list[list[int]] | None, _EstimatorSpec | None
]


@dataclass(frozen=True)
class Estimator:
    """An estimator for a study. `rule` and `target` are those of `bounded_influence`."""

    name: str
    _: KW_ONLY
    rule: str = "model_weight"
    target: float = 0.95

    def _has_default_bound(self) -> bool:
        return (self.rule, self.target) == ("model_weight", 0.95)

    def _label(self) -> str:
        return (
            self.name if self._has_default_bound() else f"{self.name} ({self.rule} {self.target:g})"
        )


@dataclass(frozen=True)
class Test:
    """A test for a study, with the options of `Fit.test`.

    `Test("hausman", estimator="clad")` compares the Tobit with a robust estimator, by default "kw".
    In a selection design, "selection.normality" and the like test the probit.
    """

    __test__ = False  # not a class for pytest to collect

    name: str
    _: KW_ONLY
    method: str | None = None
    variables: str | None = None
    estimator: str | Estimator | None = None

    def _label(self) -> str:
        against = (
            self.estimator._label() if isinstance(self.estimator, Estimator) else self.estimator
        )
        details = ", ".join(part for part in (against, self.method, self.variables) if part)
        return f"{self.name} ({details})" if details else self.name


@dataclass(frozen=True)
class Plan:
    tests: list[_TestSpec]
    estimators: list[_EstimatorSpec]
    parameters: int
    bootstrap: int
    seed: int

    @property
    def width(self) -> int:
        return 1 + 2 * len(self.tests) + 2 * len(self.estimators) * self.parameters


def as_list(option: str, given: Any, kind: type[Any]) -> list[Any]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(item, str | kind) for item in items):
        raise OptionError(
            f"`{option}` must be a list of names or of tk.{kind.__name__}, not {given!r}."
        )
    return [kind(item) if isinstance(item, str) else item for item in items]


def estimator_spec(
    estimator: Estimator, design: Design, *, robust_only: bool = False
) -> _EstimatorSpec:
    own = [] if robust_only else ["ml", "twostep"]
    name = choice("estimator", estimator.name, [*own, *LABELS, "clad", "scls"])
    if name not in LABELS and not estimator._has_default_bound():
        raise OptionError(
            f"The estimator {name!r} has no bound, so it takes no `rule` or `target`."
        )
    is_plain_tobit = design._family == "tobit" and design._limit_count() == 1 and not design._scaled
    if not {"ml": True, "twostep": design._family == "heckman"}.get(name, is_plain_tobit):
        need = (
            "a selection model"
            if name == "twostep"
            else "a Tobit with one limit and no scale equation"
        )
        raise NotApplicableError(f"The estimator {name!r} needs {need}, which this design is not.")
    return (name, *bound_rule(estimator.rule, estimator.target))


def _variables(text: str, design: Design) -> tuple[list[Source] | None, list[list[int]] | None]:
    """Fixed columns; or, where the regressors are redrawn, each column as powers of them."""
    table = design._table()
    equation = Equation(parse(text, table), table)
    values = equation.read(table)
    if any(missing(column) is not None for column in values.values()):
        raise OptionError(f"The variables {text!r} are missing on some rows of the design.")
    learnt = equation.learn(values, table.nrows)
    learnt.require_finite()
    places = range(equation.terms.intercept, len(learnt.names))
    if not design._redrawn:
        return learnt.select(places).columns, None
    x, exponents = np.column_stack([table.numbers(name, "a regressor") for name in table.names]), []
    for j in places:
        column = learnt.dense_column(j)
        powers = (
            np.linalg.lstsq(np.log(np.abs(x)), np.log(np.abs(column) + 1e-300), rcond=None)[0]
            .round()
            .clip(-50, 50)
        )
        if not np.allclose(np.prod(x**powers, axis=1), column, rtol=1e-9, atol=0):
            raise OptionError(
                "This design draws its regressors anew, so `variables` can hold only their"
                f" products and whole powers, not {learnt.names[j]}. Fit one sample and use"
                " tk.designs.from_fit for more."
            )
        exponents.append([0, *powers.astype(int).tolist()])
    return None, exponents


def test_spec(test: Test, design: Design, bootstrap: int) -> _TestSpec:
    if test.name == "hausman":
        against = as_list("estimator", test.estimator or "kw", Estimator)[0]
        other = estimator_spec(against, design, robust_only=True)
        method = resolve_method(
            "hausman", HAUSMAN, test.method or default_hausman_method(other[0]), test.variables
        )
        return ("hausman", method, None), None, other
    if test.estimator is not None:
        raise OptionError("Only the test 'hausman' takes an `estimator`.")
    name, family = test.name, design._family
    if (
        family == "heckman"
        and isinstance(name, str)
        and name.removeprefix("selection.") in CATALOGUE.keys() - {name}
    ):
        name, family = name.removeprefix("selection."), "probit"
    method = resolve_method(
        name,
        look_up(name, family, design._limit_count(), design._scaled),
        test.method,
        test.variables,
    )
    if name == "symmetry" and bootstrap:
        raise OptionError(
            "The test 'symmetry' has no parametric bootstrap. Study it with bootstrap=0."
        )
    columns, exponents = (
        (None, None)
        if test.variables is None
        else _variables(right_side(test.variables, "variables"), design)
    )
    return (name, method, columns), exponents, None
