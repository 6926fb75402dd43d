"""The selection model."""

import contextlib

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats
from support import INLF, WAGE, close, quietly, same_fit

import tobitkit as tk


def test_pfaffermayr_on_mroz(mroz, heckman):
    for fit in heckman, tk.heckman(mroz, WAGE, INLF, method="ml"):
        found = [
            fit.test("normality", method=method, reps=0).statistic
            for method in ("pseudo_score", None)
        ]
        close(found, [299.82165, 299.82129], 3e-8)


def test_summary_and_the_test_of_rho(mroz, heckman):
    ml = tk.heckman(mroz, WAGE, INLF, method="ml")
    assert list(ml.params.index[-4:]) == ["selection.kidsge6", "sigma", "rho", "mills"]
    apart = tk.probit(mroz, INLF).loglik + tk.tobit(mroz, WAGE, left=None).loglik
    close(ml.independence_test().statistic, 2 * (ml.loglik - apart), 1e-6)
    close(heckman.independence_test().statistic, heckman.zvalues["mills"] ** 2)
    assert "Test of rho = 0: LR chi2(1) = 0.03" in ml.summary()
    assert ml.aic == pytest.approx(2 * 14 - 2 * ml.loglik)
    assert not hasattr(heckman, "loglik")
    with pytest.raises(tk.NotApplicableError, match="likelihood"):
        tk.heckman(mroz, WAGE, INLF, cov_type="opg")


def highest_profile(x, z, y, selected):
    """The best of 41 values of rho, by a general optimiser."""

    def loss(params, rho):
        index, r = (
            z @ params[x.shape[1] : -1],
            (y - x @ params[: x.shape[1]])[selected] / np.exp(params[-1]),
        )
        seen = (
            stats.norm.logpdf(r)
            - params[-1]
            + stats.norm.logcdf((index[selected] + rho * r) / np.sqrt(1 - rho**2))
        )
        return -seen.sum() - stats.norm.logcdf(-index[~selected]).sum()

    best = -np.inf
    for sign in 1, -1:
        params = np.zeros(x.shape[1] + z.shape[1] + 1)
        for rho in sign * np.tanh(np.linspace(0, 3.5, 12)):
            found = optimize.minimize(loss, params, rho)
            params, best = found.x, max(best, -found.fun)
    return best


@pytest.mark.parametrize("seed", range(4))
def test_the_search_is_no_worse_than_a_general_optimiser(seed):
    data = tk.designs.pfaffermayr(80, rho=0.6, dgp=3, experiment=2).sample(seed)
    with quietly():
        fit = tk.heckman(data, "y ~ x2", "selected ~ x2", method="ml")
    x = sm.add_constant(data.x2).to_numpy()
    assert (
        fit.loglik > highest_profile(x, x, data.y.to_numpy(), data.selected.to_numpy() == 1) - 1e-6
    )


def test_the_higher_of_two_modes_is_found(mroz):
    # Greene's textbook wage equation, whose published estimate (rho = -0.13) is the lower peak.
    data = mroz.assign(kids=mroz.kidslt6 + mroz.kidsge6 > 0)
    fit = tk.heckman(
        data,
        "wage ~ exper + expersq + educ + city",
        "inlf ~ age + I(age**2) + faminc + kids + educ",
        method="ml",
    )
    assert fit.rho > 0.99
    assert "lower peak too, of -1581.25" in fit.summary()


def highest_on_a_grid_of_rho(data):
    """By a general optimiser, on a grid other than ours."""
    on = data.selected.to_numpy() == 1
    x, z = (sm.add_constant(data[names]).to_numpy() for names in (["x1", "x2"], ["x2", "x1"]))

    def loss(theta, angle):
        r, index = (data.y.to_numpy()[on] - x[on] @ theta[:3]) / np.exp(theta[3]), z @ theta[4:]
        seen = special.log_ndtr(index[on] * np.cosh(angle) + r * np.sinh(angle)) - r**2 / 2
        seen -= theta[3] + np.log(2 * np.pi) / 2
        return -seen.sum() - special.log_ndtr(-index[~on]).sum()

    angles = np.linspace(-4.5, 4.5, 14)
    return -min(optimize.minimize(loss, np.zeros(7), (angle,)).fun for angle in angles)


def test_small_samples_with_nearly_level_profiles_reach_the_maximum():
    design = tk.designs.pfaffermayr(40, rho=0.6, experiment=2)
    for replication in range(100):
        data = design.sample(0, replication)
        with quietly(), contextlib.suppress(tk.SeparationError):
            fit = tk.heckman(data, design.formula, "selected ~ x2 + x1", method="ml")
            assert replication >= 4 or fit.loglik > highest_on_a_grid_of_rho(data) - 1e-6


def test_a_boundary_solution_is_reported_as_one():
    rng = np.random.default_rng(0)
    x, z, u = rng.normal(size=(3, 200))
    data = {"x": x, "z": z, "d": z + u > 0, "y": x + u}
    with pytest.warns(tk.EstimationWarning, match="boundary"):
        fit = tk.heckman(data, "y ~ x", "d ~ z", method="ml")
    assert (fit.rho, fit.at_boundary) == (1, True)
    assert fit.std_errors.isna().all()
    assert "boundary" in fit.summary()
    with pytest.raises(tk.NotApplicableError, match="no standard errors"):
        fit.wald_test("x = 0")


def test_a_two_step_rho_out_of_range():
    design = tk.designs.pfaffermayr(300, rho=0.99, experiment=2)
    first = int(
        (
            tk.monte_carlo(design, estimators="twostep", reps=20, seed=0).estimates[
                "twostep", "rho"
            ]
            > 1
        ).idxmax()
    )
    with pytest.warns(tk.EstimationWarning, match="outside"):
        fit = tk.heckman(design.sample(0, first), design.formula, design.selection)
    assert fit.rho > 1
    assert (fit.std_errors > 0).all()
    result = fit.test("normality")
    assert (result.reps, result.pvalue) == (0, result.pvalue_asymptotic)
    assert "no correlation" in result.notes[0]
    with pytest.raises(tk.OptionError, match="no parametric bootstrap"):
        fit.test("normality", reps=999)


def test_unselected_rows_need_no_outcome_and_no_regressors(mroz, heckman):
    same_fit(
        tk.heckman(mroz.fillna({"wage": 0}), WAGE.replace("lwage", "np.log(wage)"), INLF),
        heckman,
        1e-5,
    )
    same_fit(tk.heckman(mroz.fillna({"lwage": -np.inf}), WAGE, INLF), heckman)
    data = mroz.assign(schooling=mroz.educ.where(mroz.inlf == 1))
    fit = tk.heckman(data, WAGE.replace("educ", "schooling"), INLF)
    same_fit(fit, heckman)
    assert (fit.nobs, fit.n_selected, fit.dropped) == (753, 428, 0)
    assert "not known on every unselected row" in " ".join(fit.diagnose().summary().split())
    assert fit.predict().count() == 428
    data.loc[0, "lwage"] = np.nan
    assert tk.heckman(data, WAGE, INLF).dropped.reasons == {"missing lwage": 1}


def test_warnings_for_doubtful_models(mroz):
    with pytest.warns(tk.EstimationWarning, match="no exclusion restriction"):
        fit = tk.heckman(mroz, WAGE, "inlf ~ educ + exper + expersq")
    assert "exclusion restriction is weak" in fit.diagnose(reps=0).reading
    with pytest.warns(tk.EstimationWarning, match="0 or 1"):
        tk.heckman(mroz, "city ~ educ", INLF)
    with pytest.raises(tk.IdentificationError, match="Mills ratio is collinear"):
        tk.heckman(mroz, "lwage ~ city", "inlf ~ city")


def test_diagnosis(mroz, heckman, probit):
    diagnosis = heckman.diagnose(reps=99, seed=0)
    close(diagnosis.tests["selection.reset"].draws, probit.test("reset", reps=99, seed=0).draws)
    workers = mroz.inlf == 1
    regression = sm.OLS(
        heckman.predict(kind="mills")[workers],
        sm.add_constant(mroz[workers][["educ", "exper", "expersq"]]),
    )
    close(diagnosis.mills_r_squared, regression.fit().rsquared)


# Rejection rates at 5% from an independent NumPy implementation, with its number of replications.
@pytest.mark.parametrize(
    ("n", "rho", "expected", "theirs"),
    [
        (1000, 0.4, [0.049, 0.045], 1500),
        (1000, 0.8, [0.093, 0.050], 1500),
        (1000, 0.95, [0.140, 0.045], 1500),
        (10_000, 0.8, [0.084, 0.044], 500),
        (10_000, 0.95, [0.112, 0.034], 500),
    ],
)
def test_sizes(n, rho, expected, theirs):
    tests = [tk.Test("normality", method=method) for method in ("pseudo_score", "gmm")]
    study = tk.monte_carlo(
        tk.designs.pfaffermayr(n, rho=rho, experiment=2), tests, reps=2 * theirs, seed=0
    )
    rates = study.rejection_rates([0.05])[0.05].to_numpy()
    assert (np.abs(rates - expected) < 3 * np.sqrt(rates * (1 - rates) * 1.5 / theirs)).all()


def test_coverage_of_robust_two_step_intervals():
    design, reps = tk.designs.pfaffermayr(1000, rho=0.6), 600
    covered = 0
    for i in range(reps):
        ends = tk.heckman(
            design.sample(0, i), design.formula, design.selection, cov_type="robust"
        ).conf_int()
        covered += (ends.lower < design.truth) & (design.truth < ends.upper)
    close(covered / reps, np.full(9, 0.95), 0, 3.3 * np.sqrt(0.05 * 0.95 / reps))


def test_classical_standard_errors_of_sigma_and_rho_match_their_spread():
    accuracy = tk.monte_carlo(
        tk.designs.pfaffermayr(2000, rho=0.6), estimators="twostep", reps=2000, seed=0
    ).accuracy()
    close(accuracy.mean_std_error, accuracy.sd, 0.06)


def test_a_mistaken_level_of_selection_is_named(mroz):
    data = mroz.assign(state=mroz.inlf.map({1: "employed", 0: "unemployed"}))
    with pytest.raises(tk.IdentificationError, match="is unemployed"):
        tk.heckman(data, WAGE, "state ~ educ + kidslt6")


def test_a_study_counts_the_fits_that_have_no_interval():
    study = tk.monte_carlo(tk.designs.pfaffermayr(200, rho=0.99), estimators="ml", reps=30, seed=0)
    at_boundary = (study.estimates["ml", "rho"].abs() == 1).sum()
    assert study.accuracy().without_interval["ml", "x1"] == at_boundary > 0
    assert f"leaves out {at_boundary} replications" in study.summary()
