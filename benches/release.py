"""Speed beside the release 44c541b: `python benches/release.py [--release DIR] [job ...]`.

The jobs are in jobs.py, and a name selects all that start with it. Each build runs in a process of
its own. They take turns on one thread, and the least processor time of each counts. TOBITKIT_SIMD
reaches both. The exit status is 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

from harness import HERE, agree, duration, machine, table, threads_environment
from jobs import JOBS

import tobitkit as tk

RELEASE = "44c541b"
SCALING = 1.8
# A turn repeats its call for this long, and a job gets no further round after the second figure.
TURN, PATIENCE = 0.15, 20


def built_release():
    """The folder of the release's package, built from git on first use."""
    folder = HERE.parent / "target" / f"release-{RELEASE}"
    if not (folder / "tobitkit").exists():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parent)
            subprocess.run(["tar", "-xC", source], input=archive, check=True)
            pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder, source]
            subprocess.run(pip, check=True, stdout=sys.stderr)
    return folder


def answer(result):
    """One number of a result, on which the builds must agree."""
    if isinstance(result, tk.TestResult):
        return result.pvalue
    if isinstance(result, tk.Diagnosis):
        return result.table.statistic.iloc[0]
    if isinstance(result, tk.Study):
        return result.pvalues.mean().mean()
    return (result.params if isinstance(result, tk.Fit) else result.estimate).abs().sum()


def serve(name):
    """Takes a turn for each thread count that arrives."""
    warnings.simplefilter("ignore", tk.TobitkitWarning)
    call = JOBS[name].prepare()
    print(json.dumps(tk.__file__), flush=True)
    for line in sys.stdin:
        times, end = [], time.perf_counter() + TURN
        while time.perf_counter() < end or not times:
            start = time.process_time(), time.perf_counter()
            result = call(threads=int(line))
            times.append((time.process_time() - start[0], time.perf_counter() - start[1]))
        processor, wall = map(min, zip(*times, strict=True))
        turn = {"processor": processor, "wall": wall, "answer": float(answer(result))}
        print(json.dumps(turn), flush=True)


@contextmanager
def worker(name, package_folder):
    environment = threads_environment(1) | {"PYTHONPATH": str(package_folder)}
    command, pipe = [sys.executable, __file__, "--serve", name], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as process:

        def reply():
            return json.loads(process.stdout.readline() or sys.exit(f"The job {name} failed."))

        def take_turn(threads):
            print(threads, file=process.stdin, flush=True)
            return reply()

        if not Path(reply()).is_relative_to(package_folder):
            sys.exit(f"{package_folder} holds no build of tobitkit.")
        yield take_turn


def least_times(contenders, clock, rounds, alike=True):
    turns, end = [], time.perf_counter() + PATIENCE
    while len(turns) < rounds and (not turns or time.perf_counter() < end):
        turns.append([take_turn(threads) for take_turn, threads in contenders])
        if alike:
            agree(*(turn["answer"] for turn in turns[-1]), 1e-5)
    return [min(turn[clock] for turn in own) for own in zip(*turns, strict=True)]


def compare(name, release, rounds):
    """Two times and the target of their ratio: without a release, of one thread and two."""
    with worker(name, Path(tk.__file__).parents[1]) as ours:
        if release is None:
            return *least_times([(ours, 1), (ours, 2)], "wall", rounds), SCALING
        with worker(name, release.resolve()) as theirs:
            job, contenders = JOBS[name], [(theirs, 1), (ours, 1)]
            return *least_times(contenders, "processor", rounds, job.alike), job.target


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=", ".join(JOBS))
    parser.add_argument("--release", type=Path, help="a folder that holds the release's package")
    parser.add_argument("--scaling", action="store_true", help="time two threads against one")
    parser.add_argument("--rounds", type=int, default=12)
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        return serve(options.serve)
    for start in options.jobs:
        if not any(name.startswith(start) for name in JOBS):
            parser.error(f"no job starts with {start!r}")
    names = [name for name in JOBS if name.startswith(tuple(options.jobs) or "")]
    release = None if options.scaling else options.release or built_release()
    sides = ["one thread", "two"] if options.scaling else [RELEASE, "now"]
    print(machine(), table(["job", *sides, "times as fast", "target"], []), sep="\n\n", end="")
    missed = False
    for name in (name for name in names if JOBS[name].parallel or not options.scaling):
        slow, fast, target = compare(name, release, options.rounds)
        short = slow / fast < target
        verdict = f"{target:.2g}, missed" if short else f"{target:.2g}"
        cells = [name, duration(slow), duration(fast), f"{slow / fast:.3g}", verdict]
        print("|", " | ".join(cells), "|", flush=True)
        missed |= short
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
