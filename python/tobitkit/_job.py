"""How a call into the core runs: its threads and its progress bar."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple, NoReturn

from ._options import resolve_threads

if TYPE_CHECKING:
    from tqdm import tqdm

# Below this many multiplications a pass, starting threads would take longer than they save.
_SHORT = 500_000
_PATIENCE = 2.0


class Job(NamedTuple):
    threads: int
    progress: Callable[[int], None] | None = None


def job(threads: object, work: float = _SHORT) -> Job:
    """Short work runs on the calling thread, which the core takes `threads=0` to mean."""
    count = resolve_threads(threads)
    return Job(0 if work < _SHORT else count)


class ProgressBar:
    """Appears in a terminal or a notebook once a run has taken two seconds."""

    def __init__(self, label: str, total: int) -> None:
        self._label, self._total = label, total
        self._due = time.monotonic() + _PATIENCE
        # tqdm's own `delay` would make every short run pay for its import, its lock and its thread.
        self._bar: tqdm[NoReturn] | None = None

    def __call__(self, finished: int) -> None:
        if self._bar is not None:
            self._bar.update(finished - self._bar.n)
        elif self._total and time.monotonic() >= self._due and _is_seen():
            from tqdm.auto import tqdm

            self._bar = tqdm(
                desc=self._label,
                total=self._total,
                initial=finished,
                leave=False,
                bar_format="{l_bar}{bar}| {n:,}/{total:,}, {remaining} left",
                # A terminal that tells no size would otherwise be taken to have no room.
                ncols=None if _in_notebook() else shutil.get_terminal_size().columns - 1,
                nrows=20,
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _is_seen() -> bool:
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def watched(label: str, total: int, threads: object) -> Iterator[Job]:
    """A job of `total` replications, with a progress bar."""
    bar = ProgressBar(label, total)
    try:
        yield Job(resolve_threads(threads), bar)
    finally:
        bar.close()
