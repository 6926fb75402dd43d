"""Running a study, here or on an executor."""

from typing import Any, Literal

import numpy as np

from .._errors import EstimationWarning, OptionError, warn
from .._estimate.answers import Entry
from .._job import watched
from .._options import MOST_REPS, choice, memory_limit, resolve_seed, whole
from .._types import Floats
from .design import Design, Process, process_of
from .executors import run_on
from .plan import Estimator, Plan, Test, as_list, estimated_names, estimator_spec, labels, test_spec
from .study import Study
from .warp import pooled


def _run_here(process: Process, plan: Plan, reps: int, threads: object) -> Floats:
    with watched("Replications", reps, threads) as job:
        table, interruption = process.core().run(plan, 0, reps, job)
    if interruption is not None and not isinstance(interruption, KeyboardInterrupt):
        raise interruption
    return table


def monte_carlo(
    design: Design,
    tests: Any = None,
    estimators: Any = (),
    *,
    reps: int = 2000,
    bootstrap: int | Literal["warp"] = 0,
    seed: int | None = None,
    threads: int | None = None,
    executor: Any = None,
) -> Study:
    """Draw, fit and test many times over.

    The numbers depend on the seed alone: not on threads, executors or the number of replications.
    Ctrl-C returns the study with the replications that had finished.

    Parameters
    ----------
    design
        From `tk.designs`.
    tests
        Names, or `tk.Test` for options. Without tests or estimators, "normality" is tested,
        or "distribution" in a model that has that in its place.
    estimators
        Names ("ml", "twostep", "kw", "hk", "bi0", "bi1", "bi2", "clad", "scls") or `tk.Estimator`.
    bootstrap
        Draws for each replication's own bootstrap p-value; 0 for asymptotic ones. "warp" makes one
        draw a replication and pools them all (Giacomini, Politis and White 2013). It estimates the
        bootstrap test's rejection rates, and its p-values do depend on `reps`.
    threads
        On an executor, the threads of each task: 1 by default.
    executor
        A `concurrent.futures.Executor` or a Dask client.

    Examples
    --------
    >>> import tobitkit as tk
    >>> study = tk.monte_carlo(tk.designs.drukker(100), tests=["normality"], reps=200, seed=1)
    >>> study.rejection_rates().shape
    (1, 3)
    """
    process = process_of(design)
    fitted = as_list("estimators", estimators, Estimator)
    if tests is None:
        is_normal = isinstance(process.model.tests().get("normality"), Entry)
        tests = [] if fitted else ["normality" if is_normal else "distribution"]
    tested = as_list("tests", tests, Test)
    warp = isinstance(bootstrap, str) and bool(choice("bootstrap", bootstrap, ["warp"]))
    reps = whole("reps", reps, 1, MOST_REPS)
    draws = 1 if warp else whole("bootstrap", bootstrap, 0, MOST_REPS)
    if not tested and (draws or not fitted):
        raise OptionError(
            "There is nothing to bootstrap or to study. Give `tests`, or `estimators` without"
            " `bootstrap`."
        )
    specs = [test_spec(test, process, draws) for test in tested]
    plan = Plan(
        specs,
        [estimator_spec(estimator, process) for estimator in fitted],
        len(process.truth),
        process.weighting,
        draws,
        warp,
        resolve_seed(seed),
    )
    if 8 * reps * plan.width > memory_limit():
        raise OptionError(
            f"The results of {reps:,} replications would not fit in memory. Run several smaller"
            " studies."
        )
    table = (
        _run_here(process, plan, reps, threads)
        if executor is None
        else run_on(executor, process, plan, reps, threads)
    )
    finished = np.flatnonzero(table[:, 0] == 1)
    interrupted = len(finished) < reps
    names = [estimated_names(estimator, process) for estimator in fitted]
    cells = table[finished, 1:] if interrupted else table[:, 1:]
    study = Study(
        design,
        "warp" if warp else draws,
        plan.seed,
        interrupted,
        labels(tested),
        dict(zip(labels(fitted), names, strict=True)),
        finished,
        pooled(cells, len(tested)) if warp else cells,
    )
    if interrupted:
        warn(
            f"Interrupted: the study holds the {len(finished):,} of {reps:,} replications that had"
            " finished.",
            EstimationWarning,
        )
    elif (failed := study.failed).max() > 0.01 * reps:
        warn(
            f"{failed.max():,} of {reps:,} replications failed for {failed.idxmax()!r}, and are"
            " left out of its figures.",
            EstimationWarning,
        )
    return study
