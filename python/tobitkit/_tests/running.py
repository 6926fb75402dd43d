"""Running specification tests on a fit."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from .._data.design import Design
from .._data.limits import NEEDS_LIMITS
from .._errors import EstimationWarning, NotApplicableError, OptionError, listing, warn
from .._estimate.answers import Finding, Inapplicable, Request, required
from .._estimate.model import Estimation
from .._estimate.record import censored_counts
from .._job import job, watched
from .._options import DEFAULT_REPS, replications, resolve_seed
from .._types import Verdict
from .catalogue import look_up
from .survey import scheme_of, survey_of, test_weights, why_no_weights


def require_independent_rows(fit: Estimation, what: str) -> None:
    weighting = fit.sample.weighting
    if not weighting.is_likelihood:
        option = "weights" if weighting.sampling else "cluster"
        raise NotApplicableError(
            f"{what} assumes independent rows drawn from the model, which `{option}` denies. Fit "
            f"without `{option}` to use it, or use wald_test(), which stays valid."
        )


def request(
    fit: Estimation, name: object, method: object = None, variables: object = None
) -> Request | Inapplicable:
    found = look_up(fit.model, name, method, variables)
    if isinstance(found, Inapplicable):
        return found
    censored = sum(censored_counts(fit.sample))
    if found.entry.needs_censoring and not censored:
        return Inapplicable("does not apply, because no row is censored")
    # Imputed limits can serve a variance or a bootstrap, but not a statistic made of the limits.
    if not fit.sample.limits.are_known and (
        found.entry.needs_censoring or censored == fit.sample.count()
    ):
        return Inapplicable(NEEDS_LIMITS)
    if found.name == "weights":
        if fit.model.hausman_method or not fit.model.battery():
            return fit.model.other_tests()
        return why_no_weights(fit) or found
    if found.method == "opg" and not fit.sample.weighting.survey.is_plain:
        return found._replace(method="robust")
    return found


def resolve_reps(reps: object, obstacle: str | None) -> tuple[int, list[str]]:
    """The draws to make, and a note if the default had to give way."""
    if obstacle is None:
        return replications(reps), []
    if reps is not DEFAULT_REPS and replications(reps):
        raise OptionError(
            f"There is no parametric bootstrap here: {obstacle}. Leave out `reps`, or pass reps=0."
        )
    return 0, [f"There is no bootstrap p-value: {obstacle}."]


def recorded_seed(seed: object, reps: int) -> int | None:
    return None if seed is None and not reps else resolve_seed(seed)


class Battery(NamedTuple):
    findings: list[Finding]
    # Of the tests that shared the bootstrap; NaN without one.
    joint_pvalue: float


def run_battery(
    fit: Estimation,
    requests: Sequence[Request],
    reps: int,
    seed: int | None,
    threads: object,
    label: str = "Bootstrap",
) -> Battery:
    """All the tests that can do so share one set of bootstrap refits."""
    shared = [request for request in requests if request.entry.no_bootstrap is None]
    together = (
        _run_together(fit.model.stand_in(fit), shared, reps, seed, threads, label)
        if shared
        else None
    )
    found = iter(together.findings if together else ())
    findings = [
        next(found) if request in shared else fit.model.test_alone(fit, request, seed, threads)
        for request in requests
    ]
    return Battery(findings, together.joint_pvalue if together else float("nan"))


def run_alone(fit: Estimation, request: Request, threads: object) -> Finding:
    """One of the tests beside a battery, without a bootstrap."""
    if request.name == "weights":
        return test_weights(fit, request, 0, None, threads)
    return fit.model.test_alone(fit, request, None, threads)


def _run_together(
    fit: Estimation,
    requests: Sequence[Request],
    reps: int,
    seed: int | None,
    threads: object,
    label: str = "Bootstrap",
) -> Battery:
    engine = fit.engine.unweighted() if reps or not fit.sample.limits.are_known else fit.engine
    designs = [
        None if request.variables is None else engine.sample.extra_design(request.variables)
        for request in requests
    ]
    specs = [
        (request.label, request.method, None if design is None else design.columns)
        for request, design in zip(requests, designs, strict=True)
    ]
    survey = survey_of(fit, engine, threads)
    with watched(label, reps, threads) as running:
        verdicts, joint = engine.core.test(
            specs, survey, reps, seed or 0, running if reps else job(threads, engine.work)
        )
    scheme = scheme_of(fit, survey, reps, engine)
    findings = [
        Finding(request, verdict, reps, seed, _notes(fit, request, design, verdict), scheme)
        for request, design, verdict in zip(requests, designs, verdicts, strict=True)
    ]
    return Battery(findings, joint)


def _notes(
    fit: Estimation, request: Request, design: Design | None, verdict: Verdict
) -> tuple[str, ...]:
    role, notes = request.part or "outcome", []
    regressors = [fit.sample.equations[role].names[j] for j in fit.blocks[role].kept]
    tested = (request.entry.moments or regressors) if design is None else design.names
    if design is None and not request.entry.moments and not request.entry.takes_variables:
        tested = []
    constant = "Intercept" if request.name == "heteroskedasticity" else None
    if lost := [n for j, n in enumerate(tested) if j not in verdict["used"] and n != constant]:
        notes.append(
            f"Left out as collinear, which lowers the degrees of freedom: {listing(lost)}."
        )
    if request.variables is not None:
        notes.append(f"Variables tested: {request.variables}.")
    if not request.entry.pivotal and not len(verdict["draws"]):
        notes.append(
            "This statistic is not standard normal in general: trust its bootstrap p-value alone."
        )
    if request.method in ("opg", "robust") and not len(verdict["draws"]):
        notes.append(f"The asymptotic p-value of the {request.method} form is often far too small.")
    return tuple(notes)


def notes_on_limits(fit: Estimation) -> list[str]:
    if fit.sample.limits.are_known:
        return []
    return [
        "The unknown limits of the uncensored rows were imputed from their Kaplan-Meier law, which"
        " takes limits to be unrelated to the regressors."
    ]


def computed(finding: Finding) -> Finding:
    """Refuse a test that found no statistic."""
    return required(finding.checked(), f"The test {finding.request.label!r}")


def warn_of_failures(findings: Iterable[Finding]) -> None:
    worst = max(findings, key=lambda finding: finding.failed)
    if worst.failed > 0.01 * worst.reps:
        warn(
            f"{worst.failed:,} of {worst.reps:,} bootstrap samples could not be fitted or tested"
            f" ({worst.request.name!r}), and are left out of the p-value. This happens with few"
            " rows or a rare dummy; read the p-value with care, or simplify the model.",
            EstimationWarning,
        )


def test(
    fit: Estimation,
    name: str,
    method: object,
    variables: object,
    reps: object,
    seed: object,
    threads: object,
) -> Finding:
    if name == "hausman":
        raise OptionError(
            "A Hausman test compares two fits: call tk.hausman(tobit_fit, other_fit)."
        )
    wanted = required(request(fit, name, method, variables), f"The test {name!r}")
    obstacle = wanted.entry.no_bootstrap or fit.model.why_not_bootstrapped(fit)
    draws, notes = resolve_reps(reps, obstacle)
    used_seed = recorded_seed(seed, draws)
    if wanted.name == "weights":
        finding = test_weights(fit, wanted, draws, used_seed, threads)
    else:
        (finding,), _ = run_battery(fit, [wanted], draws, used_seed, threads)
    warn_of_failures([computed(finding)])
    return replace(finding, notes=(*finding.notes, *notes, *notes_on_limits(fit)))
