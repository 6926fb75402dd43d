"""Print the coefficients of the rational function in src/numeric/normal.rs.

It approximates h(x) - x on [0, infinity), h being the normal hazard, in relative error.
Linearised least squares, reweighted as Lawson proposed, comes close to the minimax fit.
"""

import mpmath as mp

mp.mp.dps = 90
DEGREE = 10  # of the numerator; the denominator has one more, since the target falls like 1/x
POINTS = 240


def excess(x):
    return mp.npdf(x) / mp.ncdf(-x) - x


def fit():
    angles = [mp.pi * (i + 0.5) / (2 * POINTS) for i in range(POINTS)]
    grid = [3 * mp.tan(angle) ** 2 for angle in angles]
    target = [excess(x) for x in grid]
    weights = [mp.mpf(1)] * POINTS
    denominator = [mp.binomial(DEGREE + 1, j) / 3**j for j in range(DEGREE + 2)]
    for sweep in range(25):
        rows, right = [], []
        for x, f, weight in zip(grid, target, weights, strict=True):
            scale = mp.sqrt(weight) / (f * mp.polyval(denominator[::-1], x))
            powers = [scale * x**j for j in range(DEGREE + 2)]
            rows.append(powers[:-1] + [-f * power for power in powers[1:]])
            right.append(f * scale)
        design = mp.matrix(rows)
        solution = list(mp.lu_solve(design.T * design, design.T * mp.matrix(right)))
        numerator, denominator = solution[: DEGREE + 1], [mp.mpf(1), *solution[DEGREE + 1 :]]
        errors = [
            abs(mp.polyval(numerator[::-1], x) / mp.polyval(denominator[::-1], x) / f - 1)
            for x, f in zip(grid, target, strict=True)
        ]
        if sweep >= 5:
            weights = [w * e / max(errors) for w, e in zip(weights, errors, strict=True)]
    return numerator, denominator, max(errors)


if __name__ == "__main__":
    top, bottom, worst = fit()
    print("numerator", [float(c) for c in top])
    print("denominator", [float(c) for c in bottom])
    print("largest relative error", float(worst))
