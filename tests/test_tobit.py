"""The Tobit and probit fits: published figures, properties and the result object."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import HOURS, MODELS, REGRESSORS, WEIGHTED, close, quietly, same_fit, simulated

import tobitkit as tk


def tobit_loglik(params, x, y, left, right):
    mean, sigma = x @ params[:-1], params[-1]
    rows = np.where(
        y <= left, stats.norm.logcdf(left, mean, sigma), stats.norm.logpdf(y, mean, sigma)
    )
    return np.where(y >= right, stats.norm.logsf(right, mean, sigma), rows)


def test_stata_summary(tobit):
    text = tobit.summary()
    for expected in (
        "-3819.0946",
        "271.59",
        "80.64561",
        "1122.022",
        "Left-censored at 0",
        "325",
        "428",
        "0.0343",
    ):
        assert expected in text
    assert len(next(line for line in text.splitlines() if line.startswith("sigma")).split()) == 5
    assert np.isnan(tobit.pvalues["sigma"])
    assert repr(tobit) == text
    assert "<table" in tobit._repr_html_()


def test_members(tobit):
    assert list(tobit.params.index) == ["Intercept", *REGRESSORS, "sigma"]
    close([tobit.aic, tobit.bic], -2 * tobit.loglik + 9 * np.array([2, np.log(753)]))
    close(tobit.pvalues[:-1], 2 * stats.norm.sf(np.abs(tobit.zvalues[:-1])), 1e-12)
    close(
        tobit.conf_int(0.9).loc["educ"],
        stats.norm.interval(0.9, tobit.params["educ"], tobit.std_errors["educ"]),
    )
    assert list(tobit.tidy()) == ["estimate", "std_error", "zvalue", "pvalue", "lower", "upper"]
    assert not any(hasattr(tobit, name) for name in ("bse", "rho", "weights", "objective"))


def test_limits_by_row_against_finite_differences():
    data = simulated()
    data["low"], data["high"] = (
        np.where(data.index % 2, 0.0, 0.5),
        np.where(data.index % 3, 2.5, np.inf),
    )
    data["y"] = data.y.clip(data.low, data.high)
    fit = tk.tobit(data, "y ~ x + z", left="low", right="high")
    x, params, steps = (
        np.column_stack([np.ones(400), data.x, data.z]),
        fit.params.to_numpy(),
        1e-4 * np.eye(4),
    )

    def scores(at):
        rows = [
            [tobit_loglik(at + sign * step, x, data.y, data.low, data.high) for step in steps]
            for sign in (1, -1)
        ]
        return (np.array(rows[0]) - rows[1]) / 2e-4

    close(tobit_loglik(params, x, data.y, data.low, data.high).sum(), fit.loglik, 1e-12)
    close(scores(params).sum(axis=1), np.zeros(4), atol=1e-4)
    information = [
        (scores(params - step) - scores(params + step)).sum(axis=1) / 2e-4 for step in steps
    ]
    close(np.linalg.inv(information), fit.cov, 1e-4, 1e-8)
    opg = tk.tobit(data, "y ~ x + z", left="low", right="high", cov_type="opg")
    close(np.linalg.inv(scores(params) @ scores(params).T), opg.cov, 1e-4, 1e-8)


@given(
    st.integers(0, 1000),
    st.floats(-8, 8),
    st.floats(-8, 8),
    st.floats(-1e3, 1e3),
    st.sampled_from([1, -1]),
)
def test_units_and_mirroring(seed, x_power, y_power, shift, sign):
    data, x_unit, y_unit = simulated(150, seed), 10**x_power, 10**y_power
    plain = tk.tobit(data, "y ~ x + z")
    limit = sign * y_unit * shift
    moved = data.assign(x=data.x * x_unit, y=sign * y_unit * data.y + limit)
    fit = tk.tobit(
        moved, "y ~ x + z", **({"left": limit} if sign > 0 else {"left": None, "right": limit})
    )
    units = y_unit * np.array([sign / x_unit, sign, 1])
    close(fit.params[1:], plain.params[1:] * units)
    close(fit.std_errors[1:], plain.std_errors[1:] * np.abs(units))
    for name, method in [
        ("normality", "opg"),
        ("normality", "ad"),
        ("reset", None),
        ("heteroskedasticity", "hessian"),
        ("ruud", "opg"),
        ("nelson", None),
        ("deaton_irish", None),
    ]:
        close(*(f.test(name, method=method, reps=0).statistic for f in (fit, plain)), 1e-6, 1e-8)


def test_probit_against_statsmodels(mroz, probit):
    peer = sm.Probit(mroz.inlf, sm.add_constant(mroz[REGRESSORS])).fit(disp=0, tol=1e-12)
    close(probit.params, peer.params)
    close(probit.residuals(), peer.resid_generalized, 1e-6)
    close(
        probit.wald_test("educ = 0, age = 2 * exper").statistic,
        peer.wald_test("educ = 0, age = 2 * exper", scalar=True).statistic,
    )


@pytest.mark.parametrize("model", WEIGHTED)
@pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}, {"cluster": "age"}])
def test_frequency_weights_are_repeated_rows(model, options):
    data = simulated().assign(count=lambda d: d.index % 4)
    weighted = MODELS[model](data, "x", freq_weights="count", **options)
    repeated = MODELS[model](data.loc[data.index.repeat(data["count"])], "x", **options)
    same_fit(weighted, repeated)
    assert weighted.nobs == repeated.nobs


@pytest.mark.parametrize("model", WEIGHTED)
def test_sampling_weights_are_clustered_repeats_in_any_unit(model):
    data = simulated().assign(count=lambda d: 1 + d.index % 3, row=lambda d: d.index)
    repeated = MODELS[model](data.loc[data.index.repeat(data["count"])], "x", cluster="row")
    for unit in 1, 1e-9:
        fit = MODELS[model](data, "x", weights=data["count"] * unit)
        same_fit(fit, repeated)
        assert fit.cov_type == "robust"


def test_small_sample_factors(mroz):
    for options, factor in ({"cov_type": "robust"}, 753 / 752), ({"cluster": "age"}, 31 / 30):
        close(
            tk.tobit(mroz, HOURS, **options).cov,
            factor * tk.tobit(mroz, HOURS, small_sample=False, **options).cov,
        )


@pytest.mark.parametrize("model", MODELS)
def test_threads_change_no_digit(model):
    data = simulated(9000 if model != "clad" else 1500)
    one, many = (MODELS[model](data, "x + age", threads=threads) for threads in (1, 3))
    assert one.tidy().equals(many.tidy())


@pytest.mark.parametrize("model", MODELS)
def test_a_fit_is_immutable_and_picklable(model):
    data = simulated()
    fit = MODELS[model](data, "x + C(group) + center(age)")
    before = fit.summary(), fit.predict(), fit.residuals()
    with pytest.raises(AttributeError):
        fit.params = None
    params = fit.params
    params.iloc[0] = data.loc[0, "x"] = 99
    for other in fit, pickle.loads(pickle.dumps(fit)):
        assert other.summary() == before[0]
        pd.testing.assert_series_equal(other.predict(), before[1])
        pd.testing.assert_series_equal(other.residuals(), before[2])


def test_generalized_residuals_solve_the_normal_equations(mroz, tobit):
    residuals, latent = tobit.residuals(), tobit.predict(kind="latent")
    close(mroz[REGRESSORS].T @ residuals, np.zeros(7), atol=1e-4)
    close(residuals[mroz.hours > 0], (mroz.hours - latent)[mroz.hours > 0])
    close(tobit.residuals("standardized") * tobit.sigma, residuals)
    close(tobit.residuals("response"), mroz.hours - tobit.predict())


def test_wald_and_likelihood_ratio_tests(mroz, tobit):
    close(tobit.wald_test("educ = 0").statistic, tobit.zvalues["educ"] ** 2)
    assert tobit.wald_test("educ = age = 0").statistic == pytest.approx(
        tobit.wald_test(["-educ", "age = 0e0"]).statistic
    )
    assert tobit.wald_test("educ = 0, 2 * educ = 0").df == 1
    factor = tk.tobit(mroz, "hours ~ C(city) * educ")
    close(
        factor.wald_test("C(city)[T.1]:educ = 0").statistic,
        factor.zvalues["C(city)[T.1]:educ"] ** 2,
    )
    constant = tk.tobit(mroz, "hours ~ 1")
    result = tk.lr_test(constant, tobit)
    assert (round(result.statistic, 2), result.df) == (271.59, 7)
    for restrictions, match in (
        ("edu = 0", "educ"),
        ("educ * age = 0", "linear"),
        ("educ = 1, educ = 2", "contradict"),
    ):
        with pytest.raises(tk.FormulaError, match=match):
            tobit.wald_test(restrictions)
    wrong = [
        (tobit, constant),
        (factor, tobit),
        (tk.tobit(mroz[:700], "hours ~ 1"), tobit),
        (constant, tk.tobit(mroz, HOURS, cluster="age")),
    ]
    for pair in wrong:
        with pytest.raises(tk.NotApplicableError):
            tk.lr_test(*pair)


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "hc3"},
        {"cov_type": "cluster"},
        {"cluster": "age", "cov_type": "oim"},
        {"weights": "age", "cov_type": "opg"},
        {"weights": "age", "freq_weights": "age"},
        {"threads": 0},
        {"threads": 1.5},
        {"small_sample": "no"},
        {"left": np.nan},
        {"left": True},
    ],
)
def test_options_are_honoured_or_refused(mroz, options):
    with pytest.raises(tk.OptionError):
        tk.tobit(mroz, HOURS, **options)


def test_datasets():
    assert (tk.datasets.load("mroz").shape, tk.datasets.load("affairs").shape) == (
        (753, 22),
        (601, 19),
    )
    assert "Fair" in tk.datasets.describe("affairs")
    with pytest.raises(tk.OptionError, match="mroz"):
        tk.datasets.load("Mroz")


def test_a_wide_factor_equals_its_dummies():
    data = simulated(3000).assign(cell=lambda d: d.index % 60)
    dummies = pd.get_dummies(data.cell, prefix="c", drop_first=True, dtype=float)
    with quietly():
        wide, plain = (
            tk.tobit(data, "y ~ x + C(cell)"),
            tk.tobit(data.join(dummies), "y ~ x + " + " + ".join(dummies)),
        )
    same_fit(wide, plain)
    close(wide.predict(interval=True), plain.predict(interval=True))


@pytest.mark.parametrize("model", [tk.tobit, tk.probit])
def test_the_order_of_many_rows_does_not_matter(model):
    # Past 50,000 rows the start comes from a sixteenth of them, which sorting makes a poor sample.
    data = simulated(60_000).assign(rare=lambda frame: frame.index % 5000 == 450)
    formula = f"{'y' if model is tk.tobit else 'd'} ~ x + z + rare"
    fit = model(data, formula)
    for key in "y", "x", "rare":
        same_fit(model(data.sort_values(key), formula), fit, 1e-8)
