"""Sharing a study's replications among an executor's workers."""

import itertools
import threading
import time
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from .._errors import OptionError, TobitkitError
from .._job import Job, ProgressBar
from .._options import resolve_threads
from .._types import Floats
from .design import Process
from .plan import Plan

# Enough to even out the load and to lose little with a worker, and few enough to cost nothing.
_TASKS_A_WORKER = 8
# No executor can stop a running task, so each hands back its work after about this many seconds.
_TURN = 1.0


def _take_turn(
    process: Process,
    plan: Plan,
    wanted: range,
    threads: int,
    turn: float,
    stopped: threading.Event | None,
) -> Floats:
    """The rows of the first of these replications: at least one, and as many as the turn allows."""

    def watch(_: int) -> None:
        if stopped is not None and stopped.is_set():
            raise KeyboardInterrupt

    began = time.monotonic()
    core = process.core()
    ready = time.monotonic()
    # A design that is slow to build gets longer, so that building stays a small part of the work.
    due = ready + max(turn, 10 * (ready - began))
    tables, done, size = [], 0, threads
    while size >= threads and done < len(wanted):
        part = wanted[done : done + size]
        table, interruption = core.run(plan, part.start, part.stop, Job(threads, watch))
        if interruption is not None:
            raise interruption
        tables.append(table)
        done, now = done + len(part), time.monotonic()
        size = min(32 * done, int(done * (due - now) / max(now - ready, 1e-9)))
    return np.vstack(tables)


def _opened(executor: Any) -> tuple[Any, int]:
    """What takes the tasks, and its number of workers."""
    if isinstance(executor, type):
        raise OptionError(
            f"`executor` must be a running executor, not its class. Write `with"
            f" {executor.__name__}() as pool:` and pass executor=pool."
        )
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False), sum(executor.nthreads().values())
    if hasattr(executor, "submit"):
        return executor, getattr(executor, "_max_workers", resolve_threads(None))
    raise OptionError(
        f"`executor` must be a concurrent.futures.Executor or a Dask client, not {executor!r}."
    )


def _abandoned(how: str) -> TobitkitError:
    return TobitkitError(
        f"The study could not finish: the executor {how}. Keep it open until monte_carlo returns."
    )


def run_on(executor: Any, process: Process, plan: Plan, reps: int, threads: object) -> Floats:
    """The study's table. After Ctrl-C, the rows that had not come back are NaN."""
    executor, workers = _opened(executor)
    # An executor already runs one task a core.
    each = 1 if threads is None else resolve_threads(threads)
    # A scheduler is to see at most a hundred tasks a second.
    turn = max(_TURN, workers / 100)
    # Threads share our memory, and so can be stopped within a replication.
    stopped = threading.Event() if isinstance(executor, ThreadPoolExecutor) else None
    pending: dict[Future[Floats], range] = {}

    def submit(wanted: range) -> None:
        try:
            pending[executor.submit(_take_turn, process, plan, wanted, each, turn, stopped)] = (
                wanted
            )
        except RuntimeError as error:
            raise _abandoned(f"takes no more tasks ({error})") from error

    edges = np.linspace(0, reps, min(reps, _TASKS_A_WORKER * max(workers, 2)) + 1).astype(int)
    table, bar, finished = np.full((reps, plan.width), np.nan), ProgressBar("Replications", reps), 0
    try:
        for first, stop in itertools.pairwise(edges.tolist()):
            submit(range(first, stop))
        while pending:
            done = wait(pending, timeout=0.1, return_when=FIRST_COMPLETED).done
            # `wait` never reports the futures that shutdown(cancel_futures=True) cancels.
            if any(future.cancelled() for future in pending):
                raise _abandoned("cancelled its tasks")
            for future in done:
                rows, wanted = future.result(), pending.pop(future)
                table[wanted.start : wanted.start + len(rows)] = rows
                finished += len(rows)
                if len(rows) < len(wanted):
                    submit(wanted[len(rows) :])
            bar(finished)
    except KeyboardInterrupt:
        pass
    finally:
        bar.close()
        for future in pending:
            future.cancel()
        if stopped is not None:
            stopped.set()
    return table
