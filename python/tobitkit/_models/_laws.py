"""What the models with a choice of error law share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .._data.sample import Sample
from .._errors import DataError, count
from .._estimate.answers import SHAPES, WITHIN_LIMITS, Inapplicable, Kind
from .._estimate.call import Call
from .._estimate.engine import Engine
from .._estimate.estimate import estimate
from .._estimate.model import Estimation, Model
from .._options import choice
from .._types import Options

# The work of a fit, beside that of a normal one.
_COSTS = {"normal": 1, "logistic": 2, "t": 6, "sinh_arcsinh": 6}
# Below this, the error grows faster than the fourth power of a normal one.
_WILD_TAIL = 0.25
NORMAL_LIMIT = (
    "The likelihood is highest as df runs to infinity, where t errors are normal, so this is the"
    " normal fit. Leave out `errors`."
)


@dataclass(frozen=True)
class Law:
    """The law of the errors, and whether they are those of the outcome's logarithm."""

    errors: str = "normal"
    log: bool = False
    # A t law was asked for, and its df ran to infinity.
    is_limit: bool = False

    @classmethod
    def request(cls, errors: object, transform: object = None) -> Self:
        if transform is not None:
            choice("transform", transform, ["log"])
        return cls(choice("errors", errors, _COSTS), transform is not None)

    @property
    def options(self) -> Options:
        """For the core; empty for normal errors in the outcome itself."""
        given = {} if self.errors == "normal" else {"errors": self.errors}
        return given | ({"transform": "log"} if self.log else {})

    @property
    def shapes(self) -> int:
        return 1 if self.is_limit else {"t": 1, "sinh_arcsinh": 2}.get(self.errors, 0)

    @property
    def name(self) -> str:
        return self.errors.replace("_", "-")

    def added_to(self, name: str) -> str:
        errors = "" if self.errors == "normal" else f", {self.name} errors"
        return name + (" in logs" if self.log else "") + errors

    @property
    def latent(self) -> Kind:
        needs_scale = self.log or self.errors == "sinh_arcsinh"
        return Kind("latent", ("outcome", "scale", *SHAPES) if needs_scale else ("outcome", "df"))

    @property
    def median(self) -> Kind:
        """That of a censored outcome."""
        is_skewed = self.errors == "sinh_arcsinh"
        return Kind("median", WITHIN_LIMITS if is_skewed else ("outcome", "left", "right", "df"))


@dataclass(frozen=True)
class WithLaw(Model):
    error_law: Law = field(default=Law(), kw_only=True)
    # Whether log sigma has an equation.
    scaled: bool = field(default=False, kw_only=True)

    @property
    def law(self) -> Options:
        return self.error_law.options

    def given(self, engine: Engine) -> Self:
        """With the facts that only the core's fit can tell."""
        return self

    def cautions(self, fit: Estimation) -> list[str]:
        if "tail" in fit.scalars and (tail := fit.scalar("tail")) < _WILD_TAIL:
            return [
                f"With tail = {tail:.2g}, the fitted law reaches far beyond the data, and so may"
                " its means and their effects. Prefer a median or a probability, or another law."
            ]
        return [NORMAL_LIMIT] if self.error_law.is_limit else []

    def why_no_remedy(self, fit: Estimation) -> str | None:
        if self.error_law.is_limit:
            return "Its df runs to infinity, where t errors are normal."
        if (
            "tail" not in fit.scalars
            or fit.std_errors[fit.scalars["tail"]] < fit.scalar("tail") / 2
        ):
            return None
        return (
            f"Its tail parameter, {fit.scalar('tail'):.2g}, is within two standard errors of zero,"
            " where the law degenerates."
        )

    def notes(self, fit: Estimation) -> list[str]:
        notes = ["The scale terms are coefficients of log sigma."] if self.scaled else []
        if self.error_law.errors != "normal" and ("sigma" in fit.scalars or self.scaled):
            notes.append(
                f"Sigma is the scale of the {self.error_law.name} law, not its standard deviation."
            )
        if self.error_law.log:
            name = fit.sample.outcome_name
            notes.append(
                f"The coefficients describe the logarithm of {name}. The log likelihood,"
                f" predictions and effects are those of {name} itself."
            )
        return notes

    def why_law_is_not_nested(self, small: Model) -> Inapplicable | None:
        if small.law in (self.law, replace(self.error_law, errors="normal").options):
            if small.law == self.law or self.error_law.errors == "sinh_arcsinh":
                return None
            if self.error_law.errors == "t":
                return Inapplicable(
                    "normal errors lie on the boundary of the t laws, where a likelihood ratio is"
                    " not chi-squared; compare `bic` instead"
                )
        return Inapplicable(f"{small.title} is not a special case of {self.title}")

    def nested_roles(self, fit: Estimation, small: Estimation) -> Sequence[str] | Inapplicable:
        if type(small.model) is not type(self):
            return Inapplicable(f"{small.model.title} is not a special case of {self.title}")
        return self.why_law_is_not_nested(small.model) or list(small.blocks)


def require_positive(sample: Sample) -> None:
    """Censored rows are at their limit by now, so they count if that is not positive."""
    if rows := sample.count(sample.y <= 0):
        raise DataError(
            f'transform="log" needs a positive outcome, but {sample.outcome_name!r} is zero or less'
            f" in {count(rows, 'row')}. If those lie below a positive limit, pass it as `left`. If"
            ' they are true zeros, use tk.two_part with outcome="lognormal".'
        )


def estimate_under(
    model: WithLaw, call: Call, sample: Sample, threads: object, options: Options | None = None
) -> Estimation:
    """Where df runs to infinity, the result is the normal fit with that df among its parameters."""
    law = model.error_law
    if law.log:
        require_positive(sample)
    engine = Engine(
        model.name, sample, threads, {**(options or {}), **law.options}, _COSTS[law.errors]
    )
    if not engine.core.number("normal_limit"):
        return estimate(model.given(engine), call, engine)
    model = replace(model, error_law=replace(law, errors="normal", is_limit=True))
    return with_infinite_df(estimate_under(model, call, sample, threads, options))


def with_infinite_df(fit: Estimation) -> Estimation:
    return replace(
        fit,
        names=[*fit.names, "/df" if "df" in fit.names else "df"],
        params=np.append(fit.params, np.inf),
        cov=np.pad(fit.cov, (0, 1)),
        root=np.pad(fit.root, ((0, 1), (0, 0))),
        scalars={**fit.scalars, "df": len(fit.names)},
    )
