"""Interval regression, against R, mpmath, and the Tobit and probit that it contains."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import HOURS, INLF, TERMS, close, extended_cases, matches_case, quietly, same_fit

import tobitkit as tk

LAWS = ["normal", "logistic", "t", "sinh_arcsinh"]
CUTS = np.array([-np.inf, -1, 0, 0.7, 1.5, 2.5, np.inf])


def banded(n=600, seed=0, errors=lambda rng, n: rng.normal(size=n), spread=0.0):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    y = 0.6 + 0.8 * x - 0.4 * z + np.exp(spread * x) * errors(rng, n)
    place = np.searchsorted(CUTS, y)
    return pd.DataFrame({"lo": CUTS[place - 1], "hi": CUTS[place], "x": x, "z": z})


def censored(mroz, limit=0):
    return mroz.assign(lo=mroz.hours.where(mroz.hours > limit), hi=mroz.hours.clip(limit))


@pytest.mark.parametrize("case", extended_cases("interval"))
def test_against_survreg(case):
    matches_case(case)


@pytest.mark.parametrize("scale", [None, "~ educ"])
@pytest.mark.parametrize("errors", LAWS)
def test_tobit_data_give_the_tobit(mroz, errors, scale):
    options = {"errors": errors, "scale": scale, "cluster": "age"}
    with quietly():
        fit, tobit = (
            tk.intreg(censored(mroz), f"lo + hi ~ {TERMS}", **options),
            tk.tobit(mroz, HOURS, **options),
        )
    same_fit(fit, tobit, 1e-6)
    close([fit.loglik, fit.loglik_null], [tobit.loglik, tobit.loglik_null], 1e-11)
    close(fit.residuals(), tobit.residuals(), 1e-5)
    close(fit.marginal_effects(), tobit.marginal_effects(kind="latent"), 1e-5, 1e-12)
    assert (fit.n_left, fit.n_right, fit.n_interval) == (325, 0, 0)


def test_tobit_data_give_the_tobits_tests_and_its_logarithm(mroz):
    for options in {"errors": "normal"}, {"transform": "log"}:
        fit = tk.intreg(censored(mroz, 100), f"lo + hi ~ {TERMS}", **options)
        tobit = tk.tobit(mroz.assign(hours=mroz.hours.clip(100)), HOURS, left=100, **options)
        same_fit(fit, tobit)
        close(fit.loglik, tobit.loglik, 1e-12)
        for name in "distribution", "heteroskedasticity", "reset":
            close(fit.test(name, reps=0).statistic, tobit.test(name, reps=0).statistic, 1e-6)


@pytest.mark.parametrize("options", [{}, {"scale": "~ educ"}, {"errors": "logistic"}], ids=str)
def test_probit_data_give_the_probit(mroz, options):
    probit = tk.probit(mroz, INLF, **options)
    fit = tk.intreg(mroz.assign(b=np.where(mroz.inlf, ">0", "<=0")), f"b ~ {TERMS}", **options)
    same_fit(fit, probit, 1e-6)
    close([fit.loglik, fit.loglik_null, fit.aic], [probit.loglik, probit.loglik_null, probit.aic])
    close(fit.test("reset", reps=0).statistic, probit.test("reset", reps=0).statistic, 1e-5)
    close(fit.predict(kind="probability"), probit.predict(), 1e-6)
    assert "taken as 1" in str(fit.summary())


def test_another_single_cut_moves_the_intercept(mroz, probit):
    fit = tk.intreg(mroz.assign(b=np.where(mroz.inlf, "500+", "<500")), f"b ~ {TERMS}")
    close(fit.params - 500 * (fit.params.index == "Intercept"), probit.params)


def exact_loglik(data, fit, errors):
    def tail(end, side):
        e = side * (fit.params["Intercept"] - mpmath.mpf(end)) / fit.sigma
        return mpmath.ncdf(e) if errors == "normal" else 1 / (1 + mpmath.exp(-e))

    with mpmath.workdps(60):
        rows = zip(data.lo, data.hi, data["count"], strict=True)
        masses = [
            (n, tail(lo, np.sign(hi) or 1) - tail(hi, np.sign(hi) or 1)) for lo, hi, n in rows
        ]
        return float(sum(n * mpmath.log(abs(mass)) for n, mass in masses))


@pytest.mark.parametrize("errors", ["normal", "logistic"])
@pytest.mark.parametrize("place", [0.0, -1.3, 6.0, -45.0, 45.0])
def test_a_narrow_or_distant_band_keeps_its_digits(errors, place):
    """The band's rows hold a good part of the likelihood, so its error would show."""
    for width in 1e-12, 1e-7, 3e-5, 1e-4, 9e-4, 2e-3, 5e-3, 0.03, 1.0:
        data = pd.DataFrame(
            {"lo": [-9.0, -0.5, 0.5, place], "hi": [-0.5, 0.5, 9.0, place + width]}
        ).assign(count=[3000, 4000, 3000, 1 if abs(place) > 9 else 200])
        fit = tk.intreg(data, "lo + hi ~ 1", freq_weights="count", errors=errors)
        close(fit.loglik, exact_loglik(data, fit, errors), 1e-14)


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("errors", LAWS)
def test_narrow_bands_tend_to_exact_values(mroz, errors, transform):
    data = mroz.assign(lo=mroz.faminc, hi=mroz.faminc + 2.0**-24)
    options = {"errors": errors, "transform": transform}
    fit, exact = (tk.intreg(data, f"{y} ~ educ + age", **options) for y in ("lo + hi", "lo"))
    same_fit(fit, exact, 1e-6)
    close(fit.loglik + 753 * 24 * np.log(2), exact.loglik, 1e-11)


def test_units_and_origin_change_nothing():
    data = banded()
    fit = tk.intreg(data, "lo + hi ~ x + z")
    for unit, origin in (1e-6, 0), (1e9, 0), (1, 1e6):
        moved = data.assign(lo=data.lo * unit + origin, hi=data.hi * unit + origin)
        other = tk.intreg(moved, "lo + hi ~ x + z")
        close(other.std_errors, fit.std_errors * unit)
        close(
            other.test("distribution", reps=0).statistic,
            fit.test("distribution", reps=0).statistic,
            1e-6,
        )


def test_a_logarithm_takes_zero_as_open():
    data = banded()
    fit = tk.intreg(
        data.assign(lo=np.exp(data.lo), hi=np.exp(data.hi)), "lo + hi ~ x", transform="log"
    )
    plain = tk.intreg(data, "lo + hi ~ x")
    same_fit(fit, plain)
    assert fit.n_left == plain.n_left > 0
    close(fit.predict(), np.exp(plain.predict() + plain.sigma**2 / 2))
    close(fit.predict(kind="median"), np.exp(plain.predict()))
    close(
        fit.test("distribution", reps=19, seed=1).draws,
        plain.test("distribution", reps=19, seed=1).draws,
        1e-4,
    )
    with pytest.raises(tk.DataError, match="no logarithm"):
        tk.intreg(data, "lo + hi ~ x", transform="log")


def test_residuals_are_the_errors_means_within_their_bands():
    data = banded()
    fit = tk.intreg(data, "lo + hi ~ x + z")
    ends = ((end - fit.predict()) / fit.sigma for end in (data.lo, data.hi))
    close(fit.residuals("standardized"), stats.truncnorm.mean(*ends), 1e-9)
    close(fit.residuals() @ data[["x", "z"]], [0, 0], atol=1e-8)


def test_the_residual_plot_follows_the_errors_law():
    def distance(data):
        points, shares = tk.intreg(data, "lo + hi ~ x + z").plot().lines[0].get_data()
        return np.abs(shares - stats.norm.cdf(points)).max()

    assert distance(banded(20_000)) < 0.03
    assert distance(banded(20_000, errors=lambda rng, n: rng.exponential(size=n))) > 0.08


def test_samples_with_no_maximum_are_refused():
    data = banded()
    with pytest.raises(tk.IdentificationError, match="nothing to explain"):
        tk.intreg(data.assign(lo=-np.inf, hi=data.x), "lo + hi ~ z")
    for half in 0.0, 0.5:
        with pytest.raises(tk.IdentificationError, match="Sigma runs to zero"):
            tk.intreg(data.assign(lo=data.x - half, hi=data.x + half), "lo + hi ~ x")
    top = data.assign(top=(data.hi == np.inf) & (data.z > 0))
    with pytest.raises(tk.SeparationError, match="top"):
        tk.intreg(top, "lo + hi ~ x + top")
    with quietly():
        fit = tk.intreg(top, "lo + hi ~ x + top", separation="drop")
    same_fit(fit, tk.intreg(data[~top.top], "lo + hi ~ x"))


def one_bid_each(n=800):
    rng = np.random.default_rng(1)
    x, bid = rng.normal(size=n), rng.choice([-1.0, 0.0, 1.0, 2.0], n)
    yes = 0.5 + x + rng.normal(size=n) > bid
    lo, hi = np.where(yes, bid, np.nan), np.where(yes, np.nan, bid)
    return pd.DataFrame({"x": x, "bid": bid, "yes": yes, "lo": lo, "hi": hi})


def test_one_bid_a_row_is_a_probit_on_the_bid():
    data = one_bid_each()
    fit, probit = tk.intreg(data, "lo + hi ~ x"), tk.probit(data, "yes ~ x + bid")
    close([fit.sigma, fit.loglik], [-1 / probit.params["bid"], probit.loglik])
    ours, theirs = (f.test("omitted", variables="I(x**2)", reps=19, seed=1) for f in (fit, probit))
    close(ours.statistic, theirs.statistic, 1e-6)
    assert len(ours.draws) == 19
    with pytest.raises(tk.IdentificationError, match="give its bound exactly"):
        tk.intreg(data, "lo + hi ~ x + bid")
    with pytest.raises(tk.IdentificationError, match="which end is the lower"):
        tk.intreg(data, "hi + lo ~ x")


def test_the_expected_form_sums_over_the_grid():
    """The score test of a further regressor, with its information summed here band by band."""
    data = banded()
    fit = tk.intreg(data, "lo + hi ~ x")
    ends = (CUTS.clip(-30, 30) - fit.predict().to_numpy()[:, None]) / fit.sigma
    chances, density = np.diff(stats.norm.cdf(ends)), stats.norm.pdf(ends)
    columns = np.column_stack([np.ones(len(data)), data.x, data.z])
    scores = np.dstack([np.diff(density)[:, :, None] * columns[:, None], np.diff(density * ends)])
    scores /= chances[:, :, None]
    total = scores[np.arange(len(data)), np.searchsorted(CUTS, data.lo)].sum(axis=0)
    information = np.einsum("ib,ibj,ibk->jk", chances, scores, scores)
    expected = total @ np.linalg.solve(information, total)
    close(fit.test("omitted", variables="z", reps=0).statistic, expected, 1e-6)


def test_without_a_grid_the_tests_are_robust_and_say_why():
    data = banded()
    data.loc[::2, "lo"] -= 0.3
    fit = tk.intreg(data, "lo + hi ~ x + z")
    test = fit.test("distribution")
    assert (test.method, test.pvalue_bootstrap) == ("robust", None)
    assert "share no grid" in " ".join(test.notes)
    assert "share no grid" in str(fit.diagnose().summary())
    with pytest.raises(tk.NotApplicableError, match="share no grid"):
        tk.designs.from_fit(fit)


def test_the_diagnosis_finds_a_variance_that_changes():
    diagnosis = tk.intreg(banded(1500, spread=0.3), "lo + hi ~ x + z").diagnose(reps=99, seed=1)
    assert diagnosis.remedies.index[0] == "scale"
    assert abs(diagnosis.best.params["scale.x"] - 0.3) < 0.1


def test_a_design_draws_the_same_bands():
    data = banded()
    data["band"] = pd.arrays.IntervalArray.from_arrays(data.lo, data.hi)
    for left in "lo + hi", "band":
        design = tk.designs.from_fit(tk.intreg(data, f"{left} ~ x + z"))
        study = tk.monte_carlo(design, "reset", "ml", reps=3, seed=2)
        drawn = design.sample(2, 1)
        fit = tk.intreg(drawn, design.formula)
        close(study.estimates.iloc[1], fit.params, 1e-6)
        assert set(drawn[design.formula.split()[0]]) == set(CUTS[:-1])
