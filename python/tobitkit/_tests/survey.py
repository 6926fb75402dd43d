"""What clusters and sampling weights add to a test: the test of the weights, and the bootstrap."""

from dataclasses import replace

from .._data.weighting import FEW_CLUSTERS, Survey
from .._errors import TobitkitError
from .._estimate.answers import Finding, Inapplicable, Request, Scheme
from .._estimate.engine import Engine
from .._estimate.model import Estimation
from .._job import job, watched
from .._types import Source
from .catalogue import look_up


def why_no_weights(fit: Estimation) -> Inapplicable | None:
    weighting = fit.sample.weighting
    if weighting.survey.weighted:
        return None
    if weighting.sampling:
        return Inapplicable("does not apply, because all the weights are equal")
    return Inapplicable("needs a fit with sampling weights: pass `weights`")


def test_weights(
    fit: Estimation, request: Request, reps: int, seed: int | None, threads: object
) -> Finding:
    """Whether the weighted fit's conditions hold at the unweighted estimates."""
    fit = fit.model.stand_in(fit)
    weighting = fit.sample.weighting
    assert weighting.values is not None
    engine = fit.engine.reweighted(replace(weighting, values=None, sampling=False, unit=1.0))
    survey = engine.sample.weighting.survey
    variables: list[Source] = [weighting.values]
    specs = [("weights", request.method, variables)]
    with watched("Bootstrap", reps, threads) as running:
        (verdict,), _ = engine.core.test(
            specs, survey, reps, seed or 0, running if reps else job(threads, engine.work)
        )
    return Finding(request, verdict, reps, seed, scheme=scheme_of(fit, survey, reps, engine))


def weights_matter(fit: Estimation, request: Request, threads: object) -> bool:
    """Whether their test rejects, or cannot be run for want of an unweighted fit."""
    try:
        pvalue = test_weights(fit, request, 0, None, threads).pvalue
    except TobitkitError:
        return True
    return pvalue is not None and pvalue <= 0.05


def survey_of(fit: Estimation, engine: Engine, threads: object) -> Survey:
    """What a test on `engine`, the fit's own or its rows written out, must allow for."""
    survey = engine.sample.weighting.survey
    if survey.weighted and isinstance(of_weights := look_up(fit.model, "weights"), Request):
        return survey._replace(informative=weights_matter(fit, of_weights, threads))
    return survey


def scheme_of(fit: Estimation, survey: Survey, reps: int, engine: Engine) -> Scheme:
    """How a test on `engine` allowed for the survey."""
    name, notes, correlations = "parametric", [], []
    if survey.groups is not None:
        clusters = f"{survey.groups.max() + 1:,} clusters of {fit.sample.weighting.cluster_name}"
        notes.append(f"The statistic allows for {clusters}.")
        if reps:
            name, correlations = "clustered", engine.core.correlations(survey, engine.job())
            values = " and ".join(f"{value:.3f}" for value in correlations)
            notes[-1] += f" The bootstrap's errors have a correlation of {values} within them."
        if survey.groups.max() + 1 < FEW_CLUSTERS:
            notes[-1] += " So few clusters make the p-value rough."
    if survey.weighted:
        notes.append("The statistic allows for the sampling weights.")
    if survey.informative:
        notes[-1] += " They depend on the outcome, so the p-value is approximate."
        if reps and engine.core.number("redraws_weights"):
            name += ", weights redrawn"
            notes[-1] += " The bootstrap repeats that sampling, as far as the weights reveal it."
    return Scheme(name if reps else None, tuple(correlations), survey.informative, tuple(notes))
