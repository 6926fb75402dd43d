"""Print the rational functions of src/numeric: normal.rs, precision.rs and batch/special.rs.

Linearised least squares, reweighted as Lawson proposed, comes close to the minimax fit.
"""

import mpmath as mp

mp.mp.dps = 90
POINTS = 240
ANGLES = [mp.pi * (i + 0.5) / POINTS for i in range(POINTS)]


def hazard(x):
    return mp.npdf(x) / mp.ncdf(-x)


def fit(grid, target, units, degree, denominator):
    """A numerator of `degree` over a denominator like the one given; errors count in `units`."""
    weights = [mp.mpf(1)] * POINTS
    for sweep in range(25):
        rows, right = [], []
        for x, f, unit, weight in zip(grid, target, units, weights, strict=True):
            scale = mp.sqrt(weight) / (unit * mp.polyval(denominator[::-1], x))
            powers = [scale * x**j for j in range(max(degree + 1, len(denominator)))]
            rows.append(powers[: degree + 1] + [-f * p for p in powers[1 : len(denominator)]])
            right.append(f * scale)
        design = mp.matrix(rows)
        solution = list(mp.lu_solve(design.T * design, design.T * mp.matrix(right)))
        numerator, denominator = solution[: degree + 1], [mp.mpf(1), *solution[degree + 1 :]]
        errors = [
            abs(mp.polyval(numerator[::-1], x) / mp.polyval(denominator[::-1], x) - f) / unit
            for x, f, unit in zip(grid, target, units, strict=True)
        ]
        if sweep >= 5:
            weights = [w * e / max(errors) for w, e in zip(weights, errors, strict=True)]
    print("numerator", [float(c) for c in numerator])
    print("denominator", [float(c) for c in denominator])
    print("largest error", float(max(errors)))


def excess_on_the_half_line():
    """h(x) - x, in relative error. It falls like 1/x, so the denominator has one degree more."""
    grid = [3 * mp.tan(angle / 2) ** 2 for angle in ANGLES]
    target = [hazard(x) - x for x in grid]
    fit(grid, target, target, 10, [mp.binomial(11, j) / 3**j for j in range(12)])


def root_near_the_centre():
    """The fourth root of h on [-6, 5]. It falls gently enough for a rational function to follow."""
    grid = [5.5 * mp.cos(angle) - 0.5 for angle in ANGLES]
    target = [mp.root(hazard(x), 4) for x in grid]
    # The error of h itself counts, and its relative error too where h is tiny.
    units = [min(1 / (4 * root**3), 2.5e4 * root) for root in target]
    fit(grid, target, units, 9, [mp.mpf(1)] + [mp.mpf(0)] * 9)


def root_in_single_precision():
    """The same on [-6.5, 7.5]. Left of zero the error is weighted for the higher moments."""
    grid = [7 * mp.cos(angle) + 0.5 for angle in ANGLES]
    target = [mp.root(hazard(x), 4) for x in grid]
    sizes = [1 + x**2 / 4 if x > 0 else 1 / (1 + (x / 3) ** 4) for x in grid]
    units = [
        min(size / (4 * root**3), 1e5 * root) for size, root in zip(sizes, target, strict=True)
    ]
    fit(grid, target, units, 7, [mp.mpf(1)] + [mp.mpf(0)] * 7)


if __name__ == "__main__":
    excess_on_the_half_line()
    root_near_the_centre()
    root_in_single_precision()
