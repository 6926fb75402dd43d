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
    # Each row's share of the sum, and the sum's gradient in the parameters.
    terms: Floats
    gradient: Floats


class _Tangent(NamedTuple):
    """The prediction's derivative in one index: each row's share, and the sum's gradient."""

    terms: Floats
    gradient: Floats
    # The weighted derivatives of that derivative, by input.
    bends: dict[str, Floats]


class Rows:
    def __init__(
        self,
        predictor: Predictor,
        designs: Mapping[str, Design],
        bounds: tuple[Limit, Limit],
        weights: Floats,
    ) -> None:
        self._predictor, self._designs = predictor, designs
        self._bounds, self._weights = bounds, weights
        self._inputs = predictor.inputs(designs)
        self._tangents: dict[str, _Tangent] = {}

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
            speed: Limit
            if design.is_constant:
                speed = float(np.dot(np.array(design.columns), coefficients))
                gradient = speed * tangent.gradient
            else:
                speed = design.times(coefficients)
                gradient = self._gradient({k: bend * speed for k, bend in tangent.bends.items()})
            gradient[fit.blocks[role].place] += design.transposed_times(tangent.terms)
            totals.append(Total(tangent.terms * speed, gradient))
        first, *others = totals
        return Total(
            sum((total.terms for total in others), first.terms),
            sum((total.gradient for total in others), first.gradient),
        )
