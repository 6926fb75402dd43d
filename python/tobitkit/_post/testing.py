"""Running specification tests on a fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import _core
from .._data.design import Design
from .._data.formula import right_side
from .._errors import NotApplicableError, OptionError, listing
from .._estimation import Engine, Estimation
from .._job import job, watched
from .._options import DEFAULT_REPS, replications, resolve_seed
from .._types import Verdict
from .catalogue import HAUSMAN, SELECTION_NORMALITY, Entry, look_up, resolve_method
from .test_result import TestResult, judged, warn_of_failures

if TYPE_CHECKING:
    from .._fit import Fit


class Request(NamedTuple):
    name: str
    method: str
    entry: Entry
    variables: str | None = None


def require_independent_rows(estimation: Estimation, what: str) -> None:
    weighting = estimation.sample.weighting
    if not weighting.is_likelihood:
        option = "weights" if weighting.sampling else "cluster"
        raise NotApplicableError(
            f"{what} assumes independent rows drawn from the model, which `{option}` denies. Fit "
            f"without `{option}` to use it, or use wald_test(), which stays valid."
        )


def request(
    estimation: Estimation, name: str, method: object = None, variables: object = None
) -> Request:
    entry = look_up(
        name, estimation.family, len(estimation.sample.limits.sides), "scale" in estimation.blocks
    )
    if entry.one_limit and not estimation.facts["n_left"] + estimation.facts["n_right"]:
        raise NotApplicableError(f"The test {name!r} does not apply, because no row is censored.")
    terms = None if variables is None else right_side(variables, "variables")
    return Request(name, resolve_method(name, entry, method, variables), entry, terms)


def why_not_simulated(estimation: Estimation) -> str | None:
    if estimation.family != "heckman":
        return None
    if estimation.sample.outcome_design_everywhere() is None:
        return "the outcome's regressors are not known on every unselected row"
    two_step = estimation.engine.core.two_step
    if two_step is not None and abs(two_step[0]) >= 1:
        return f"the two-step rho is {two_step[0]:.3f}, which is no correlation"
    return None


def resolve_reps(reps: object, obstacle: str | None) -> tuple[int, list[str]]:
    """The draws to make, and a note if the default had to give way."""
    if obstacle is None:
        return replications(reps), []
    if reps is not DEFAULT_REPS and replications(reps):
        raise OptionError(
            f"There is no parametric bootstrap here: {obstacle}. Leave out `reps`, or pass reps=0."
        )
    return 0, [f"There is no bootstrap p-value: {obstacle}."]


class Battery(NamedTuple):
    verdicts: list[Verdict]
    notes: list[list[str]]
    joint_pvalue: float


def run_battery(
    estimation: Estimation, requests: Sequence[Request], reps: int, seed: int, threads: object
) -> Battery:
    """Moment tests that share one set of bootstrap refits. A Heckman fit's own test comes first."""
    engine = estimation.engine.unweighted() if reps else estimation.engine
    own = [request.method for request in requests if request.entry is SELECTION_NORMALITY]
    designs = [
        None if request.variables is None else engine.sample.extra_design(request.variables)
        for request in requests
    ]
    specs = [
        (r.name, r.method, None if d is None else d.columns)
        for r, d in zip(requests, designs, strict=True)
    ]
    arguments = (own, specs[len(own) :]) if estimation.family == "heckman" else (specs,)
    with watched("Bootstrap", reps, threads) as running:
        verdicts, joint = engine.core.test(
            *arguments, reps, seed, running if reps else job(threads, engine.work)
        )
    notes = [_notes(estimation, *parts) for parts in zip(requests, designs, verdicts, strict=True)]
    return Battery(verdicts, notes, joint)


def _notes(
    estimation: Estimation, request: Request, design: Design | None, verdict: Verdict
) -> list[str]:
    role = "selection" if "selection" in estimation.blocks else "outcome"
    names = [estimation.sample.equations[role].names[j] for j in estimation.blocks[role].kept]
    moments = {
        "normality": ["skewness", "kurtosis"],
        "skewness": ["skewness"],
        "kurtosis": ["kurtosis"],
        "reset": ["square of the index", "cube of the index"],
        "deaton_irish": ["count"],
    }
    tested = moments.get(request.name, names) if design is None else design.names
    constant = "Intercept" if request.name == "heteroskedasticity" else None
    lost = [name for j, name in enumerate(tested) if j not in verdict["used"] and name != constant]
    notes = [
        f"Left out as collinear, which lowers the degrees of freedom: {listing(lost)}."
    ] * bool(lost)
    if request.variables is not None:
        notes.append(f"Variables tested: {request.variables}.")
    if request.name == "deaton_irish" and not len(verdict["draws"]):
        notes.append(
            "This statistic is not standard normal in general: trust its bootstrap p-value alone."
        )
    if request.method == "opg" and not len(verdict["draws"]):
        notes.append("The asymptotic p-value of the opg form is often far too small.")
    return notes


def robust_core(engine: Engine, estimator: str, threads: object, seed: int = 0) -> Any:
    """A robust estimator, with its default options, on the rows of a Tobit."""
    return _core.RobustFit(
        engine.sample.arrays(), (estimator, "model_weight", 0.95), seed, job(threads)
    )


def symmetry(
    fit: "Fit", request: Request, seed: int | None, threads: object, notes: Sequence[str] = ()
) -> TestResult:
    estimation = fit._estimation
    is_own = estimation.family == "scls" and seed is None
    scls = (
        estimation.engine.core
        if is_own
        else robust_core(estimation.engine.unweighted(), "scls", threads, seed or 0)
    )
    (verdict,), _ = scls.symmetry(request.method == "hausman", job(threads))
    if (active := scls.details["n_active"]) < 10 * len(estimation.blocks["outcome"].kept):
        notes = [
            *notes,
            f"Only {active} rows have an SCLS fit beyond the limit, so this test means little.",
        ]
    return judged(fit, "symmetry", request.method, request.entry, verdict, 0, seed, notes)


def hausman(
    fit: "Fit", other: Any, title: str, method: str, reps: int, seed: int | None, threads: object
) -> TestResult:
    with watched("Bootstrap", reps, threads) as running:
        (verdict,), _ = fit._estimation.engine.unweighted().core.hausman(
            other, method, reps, seed or 0, running
        )
    return judged(
        fit,
        "hausman",
        method,
        HAUSMAN._replace(title=f"{HAUSMAN.title} against {title}"),
        verdict,
        reps,
        seed,
    )


def recorded_seed(seed: object, reps: int) -> int | None:
    return None if seed is None and not reps else resolve_seed(seed)


def test(
    fit: "Fit",
    name: str,
    method: object,
    variables: object,
    reps: object,
    seed: object,
    threads: object,
) -> TestResult:
    estimation = fit._estimation
    wanted = request(estimation, name, method, variables)
    require_independent_rows(estimation, f"The test {name!r}")
    obstacle = (
        "the test assumes no law for the errors"
        if name == "symmetry"
        else why_not_simulated(estimation)
    )
    draws, notes = resolve_reps(reps, obstacle)
    used_seed = recorded_seed(seed, draws)
    if name == "symmetry":
        return symmetry(fit, wanted, used_seed, threads, notes)
    battery = run_battery(estimation, [wanted], draws, used_seed or 0, threads)
    result = judged(
        fit,
        name,
        wanted.method,
        wanted.entry,
        battery.verdicts[0],
        draws,
        used_seed,
        battery.notes[0] + notes,
    )
    warn_of_failures([result])
    return result
