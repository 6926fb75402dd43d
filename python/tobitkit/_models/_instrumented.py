"""What the models with endogenous regressors share."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from .. import _core
from .._data.instruments import Instruments, first_role
from .._data.sample import Arrays, Sample
from .._errors import IdentificationError, NotApplicableError, listing
from .._estimate.answers import Aside, Entry, Finding, Inapplicable, Lines, Request, Restriction
from .._estimate.call import Call
from .._estimate.engine import Engine
from .._estimate.model import Estimation
from .._options import choice
from .._show.page import fixed
from .._tests.advice import indented
from .._tests.remedies import with_squares
from .._tests.running import computed
from .._types import Floats
from ._stand_in import StandsOnPlainModel

# Staiger and Stock's (1997) rule for the first stage's F.
_WEAK = 10
_ASYMPTOTIC = "the test rests on the fit's own covariance"
_SINGULAR = "its covariance is singular, as happens with too few clusters"
_TESTS = {
    "exogeneity": Entry(
        "Wald test of exogeneity",
        "the instrumented regressors are exogenous",
        "they are endogenous",
        ("control_function",),
        no_bootstrap=_ASYMPTOTIC,
        void=_SINGULAR,
        is_fault=False,
    ),
    "weak_instruments": Entry(
        "First-stage F",
        "the instruments do not identify the endogenous regressors' coefficients",
        "the instruments are relevant",
        ("first_stage",),
        no_bootstrap=_ASYMPTOTIC,
        void=_SINGULAR,
        is_fault=False,
        law="F",
    ),
    "overidentification": Entry(
        "Amemiya, Lee and Newey's test of overidentification",
        "every instrument is rightly left out of the outcome's equation",
        "some instrument affects the outcome other than through the regressors",
        ("minimum_distance",),
        no_bootstrap=_ASYMPTOTIC,
        void=_SINGULAR,
    ),
    "anderson_rubin": Entry(
        "Anderson-Rubin test",
        "the endogenous regressors have no effect",
        "the endogenous regressors have an effect",
        ("minimum_distance",),
        no_bootstrap=_ASYMPTOTIC,
        void=_SINGULAR,
        is_fault=False,
    ),
}


class InstrumentedEngine(Engine):
    def __init__(
        self, model: str, sample: Sample, threads: object, instruments: Instruments, method: str
    ) -> None:
        self.instruments = instruments
        super().__init__(model, sample, threads, {"method": method}, cost=3)
        if len(endogenous := self.endogenous) > 1:
            equations = dict(self.sample.equations)
            first = equations.pop("first")
            equations |= {f"first.{name}": first for name in endogenous}
            self.sample = replace(self.sample, equations=equations)
        first = self.sample.equations[first_role(self.sample)]
        if len(self.core.kept[first_role(self.sample)]) < len(first.names):
            instruments.check(self.sample)

    @property
    def endogenous(self) -> dict[str, int]:
        return self.instruments.endogenous(self.sample)

    def _core_fit(self, arrays: Arrays) -> _core.Fit:
        options = {"method": self.options["method"]}
        for j, (name, position) in enumerate(self.endogenous.items()):
            options |= {f"endogenous.{j}": position, f"name.{j}": name}
        self.options, first = options, arrays.others[first_role(self.sample)]
        excluded = [first[j] for j in self.instruments.excluded(self.sample)]
        try:
            return super()._core_fit(arrays._replace(others={"instruments": excluded}))
        except IdentificationError:
            self.instruments.check(self.sample)
            raise


def _infer(fit: Estimation, name: str, *arguments: float) -> list[float]:
    return fit.engine.core.infer(name, list(arguments), fit.sample.weighting, fit.engine.job())


@dataclass(frozen=True)
class Instrumented(StandsOnPlainModel):
    """Stands before the plain model's class among a model's bases."""

    instruments: Instruments | None = None
    two_step: bool = False

    @property
    def label(self) -> str:
        return f"IV {self.plain_label}" + (" two-step" if self.two_step else "")

    @property
    def title(self) -> str:
        method = "two-step" if self.two_step else "maximum likelihood"
        return f"{self.plain_label.capitalize()} with endogenous regressors, {method}"

    def _endogenous(self, fit: Estimation) -> dict[str, int]:
        assert self.instruments is not None
        return self.instruments.endogenous(fit.sample)

    def _excluded(self, fit: Estimation) -> list[str]:
        role, regressors = first_role(fit.sample), fit.sample.equations["outcome"].names
        names = [fit.sample.equations[role].names[j] for j in fit.blocks[role].kept]
        return [name for name in names if name not in regressors]

    def _spare(self, fit: Estimation) -> int:
        return len(self._excluded(fit)) - len(self._endogenous(fit))

    def _strength(self, fit: Estimation) -> tuple[str, float]:
        """The first stage's F, and what it is called."""
        label = "First-stage F" if len(self._endogenous(fit)) == 1 else "Cragg-Donald F"
        if self.cov_type(fit) not in ("oim", "opg"):
            label = "Effective F"
        return label, _infer(fit, "weak_instruments")[2]

    def _weakness(self, fit: Estimation) -> list[str]:
        label, strength = self._strength(fit)
        if strength >= _WEAK:
            return []
        return [
            f"The instruments are weak ({label} = {strength:.2f}, below {_WEAK}), so the estimates"
            " are biased and their standard errors mislead. Use"
            f" conf_set({next(iter(self._endogenous(fit)))!r}), which holds at any strength."
        ]

    def covariance_label(self, fit: Estimation) -> str:
        label = super().covariance_label(fit)
        return f"{label}, counting the first stage" if self.two_step else label

    def cautions(self, fit: Estimation) -> list[str]:
        design, cautions = fit.sample.design("outcome"), self._weakness(fit)
        for name, position in self._endogenous(fit).items():
            values = design.dense_column(position)
            if ((values == values.min()) | (values == values.max())).all():
                cautions.append(
                    f"The endogenous regressor {name!r} takes two values, so its first-stage errors"
                    " cannot be normal, and the estimates are inconsistent. This model is for"
                    " continuous ones; use a bivariate probit or linear two-stage least squares."
                )
        return cautions

    def fit_lines(self, fit: Estimation) -> Lines:
        label, strength = self._strength(fit)
        return [(label, fixed(strength, 2))]

    def notes(self, fit: Estimation) -> list[str]:
        return [
            f"Endogenous: {listing(self._endogenous(fit), 30)}."
            f" Instruments: {listing(self._excluded(fit), 30)}.",
            *super().notes(fit),
        ]

    def residuals(
        self, fit: Estimation, kind: str, fitted: Callable[[str | None], Floats]
    ) -> Floats | Inapplicable:
        if kind == "response":
            return super().residuals(fit, kind, fitted)
        errors = fit.engine.array("standardized_errors")
        is_scaled = kind == "generalized" and "sigma" in fit.scalars
        return errors * fit.scalar("sigma") if is_scaled else errors

    def stand_in_sample(self, fit: Estimation) -> Sample:
        """Given the instruments too, the outcome follows the plain model exactly."""
        assert self.instruments is not None
        return self.instruments.all_terms(fit.sample)

    def tests(self) -> Mapping[str, Entry | Inapplicable]:
        return {**super().tests(), **_TESTS}

    def test_alone(
        self, fit: Estimation, request: Request, seed: int | None, threads: object
    ) -> Finding:
        if request.name == "overidentification" and not self._spare(fit):
            raise NotApplicableError(
                "The test 'overidentification' needs more instruments than endogenous regressors,"
                " and this fit has as many."
            )
        statistic, df, *strength = _infer(fit, request.name)
        (verdict,), _ = _core.chi_squared_test(statistic, int(df))
        if not strength:
            return Finding(request, verdict, seed=seed)
        verdict["critical"] = [value * strength[0] / statistic for value in verdict["critical"]]
        verdict["statistic"], verdict["df"] = strength[0], self._spare(fit) + 1
        note = f"A small p-value is not enough: the instruments count as weak below F = {_WEAK}."
        return Finding(request, verdict, seed=seed, notes=(note,))

    def restrictions(self, fit: Estimation) -> Mapping[str, Restriction]:
        entry = _TESTS["exogeneity"]
        run = partial(self.test_alone, fit, Request("exogeneity", entry.methods[0], entry))
        return {"exogeneity": Restriction("exogeneity", lambda: computed(run(None, None)))}

    def conf_set(self, fit: Estimation, name: object, level: float) -> list[tuple[float, float]]:
        names = list(self._endogenous(fit))
        if isinstance(name, str) and name in fit.names and name not in names:
            raise NotApplicableError(
                f"conf_set() is for an endogenous regressor ({listing(names)}), which {name!r} is"
                " not. For the other parameters use conf_int()."
            )
        ends = _infer(fit, "conf_set", names.index(choice("name", name, names)), level)
        return list(zip(ends[::2], ends[1::2], strict=True))

    def nested_roles(self, fit: Estimation, small: Estimation) -> Sequence[str] | Inapplicable:
        other = small.model
        if isinstance(other, Instrumented) and [*other._endogenous(small)] != [
            *self._endogenous(fit)
        ]:
            return Inapplicable("the two likelihoods are those of different endogenous regressors")
        return super().nested_roles(fit, small)

    def beside_battery(self, fit: Estimation) -> Mapping[str, Inapplicable | None]:
        exact = Inapplicable("needs more instruments than endogenous regressors")
        return dict.fromkeys(_TESTS) | {"overidentification": None if self._spare(fit) else exact}

    def advice(self, fit: Estimation, rejected: Collection[str]) -> list[str]:
        lines = super().advice(fit, rejected)
        endogenous, entered = (
            {*self._endogenous(fit).values()},
            fit.sample.equations["outcome"].entered,
        )
        # The square of an endogenous regressor would need another instrument.
        besides = [name for name, columns in entered.items() if endogenous.issuperset(columns)]
        if "reset" in rejected and isinstance(call := with_squares(fit, besides=besides), Call):
            lines += ["This adds the squares of the exogenous regressors:", indented(call)]
        if any(name in rejected for name in self.battery()):
            lines.append(
                "There is no wider model with instruments. Set the average effects beside linear"
                " two-stage least squares with robust errors, which assumes no law or variance."
            )
        if "overidentification" in rejected:
            lines.append(
                "The instruments disagree on the coefficient, so at least one belongs in the"
                " outcome's equation. Fit with each in turn, and keep those that you can defend."
            )
        return lines

    def aside(self, fit: Estimation) -> Aside:
        reading = [
            "The moment tests are those of the second stage, with the instruments among its"
            " regressors. It is no fault if exogeneity, weak_instruments or anderson_rubin"
            " rejects.",
            *self._weakness(fit),
        ]
        return Aside(lines=(self.fit_lines(fit), []), reading=reading)

    def why_not_drawn(self, fit: Estimation) -> str | None:
        return "a design holds the regressors fixed, and endogenous ones would have to be drawn too"
