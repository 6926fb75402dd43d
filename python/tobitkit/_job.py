"""How a call into the core runs: its threads and its progress bar."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from ._options import resolve_threads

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
        self._start = time.monotonic()
        self._next_draw = self._start + _PATIENCE
        self._display: Any = None
        self._width = 0

    def __call__(self, finished: int) -> None:
        now = time.monotonic()
        if now < self._next_draw or not self._total:
            return
        self._next_draw = now + 0.2
        share = finished / self._total
        text = f"{self._label} {finished:,}/{self._total:,}"
        if finished:
            text += f", about {(now - self._start) * (1 / share - 1):,.0f} s left"
        if _in_notebook():
            self._show_html(f'<progress value="{share:.3f}"></progress> {text}')
        elif sys.stderr is not None and sys.stderr.isatty():
            line = f"[{'#' * round(24 * share):-<24}] {share:4.0%} {text}"
            print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._width = len(line)

    def _show_html(self, html: str) -> None:
        from IPython.display import HTML, display

        if self._display is None:
            self._display = display(HTML(html), display_id=True)
        else:
            self._display.update(HTML(html))

    def close(self) -> None:
        if self._display is not None:
            self._show_html("")
        elif self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def watched(label: str, total: int, threads: object) -> Iterator[Job]:
    """A job of `total` replications, with a progress bar."""
    bar = ProgressBar(label, total)
    try:
        yield Job(resolve_threads(threads), bar)
    finally:
        bar.close()
