"""The call into Rust."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import _core
from .._data.sample import Arrays, Sample
from .._data.weighting import Weighting
from .._errors import IdentificationError, SeparationError, UnnamedSeparation, count, listing
from .._job import Job, job
from .._types import Floats, Options


class Engine:
    """The core's fit. It is not pickled: being deterministic, it is made again when next needed."""

    def __init__(
        self,
        model: str,
        sample: Sample,
        threads: object,
        options: Options | None = None,
        cost: float = 1.0,
    ) -> None:
        """`model` and `options` are the core's; `cost` is the work beside that of a Tobit fit.

        With separation="drop", `self.sample` may have fewer rows than the one given.
        """
        self.model, self.sample, self.options = model, sample, options or {}
        self.threads, self._cost = threads, cost
        self._fit: _core.Fit | None = None
        self._expanded: Engine | None = None
        while self._fit is None and self.sample.drops_separated:
            try:
                self._fit = self._core_fit(self.sample.arrays())
            except UnnamedSeparation as separation:
                rows = np.asarray(separation.args[2], dtype=np.int64)
                if not 0 < len(rows) < self.sample.nrows:
                    raise self._named(*separation.args) from None
                self.sample = self.sample.without_separated(rows)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_fit": None, "_expanded": None}

    @property
    def work(self) -> float:
        """About how many multiplications a pass over the rows takes."""
        width = sum(len(equation.names) for equation in self.sample.equations.values())
        return self._cost * self.sample.nrows * (width**2 + 100)

    def job(self) -> Job:
        return job(self.threads, self.work)

    @property
    def core(self) -> _core.Fit:
        if self._fit is None:
            self._fit = self.fit(self.sample.arrays())
        return self._fit

    def _core_fit(self, arrays: Arrays) -> _core.Fit:
        try:
            return _core.Fit(self.model, arrays, self.options, self.job())
        except IdentificationError as error:
            if isinstance(error, UnnamedSeparation):
                raise
            raise type(error)(f"{error}{self.sample.dropped.remark()}") from None

    def fit(self, arrays: Arrays) -> _core.Fit:
        try:
            return self._core_fit(arrays)
        except UnnamedSeparation as separation:
            raise self._named(*separation.args) from None

    def number(self, name: str) -> float:
        """One that this model always reports."""
        value = self.core.number(name)
        assert value is not None, name
        return value

    def array(self, name: str) -> Floats:
        values = self.core.array(name)
        assert values is not None, name
        return values

    def unweighted(self) -> "Engine":
        """The same fit with frequency weights written out as repeated rows."""
        if self.sample.weighting.frequencies is None:
            return self
        if self._expanded is None:
            self._expanded = Engine(
                self.model, self.sample.expanded(), self.threads, self.options, self._cost
            )
        return self._expanded

    def reweighted(self, weighting: Weighting) -> "Engine":
        sample = replace(self.sample, weighting=weighting, fresh={})
        return Engine(self.model, sample, self.threads, self.options, self._cost)

    def _named(
        self, role: str, columns: Sequence[int], rows: Sequence[int], binary: bool
    ) -> SeparationError:
        names = [self.sample.equations[role].names[j] for j in columns]
        names = [name for name in names if name != "Intercept"] or names
        terms = (
            f"The term {listing(names)}"
            if len(names) == 1
            else f"A combination of {listing(names)}"
        )
        remedy = "Drop the term or those rows, or merge the category with another."
        if len(rows) < self.sample.nrows:
            remedy += ' In a likelihood model, separation="drop" leaves out both.'
        else:
            remedy += f' separation="drop" would leave no row.{self.sample.dropped.remark()}'
        if not binary:
            return SeparationError(
                f"{terms} picks out {count(len(rows), 'row')} that are all censored, so its"
                f" coefficient has no finite estimate. {remedy}"
            )
        kind = "complete" if len(rows) == self.sample.nrows else "quasi-complete"
        what = repr(self.sample.outcome_name) if role == "outcome" else role
        return SeparationError(
            f"{terms} predicts {what} perfectly in {len(rows):,} of {self.sample.nrows:,} rows"
            f" ({kind} separation), so the probit has no finite estimate. {remedy}"
        )
