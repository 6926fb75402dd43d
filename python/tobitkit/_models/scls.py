"""Symmetrically censored least squares."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.sample import Sample
from .._data.weighting import Inference
from .._estimate.answers import (
    Entry,
    Finding,
    Inapplicable,
    Request,
)
from .._estimate.call import Call
from .._estimate.engine import Engine
from .._estimate.estimate import estimate
from .._estimate.model import Estimation
from .._fit import Fit
from .._job import job
from .._options import whole
from .._tests.advice import indented
from .._tests.catalogue import ONE_LIMIT_TESTS
from .._types import Floats
from ._powell import ROWS_A_COEFFICIENT, Powell, Search
from ._robust import covariance_type, one_limit_sample, robust_engine, with_survey
from .clad import clad


@dataclass(frozen=True)
class Scls(Powell):
    name = "scls"
    title = "Symmetrically censored least squares"

    def cov_type(self, fit: Estimation) -> str:
        return covariance_type("sandwich", fit)

    def covariance_label(self, fit: Estimation) -> str:
        return with_survey("sandwich", fit)

    def residuals(
        self, fit: Estimation, kind: str, fitted: Callable[[str | None], Floats]
    ) -> Floats | Inapplicable:
        if kind != "generalized":
            return super().residuals(fit, kind, fitted)
        sample, median = fit.sample, fitted("median")
        room = np.abs(median - sample.bounds[sample.limits.sides == ["right"]])
        trimmed: Floats = (sample.y - median).clip(-room, room)
        return trimmed

    def tests(self) -> Mapping[str, Entry | Inapplicable]:
        return {"symmetry": ONE_LIMIT_TESTS["symmetry"]}

    def other_tests(self) -> Inapplicable:
        return Inapplicable(
            "does not apply to SCLS, which assumes only symmetric errors. Test 'symmetry', or fit"
            " tk.tobit and test that"
        )

    def why_not_bootstrapped(self, fit: Estimation) -> str | None:
        return ONE_LIMIT_TESTS["symmetry"].no_bootstrap

    def test_alone(
        self, fit: Estimation, request: Request, seed: int | None, threads: object
    ) -> Finding:
        engine = fit.engine if seed is None else scls_engine(fit.sample, seed, threads)
        return symmetry(engine, request, seed, threads)

    def battery(self) -> Sequence[str]:
        return ["symmetry"]

    def advice(self, fit: Estimation, rejected: Collection[str]) -> list[str]:
        text = "The errors are asymmetric. CLAD needs only that their median be zero:"
        return [text, indented(fit.call.to(clad))]


def scls_engine(sample: Sample, seed: int, threads: object) -> Engine:
    return robust_engine(Scls.name, sample, threads, {"seed": seed})


def symmetry(engine: Engine, request: Request, seed: int | None, threads: object) -> Finding:
    """The test of symmetric errors, from an SCLS fit."""
    specs = [(request.name, request.method, None)]
    (verdict,), _ = engine.core.test(
        specs, engine.sample.weighting.survey, 0, seed or 0, job(threads)
    )
    notes = []
    if not engine.sample.weighting.survey.is_plain:
        notes.append("The statistic allows for the fit's clusters and weights.")
    active = int(engine.number("n_active"))
    if active < ROWS_A_COEFFICIENT * len(engine.core.kept["outcome"]):
        notes.append(
            f"Only {active} rows have an SCLS fit beyond the limit, so this test means little."
        )
    return Finding(request, verdict, seed=seed, notes=tuple(notes))


def scls(
    data: Any,
    formula: str,
    *,
    left: float | str | None = 0,
    right: float | str | None = None,
    cluster: Any = None,
    strata: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    seed: int = 0,
    threads: int | None = None,
) -> Fit:
    """Symmetrically censored least squares (Powell 1986).

    It needs only that the errors be symmetric, which `test("symmetry")` checks. `seed` sets the
    random starts. `cluster`, `strata` and the weights are as in `tobit`.
    """
    call = Call.of(scls, locals())
    inference = Inference(
        cluster=cluster, strata=strata, weights=weights, freq_weights=freq_weights
    )
    sample = one_limit_sample(data, formula, left, right, inference)
    engine = scls_engine(sample, whole("seed", seed, 0, 2**64 - 1), threads)
    return Fit(estimate(Scls(Search.of(engine)), call, engine))
