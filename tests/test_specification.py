"""Specification tests, the bootstrap and diagnose()."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.diagnostic import het_breuschpagan
from support import HOURS, INLF, REGRESSORS, close, quietly, simulated

import tobitkit as tk

FORMS = ["expected", "opg", "hessian", "hessian_exp", "ad"]


def test_drukker_on_mroz(mroz, tobit):
    result = tk.tobcm(mroz, HOURS, reps=19_999, seed=0)
    close(result.statistic, 5.6269503, 1e-7)
    # R's own 10,000 draws gave 0.1308 and 9.66; these are three standard errors of the difference.
    assert result.pvalue == pytest.approx(0.131, abs=0.012)
    assert result.critical_values[0.05] == pytest.approx(9.7, abs=0.8)
    assert result.pvalue == (1 + (result.draws >= result.statistic).sum()) / 20_000
    assert result.critical_values[0.05] == np.sort(result.draws)[-1000]
    assert (result.df, result.failed, result.fit.nobs) == (2, 0, 753)
    assert np.array_equal(
        result.draws[:99], tobit.test("normality", method="opg", reps=99, seed=0).draws
    )
    for words in "the errors are normal", "Asymptotic p-value", "Bootstrap p-value", "Not rejected":
        assert words in repr(result)


def test_the_figures_for_mroz(tobit, probit):
    close(
        [fit.test("normality", reps=0).statistic for fit in (tobit, probit)], [4.5579603, 3.4650961]
    )
    expected = [
        [19.066467, 22.378211, 26.395199, 19.968636, 19.406137],
        [8.863341, 10.213875, -0.003700, 8.195235, 9.979116],
    ]
    found = [
        [fit.test("heteroskedasticity", method=form, reps=0).statistic for form in FORMS]
        for fit in (tobit, probit)
    ]
    close(found, expected, 0, 1e-6)
    negative = probit.test("heteroskedasticity", method="hessian", reps=19, seed=0)
    assert negative.pvalue_asymptotic is None
    assert negative.pvalue == negative.pvalue_bootstrap


def test_without_censoring_these_are_the_classical_tests(mroz):
    workers = mroz[mroz.hours > 0]
    x = sm.add_constant(workers[REGRESSORS])
    ols = sm.OLS(workers.hours.to_numpy(), x.to_numpy()).fit()
    with quietly():
        fits = [tk.tobit(workers, HOURS, left=left) for left in (None, -1e6)]
    for fit in fits:
        close(
            fit.test("normality", reps=0).statistic, stats.jarque_bera(ols.resid).statistic, 1e-10
        )
        close(
            fit.test("heteroskedasticity", reps=0).statistic,
            het_breuschpagan(ols.resid, x.to_numpy(), robust=False)[0],
            1e-10,
        )
        wider = sm.OLS(workers.hours.to_numpy(), x.assign(city=workers.city).to_numpy()).fit()
        close(
            fit.test("omitted", variables="city", reps=0).statistic,
            wider.compare_lm_test(ols)[0],
            1e-9,
        )


@pytest.mark.parametrize("method", ["expected", "opg"])
def test_a_probits_reset_is_its_normality_test(probit, method):
    close(
        *(probit.test(name, method=method, reps=0).statistic for name in ("reset", "normality")),
        1e-9,
    )


def test_expected_products_at_two_limits_by_row_against_quadrature():
    data = simulated(60).assign(
        low=lambda d: 0.3 * (d.index % 3), high=lambda d: 2 + 0.5 * (d.index % 2)
    )
    data["y"] = data.y.clip(data.low, data.high)
    fit = tk.tobit(data, "y ~ x", left="low", right="high")
    nodes, weights = np.polynomial.legendre.leggauss(80)

    def integrals(a, b):
        r = a + (b - a) * (nodes + 1) / 2
        return r, weights * (b - a) / 2 * stats.norm.pdf(r)

    def moments(r, x):
        return np.array([r, r * x, r**2 - 1, r**3, r**4 - 3])

    total, variance = np.zeros(5), np.zeros((5, 5))
    for row, mean in zip(data.itertuples(), fit.predict(kind="latent"), strict=True):
        a, r, b = ((value - mean) / fit.sigma for value in (row.low, row.y, row.high))
        tails = [
            (moments(points, row.x) @ mass / mass.sum(), mass.sum())
            for points, mass in (integrals(-12, a), integrals(b, 12))
        ]
        points, mass = integrals(a, b)
        variance += (moments(points, row.x) * mass) @ moments(points, row.x).T + sum(
            p * np.outer(m, m) for m, p in tails
        )
        total += tails[0][0] if r <= a else tails[1][0] if r >= b else moments(r, row.x)
    close(fit.test("normality", reps=0).statistic, total @ np.linalg.solve(variance, total), 1e-8)


@pytest.mark.parametrize("model", ["tobit", "probit"])
def test_draws_equal_cold_fits_of_the_same_samples(mroz, model):
    fit = tk.tobit(mroz, HOURS) if model == "tobit" else tk.probit(mroz, INLF)
    for name, method in [("normality", "opg"), ("heteroskedasticity", "expected")] + [
        ("ruud", "expected")
    ] * (model == "tobit"):
        draws = fit.test(name, method=method, reps=300, seed=5).draws
        cold = tk.monte_carlo(
            tk.designs.from_fit(fit), tk.Test(name, method=method), reps=300, seed=5
        )
        close(draws, cold.statistics.iloc[:, 0], *((1e-6, 1e-7) if name == "ruud" else (1e-3, 0)))


def test_a_seed_fixes_the_draws_at_any_thread_count(tobit, probit, heckman):
    for fit in tobit, probit, heckman:
        first = fit.test("normality", reps=200, threads=1)
        assert np.array_equal(
            first.draws, fit.test("normality", reps=200, seed=first.seed, threads=5).draws
        )
        assert np.array_equal(
            first.draws,
            pickle.loads(pickle.dumps(first))
            .fit.test("normality", reps=200, seed=first.seed)
            .draws,
        )
        assert not np.array_equal(
            first.draws, fit.test("normality", reps=200, seed=first.seed + 1).draws
        )


def test_collinear_moments_lower_the_degrees_of_freedom(mroz, tobit):
    result = tobit.test("omitted", variables="city + educ + I(2 * city)", reps=0)
    assert result.df == 1
    assert "'educ', 'I(2 * city)'" in " ".join(result.notes)
    dummies = tk.probit(mroz.assign(young=mroz.age < 40), "inlf ~ city + young")
    assert dummies.test("heteroskedasticity", reps=0).df == 1
    with pytest.raises(tk.NotApplicableError, match="collinear"):
        tk.probit(mroz, "inlf ~ city").test("normality")


def test_a_test_that_does_not_apply_says_why(mroz, tobit, probit, heckman):
    with quietly():
        two_limits = tk.tobit(mroz, HOURS, right=3000)
    for fit, name, words in [
        (probit, "ruud", "probit"),
        (two_limits, "nelson", "two limits"),
        (heckman, "reset", "Heckman"),
        (tk.two_part(mroz, HOURS), "normality", "two_part"),
    ]:
        with pytest.raises(tk.NotApplicableError, match=words):
            fit.test(name)
    assert "two limits" in two_limits.diagnose(reps=0).skipped["ruud"]
    for name, options in [
        ("normal", {}),
        ("omitted", {}),
        ("reset", {"variables": "age"}),
        ("ruud", {"method": "ad"}),
        ("symmetry", {"reps": 999}),
        ("reset", {"reps": -1}),
        ("reset", {"reps": 10**9}),
        ("reset", {"seed": -1}),
    ]:
        with pytest.raises(tk.OptionError):
            tobit.test(name, **options)
    assert tobit.test("symmetry").reps == 0


@pytest.mark.parametrize("model", ["tobit", "probit"])
def test_tests_hold_their_size_under_a_scale_equation(model):
    rng = np.random.default_rng(1)  # not the stream of the regressors
    data = simulated(4000)
    data["y"] = np.maximum(0.5 + data.x + np.exp(0.4 * data.z) * rng.normal(size=4000), 0)
    fit = (
        tk.tobit(data, "y ~ x + z", scale="~ z")
        if model == "tobit"
        else tk.probit(data, "I(y > 0) ~ x + z", scale="~ z")
    )
    for method in "expected", "ad":
        result = fit.test("skewness", method=method, reps=300, seed=0)
        assert stats.kstest(result.draws, stats.chi2(1).cdf).pvalue > 0.001


def test_diagnosis_of_mroz(tobit):
    diagnosis = tobit.diagnose(seed=0)
    table = diagnosis.table
    assert table.pvalue["normality"] > 0.05
    assert (table.pvalue[["ruud", "lin_schmidt"]] < 0.01).all()
    assert list(table.index[table.reference == "asymptotic"]) == ["symmetry", "hausman"]
    assert table.pvalue.min() < diagnosis.pvalue < 0.02
    for words in (
        "normality itself passes",
        "does not follow the equation",
        "robust standard errors",
        "tk.two_part",
    ):
        assert words in diagnosis.reading
    close(diagnosis.tests["nelson"].draws, tobit.test("nelson", seed=0).draws, 1e-10)


def test_the_batterys_pvalue_is_that_of_the_smallest_pvalue(probit):
    diagnosis = probit.diagnose(reps=199, seed=0)
    pooled = np.array([[test.statistic, *test.draws] for test in diagnosis.tests.values()])
    smallest = (stats.rankdata(-pooled, "max", axis=1) / 200).min(axis=0)
    assert diagnosis.pvalue == (smallest <= smallest[0]).mean()


def test_the_battery_makes_no_more_false_alarms_than_one_test():
    design = tk.designs.drukker(150)
    pvalues = np.array(
        [
            tk.tobit(design.sample(1, i), design.formula).diagnose(reps=199, seed=i).pvalue
            for i in range(200)
        ]
    )
    assert 0.1 - 0.064 < (pvalues <= 0.1).mean() < 0.1 + 0.064


def test_a_battery_with_too_few_draws_does_not_pass_the_model(tobit):
    assert tobit.diagnose(reps=19, seed=0).reading.startswith("No conclusion")


def test_a_restriction_names_a_term_as_it_was_typed(mroz):
    fit = tk.tobit(mroz, "hours ~ exper + I(exper**2)")
    close(fit.wald_test("I(exper**2) = 0").statistic, fit.zvalues.iloc[2] ** 2)
