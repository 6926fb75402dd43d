"""How often the tests reject a true Tobit whose limits are known on the censored rows alone."""

import argparse
import warnings

import numpy as np
from harness import table

import tobitkit as tk

ROWS, LIMITS = 400, (-0.5, 0.2, 0.9)
TESTS = ["normality", "heteroskedasticity", "reset"]


def laboratory(replication, by_regressor):
    rng = np.random.default_rng([2026, replication])
    x, z, e, u = rng.normal(size=(4, ROWS))
    # Each limit has a third of the rows: at random, or by the size of x.
    lod = np.array(LIMITS)[np.digitize(x if by_regressor else u, [-0.4307, 0.4307])]
    latent = 0.5 + x + 0.5 * z + e
    return {"y": np.maximum(latent, lod), "nondetect": latent <= lod, "x": x, "z": z}


def pvalues(replication, by_regressor, draws):
    fit = tk.tobit(laboratory(replication, by_regressor), "y ~ x + z", censored="nondetect")
    diagnosis = fit.diagnose(reps=draws, seed=replication, remedies=False, threads=1)
    tests = diagnosis.tests
    return [*(tests[name].pvalue for name in TESTS), diagnosis.pvalue]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--draws", type=int, default=199)
    options = parser.parse_args()
    warnings.simplefilter("error", tk.TobitkitWarning)
    rows = []
    for label, by_regressor in ("at random", False), ("by a regressor", True):
        found = np.array([pvalues(j, by_regressor, options.draws) for j in range(options.samples)])
        rows.append([label, *(f"{rate:.1%}" for rate in (found <= 0.05).mean(axis=0))])
    print(table(["limits", *TESTS, "diagnosis"], rows))


if __name__ == "__main__":
    main()
