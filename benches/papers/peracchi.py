"""The comparison of estimators that Peracchi (1990) did not make."""

from harness import table

import tobitkit as tk

from .cells import study

ESTIMATORS = [
    "ml",
    "bi0",
    "bi1",
    "bi2",
    "hk",
    "kw",
    tk.Estimator("kw", rule="sample_weight"),
    "clad",
    "scls",
]


def tables():
    designs = [
        tk.designs.peracchi(500),
        *(
            tk.designs.peracchi(500, contamination=0.05, kind=kind)
            for kind in ("vertical", "leverage")
        ),
    ]
    studies = [
        study(design, estimators=ESTIMATORS, reps=reps)
        for design, reps in zip(designs, (500, 200, 200), strict=True)
    ]
    clean, *altered = (found.accuracy() for found in studies)

    def cell(accuracy, label, name):
        return (
            "{bias:.2f} ({rmse:.2f})".format(**accuracy.loc[label, name])
            if (label, name) in accuracy.index
            else ""
        )

    rows = []
    for label in clean.index.unique("estimator"):
        coverage = 100 * clean.coverage[label]
        cells = [cell(accuracy, label, name) for accuracy in altered for name in ("x1", "sigma")]
        rows.append(
            [
                label,
                f"{clean.sd[label, 'x1']:.3f}",
                f"{coverage.min():.1f} to {coverage.max():.1f}",
                *cells,
                sum(s.failed[label] for s in studies),
            ]
        )
    header = [
        "",
        "clean: sd of x1",
        "clean: coverage",
        "vertical: x1",
        "vertical: sigma",
        "leverage: x1",
        "leverage: sigma",
        "failed",
    ]
    yield "peracchi", table(header, rows)
