"""Weighted sums over some rows of a prediction, or of its derivative, with their gradients."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._data.design import Design
from .._types import Floats, Limit
from .predictor import Predictor

# A power of two, so that an index less a step is exact.
_STEP = 2.0**-17


class Total(NamedTuple):
    """Each row's share of the sum is `factor` times its term."""

    terms: Floats
    # Of the sum, in the parameters.
    gradient: Floats
    factor: float = 1.0


class _Tangent(NamedTuple):
    """The prediction's derivative in one index: each row's share, and the sum's gradient."""

    terms: Floats
    gradient: Floats
    # The weighted derivatives of that derivative, by input.
    bends: dict[str, Floats]


def _shift(before: Design, after: Design, coefficients: Floats) -> float | None:
    shift = 0.0
    for old, new, slope in zip(before.columns, after.columns, coefficients.tolist(), strict=True):
        if old is not new:
            if not (isinstance(old, float) and isinstance(new, float)):
                return None
            shift += (new - old) * slope
    return shift


class Rows:
    def __init__(
        self,
        predictor: Predictor,
        designs: Mapping[str, Design],
        bounds: tuple[Limit, Limit],
        weights: Floats,
        inputs: dict[str, Limit] | None = None,
    ) -> None:
        self._predictor, self._designs = predictor, designs
        self._bounds, self._weights = bounds, weights
        self._inputs = inputs or predictor.inputs(designs)
        self._tangents: dict[str, _Tangent] = {}

    def moved(self, designs: Mapping[str, Design]) -> "Rows":
        """The same rows under other designs. Where only constants differ, an index shifts."""
        fit, inputs = self._predictor.estimation, dict(self._inputs)
        for role, design in designs.items():
            coefficients = fit.coefficients(role)
            shift = _shift(self._designs[role], design, coefficients)
            inputs[role] = design.times(coefficients) if shift is None else inputs[role] + shift
        return Rows(self._predictor, designs, self._bounds, self._weights, inputs)

    def _gradient(self, slopes: Mapping[str, Floats]) -> Floats:
        gradient = np.zeros(len(self._predictor.estimation.names))
        for place, design, factors in self._predictor.parts(self._designs, slopes):
            gradient[place] += design.transposed_times(factors)
        return gradient

    def _evaluate(self, **changed: Limit) -> tuple[Floats, dict[str, Floats]]:
        return self._predictor.evaluate(len(self._weights), self._inputs | changed, self._bounds)

    def prediction(self) -> Total:
        values, slopes = self._evaluate()
        weighted = {key: slope * self._weights for key, slope in slopes.items()}
        return Total(values * self._weights, self._gradient(weighted))

    def _step(self, role: str) -> Limit:
        if role != "outcome":
            return _STEP
        if "scale" in self._inputs:
            unit = np.clip(self._inputs["scale"], -600, 600) / np.log(2)
        else:
            unit = np.log2(self._predictor.outcome_spread)
        step: Limit = _STEP * np.exp2(np.round(unit))
        return step

    def _tangent(self, role: str) -> _Tangent:
        """The core's first derivatives, and central differences of them for the second."""
        if role not in self._tangents:
            index, step = self._inputs[role], self._step(role)
            low, high = (self._evaluate(**{role: index + sign * step})[1] for sign in (-1, 1))
            rises = {key: high[key] - low[key] for key in high}
            if self._predictor.has_kinks:
                # A row at a kink has a slope on either side, and nothing between to estimate.
                for key, middle in self._evaluate()[1].items():
                    rises[key][
                        np.abs(high[key] + low[key] - 2 * middle) > 0.1 * np.abs(rises[key])
                    ] = 0
            per_step = self._weights / (2 * step)
            bends = {key: rise * per_step for key, rise in rises.items()}
            slopes = (low[role] + high[role]) / 2 if role in high else 0.0
            self._tangents[role] = _Tangent(slopes * self._weights, self._gradient(bends), bends)
        return self._tangents[role]

    def derivative(self, slopes: Mapping[str, Design]) -> Total:
        """`slopes` holds the derivatives of the designs' columns in one variable."""
        fit, totals = self._predictor.estimation, []
        for role, design in slopes.items():
            tangent, coefficients = self._tangent(role), fit.coefficients(role)
            if design.is_constant:
                speed = float(np.dot(np.array(design.columns), coefficients))
                total = Total(tangent.terms, speed * tangent.gradient, speed)
            else:
                speeds = design.times(coefficients)
                bends = {key: bend * speeds for key, bend in tangent.bends.items()}
                total = Total(tangent.terms * speeds, self._gradient(bends))
            total.gradient[fit.blocks[role].place] += design.transposed_times(tangent.terms)
            totals.append(total)
        if len(totals) == 1:
            return totals[0]
        return Total(
            np.sum([total.terms * total.factor for total in totals], axis=0),
            np.sum([total.gradient for total in totals], axis=0),
        )
