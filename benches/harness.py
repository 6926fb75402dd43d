"""What the benchmarks share: the peers, fair timing, and Markdown output."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import tobitkit as tk
from tobitkit import _core

HERE = Path(__file__).parent
MROZ = tk.datasets.load("mroz")
REGRESSORS = ["nwifeinc", "educ", "exper", "expersq", "age", "kidslt6", "kidsge6"]
HOURS, INLF = (f"{outcome} ~ {' + '.join(REGRESSORS)}" for outcome in ("hours", "inlf"))
ROUNDS = 9


def threads_environment(threads):
    return os.environ | dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(threads))


def read_figures(output):
    pairs = (line.split() for line in output.splitlines())
    return {
        pair[0]: float(pair[1])
        for pair in pairs
        if len(pair) == 2 and pair[0].isidentifier() and pair[1][-1].isdigit()
    }


def run_r(task, frame, reps=1, threads=1):
    """The outcome is the frame's first column."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / ("data.bin" if task.startswith("large") else "data.csv")
        if task.startswith("large"):
            frame.to_numpy().T.tofile(file)
            reps = frame.shape[1]
        else:
            frame.to_csv(file, index=False)
        command = ["Rscript", HERE / "peers" / "peers.R", task, file, str(reps)]
        return read_figures(
            subprocess.check_output(command, text=True, env=threads_environment(threads))
        )


def run_gretl(script, frame, threads=1):
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder) / "data.csv", index=False, na_rep="NA")
        text = (HERE / "peers" / f"{script}.inp").read_text()
        (Path(folder) / "run.inp").write_text(
            f'set verbose off\nopen "{folder}/data.csv" --quiet\n{text}'
        )
        command = ["gretlcli", "-b", Path(folder) / "run.inp"]
        return read_figures(
            subprocess.check_output(
                command, text=True, stderr=subprocess.DEVNULL, env=threads_environment(threads)
            )
        )


def run_fresh(script, *arguments):
    """In a process of its own, so that its peak memory means something."""
    return read_figures(
        subprocess.check_output([sys.executable, script, *map(str, arguments)], text=True)
    )


def seconds(call, at_least=0.5):
    """The mean time of calls that fill `at_least` seconds."""
    start, calls = time.perf_counter(), 0
    while not calls or time.perf_counter() - start < at_least:
        call()
        calls += 1
    return (time.perf_counter() - start) / calls


def in_turns(contenders, rounds=ROUNDS):
    """Each contender's median time. They take turns, so that a busy host slows all alike."""
    times = [{name: timed() for name, timed in contenders.items()} for _ in range(rounds)]
    return {name: statistics.median(turn[name] for turn in times) for name in contenders}


def peak_growth(call):
    """The bytes by which a call raises the peak of resident memory (Linux only)."""

    def kibibytes(field):
        return int(Path("/proc/self/status").read_text().partition(field)[2].split()[0])

    Path("/proc/self/clear_refs").write_text("5")
    before = kibibytes("VmRSS:")
    call()
    return 1024 * (kibibytes("VmHWM:") - before)


def agree(ours, theirs, tolerance=1e-6):
    if abs(ours / theirs - 1) > tolerance:
        raise SystemExit(f"The answers differ: {ours} here and {theirs} from the peer.")


def duration(value):
    return f"{value:.3g} s" if value >= 0.9995 else f"{1e3 * value:.3g} ms"


def table(header, rows):
    lines = [header, ["--"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"


def ratio_rows(times, peer):
    return [[name, duration(value), f"{times[peer] / value:.3g}"] for name, value in times.items()]


def machine():
    model = (
        Path("/proc/cpuinfo").read_text().partition("model name")[2].splitlines()[0].strip("\t: ")
    )
    return (
        f"{model}, {os.cpu_count()} cores, {_core.instruction_sets()[0]}, Python"
        f" {platform.python_version()}"
    )
