"""What the models with a random intercept for each group share."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._data.groups import Grouped, WithMeans
from .._data.sample import Sample
from .._errors import NotApplicableError
from .._estimate.answers import Aside, Entry, Finding, Inapplicable, Lines, Request
from .._estimate.call import Function
from .._estimate.engine import Engine
from .._estimate.model import Estimation
from .._options import whole
from .._show.page import fixed, probability
from .._tests.advice import indented
from .._tests.restrictions import all_zero
from .._tests.result import LEVELS
from ._stand_in import StandsOnPlainModel

# A shift of the estimates, in standard errors, at which the quadrature counts as too coarse.
_COARSE = 1e-3
_TESTS = {
    "random_effects": Entry(
        "Likelihood-ratio test of random effects",
        "sigma_u = 0, so the pooled model is right",
        "the groups have intercepts of their own",
        ("lr",),
        no_bootstrap="the test has a known law",
        is_fault=False,
        in_studies=False,
        law="chibar2(01)",
    ),
    "mundlak": Entry(
        "Mundlak's test of the group means",
        "the groups' intercepts do not depend on their means of the regressors",
        "the intercepts are correlated with the regressors",
        ("wald",),
        no_bootstrap="the test rests on the fit's own covariance",
        in_studies=False,
    ),
}
_NEEDS_LIKELIHOOD = Inapplicable(
    "is a likelihood ratio, which does not hold under sampling weights or clusters coarser than the"
    " groups. Fit without them to use it"
)


def panel_engine(model: str, sample: Sample, points: object, threads: object) -> Engine:
    options = {
        "points": None if points is None else whole("points", points, 3, 8192),
        "sampling_weights": sample.weighting.sampling,
    }
    return Engine(model, sample.learn(), threads, options, cost=100)


def _grouped(fit: Estimation) -> Grouped:
    assert isinstance(fit.sample, Grouped)
    return fit.sample


def _means(fit: Estimation) -> list[int]:
    """The places of the group means' coefficients."""
    equation = fit.sample.equations["outcome"]
    first = len(equation.names) - (len(equation.averaged) if isinstance(equation, WithMeans) else 0)
    return [place for place, j in enumerate(fit.blocks["outcome"].kept) if j >= first]


def _has_likelihood(fit: Estimation) -> bool:
    weighting = fit.sample.weighting
    is_coarser = weighting.groups is not None and weighting.groups.max() < _grouped(fit).codes.max()
    return not (weighting.sampling or is_coarser)


@dataclass(frozen=True)
class Panel(StandsOnPlainModel):
    """Stands before the plain model's class among a model's bases."""

    @property
    def label(self) -> str:
        return f"Random-effects {self.plain_label}"

    @property
    def title(self) -> str:
        return f"{self.label} regression"

    def pooled(self) -> Function:
        raise NotImplementedError

    def cov_type(self, fit: Estimation) -> str:
        kind = super().cov_type(fit)
        return "robust" if kind == "cluster" and "cluster" not in fit.call.arguments else kind

    def members(self, fit: Estimation) -> Mapping[str, object]:
        return {
            **super().members(fit),
            "n_groups": len(_grouped(fit).sizes()),
            "points": int(fit.engine.number("points")),
            "at_boundary": fit.scalar("sigma_u") == 0,
        }

    def cautions(self, fit: Estimation) -> list[str]:
        cautions, shift = [], fit.engine.number("shift")
        if fit.scalar("sigma_u") == 0:
            cautions.append(
                "The likelihood is highest at sigma_u = 0: the rows of a group are no more alike"
                f" than others. This is the pooled {self.plain_label}, and there are no standard"
                " errors for sigma_u."
            )
        elif shift > _COARSE:
            points = fit.engine.number("points")
            cautions.append(
                f"The quadrature is not accurate with {points:,.0f} points: doubling them moves the"
                f" results by {shift:.2g} standard errors. "
                + (
                    "Leave out `points`, and as many are used as the data need."
                    if fit.engine.options["points"]
                    else "sigma_u is too large beside the rows' own errors for this model."
                )
            )
        return cautions

    def sample_lines(self, fit: Estimation) -> Lines:
        sizes = _grouped(fit).sizes()
        return [
            *super().sample_lines(fit),
            (f"Groups of {_grouped(fit).group}", f"{len(sizes):,}"),
            (
                "  Rows in each",
                " to ".join(f"{n:,.0f}" for n in sorted({sizes.min(), sizes.max()})),
            ),
        ]

    def fit_lines(self, fit: Estimation) -> Lines:
        share = fit.scalar("sigma_u") ** 2 * math.exp(-2 * self.log_sigma(fit)[0])
        return [
            ("Quadrature points", f"{fit.engine.number('points'):,.0f}"),
            ("Groups' share of variance", fixed(share)),
        ]

    def notes(self, fit: Estimation) -> list[str]:
        if not _has_likelihood(fit):
            return super().notes(fit)
        test = _random_effects(fit, Request("random_effects", "lr", _TESTS["random_effects"]))
        return [
            f"Test of sigma_u = 0: LR chibar2(01) = {test.verdict['statistic']:.2f}, Prob >"
            + f" chibar2 = {probability(test.pvalue)}.".replace("= <", "< "),
            *super().notes(fit),
        ]

    def log_sigma(self, fit: Estimation) -> tuple[float, Mapping[str, float]]:
        """A prediction averages over the intercept, which adds its variance to the row's own."""
        parts = {name: fit.scalar(name) for name in ("sigma_u", "sigma") if name in fit.scalars}
        variance = parts["sigma_u"] ** 2 + parts.get("sigma", 1.0) ** 2
        return math.log(variance) / 2, {name: value / variance for name, value in parts.items()}

    def stand_in_sample(self, fit: Estimation) -> Sample:
        """Each row alone follows the plain model, and the groups are its clusters."""
        sample = _grouped(fit)
        weighting = sample.weighting
        if weighting.groups is None:
            weighting = replace(
                weighting, cov_type="cluster", groups=sample.codes, cluster_name=sample.group
            )
        return replace(sample, weighting=weighting, fresh={}, drops_separated=False)

    def tests(self) -> Mapping[str, Entry | Inapplicable]:
        return {**super().tests(), **_TESTS}

    def test_alone(
        self, fit: Estimation, request: Request, seed: int | None, threads: object
    ) -> Finding:
        if request.name == "random_effects":
            return _random_effects(fit, request)
        notes: tuple[str, ...] = ("The fit has the means already, so a rejection is no fault.",)
        if _means(fit):
            request = request._replace(entry=request.entry._replace(is_fault=False))
        else:
            fit, notes = fit.refit(fit.call.changed(mundlak=True), threads), ()
        found = all_zero(fit, _means(fit), request.entry.null, request.entry.evidence)
        return replace(found, request=request, notes=(*found.notes, *notes))

    def nested_roles(self, fit: Estimation, small: Estimation) -> Sequence[str] | Inapplicable:
        if not isinstance(small.sample, Grouped):
            return Inapplicable('sigma_u = 0 is on a boundary, so use fit.test("random_effects")')
        if not np.array_equal(small.sample.codes, _grouped(fit).codes):
            return Inapplicable("the two fits have different groups")
        return super().nested_roles(fit, small)

    def beside_battery(self, fit: Estimation) -> Mapping[str, Inapplicable | None]:
        return {
            "random_effects": None if _has_likelihood(fit) else _NEEDS_LIKELIHOOD,
            "mundlak": None,
        }

    def advice(self, fit: Estimation, rejected: Collection[str]) -> list[str]:
        lines = []
        if any(name in rejected for name in self.battery()):
            cluster = fit.call.arguments.get("cluster", fit.call.arguments["group"])
            pooled = fit.call.without("cov_type").to(self.pooled(), cluster=cluster)
            lines += [
                f"The pooled {self.plain_label} has wider models, and its diagnosis ranks them:",
                f"{indented(pooled)}.diagnose()",
            ]
        if "mundlak" in rejected and not _means(fit):
            lines += [
                "The groups' intercepts are correlated with the regressors. Add the group means:",
                indented(fit.call.changed(mundlak=True)),
            ]
        return lines

    def aside(self, fit: Estimation) -> Aside:
        reading = (
            f"The moment tests are those of the pooled {self.plain_label}, with its rows clustered."
            " It is no fault if random_effects rejects."
        )
        return Aside(reading=[reading])

    def why_not_drawn(self, fit: Estimation) -> str | None:
        if fit.sample.weighting.survey.is_plain:
            return None
        return (
            "its groups are all the dependence that is drawn, so fit it with the default covariance"
        )


def _random_effects(fit: Estimation, request: Request) -> Finding:
    """On the boundary, the statistic is zero half of the time (Self and Liang 1987)."""
    if not _has_likelihood(fit):
        raise NotApplicableError(_NEEDS_LIKELIHOOD.sentence("The test 'random_effects'"))
    assert fit.loglik is not None
    statistic = max(2 * (fit.loglik - fit.engine.number("pooled_loglik")), 0.0)
    (verdict,), _ = _core.chi_squared_test(statistic, 1)
    verdict["asymptotic"] = verdict["asymptotic"] / 2 if statistic else 1.0
    verdict["critical"] = [_core.normal_quantile(level) ** 2 for level in LEVELS]
    return Finding(request, verdict)
