"""Models whose rows, suitably seen, follow a plain Tobit or probit, and take its moment tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from .._data.sample import Sample
from .._errors import NotApplicableError, SeparationError, muted
from .._estimate.answers import Entry, Inapplicable
from .._estimate.call import Call
from .._estimate.engine import Engine
from .._estimate.estimate import estimate
from .._estimate.model import Estimation, Model
from .._tests.catalogue import DISTRIBUTION, MOMENT_BATTERY, MOMENT_TESTS


@dataclass(frozen=True)
class StandsOnPlainModel(Model):
    # "Tobit" or "probit".
    plain_label: ClassVar[str]

    @property
    def null_parameters(self) -> int | None:
        return None

    def plain(self, sample: Sample) -> Model:
        raise NotImplementedError

    def stand_in_sample(self, fit: Estimation) -> Sample:
        raise NotImplementedError

    def stand_in(self, fit: Estimation) -> Estimation:
        with muted():
            sample = self.stand_in_sample(fit)
            model = self.plain(sample)
            try:
                return estimate(model, fit.call, Engine(model.name, sample, fit.engine.threads))
            except SeparationError as error:
                raise NotApplicableError(
                    f"This needs a plain {self.plain_label} on the same columns. {error}"
                ) from None

    def tests(self) -> Mapping[str, Entry | Inapplicable]:
        return {**MOMENT_TESTS, "distribution": DISTRIBUTION}

    def other_tests(self) -> Inapplicable:
        return Inapplicable(f"does not apply to a {self.name} fit: it is a test of tk.tobit")

    def why_not_bootstrapped(self, fit: Estimation) -> str | None:
        return None

    def battery(self) -> Sequence[str]:
        return MOMENT_BATTERY

    def remedies(self, fit: Estimation) -> Mapping[str, Call | Inapplicable]:
        return {}
