"""The error laws and the logarithm: against R, mpmath, and likelihoods written with SciPy."""

import json
import os
import pickle
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import HOURS, close, quietly, same_fit

import tobitkit as tk
from tobitkit import _core

EXTERNAL = os.environ.get("TOBITKIT_REFERENCE")
CASES = json.loads((Path(EXTERNAL) / "extended" / "laws.json").read_text()) if EXTERNAL else []
SHAPES = {"normal": {}, "logistic": {}, "t": {"df": 4}, "sinh_arcsinh": {"skew": 0.3, "tail": 0.8}}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reference_values(case):
    data = pd.read_csv(Path(EXTERNAL) / "data" / f"{case['data']}.csv")
    with quietly():
        fit = getattr(tk, case["function"])(data, *case["args"], **case["kwargs"])
    for member in "params", "std_errors":
        close(getattr(fit, member)[list(case[member])], list(case[member].values()), case["rtol"])
    close(fit.loglik, case["loglik"], 1e-9)


def exact_log_tail(errors, x, side, df=None, skew=None, tail=None):
    if errors == "sinh_arcsinh":
        x = mpmath.sinh(tail * mpmath.asinh(x) - skew)
    size = abs(mpmath.mpf(x))
    if errors == "t":
        thin = mpmath.betainc(df / 2, 0.5, 0, df / (df + size**2), regularized=True) / 2
    else:
        thin = 1 / (1 + mpmath.exp(size)) if errors == "logistic" else mpmath.ncdf(-size)
    return mpmath.log(thin) if side * x > 0 else mpmath.log1p(-thin)


@pytest.mark.parametrize(
    ("errors", "shapes"),
    [
        *SHAPES.items(),
        *(("t", {"df": df}) for df in (0.2, 1.17, 11.5, 26, 300, 10_000)),
        ("sinh_arcsinh", {"skew": -1.5, "tail": 0.25}),
        ("sinh_arcsinh", {"skew": 0.8, "tail": 2.5}),
    ],
)
@pytest.mark.parametrize("side", [-1, 1])
def test_tails_to_forty_units_out(errors, shapes, side):
    cuts = np.array([0.01, 0.3, 0.7, 1.1, 1.6, 2, 2.3, 2.49, 2.6, 4, 9, 20, 40])
    cuts = np.concatenate([-cuts, cuts])
    inputs = {"left" if side > 0 else "right": cuts} | {k: float(v) for k, v in shapes.items()}
    values, slopes = _core.respond("log_between", len(cuts), inputs, {"errors": errors})
    with mpmath.workdps(40):
        exact, step = {k: mpmath.mpf(v) for k, v in shapes.items()}, mpmath.mpf(10) ** -15
        expected = [exact_log_tail(errors, x, side, **exact) for x in cuts]
        close(values, expected, 1e-12, 1e-15)
        for name, value in exact.items():
            moved = [exact_log_tail(errors, x, side, **exact | {name: value + step}) for x in cuts]
            close(slopes[name], (np.array(moved) - expected) / step, 1e-8, 1e-15)


class SinhArcsinh:
    def __init__(self, skew, tail):
        self.skew, self.tail = skew, tail

    def cdf(self, e):
        return stats.norm.cdf(np.sinh(self.tail * np.arcsinh(e) - self.skew))

    def logpdf(self, e):
        angle = self.tail * np.arcsinh(e) - self.skew
        stretch = self.tail * np.cosh(angle) / np.hypot(1, e)
        return stats.norm.logpdf(np.sinh(angle)) + np.log(stretch)

    def ppf(self, chance):
        return np.sinh((np.arcsinh(stats.norm.ppf(chance)) + self.skew) / self.tail)


def law_of(errors, params):
    laws = {"normal": stats.norm, "logistic": stats.logistic, "t": stats.t}
    return laws.get(errors, SinhArcsinh)(*(params[name] for name in SHAPES[errors]))


def drawn(errors, log, n=1500):
    """y lies between 1 and 12, and d says where it is above 1."""
    rng = np.random.default_rng(5)
    x, z = rng.normal(size=(2, n))
    e = np.exp(0.2 * z) * law_of(errors, SHAPES[errors]).ppf(rng.uniform(size=n))
    y = np.exp(1 + 0.5 * x + 0.4 * e) if log else 4 + 2.5 * x + 1.6 * e
    data = pd.DataFrame({"y": y.clip(1, 12), "free": y.clip(1), "d": y > 1, "x": x, "z": z})
    return data.assign(w=rng.integers(1, 4, n), g=np.arange(n) // 5)


class Oracle:
    """The outcome's law on some rows, written out in its own units."""

    def __init__(self, errors, log, params, rows):
        self.law, self.log = law_of(errors, params), log
        self.mean = params["Intercept"] + params["x"] * np.asarray(rows["x"])
        self.sigma = np.exp(params.get("scale.Intercept", 0) + params["scale.z"] * rows["z"])

    def error(self, y):
        return ((np.log(y) if self.log else y) - self.mean) / self.sigma

    def cdf(self, y):
        return self.law.cdf(self.error(y))

    def logpdf(self, y):
        return self.law.logpdf(self.error(y)) - np.log(self.sigma * (y if self.log else 1))

    def quantile(self, chance):
        latent = self.mean + self.sigma * self.law.ppf(chance)
        return np.exp(latent) if self.log else latent

    def partial_mean(self, low, high):
        """Over ranks, which leaves the library's formulas and its variable of integration aside."""
        low, high = max(low, 1e-17), min(high, 1 - 1e-16)
        # The tanh-sinh rule, which the oldest SciPy that we admit lacks.
        steps = np.arange(-100, 101) / 32
        share, rest = (1 / (1 + np.exp(sign * np.pi * np.sinh(steps))) for sign in (-1, 1))
        values = self.quantile(np.clip(low * rest + high * share, low, high))
        return (high - low) * np.pi / 32 * (np.cosh(steps) * share * rest) @ values


def loglik(model, errors, log, params, data):
    y, at = data.y, Oracle(errors, log, params, data)
    if model == "probit":
        return np.log(np.where(data.d, 1 - at.cdf(0), at.cdf(0))).sum()
    if model == "tobit":
        ends = np.where(y <= 1, at.cdf(1), 1 - at.cdf(12))
        return at.logpdf(y)[(y > 1) & (y < 12)].sum() + np.log(ends[(y <= 1) | (y >= 12)]).sum()
    if model == "truncreg":
        return (at.logpdf(y) - np.log(at.cdf(12) - at.cdf(1)))[(y > 1) & (y < 12)].sum()
    index = params["selection.Intercept"] + params["selection.x"] * data.x
    y = data.free.where(data.d, 2)
    amounts = at.logpdf(y - 1) if log else at.logpdf(y) - np.log(1 - at.cdf(1))
    return stats.norm.logcdf(np.where(data.d, index, -index)).sum() + amounts[data.d].sum()


def fitted(model, errors, log, data, **options):
    options |= {"errors": errors, "scale": "~ z"}
    if model == "probit":
        return tk.probit(data, "d ~ x", **options)
    if model == "two_part":
        amount = "lognormal" if log else "truncated"
        return tk.two_part(data, "free ~ x", left=1, outcome=amount, **options)
    transform = "log" if log else None
    return getattr(tk, model)(data, "y ~ x", left=1, right=12, transform=transform, **options)


COMBINATIONS = [
    (model, errors, log)
    for model in ("tobit", "truncreg", "two_part", "probit")
    for errors in SHAPES
    for log in (False, True)[: 1 + (model != "probit")]
]


@pytest.mark.parametrize(("model", "errors", "log"), COMBINATIONS)
def test_a_fit_is_the_peak_of_its_likelihood(model, errors, log):
    data = drawn(errors, log)
    with quietly():
        fit = fitted(model, errors, log, data)
    if np.isinf(fit.params.get("df", 0)):
        errors = "normal"
    params = fit.params[np.isfinite(fit.params)]
    close(fit.loglik, loglik(model, errors, log, params, data), 1e-11)
    # A step of h standard errors, in any direction, costs h^2 / 2.
    root = np.linalg.cholesky(fit.cov.loc[params.index, params.index])
    for step in 0.002 * root.T:
        ends = [loglik(model, errors, log, params + sign * step, data) for sign in (-1, 1)]
        assert abs(ends[1] - ends[0]) < 1e-7
        close(2 * fit.loglik - sum(ends), 0.002**2, 1e-3)
    assert fit.summary() is not None


def expected_predictions(model, errors, log, params, row):
    at = Oracle(errors, log, params, row)
    if model == "probit":
        return {"probability": 1 - at.cdf(0)}
    if model == "two_part":
        chance = stats.norm.cdf(params["selection.Intercept"] + params["selection.x"] * row["x"])
        low = 0 if log else at.cdf(1)
        median = at.quantile(1 - (1 - low) * 0.5 / chance) + log if chance > 0.5 else 1
        values = {"probability": chance} | ({"median": median} if log or errors != "normal" else {})
        if not (log and errors == "t"):
            amount = at.partial_mean(low, 1) / (1 - low) + log
            values |= {"uncensored": amount, "observed": 1 + chance * (amount - 1)}
        return values
    low, high = at.cdf(1), at.cdf(12)
    inside = at.partial_mean(low, high)
    values = {"probability": high - low, "uncensored": inside / (high - low)}
    if not (log and errors == "t"):
        values["latent"] = at.partial_mean(0, 1)
    if model == "truncreg":
        return values | {"median": at.quantile((low + high) / 2)}
    observed = low + inside + 12 * (1 - high)
    return values | {"observed": observed, "median": np.clip(at.quantile(0.5), 1, 12)}


@pytest.mark.parametrize(("model", "errors", "log"), COMBINATIONS)
def test_predictions_and_their_errors(model, errors, log):
    with quietly():
        fit = fitted(model, errors, log, drawn(errors, log))
    if np.isinf(fit.params.get("df", 0)):
        errors = "normal"
    params, row = fit.params[np.isfinite(fit.params)], {"x": -0.4, "z": -0.7}
    steps = 1e-4 * np.linalg.cholesky(fit.cov.loc[params.index, params.index]).T
    ahead, behind = (
        pd.DataFrame(expected_predictions(model, errors, log, params + s, row) for s in signed)
        for signed in (steps, -steps)
    )
    for kind, value in expected_predictions(model, errors, log, params, row).items():
        found = fit.predict(pd.DataFrame([row]), kind=kind, interval=True).iloc[0]
        close(found.estimate, value, 1e-7)
        close(found.std_error, np.linalg.norm(ahead[kind] - behind[kind]) / 2e-4, 1e-3)


@pytest.mark.parametrize("errors", ["logistic", "t", "sinh_arcsinh"])
@pytest.mark.parametrize("log", [False, True])
def test_effects_are_slopes_of_predictions(errors, log):
    data = drawn(errors, log, 400)
    fit = fitted("tobit", errors, log, data)
    effects = fit.marginal_effects().estimate
    for name in "x", "z":
        ends = [fit.predict(data.assign(**{name: data[name] + h})).mean() for h in (-1e-4, 1e-4)]
        close(effects[name], (ends[1] - ends[0]) / 2e-4, 1e-6)


@pytest.mark.parametrize(
    ("errors", "shapes", "log", "sigma"),
    [
        ("logistic", {}, True, 0.98),
        ("sinh_arcsinh", {"skew": -0.5, "tail": 0.6}, True, 0.7),
        ("sinh_arcsinh", {"skew": 2.0, "tail": 0.2}, False, 1.0),
        ("sinh_arcsinh", {"skew": 1.0, "tail": 3.0}, False, 1.0),
    ],
)
def test_means_in_awkward_laws(errors, shapes, log, sigma):
    options = {"errors": errors, "transform": "log" if log else None}
    (found,), _ = _core.respond("latent", 1, {"scale": np.log(sigma), **shapes}, options)

    def integrand(z):
        e = mpmath.sinh((mpmath.asinh(z) + shapes["skew"]) / shapes["tail"])
        return (mpmath.exp(sigma * e) if log else e) * mpmath.npdf(z)

    if errors == "logistic":
        close(found, np.pi * sigma / np.sin(np.pi * sigma), 1e-11)
    else:
        close(found, mpmath.quad(integrand, [-12, -4, -1, 0, 1, 4, 12, 30]), 1e-11)


@pytest.mark.parametrize("model", ["tobit", "truncreg", "two_part"])
def test_weights_and_clusters_combine_with_the_rest(model):
    data = drawn("sinh_arcsinh", True, 600)
    repeated = data.loc[data.index.repeat(data.w)].reset_index(drop=True)
    same_fit(
        fitted(model, "sinh_arcsinh", True, data, weights="w", cluster="g"),
        fitted(model, "sinh_arcsinh", True, repeated, cluster="g"),
        1e-6,
    )


@pytest.mark.parametrize(
    ("model", "errors", "log"),
    [
        ("tobit", "t", True),
        ("truncreg", "logistic", False),
        ("truncreg", "t", True),
        ("two_part", "sinh_arcsinh", False),
        ("two_part", "normal", True),
        ("probit", "logistic", False),
    ],
)
def test_a_design_draws_from_the_fit(model, errors, log):
    fit = fitted(model, errors, log, drawn(errors, log, 20_000))
    again = fitted(model, errors, log, tk.designs.from_fit(fit).sample(seed=1))
    assert 0.3 < (np.abs(again.params - fit.params) / again.std_errors).max() < 3.5


@pytest.mark.parametrize("errors", ["logistic", "t", "sinh_arcsinh"])
def test_residuals_are_centred_expected_errors(errors):
    data = drawn(errors, True)
    fit = fitted("tobit", errors, True, data)
    residuals = fit.residuals("standardized")
    for label in (data.y == 1).idxmax(), data.y.between(2, 3).idxmax():
        at, y = Oracle(errors, True, fit.params, data.loc[label]), data.y[label]
        below, mean = (integrate.quad(at.law.ppf, 0, top)[0] / top for top in (at.cdf(1), 1))
        close(residuals[label], (below if y == 1 else at.error(y)) - mean, 1e-6)
    pytest.importorskip("matplotlib")
    law, grid = law_of(errors, fit.params), fit.plot("residuals").lines[-1]
    close(grid.get_ydata(), law.cdf(grid.get_xdata()), 1e-9, 1e-15)


def test_an_infinite_df_gives_the_normal_fit_and_says_so():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    data = pd.DataFrame({"x": x, "y": np.maximum(1 + x + rng.uniform(-2, 2, 500), 0)})
    with pytest.warns(tk.EstimationWarning, match="df runs to infinity"):
        fit = tk.tobit(data, "y ~ x", errors="t")
    normal, fit = tk.tobit(data, "y ~ x"), pickle.loads(pickle.dumps(fit))
    assert fit.params["df"] == np.inf
    assert np.isnan(fit.std_errors["df"])
    assert fit.loglik == normal.loglik
    assert "df runs to infinity" in str(fit.summary())
    assert "inf" in str(tk.compare([normal, fit]))
    close(fit.params.drop("df"), normal.params, 0)
    close(fit.marginal_effects(), normal.marginal_effects(), 1e-12)
    close(fit.residuals(), normal.residuals(), 0)
    close(fit.wald_test("x = 1").statistic, normal.wald_test("x = 1").statistic)
    close(tk.designs.from_fit(fit).sample(seed=1).y, tk.designs.from_fit(normal).sample(seed=1).y)
    with pytest.raises(tk.NotApplicableError):
        fit.wald_test("df = 5")


def test_a_mean_that_does_not_exist_is_refused():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    wild = pd.DataFrame({"x": x, "y": np.maximum(x + rng.standard_t(0.7, 2000), 0)})
    wide = pd.DataFrame({"x": x, "y": np.maximum(np.exp(x + 1.5 * rng.logistic(size=2000)), 1)})
    for fit in (
        tk.tobit(wild, "y ~ x", errors="t"),
        tk.tobit(wide, "y ~ x", left=1, errors="t", transform="log"),
        tk.tobit(wide, "y ~ x", left=1, errors="logistic", transform="log"),
        tk.two_part(wide, "y ~ x", left=1, errors="t", outcome="lognormal"),
    ):
        for method in fit.predict, fit.marginal_effects:
            with pytest.raises(tk.NotApplicableError, match=r"no mean.*median"):
                method()
        assert fit.marginal_effects(kind="median").estimate["x"] > 0
        assert "median" in fit.plot("curves").get_title()


@pytest.mark.parametrize("model", ["truncreg", "two_part"])
def test_residuals_of_a_truncated_logarithm(model):
    data = drawn("t", True)
    fit, label = fitted(model, "t", True, data), data.y.between(2, 3).idxmax()
    at, y = Oracle("t", True, fit.params, data.loc[label]), data.y[label]
    expected = at.error(y - 1)
    if model == "truncreg":
        expected = at.error(y) - at.law.expect(lb=at.error(1), ub=at.error(12), conditional=True)
    close(fit.residuals()[label], expected * at.sigma)


def test_zeros_and_the_logarithm(mroz):
    with pytest.raises(tk.DataError, match=r"325 rows.*lognormal"):
        tk.tobit(mroz, HOURS, transform="log")
    with quietly():
        fit = tk.tobit(mroz, HOURS, left=10, transform="log")
    logs = mroz.assign(hours=np.log(mroz.hours.clip(10)))
    same_fit(fit, tk.tobit(logs, HOURS, left=np.log(10)))


def test_options_are_checked(mroz):
    with pytest.raises(tk.OptionError, match="Did you mean 'logistic'"):
        tk.tobit(mroz, HOURS, errors="logistics")
    with pytest.raises(tk.OptionError, match="transform"):
        tk.truncreg(mroz, HOURS, transform="sqrt")
    with pytest.raises(tk.SeparationError):
        tk.probit(mroz, "inlf ~ I(hours > 900)", errors="logistic")


def test_which_laws_a_likelihood_ratio_compares(mroz):
    normal, logistic, t, skewed = (tk.tobit(mroz, HOURS, errors=errors) for errors in SHAPES)
    assert tk.lr_test(normal, skewed).df == 2
    for other in logistic, t:
        with pytest.raises(tk.NotApplicableError):
            tk.lr_test(normal, other)


@pytest.mark.parametrize("seed", range(8))
def test_wild_outcomes_do_not_lead_a_truncated_fit_astray(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=1000)
    data = pd.DataFrame({"x": x, "y": 0.4 + x + rng.standard_t(0.5, 1000)})
    fit = tk.truncreg(data, "y ~ x", errors="t")
    assert (np.abs(fit.params - [0.4, 1, 1, 0.5]) < 4 * fit.std_errors).all()


def test_a_law_that_reaches_far_beyond_the_data_is_warned_of(mroz):
    with pytest.warns(tk.EstimationWarning, match="far beyond the data"):
        tk.two_part(mroz, HOURS, errors="sinh_arcsinh")
