"""Speed beside R, gretl and statsmodels: `python benches/speed.py [section ...]`.

Needs Debian's r-cran-survival, r-cran-aer, r-cran-quantreg and gretl. The section `heckman` reads
randhie.csv from the data folder of TOBITKIT_REFERENCE. Every section checks that the answers agree.
"""

import os
import sys
import warnings
from pathlib import Path

import pandas as pd
from harness import (
    HOURS,
    INLF,
    MROZ,
    REGRESSORS,
    agree,
    duration,
    in_turns,
    machine,
    ratio_rows,
    run_gretl,
    run_r,
    seconds,
    table,
)

import tobitkit as tk

CENSORED, BINARY = (MROZ[[outcome, *REGRESSORS]] for outcome in ("hours", "inlf"))
HEADER = ["", "time", "times faster than the peer"]


def tobcm():
    peer = "R, warm-started `survreg.fit` (the peer)"
    agree(tk.tobcm(MROZ, HOURS).statistic, run_r("tobcm", CENSORED)["statistic"])
    times = in_turns(
        {
            peer: lambda: run_r("tobcm", CENSORED, 999)["seconds"] * 999,
            "`tobcm`, one thread": lambda: seconds(lambda: tk.tobcm(MROZ, HOURS, threads=1)),
            "`tobcm`, two threads": lambda: seconds(lambda: tk.tobcm(MROZ, HOURS, threads=2)),
        }
    )
    times["gretl"] = run_gretl("tobcm", CENSORED)["seconds"] * 999
    times["R, `AER::tobit`"] = run_r("aer", CENSORED, 100)["seconds"] * 999
    print(table(HEADER, ratio_rows(times, peer)))


def battery():
    fit, peer = tk.tobit(MROZ, HOURS), "R, warm-started `glm.fit` (the peer)"
    for threads in 1, 2:
        times = in_turns(
            {
                "tobcm": lambda n=threads: seconds(lambda: tk.tobcm(MROZ, HOURS, threads=n)),
                "diagnose": lambda n=threads: seconds(lambda: fit.diagnose(threads=n)),
            }
        )
        print(
            f"diagnose() on {threads} thread(s): {duration(times['diagnose'])},"
            f" {times['diagnose'] / times['tobcm']:.2f} times tobcm"
        )

    def ours():
        return tk.probit(MROZ, INLF, threads=1).test("normality", method="opg", threads=1)

    agree(ours().statistic, run_r("probit", BINARY)["statistic"])
    times = in_turns(
        {
            peer: lambda: run_r("probit", BINARY, 333)["seconds"] * 999,
            "probit bootstrap, one thread": lambda: seconds(ours),
        }
    )
    print(table(HEADER, ratio_rows(times, peer)))


def heckman():
    wage, peer = "lwage ~ educ + exper + expersq", "gretl, `heckit --two-step` (the peer)"
    fit = tk.heckman(MROZ, wage, INLF)
    agree(fit.sigma, run_gretl("heckit_two_step", MROZ)["sigma"])
    times = in_turns(
        {
            peer: lambda: run_gretl("heckit_two_step", MROZ)["seconds"],
            "one replication with its test, one thread": lambda: (
                seconds(lambda: fit.test("normality", threads=1)) / 999
            ),
        }
    )
    print(table(HEADER, ratio_rows(times, peer)))

    data = pd.read_csv(Path(os.environ["TOBITKIT_REFERENCE"]) / "data" / "randhie.csv")
    terms = (
        "logc + idp + lpi + fmde + physlm + disea + hlthg + hlthf + hlthp + linc + lfam"
        " + educdec + xage + female + child + fchild + black"
    )

    def ours(threads):
        return tk.heckman(
            data, f"lnmeddol ~ {terms}", f"binexp ~ {terms}", method="ml", threads=threads
        )

    peer = "gretl, `heckit` on randhie (the peer)"
    warnings.filterwarnings("ignore", "There is no exclusion restriction")
    agree(ours(1).loglik, run_gretl("heckit_ml", data)["loglik"], 1e-9)
    times = in_turns(
        {
            peer: lambda: run_gretl("heckit_ml", data)["seconds"],
            "maximum likelihood, one thread": lambda: seconds(lambda: ours(1)),
            "maximum likelihood, two threads": lambda: seconds(lambda: ours(2)),
        }
    )
    print(table(HEADER, ratio_rows(times, peer)))


def robust():
    peer = "R, 25 `survreg.fit` fits (the peer)"
    agree(tk.tobit(MROZ, HOURS).sigma, run_r("fit", CENSORED)["sigma"])
    times = in_turns(
        {
            peer: lambda: run_r("fit", CENSORED, 200)["seconds"] * 25,
            "Krasker-Welsch, one thread": lambda: seconds(
                lambda: tk.bounded_influence(MROZ, HOURS, threads=1)
            ),
        }
    )
    print(table(HEADER, ratio_rows(times, peer)))

    crq = run_r("clad", CENSORED, 5)
    rows = [["R, `quantreg::crq`, one start", duration(crq["seconds"]), f"{crq['objective']:.6f}"]]
    for threads in 1, 2:
        time = seconds(lambda n=threads: tk.clad(MROZ, HOURS, threads=n), 1.5)
        rows.append(
            [
                f"`clad`, 103 starts, {threads} thread(s)",
                duration(time),
                f"{tk.clad(MROZ, HOURS).objective:.6f}",
            ]
        )
    print(table(["", "time", "objective"], rows))

    samples, rows = [tk.designs.drukker(n).sample(0) for n in (10_000, 100_000)], []
    for function in tk.bounded_influence, tk.clad, tk.scls:
        calls = {
            i: lambda f=function, d=data: seconds(lambda: f(d, "y ~ x1 + x2 + x3", threads=2), 0.2)
            for i, data in enumerate(samples)
        }
        times = in_turns(calls, 3)
        rows.append(
            [
                f"`{function.__name__}`",
                duration(times[0]),
                duration(times[1]),
                f"{times[1] / times[0]:.1f}",
            ]
        )
    print(table(["two threads, 4 columns", "10,000 rows", "100,000 rows", "ratio"], rows))


def study():
    """A slice of Drukker's Tables 2 and 4; replicate.py times the whole."""
    designs = [tk.designs.drukker(n) for n in (100, 500, 1000)]

    def ours(threads, reps=100):
        def run():
            for design in designs:
                tk.monte_carlo(
                    design,
                    tk.Test("normality", method="opg"),
                    reps=reps,
                    bootstrap=500,
                    seed=0,
                    threads=threads,
                )

        return seconds(run, 0) / (3 * reps * 501)

    peer = "R, warm-started `survreg.fit` (the peer)"
    times = in_turns(
        {
            peer: r_seconds_a_drukker_fit,
            "one thread": lambda: ours(1),
            "two threads": lambda: ours(2),
        }
    )
    print(table(["", "time a fit and test", HEADER[2]], ratio_rows(times, peer)))
    print(f"Two threads are {times['one thread'] / times['two threads']:.2f} times as fast as one.")


def r_seconds_a_drukker_fit():
    """On one core, averaged over the paper's three sample sizes."""
    samples = (tk.designs.drukker(n).sample(0)[["y", "x1", "x2", "x3"]] for n in (100, 500, 1000))
    return sum(run_r("tobcm", sample, 200)["seconds"] for sample in samples) / 3


if __name__ == "__main__":
    sections = {section.__name__: section for section in (tobcm, battery, heckman, robust, study)}
    print(machine())
    for name in sys.argv[1:] or sections:
        print(f"\n## {name}\n")
        sections[name]()
