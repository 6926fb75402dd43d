"""Running a study, here or on an executor."""

import itertools
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any

import numpy as np

from .._errors import EstimationWarning, OptionError, warn
from .._job import Job, ProgressBar, watched
from .._options import MOST_REPS, memory_limit, resolve_seed, resolve_threads, whole
from .._types import Floats
from .design import Design, Process, process_of
from .plan import Estimator, Plan, Test, as_list, estimated_names, estimator_spec, labels, test_spec
from .study import Study

# Enough to even out the load and to lose little with a worker, and few enough to cost nothing.
_TASKS_A_WORKER = 8


def _run_range(process: Process, plan: Plan, first: int, stop: int, threads: int) -> Floats:
    table, interruption = process.core().run(plan, first, stop, Job(threads))
    if interruption is not None:
        raise interruption
    return table


def _run_here(process: Process, plan: Plan, reps: int, threads: object) -> Floats:
    with watched("Replications", reps, threads) as job:
        table, interruption = process.core().run(plan, 0, reps, job)
    if interruption is not None and not isinstance(interruption, KeyboardInterrupt):
        raise interruption
    return table


def _run_on(executor: Any, process: Process, plan: Plan, reps: int, threads: object) -> Floats:
    if hasattr(executor, "get_executor"):
        workers, executor = sum(executor.nthreads().values()), executor.get_executor(pure=False)
    elif hasattr(executor, "submit"):
        workers = getattr(executor, "_max_workers", resolve_threads(None))
    else:
        raise OptionError(
            f"`executor` must be a concurrent.futures.Executor or a Dask client, not {executor!r}."
        )
    # An executor already runs one task a core.
    each = 1 if threads is None else resolve_threads(threads)
    edges = (
        np.linspace(0, reps, min(reps, _TASKS_A_WORKER * max(workers, 2)) + 1).astype(int).tolist()
    )
    table, bar, finished = np.full((reps, plan.width), np.nan), ProgressBar("Replications", reps), 0
    pending = {}
    try:
        for first, stop in itertools.pairwise(edges):
            pending[executor.submit(_run_range, process, plan, first, stop, each)] = slice(
                first, stop
            )
        while pending:
            for future in wait(pending, timeout=0.1, return_when=FIRST_COMPLETED).done:
                rows = future.result()
                table[pending.pop(future)] = rows
                finished += len(rows)
            bar(finished)
    except KeyboardInterrupt:
        pass
    finally:
        bar.close()
        for future in pending:
            future.cancel()
    return table


def monte_carlo(
    design: Design,
    tests: Any = None,
    estimators: Any = (),
    *,
    reps: int = 2000,
    bootstrap: int = 0,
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
        Names, or `tk.Test` for options. Without tests or estimators, normality is tested.
    estimators
        Names ("ml", "twostep", "kw", "hk", "bi0", "bi1", "bi2", "clad", "scls") or `tk.Estimator`.
    bootstrap
        Draws for each replication's own bootstrap p-value; 0 for asymptotic ones.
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
    tested = as_list("tests", ([] if fitted else ["normality"]) if tests is None else tests, Test)
    reps, bootstrap = whole("reps", reps, 1, MOST_REPS), whole("bootstrap", bootstrap, 0, MOST_REPS)
    if not tested and (bootstrap or not fitted):
        raise OptionError(
            "There is nothing to bootstrap or to study. Give `tests`, or `estimators` without"
            " `bootstrap`."
        )
    specs = [test_spec(test, process, bootstrap) for test in tested]
    plan = Plan(
        specs,
        [estimator_spec(estimator, process) for estimator in fitted],
        len(process.truth),
        process.weighting,
        bootstrap,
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
        else _run_on(executor, process, plan, reps, threads)
    )
    finished = np.flatnonzero(table[:, 0] == 1)
    interrupted = len(finished) < reps
    names = [estimated_names(estimator, process) for estimator in fitted]
    study = Study(
        design,
        bootstrap,
        plan.seed,
        interrupted,
        labels(tested),
        dict(zip(labels(fitted), names, strict=True)),
        finished,
        table[finished, 1:] if interrupted else table[:, 1:],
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
