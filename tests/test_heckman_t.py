"""The selection model with t errors, against a likelihood written with SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import close, quietly, same_fit

import tobitkit as tk


def drawn(n, df=4.0, rho=0.5, seed=0):
    rng = np.random.default_rng(seed)
    x, z, u, e = rng.normal(size=(4, n))
    spread = np.sqrt(df / rng.chisquare(df, n))
    d = 0.3 + 0.5 * x + z + u * spread > 0
    y = 1 + x + 2 * spread * (rho * u + np.sqrt(1 - rho**2) * e)
    return pd.DataFrame({"y": np.where(d, y, np.nan), "d": d, "x": x, "z": z})


def fitted(data, **options):
    return tk.heckman(data, "y ~ x", "d ~ x + z", method="ml", errors="t", **options)


def indices(p, rows):
    index = p["selection.Intercept"] + p["selection.x"] * rows["x"] + p["selection.z"] * rows["z"]
    return p["Intercept"] + p["x"] * rows["x"], index


def density_and_selected(p, y, rows):
    (mean, index), df, rho = indices(p, rows), p["df"], p["rho"]
    e = (y - mean) / p["sigma"]
    spread = np.sqrt((1 - rho**2) * (df + e**2) / (df + 1))
    return stats.t.pdf(e, df) / p["sigma"] * stats.t.cdf((index + rho * e) / spread, df + 1)


def test_the_fit_is_the_peak_of_its_likelihood():
    data = drawn(1000)
    fit = fitted(data)

    def loglik(p):
        left_out = stats.t.cdf(-indices(p, data)[1], p["df"])
        return np.log(np.where(data.d, density_and_selected(p, data.y, data), left_out)).sum()

    params = fit.params.drop("mills")
    close(fit.loglik, loglik(params), 1e-12)
    for step in 0.002 * np.linalg.cholesky(fit.cov.loc[params.index, params.index]).T:
        ends = [loglik(params + sign * step) for sign in (-1, 1)]
        assert abs(ends[1] - ends[0]) < 1e-7
        close(2 * fit.loglik - sum(ends), 0.002**2, 1e-3)
    close(fit.independence_test().statistic, fit.zvalues["rho"] ** 2)
    same_fit(fitted(data, start_rho=0.3), fit)
    assert "t errors" in str(fit.summary())


def test_predictions_and_their_errors():
    fit, row = fitted(drawn(1000)), {"x": 0.4, "z": -0.8}

    def expected(p):
        def moment(y):
            return y * density_and_selected(p, y, row)

        mean, index = indices(p, row)
        chance, total = stats.t.cdf(index, p["df"]), integrate.quad(moment, -np.inf, np.inf)[0]
        mills = (total / chance - mean) / (p["rho"] * p["sigma"])
        kinds = "latent", "median", "probability", "observed", "selected", "mills"
        return pd.Series([mean, mean, chance, total, total / chance, mills], kinds)

    params = fit.params.drop("mills")
    steps = 1e-3 * np.linalg.cholesky(fit.cov.loc[params.index, params.index]).T
    slopes = pd.DataFrame((expected(params + s) - expected(params - s)) / 2e-3 for s in steps)
    for kind, value in expected(params).items():
        found = fit.predict(pd.DataFrame([row]), kind=kind, interval=True).iloc[0]
        close(found.estimate, value, 1e-7)
        close(found.std_error, np.linalg.norm(slopes[kind]), 1e-3)


def test_weights_and_clusters():
    data = drawn(400).assign(w=np.arange(400) % 3 + 1, g=np.arange(400) // 4)
    repeated = data.loc[data.index.repeat(data.w)].reset_index(drop=True)
    same_fit(fitted(data, weights="w", cluster="g"), fitted(repeated, cluster="g"), 1e-6)


@pytest.mark.parametrize("df", [0.8, 5])
def test_a_design_draws_from_the_fit(df):
    fit = fitted(drawn(10_000, df, -0.6))
    assert abs(fit.params["df"] - df) < 3.5 * fit.std_errors["df"]
    again = fitted(tk.designs.from_fit(fit).sample(seed=1))
    assert 0.3 < (np.abs(again.params - fit.params) / again.std_errors).max() < 3.5


def test_an_infinite_df_gives_the_normal_fit():
    data = drawn(500, 1e6).assign(y=lambda data: data.y.clip(data.x - 2, data.x + 5))
    with pytest.warns(tk.EstimationWarning, match="df runs to infinity"):
        fit = fitted(data)
    with quietly():
        normal = tk.heckman(data, "y ~ x", "d ~ x + z", method="ml")
    assert fit.params["df"] == np.inf
    close(fit.params.drop("df"), normal.params, 0)


def test_t_errors_need_maximum_likelihood():
    with pytest.raises(tk.OptionError, match='method="ml"'):
        tk.heckman(drawn(100), "y ~ x", "d ~ x + z", errors="t")
    with pytest.raises(tk.OptionError, match="errors"):
        tk.heckman(drawn(100), "y ~ x", "d ~ x + z", method="ml", errors="logistic")


def test_the_diagnosis_finds_t_errors():
    normal = tk.heckman(drawn(1000, 3), "y ~ x", "d ~ x + z", method="ml")
    diagnosis = normal.diagnose(reps=199, seed=0)
    assert diagnosis.remedies.index[0] == "t"
    assert diagnosis.best is diagnosis.fits["t"]
