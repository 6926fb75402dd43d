"""Running the cells of a study, and setting them beside the published ones."""

import hashlib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import tobitkit as tk

ROOT = Path(__file__).parents[2]
FIGURES, KEPT = ROOT / "docs" / "figures", ROOT / "target" / "papers"
PUBLISHED = pd.read_csv(Path(__file__).with_name("published.csv"), dtype=str).astype(
    {"value": float}
)
# A cell is marked when it is further than this many standard errors from the paper's.
FAR = 3


def seed_of(*key):
    """Each cell's seed follows from what it is, so that no seed was chosen."""
    return int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:4])


def kept(key, compute):
    """Cells are kept on disk, for the tables that share them and for --reuse."""
    file = KEPT / f"{seed_of(*key):08x}.pickle"
    if not file.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        pd.to_pickle(compute(), file)
    return pd.read_pickle(file)


def study(design, tests=(), *, label="", **options):
    key = (design.description, label, tests, options)

    def run():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tk.EstimationWarning)  # the tables count failures
            return tk.monte_carlo(design, tests, seed=seed_of(*key), **options)

    return kept(key, run)


def published(paper, table, row, n, column):
    key = [paper, *map(str, (table, row, n, column))]
    return PUBLISHED.value[(PUBLISHED.iloc[:, :5] == key).all(axis=1)].item()


def rate_error(ours, theirs, reps):
    """Of the difference of two rates, each from `reps` replications."""
    pooled = np.clip((ours + theirs) / 2, 1 / reps, 1 - 1 / reps)
    return np.sqrt(2 * pooled * (1 - pooled) / reps)


def beside(ours, theirs, error, digits=1, scale=100):
    """Ours, with the paper's in brackets; bold when they are far apart."""
    text = f"{scale * ours:z.{digits}f} ({scale * theirs:.{digits}f})"
    return f"**{text}**" if abs(ours - theirs) > FAR * error else text


def save(figure, name):
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / f"{name}.png", dpi=80)
