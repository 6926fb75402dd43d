"""The values in which a model answers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar

from .._errors import NotApplicableError
from .._types import Floats, Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Value = TypeVar("_Value")
# Labelled values in a summary.
Lines: TypeAlias = list[tuple[str, str]]


@dataclass(frozen=True)
class Inapplicable:
    """Stands in the place of what a fit does not offer.

    `reason` is the rest of a sentence whose subject is that thing: "does not apply to a probit".
    """

    reason: str

    def sentence(self, subject: str = "It") -> str:
        return f"{subject} {self.reason}."


def required(value: _Value | Inapplicable, subject: str) -> _Value:
    if isinstance(value, Inapplicable):
        raise NotApplicableError(value.sentence(subject))
    return value


class Kind(NamedTuple):
    """A quantity that a model predicts."""

    # Its name in the core.
    response: str
    # What it may depend on: equations by role, scalars by name, and the limits "left" and "right".
    # Those that a fit lacks are left out, and "scale" is log sigma where it has no equation.
    inputs: tuple[str, ...]
    constants: Mapping[str, float] = {}

    @property
    def is_chance(self) -> bool:
        return self.response in ("between", "selection", "chance", "both", "given_selection")


LATENT = Kind("latent", ("outcome",))
SELECTION = Kind("selection", ("selection",))
SHAPES = ("df", "skew", "tail")
# The inputs of what depends on the errors' law between the limits.
WITHIN_LIMITS = ("outcome", "scale", "left", "right", *SHAPES)


class Plot(NamedTuple):
    """`draw` takes the axes, and these options by name."""

    draw: Callable[..., "Axes"]
    options: tuple[str, ...] = ()
    # Too slow to be the default.
    on_request: bool = False


class Drawn(NamedTuple):
    """An outcome that the core simulates, and its place in a frame."""

    key: str
    # The argument of the model's function whose left side it is.
    argument: str
    # Its column, where that left side is an expression.
    fallback: str
    binary: bool = False


@dataclass(frozen=True)
class Aside:
    """What a model adds to a diagnosis: its members, its two columns of lines, its paragraphs."""

    members: Mapping[str, float] = field(default_factory=dict)
    lines: tuple[Lines, Lines] = field(default_factory=lambda: ([], []))
    reading: Sequence[str] = ()


class Entry(NamedTuple):
    """A test, in words and options."""

    title: str
    null: str
    # What a rejection shows, to follow "there is evidence that".
    evidence: str
    # The default first.
    methods: tuple[str, ...] = ()
    # What it tests, where that is not the regressors.
    moments: tuple[str, ...] = ()
    needs_censoring: bool = False
    takes_variables: bool = False
    # Why it has no parametric bootstrap. Such a test is run alone, by `Model.test_alone`.
    no_bootstrap: str | None = None
    # Whether its asymptotic p-value can be trusted.
    pivotal: bool = True
    # Whether a rejection speaks against the model.
    is_fault: bool = True
    # Whether a study can run it.
    in_studies: bool = True
    # The name of its law, where that is neither chi-squared nor normal.
    law: str | None = None
    # Why the core may find no statistic.
    void: str = (
        "all that it tests is collinear with the model's own scores, as happens when the regressors"
        " are few dummies or the variables are already in the model"
    )


class Request(NamedTuple):
    name: str
    method: str
    entry: Entry
    variables: str | None = None
    # The equation that is tested on its own, as in "selection.reset".
    part: str | None = None

    @property
    def label(self) -> str:
        return self.name if self.part is None else f"{self.part}.{self.name}"


class Scheme(NamedTuple):
    """How a test allowed for clusters and weights. Tests that share their draws share this."""

    bootstrap: str | None = None
    # Of the bootstrap's errors, within clusters.
    correlations: tuple[float, ...] = ()
    approximate: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Finding:
    """A test that has been run."""

    request: Request
    verdict: Verdict
    reps: int = 0
    seed: int | None = None
    notes: tuple[str, ...] = ()
    scheme: Scheme = field(default_factory=Scheme)

    @property
    def asymptotic(self) -> float | None:
        return None if math.isnan(pvalue := self.verdict["asymptotic"]) else pvalue

    @property
    def bootstrap(self) -> float | None:
        return None if math.isnan(pvalue := self.verdict["bootstrap"]) else pvalue

    @property
    def pvalue(self) -> float | None:
        return self.asymptotic if self.bootstrap is None else self.bootstrap

    @property
    def trusted_pvalue(self) -> float | None:
        return self.pvalue if self.reps or self.request.entry.pivotal else None

    @property
    def draws(self) -> Floats:
        return self.verdict["draws"]

    @property
    def failed(self) -> int:
        return self.reps - len(self.draws)

    def checked(self) -> "Finding | Inapplicable":
        if math.isnan(self.verdict["statistic"]):
            return Inapplicable(f"cannot be computed on this fit: {self.request.entry.void}")
        return self


class Restriction(NamedTuple):
    """A test that belongs to one model, and stands in its summary as the test of `label`."""

    label: str
    run: Callable[[], Finding]
