"""The quick ways to a bootstrap give the answers of the plain one."""

import numpy as np
import pandas as pd
import pytest
from support import HOURS, INLF, close, quietly

import tobitkit as tk

SCALE = "~ educ + age"


def cold_statistics(fit, test, reps, seed):
    """Those of the bootstrap's own samples, each fitted from scratch in double precision."""
    with quietly():
        study = tk.monte_carlo(tk.designs.from_fit(fit), test, reps=reps, seed=seed)
    return study.statistics.iloc[:, 0].dropna().to_numpy()


def assert_as_in_double_precision(fit, name, method=None, reps=160):
    with quietly():
        result = fit.test(name, method=method, reps=reps, seed=2)
    cold = cold_statistics(fit, tk.Test(name, method=method), reps, 2)
    close(result.draws, cold, 1e-3)
    # Rounding decides an exact tie in double precision too.
    untied = abs(cold / result.statistic - 1) > 1e-7
    assert np.array_equal(
        (result.draws >= result.statistic)[untied], (cold >= result.statistic)[untied]
    )


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (tk.tobit, HOURS, {"scale": SCALE}),
        (tk.tobit, HOURS, {"right": 2500}),
        (tk.tobit, HOURS, {"cluster": "age"}),
        (tk.tobit, HOURS, {"cluster": "age", "weights": "huseduc"}),
        (tk.probit, INLF, {"scale": "~ educ"}),
        (tk.probit, "inlf ~ age + city + kidsge6 + huseduc", {}),
        (tk.probit, "inlf ~ 0 + age + educ", {}),
    ],
)
def test_rounded_draws_keep_three_digits_and_the_pvalue(mroz, model, formula, options):
    with quietly():
        fit = model(mroz, formula, **options)
    for name, method in ("normality", "opg"), ("kurtosis", None), ("heteroskedasticity", None):
        assert_as_in_double_precision(fit, name, method)


@pytest.mark.parametrize("case", ["few uncensored", "rare dummy", "flat probit"])
def test_draws_that_fail_or_lose_rank_do_so_as_in_double_precision(case):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=60), "level": np.arange(60) % 4})
    data["rare"], latent = data.index < 4, data.x + rng.normal(size=60)
    with quietly():
        fit = {
            "few uncensored": lambda: tk.tobit(
                data.assign(y=latent.clip(latent.nlargest(5).min())),
                "y ~ x",
                left=latent.nlargest(5).min(),
            ),
            "rare dummy": lambda: tk.probit(
                data.assign(y=latent > latent[:4].median()), "y ~ x + rare"
            ),
            "flat probit": lambda: tk.probit(
                data.assign(y=data.index.isin([0, 5, 7, 14, 19])), "y ~ level"
            ),
        }[case]()
    assert_as_in_double_precision(fit, "normality", reps=320)


def test_equal_rows_do_not_add_up_their_rounding():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 4, 30_000)
    data = pd.DataFrame({"x": x, "y": np.maximum(0.8 * x - 1.5 + rng.normal(size=len(x)), 0)})
    assert_as_in_double_precision(tk.tobit(data, "y ~ x"), "normality", "opg", reps=32)


def test_a_draw_that_ties_with_the_statistic_is_done_in_double_precision():
    """With few possible samples, many draws equal the statistic but for rounding."""
    data = pd.DataFrame({"x": np.repeat([-1.0, 0, 1, 2], 12)})
    data["y"] = np.tile(np.arange(12), 4) < np.repeat([3, 4, 8, 9], 12)
    fit = tk.probit(data, "y ~ x")
    with quietly():
        result = fit.test("normality", reps=4000, seed=0)
    gaps = abs(result.draws / result.statistic - 1)
    assert (gaps < 1e-5).sum() >= 3
    assert gaps[gaps < 1e-5].max() < 3e-8


def test_warp_speed_estimates_the_rates_of_the_full_bootstrap():
    test = tk.Test("normality", method="opg")
    for errors in "normal", "chi2_5":
        design = tk.designs.drukker(100, errors=errors)
        full = tk.monte_carlo(design, test, reps=400, bootstrap=99, seed=0)
        warp = tk.monte_carlo(design, test, reps=2000, bootstrap="warp", seed=1)
        spread = np.hypot(full.simulation_errors(), warp.simulation_errors())
        assert (abs(full.rejection_rates() - warp.rejection_rates()) < 3 * spread).all(axis=None)
    assert warp.bootstrap == "warp"
    assert "warp-speed bootstrap" in repr(warp)


def test_warp_speed_pools_the_first_draw_of_each_replication():
    design, tests = tk.designs.drukker(80), ["normality", "deaton_irish"]
    warp, single = (
        tk.monte_carlo(design, tests, "ml", reps=300, bootstrap=draws, seed=4)
        for draws in ("warp", 1)
    )
    pd.testing.assert_frame_equal(warp.statistics, single.statistics)
    pd.testing.assert_frame_equal(warp.std_errors, single.std_errors)
    for name in tests:
        # A signed statistic counts by its size.
        assert warp.pvalues[name][
            warp.statistics[name].abs().sort_values().index
        ].is_monotonic_decreasing
    alone = [
        tk.monte_carlo(design, tests, reps=1, bootstrap=draws, seed=seed).pvalues.to_numpy()
        for draws in ("warp", 1)
        for seed in range(8)
    ]
    assert np.array_equal(alone[:8], alone[8:])
    # Under the null, the pooled critical value about doubles a rate's variance.
    rate = warp.rejection_rates(0.3)
    ratio = warp.simulation_errors(0.3) ** 2 / (rate * (1 - rate) / 300)
    assert ((ratio > 1.3) & (ratio < 3)).all(axis=None)


def test_warp_speed_is_refused_where_a_bootstrap_is():
    design = tk.designs.drukker(80)
    with pytest.raises(tk.OptionError, match="warp"):
        tk.monte_carlo(design, bootstrap="wrap")
    with pytest.raises(tk.OptionError, match="no parametric bootstrap"):
        tk.monte_carlo(design, "symmetry", bootstrap="warp")
    with pytest.raises(tk.OptionError, match="nothing to bootstrap"):
        tk.monte_carlo(design, [], "ml", bootstrap="warp")
