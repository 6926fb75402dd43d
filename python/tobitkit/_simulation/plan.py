"""What a study computes in each replication."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._data.equation import Equation
from .._data.table import missing
from .._data.terms import parse
from .._data.weighting import Weighting
from .._errors import NotApplicableError, OptionError
from .._estimate.answers import required
from .._models.bounded_influence import LABELS, BoundedInfluence, bound_rule
from .._models.clad import Clad
from .._models.scls import Scls
from .._options import choice
from .._tests.catalogue import look_up
from .._types import Source
from .design import Process

_EstimatorSpec: TypeAlias = tuple[str, str, float]
_TestSpec: TypeAlias = tuple[
    tuple[str, str, list[Source] | None], list[list[int]] | None, _EstimatorSpec | None
]


class _Rival(NamedTuple):
    """An estimator other than a design's own."""

    needs: str = "a Tobit with one limit and no scale equation"
    hausman_method: str | None = None
    # The design's parameters that it does not estimate.
    lacks: tuple[str, ...] = ()


_RIVALS = {
    "twostep": _Rival("a selection model"),
    **dict.fromkeys(LABELS, _Rival(hausman_method=BoundedInfluence.hausman_method)),
    **{m.name: _Rival(hausman_method=m.hausman_method, lacks=("sigma",)) for m in (Clad, Scls)},
}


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
    weighting: Weighting
    bootstrap: int
    warp: bool
    seed: int

    @property
    def width(self) -> int:
        return (
            1
            + (3 if self.warp else 2) * len(self.tests)
            + 2 * len(self.estimators) * self.parameters
        )


def as_list(option: str, given: Any, kind: type[Any]) -> list[Any]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(item, str | kind) for item in items):
        raise OptionError(
            f"`{option}` must be a list of names or of tk.{kind.__name__}, not {given!r}."
        )
    return [kind(item) if isinstance(item, str) else item for item in items]


def labels(items: Iterable[Test | Estimator]) -> list[str]:
    """One each, however alike they are."""
    plain = [item._label() for item in items]
    return [
        label if (seen := plain[:i].count(label)) == 0 else f"{label} #{seen + 1}"
        for i, label in enumerate(plain)
    ]


def estimated_names(estimator: Estimator, process: Process) -> list[str]:
    lacks = _RIVALS.get(estimator.name, _Rival()).lacks
    # A scalar gives way to a regressor of its name.
    absent = {f"/{name}" if f"/{name}" in process.truth else name for name in lacks}
    return [name for name in process.truth if name not in absent]


def estimator_spec(estimator: Estimator, process: Process) -> _EstimatorSpec:
    name = choice("estimator", estimator.name, ["ml", *_RIVALS])
    if name not in LABELS and not estimator._has_default_bound():
        raise OptionError(
            f"The estimator {name!r} has no bound, so it takes no `rule` or `target`."
        )
    if name != "ml" and name not in process.model.rivals():
        raise NotApplicableError(
            f"The estimator {name!r} needs {_RIVALS[name].needs}, which this design is not."
        )
    return (name, *bound_rule(estimator.rule, estimator.target))


def _variables(text: str, process: Process) -> tuple[list[Source] | None, list[list[int]] | None]:
    """Fixed columns; or, where the regressors are redrawn, each column as powers of them."""
    table = process.table()
    equation = Equation(parse(text, table), table)
    values = equation.read(table)
    if any(missing(column) is not None for column in values.values()):
        raise OptionError(f"The variables {text!r} are missing on some rows of the design.")
    learnt = equation.learn(values, table.nrows)
    learnt.require_finite()
    places = range(equation.terms.intercept, len(learnt.names))
    if not process.redrawn:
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


def test_spec(test: Test, process: Process, bootstrap: int) -> _TestSpec:
    method, other = test.method, None
    if test.name == "hausman":
        against = as_list("estimator", test.estimator or "kw", Estimator)[0]
        robust = [name for name, rival in _RIVALS.items() if rival.hausman_method]
        method = method or _RIVALS[choice("estimator", against.name, robust)].hausman_method
        other = estimator_spec(against, process)
    elif test.estimator is not None:
        raise OptionError("Only the test 'hausman' takes an `estimator`.")
    if test.name.endswith("weights"):
        raise NotApplicableError(
            "A design holds the weights fixed, so they carry no information on its outcomes. Run"
            " the test 'weights' on the fit itself."
        )
    request = required(
        look_up(process.model, test.name, method, test.variables), f"The test {test.name!r}"
    )
    if not request.entry.in_studies:
        raise NotApplicableError(
            f"A study cannot run the test {test.name!r}. Run it on a fit of each sample."
        )
    if request.entry.no_bootstrap and bootstrap:
        raise OptionError(
            f"The test {test.name!r} has no parametric bootstrap. Study it with bootstrap=0."
        )
    columns, exponents = (
        (None, None) if request.variables is None else _variables(request.variables, process)
    )
    return (request.label, request.method, columns), exponents, other
