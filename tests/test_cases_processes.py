"""Interrupts, forks, threads, panics and progress."""

import os
import subprocess
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import HOURS, run_python

import tobitkit as tk
from tobitkit import _core, _job

unix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals, fork or a pty")
SETUP = f"""
        import os, signal, threading, time, warnings
        import tobitkit as tk
        df = tk.datasets.load("mroz")
        fit = tk.tobit(df, {HOURS!r})
"""


@unix
@pytest.mark.parametrize(
    "call",
    [
        "fit.test('normality', reps=10**7)",
        "tk.hausman(fit, tk.scls(df, 'hours ~ ' + '+'.join(fit.params.index[1:-1])), reps=10**6)",
        "tk.clad(df, 'hours ~ educ', cov_type='bootstrap', reps=10**6)",
        "tk.monte_carlo(tk.designs.drukker(100), reps=10**5, bootstrap=999, seed=1)",
    ],
)
def test_ctrl_c_returns_within_a_second(call):
    code = f"""{SETUP}
        sent = []
        def interrupt():
            sent.append(time.monotonic())
            os.kill(os.getpid(), signal.SIGINT)
        threading.Timer(1.5, interrupt).start()
        try:
            study = {call}
        except KeyboardInterrupt:
            study = None
        assert time.monotonic() - sent[0] < 1
        if study is not None:
            again = tk.monte_carlo(study.design, reps=5, bootstrap=999, seed=1)
            assert study.interrupted and 5 <= study.reps < 10**5
            assert study.pvalues[:5].equals(again.pvalues) and study.pvalues.notna().all().all()
        print(study is None, fit.test("normality", reps=9).reps)
    """
    assert run_python(code).split() == [str("monte_carlo" not in call), "9"]


@unix
def test_a_forked_child_can_use_threads():
    code = f"""{SETUP}
        parent = fit.test("normality", seed=1, threads=2).pvalue
        if (child := os.fork()) == 0:
            os._exit(int(fit.test("normality", seed=1, threads=2).pvalue != parent))
        print(os.waitpid(child, 0)[1])
    """
    assert run_python(code).strip() == "0"


def test_python_threads_get_the_serial_results(mroz):
    def draws(seed):
        return tk.tobcm(mroz, HOURS + " + C(city)", reps=99, seed=seed).draws

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(draws, range(12))), [draws(seed) for seed in range(12)])


@unix
@pytest.mark.parametrize(
    ("pool", "bootstrap"),
    [("ThreadPoolExecutor(1)", 10**7), ("ProcessPoolExecutor(1, spawn)", 999)],
)
def test_ctrl_c_stops_an_executors_running_tasks(pool, bootstrap):
    code = f"""{SETUP}
        from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
        from multiprocessing import get_context
        spawn, design = get_context("spawn"), tk.designs.drukker(100)
        with {pool} as pool:
            tk.monte_carlo(design, reps=1, executor=pool)
            # The signal goes to this process alone, as it does from a notebook.
            threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
            study = tk.monte_carlo(design, reps=10**6, bootstrap={bootstrap}, executor=pool)
            returned = time.monotonic()
        print(study.interrupted, time.monotonic() - returned < 10)
    """
    assert run_python(code).split() == ["True", "True"]


@pytest.mark.parametrize("threads", [0, 2])
def test_a_panic_becomes_an_exception(tobit, threads):
    arrays = tobit._estimation.sample.arrays()._replace(x=[np.ones(3)])
    with pytest.raises(tk.TobitkitError, match="internal error"):
        _core.Fit("tobit", arrays, {}, _job.Job(threads))
    assert tobit.test("normality", reps=9).reps == 9


@unix
def test_a_terminal_shows_progress_only_on_a_long_run():
    import pty

    def shown(patience):
        ours, theirs = pty.openpty()
        code = (
            f"import tobitkit as tk, tobitkit._job as j; j._PATIENCE = {patience};"
            f" tk.tobcm(tk.datasets.load('mroz'), {HOURS!r}, reps=30_000, threads=1)"
        )
        subprocess.run([sys.executable, "-c", code], stderr=theirs, check=True)
        os.write(theirs, b"end")
        text = os.read(ours, 65536).decode()
        os.close(ours), os.close(theirs)
        return text

    assert "/30,000" in shown(0)
    assert shown(600) == "end"


@pytest.mark.parametrize("in_notebook", [True, False])
def test_a_notebook_shows_and_clears_progress_but_a_pipe_gets_none(
    monkeypatch, capsys, in_notebook
):
    shell = types.SimpleNamespace(kernel=None) if in_notebook else None
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(_job, "_PATIENCE", 0)
    with _job.watched("Bootstrap", 10, 1) as job:
        job.progress(4)
    shown = capsys.readouterr().err
    assert ("4/10" in shown) == in_notebook
    assert shown.rstrip("\r").rpartition("\r")[2].strip() == ""


def test_imports_wait_until_they_are_needed():
    code = f"""
        import sys
        import tobitkit as tk
        print(*(name in sys.modules for name in ("numpy", "pandas")))
        repr(tk.tobcm(tk.datasets.load("mroz"), {HOURS!r}).fit)
        print(*(name in sys.modules for name in ("formulaic", "scipy", "matplotlib", "polars")))
    """
    assert run_python(code).split() == ["False"] * 6
