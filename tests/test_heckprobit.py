"""The probit with selection, against R, mpmath and SciPy."""

from itertools import pairwise

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, extended_cases, matches_case, quietly, same_fit

import tobitkit as tk
from tobitkit import _core

FORMULAS = "y ~ x + w", "s ~ x + z"


def selected(n=1000, rho=0.5, seed=0, square=0.0):
    rng = np.random.default_rng(seed)
    x, w, z, u, e = rng.normal(size=(5, n))
    s = 0.3 + 0.5 * x + 0.9 * z + u > 0
    y = 0.6 * x - 0.5 * w + square * (w**2 - 1) + rho * u + np.sqrt(1 - rho**2) * e > 0
    return pd.DataFrame({"y": np.where(s, y, np.nan), "s": s, "x": x, "w": w, "z": z})


@pytest.fixture(scope="module")
def fit():
    return tk.heckprobit(selected(), *FORMULAS)


@pytest.mark.parametrize("case", extended_cases("heckprobit"))
def test_against_sample_selection(case):
    matches_case(case)


def exact_log_corner(h, k, rho):
    """Plackett's integral of the density from rho = -1, in atanh rho, where it is log-concave."""
    h, k, end = mpmath.mpf(h), mpmath.mpf(k), mpmath.atanh(rho)
    a, b = (h + k) ** 2 / 8, (h - k) ** 2 / 8

    def height(w):
        square = mpmath.exp(2 * w)
        return -a / square - b * square + w - mpmath.log1p(square)

    grid = np.linspace(float(end) - 60, float(end), 60_001)
    rough = -float(a) * np.exp(-2 * grid) - float(b) * np.exp(2 * grid) - np.logaddexp(grid, -grid)
    peak = end if rough.argmax() == len(grid) - 1 else mpmath.mpf(grid[rough.argmax()])
    top, cuts = height(peak), {peak}
    for side in -1, 1:
        w, step = peak, 0.2 / (1 + abs(mpmath.diff(height, peak)) + mpmath.sqrt(abs(top)))
        while height(w) > top - 35 and (side < 0 or w < end):
            w, step = min(w + side * step, end), min(2 * step, 1)
            cuts.add(w)
    cuts, rule = sorted(cuts), list(zip(*np.polynomial.legendre.leggauss(14), strict=True))
    area = sum(
        (q - p) / 2 * weight * mpmath.exp(height((p + q + (q - p) * node) / 2) - top)
        for p, q in pairwise(cuts)
        for node, weight in rule
    )
    band = mpmath.ncdf(min(h, k)) - mpmath.ncdf(-max(h, k)) if h + k > 0 else 0
    return mpmath.log(band + area * mpmath.exp(top - a - b) / mpmath.pi)


@pytest.mark.parametrize("size", [0.1, 0.7, 0.72, 0.99, 1 - 1e-6, 1 - 1e-14])
@pytest.mark.parametrize("sign", [-1, 1])
def test_the_bivariate_normal_has_ten_digits_however_small(sign, size):
    rho, root = sign * size, np.sqrt((1 - size) * (1 + size))
    points = [(0.3, 1.2), (-2.0, -2.9), (-3.5, 6.0), (-12.0, -25.0), (-60.0, 2.0)]
    # Along the ridge, where a correlation near 1 leaves a sliver.
    points += [(h, rho * h + z * root) for h, z in [(0.01, 0.2), (-1.5, -4), (-7, 0.5), (-30, 3)]]
    h, k = np.array(points).T.copy()
    found, slopes = _core.respond(
        "log_both", len(h), {"outcome": h, "selection": k, "rho": rho}, {}
    )
    with mpmath.workdps(35):
        for row, point in enumerate(points):
            log, a, b, r = exact_log_corner(*point, rho), *map(mpmath.mpf, (*point, rho))
            # Past the range of a double, the logarithm itself is held to its last digits.
            slack = 1e-10 * max(1, -float(log) / 7e3)
            assert abs(found[row] - log) < slack, point
            edge = mpmath.npdf(a) * mpmath.ncdf((b - r * a) / mpmath.sqrt(1 - r * r))
            if log > -7e3:
                close(slopes["outcome"][row], edge / mpmath.exp(log), 1e-10, 1e-40)


def chances(data, params):
    """Of a 1 and selection, of a 0 and selection, and of no selection."""
    h = params[0] + params[1] * data.x + params[2] * data.w
    k = params[3] + params[4] * data.x + params[5] * data.z
    nodes, weights = np.polynomial.legendre.leggauss(30)
    r = params[6] * (nodes[:, None] + 1) / 2
    h, k = h.to_numpy(), k.to_numpy()
    density = np.exp((2 * r * h * k - h * h - k * k) / (2 - 2 * r * r)) / np.sqrt(1 - r * r)
    both = stats.norm.cdf(h) * stats.norm.cdf(k) + params[6] * weights @ density / (4 * np.pi)
    return np.array([both, stats.norm.cdf(k) - both, stats.norm.cdf(-k)])


def test_the_likelihood_predictions_and_their_errors(fit):
    data, params = selected(), fit.params.to_numpy()
    which = np.where(data.s, data.y == 0, 2)
    both, _, unselected = at_fit = chances(data, params)
    close(fit.loglik, np.log(at_fit[which, data.index]).sum(), 1e-12)
    close(fit.predict(), stats.norm.cdf(fit.predict(kind="latent")))
    close(fit.predict(kind="observed"), both)
    close(fit.predict(kind="selection"), 1 - unselected)

    def given_selection(params):
        one, zero, _ = chances(data, params)
        return one / (one + zero)

    steps = 1e-5 * np.eye(7)
    slopes = (
        np.array([given_selection(params + s) - given_selection(params - s) for s in steps]) / 2e-5
    )
    found = fit.predict(kind="selected", interval=True)
    close(found.estimate, given_selection(params))
    close(found.std_error, np.sqrt(np.einsum("ji,jk,ki->i", slopes, fit.cov, slopes)), 1e-5)
    assert found.lower.min() >= 0 and found.upper.max() <= 1


def test_a_score_test_sums_over_the_three_outcomes(fit):
    data, params = selected(), fit.params.to_numpy()

    def logs(step):
        # The last step puts z into the outcome's equation, by way of w.
        return np.log(chances(data.assign(w=data.w + step[7] * data.z), params + step[:7]))

    scores = np.array([logs(step) - logs(-step) for step in 1e-5 * np.eye(8)]) / 2e-5
    total = scores[:, np.where(data.s, data.y == 0, 2), data.index].sum(axis=1)
    information = np.einsum("oi,joi,koi->jk", chances(data, params), scores, scores)
    expected = total @ np.linalg.solve(information, total)
    close(fit.test("omitted", variables="z", reps=0).statistic, expected, 1e-5)


def test_residuals_are_the_errors_means(fit):
    data, residuals = selected(), fit.residuals()
    assert residuals.isna().equals(~data.s)
    rng = np.random.default_rng(0)
    u, e = rng.normal(size=(2, 400_000))
    e = fit.rho * u + np.sqrt(1 - fit.rho**2) * e
    for row in data.index[data.s][:6]:
        seen = stats.norm.ppf(fit.predict(kind="selection")[row]) + u > 0
        alike = e[seen & ((fit.predict(kind="latent")[row] + e > 0) == data.y[row])]
        assert abs(residuals[row] - alike.mean()) < 4 * stats.sem(alike)


def test_rho_zero_is_two_probits(fit):
    data = selected()
    apart = sum(tk.probit(data, formula).loglik for formula in FORMULAS)
    close(fit.independence_test().statistic, 2 * (fit.loglik - apart))


def test_every_way_to_code_the_outcome(fit):
    data = selected()
    for y in data.y.map({0: "no", 1: "yes"}), data.y.astype("boolean"), data.y.fillna(9):
        same_fit(tk.heckprobit(data.assign(y=y, w=data.w.where(data.s)), *FORMULAS), fit)
    same_fit(
        tk.heckprobit(data.assign(y=data.y.map({0: "no", 1: "yes"})), FORMULAS[0], "~ x + z"), fit
    )
    flipped = tk.heckprobit(data.assign(y=1 - data.y), *FORMULAS)
    close(flipped.params, fit.params * [-1, -1, -1, 1, 1, 1, -1])
    with pytest.raises(tk.DataError, match="two levels"):
        tk.heckprobit(data.assign(y=data.w), "y ~ x", FORMULAS[1])
    with pytest.raises(tk.IdentificationError, match="same in all"):
        tk.heckprobit(data.assign(y=data.s), *FORMULAS)


def test_the_search_finds_the_highest_peak_and_flags_a_boundary():
    at_boundary = 0
    for seed in range(12):
        data = selected(120, 0.8, seed)
        with quietly():
            fit = tk.heckprobit(data, *FORMULAS)
            climbs = [tk.heckprobit(data, *FORMULAS, start_rho=r) for r in (-0.5, 0, 0.9)]
        assert fit.loglik == fit.peaks.loglik.max() > max(c.loglik for c in climbs) - 1e-6
        assert fit.at_boundary == (abs(fit.rho) == 1) == fit.std_errors.isna().all()
        assert fit.predict(kind="selected").between(0, 1).all()
        if fit.at_boundary:
            at_boundary += 1
            assert "highest at the boundary" in str(fit.summary())
            with pytest.raises(tk.NotApplicableError, match="boundary"):
                fit.test("reset")
    assert 0 < at_boundary < 12


def test_what_cannot_identify_rho():
    data = selected().assign(d=lambda frame: frame.x > 0)
    with pytest.warns(tk.EstimationWarning, match="no exclusion restriction"):
        tk.heckprobit(data, "y ~ x + w + z", "s ~ x + z")
    for terms in "1", "d":
        with pytest.raises(tk.IdentificationError, match="same for every rho"):
            tk.heckprobit(data, f"y ~ {terms}", f"s ~ {terms}")


def test_separation_in_either_equation():
    data = selected()
    data["rare"] = (data.w > 1.5) & (data.y != 1)
    with pytest.raises(tk.SeparationError, match=r"rare.* predicts 'y'"):
        tk.heckprobit(data, "y ~ x + rare", FORMULAS[1])
    with pytest.raises(tk.SeparationError, match="predicts selection"):
        tk.heckprobit(data, FORMULAS[0], "s ~ z + I(s & (x > 1))")
    with quietly():
        fit = tk.heckprobit(data, "y ~ x + rare", "s ~ z + rare", separation="drop")
        lopsided = tk.heckprobit(data, "y ~ x + rare", "s ~ z", separation="drop")
    same_fit(fit, tk.heckprobit(data[~data.rare], "y ~ x", "s ~ z"))
    assert "biases" in str(lopsided.summary()) and "biases" not in str(fit.summary())


def test_a_row_far_on_the_wrong_side_is_not_clipped():
    data = selected().assign(count=1000)
    data.loc[0, ["y", "s", "w", "count"]] = [1.0, True, 100.0, 1]
    fit = tk.heckprobit(data, *FORMULAS, freq_weights="count")
    assert fit.predict(kind="latent")[0] < -40 and fit.residuals()[0] > 40
    assert np.isfinite(fit.std_errors).all()


def test_the_diagnosis_finds_a_square():
    diagnosis = tk.heckprobit(selected(2000, square=0.3), *FORMULAS).diagnose(reps=199, seed=1)
    assert diagnosis.pvalue < 0.05
    assert abs(diagnosis.fits["squares"].params["I(w ** 2)"] - 0.3) < 0.1


def test_a_design_redraws_both_equations(fit):
    design = tk.designs.from_fit(fit)
    study = tk.monte_carlo(design, "selection.reset", "ml", reps=2, seed=3)
    again = tk.heckprobit(design.sample(3, 1), design.formula, design.selection)
    close(study.estimates.iloc[1], again.params, 1e-6)


def test_heckman_points_here():
    for y in selected().y, selected().y + 1:
        with pytest.warns(tk.EstimationWarning, match=r"tk\.heckprobit"):
            tk.heckman(selected().assign(y=y), *FORMULAS)
    with pytest.raises(tk.DataError, match=r"tk\.heckprobit"):
        tk.heckman(selected().assign(y=lambda d: d.y.map({0: "no", 1: "yes"})), *FORMULAS)
