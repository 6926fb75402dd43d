"""Predictions, marginal effects and the models that answer a rejection."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import HOURS, INLF, MODELS, REGRESSORS, close, quietly, same_fit, simulated

import tobitkit as tk

CENSORED = ["observed", "latent", "uncensored", "probability"]
KINDS = dict.fromkeys(MODELS, CENSORED) | {
    **dict.fromkeys(["probit", "hetprobit", "ivprobit", "panel_probit"], ("probability", "latent")),
    **dict.fromkeys(
        ["twostep", "heckman_ml"], ("latent", "selected", "observed", "probability", "mills")
    ),
    **dict.fromkeys(["clad", "scls", "intreg"], ("latent", "median")),
    "heckprobit": ("probability", "selected", "selection", "observed", "latent"),
}


def with_params(fit, params):
    return tk.Fit(dataclasses.replace(fit._estimation, params=params))


def delta_method(fit, quantity):
    params, steps = fit.params.to_numpy(), np.diag(1e-3 * fit.std_errors)
    slopes = np.array(
        [
            (quantity(with_params(fit, params + s)) - quantity(with_params(fit, params - s)))
            / (2 * s.max())
            for s in steps
        ]
    )
    return np.sqrt(np.einsum("ia,ij,ja->a", slopes, fit.cov, slopes))


def test_statas_average_effects(tobit):
    close(tobit.marginal_effects().estimate[["educ", "nwifeinc"]], [47.47311, -5.188622], 2e-7)


def test_probit_effects_against_statsmodels(mroz):
    fit = tk.probit(mroz, INLF + " + city")
    peer = sm.Probit(mroz.inlf, sm.add_constant(mroz[[*REGRESSORS, "city"]])).fit(disp=0, tol=1e-12)
    for ours, theirs in ("average", "overall"), ("mean", "mean"):
        effects, expected = fit.marginal_effects(at=ours), peer.get_margeff(at=theirs, dummy=True)
        close(effects.estimate, expected.margeff, 1e-6)
        close(effects.std_error, expected.margeff_se, 1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_standard_errors_against_finite_differences(model):
    data = simulated()
    fit = MODELS[model](data, "x + I(x**2) + group")
    for kind in set(KINDS[model]) - {"median"}:
        predicted = fit.predict(data[:3], kind=kind, interval=True)
        close(
            predicted.std_error,
            delta_method(fit, lambda f, kind=kind: f.predict(data[:3], kind=kind).to_numpy()),
            1e-5,
        )
    effects = fit.marginal_effects(
        kind=KINDS[model][1 if model in ("twostep", "heckman_ml") else 0]
    )
    kind = KINDS[model][1 if model in ("twostep", "heckman_ml") else 0]
    close(
        effects.std_error,
        delta_method(fit, lambda f: f.marginal_effects(kind=kind).estimate.to_numpy()),
        1e-5,
    )


@pytest.mark.parametrize("model", ["tobit", "hettobit", "hetprobit", "twostep", "two_part"])
def test_effects_go_through_the_formula_and_every_equation(model):
    data = simulated().assign(old=lambda d: d.age > 40, count=lambda d: 1 + d.index % 3)
    fit = MODELS[model](data, "x * group + np.log(age) + old + z:x", freq_weights="count")
    kind = "probability" if model == "hetprobit" else "observed"

    def mean(**changes):
        return np.average(fit.predict(data.assign(**changes), kind=kind), weights=data["count"])

    effects = fit.marginal_effects(kind=kind).estimate
    for name in "x", "age", "z":
        close(
            effects[name],
            (mean(**{name: data[name] + 1e-4}) - mean(**{name: data[name] - 1e-4})) / 2e-4,
            1e-6,
        )
    close(effects["group[T.west]"], mean(group="west") - mean(group="north"))
    close(effects["old"], mean(old=True) - mean(old=False))


def test_effects_at_the_means_and_at_given_rows(mroz):
    fit = tk.tobit(mroz, "hours ~ educ + exper + I(exper**2)")
    at_means = fit.marginal_effects(at="mean")
    close(at_means, fit.marginal_effects(at=mroz.mean().to_frame().T), 1e-6)
    slope = fit.params["exper"] + 2 * fit.params["I(exper ** 2)"] * mroz.exper.mean()
    close(fit.marginal_effects(kind="latent", variables=["exper"]).estimate, [slope], 1e-9)
    with pytest.raises(tk.NotApplicableError, match="jumps"):
        tk.tobit(mroz, "hours ~ I(educ > 12)").marginal_effects()
    with pytest.raises(tk.NotApplicableError, match="not defined"):
        tk.tobit(mroz, "hours ~ np.sqrt(exper)").marginal_effects()


def assert_mean(draws, expected):
    assert abs(np.mean(draws) - expected) < 4 * stats.sem(draws)


def test_predictions_against_simulated_outcomes():
    data, (e, u) = simulated(), np.random.default_rng(1).normal(size=(2, 1_000_000))
    row = data[:1]

    def predicted(fit, kind):
        return fit.predict(row, kind=kind).item()

    with quietly():
        fit = tk.tobit(data, "y ~ x", left=0.2, right=2, scale="~ z")
    latent = (
        predicted(fit, "latent")
        + np.exp(fit.params["scale.Intercept"] + fit.params["scale.z"] * row.z.item()) * e
    )
    inside = (latent > 0.2) & (latent < 2)
    for draws, kind in (
        (latent.clip(0.2, 2), "observed"),
        (latent[inside], "uncensored"),
        (inside, "probability"),
    ):
        assert_mean(draws, predicted(fit, kind))

    fit = MODELS["twostep"](data, "x")
    selected = u > stats.norm.isf(predicted(fit, "probability"))
    y = predicted(fit, "latent") + fit.sigma * (fit.rho * u + np.sqrt(1 - fit.rho**2) * e)
    for draws, kind in (
        (y[selected], "selected"),
        (y * selected, "observed"),
        (u[selected], "mills"),
    ):
        assert_mean(draws, predicted(fit, kind))

    for model in "two_part", "lognormal":
        fit = MODELS[model](data, "x")
        amounts = predicted(fit, "latent") + fit.sigma * e
        amounts, part = (
            (np.exp(amounts), u) if model == "lognormal" else (amounts[amounts > 0], u[amounts > 0])
        )
        assert_mean(amounts, predicted(fit, "uncensored"))
        assert_mean(
            amounts * (part < stats.norm.ppf(predicted(fit, "probability"))),
            predicted(fit, "observed"),
        )


@pytest.mark.parametrize("model", ["clad", "scls"])
def test_powell_estimators_refuse_what_they_do_not_identify(model):
    fit = MODELS[model](simulated(), "x")
    close(fit.predict(kind="median"), fit.predict().clip(lower=0))
    for call in fit.predict, fit.marginal_effects:
        with pytest.raises(tk.NotApplicableError, match="does not identify"):
            call(kind="observed")


def test_two_part_is_a_probit_and_a_truncated_regression(mroz, tobit, probit):
    fit, amount = tk.two_part(mroz, HOURS), tk.truncreg(mroz, HOURS)
    close(fit.params, [*amount.params[:-1], *probit.params, amount.sigma])
    close(fit.std_errors, [*amount.std_errors[:-1], *probit.std_errors, amount.std_errors["sigma"]])
    assert amount.dropped.reasons == {"at or past the left limit": 325}
    for result in fit.tobit_test(), tk.lr_test(tobit, fit):
        close(
            [result.statistic, result.df], [2 * (amount.loglik + probit.loglik - tobit.loglik), 8]
        )
    for other in (
        tk.two_part(mroz, HOURS, outcome="lognormal"),
        tk.two_part(mroz, HOURS, selection="~ educ"),
    ):
        with pytest.raises(tk.NotApplicableError, match="not contain"):
            tk.lr_test(tobit, other)


def test_a_lognormal_amount_is_least_squares_on_logarithms(mroz, probit):
    fit, workers = tk.two_part(mroz, HOURS, outcome="lognormal"), mroz[mroz.hours > 0]
    ols = sm.OLS(np.log(workers.hours), sm.add_constant(workers[REGRESSORS])).fit()
    close(fit.params[:8], ols.params)
    close(
        fit.loglik,
        probit.loglik
        + stats.lognorm.logpdf(workers.hours, fit.sigma, scale=np.exp(ols.fittedvalues)).sum(),
    )


def test_truncation_on_both_sides_and_without_a_maximum():
    data = simulated(2000)
    fit = tk.truncreg(data, "y ~ x", left=0.2, right=3)
    inside = data[(data.y > 0.2) & (data.y < 3)]
    mean = fit.predict(inside, kind="latent")
    law = stats.truncnorm((0.2 - mean) / fit.sigma, (3 - mean) / fit.sigma, mean, fit.sigma)
    close(fit.loglik, law.logpdf(inside.y).sum())
    close(fit.predict(inside), law.mean())
    same_fit(
        tk.truncreg(data, "np.log(y) ~ x", left=-1),
        tk.truncreg(data[data.y > 0], "np.log(y) ~ x", left=-1),
    )
    with pytest.raises(tk.ConvergenceError, match="lognormal"):
        tk.truncreg(pd.DataFrame({"y": np.random.default_rng(0).lognormal(0, 1.5, 500)}), "y ~ 1")


@pytest.mark.parametrize(
    "term", ["I(age - age.mean())", "I(age / age.max())", "C(age > age.median())"]
)
def test_a_term_that_looks_at_other_rows_has_no_predictions(mroz, term):
    fit = tk.tobit(mroz, f"hours ~ educ + {term}")
    for call in fit.marginal_effects, lambda: fit.predict(mroz.head(3)):
        with pytest.raises(tk.FormulaError, match="depends on the other rows"):
            call()


def test_centring_in_the_formula_changes_no_effect(mroz):
    plain, centred = (tk.tobit(mroz, f"hours ~ educ + {x}") for x in ("age", "scale(age)"))
    close(centred.marginal_effects(), plain.marginal_effects(), 1e-6)


def test_a_factors_effects_start_from_the_formulas_base(mroz):
    fit = tk.tobit(mroz, "hours ~ C(kidslt6, contr.treatment(base=1))", left=None)
    effects = fit.marginal_effects(kind="latent").estimate
    assert effects.index.tolist() == [f"kidslt6[T.{level}]" for level in (0, 2, 3)]
    close(effects, fit.params.iloc[1:4])


def test_a_spline_has_effects_at_its_ends_and_a_step_has_none(mroz):
    spline, cubic = (
        tk.tobit(mroz, f"hours ~ {terms}") for terms in ("bs(age, df=3)", "poly(age, 3)")
    )
    close(spline.marginal_effects().estimate, cubic.marginal_effects().estimate, 1e-5)
    with pytest.raises(tk.NotApplicableError, match="only through steps"):
        tk.tobit(mroz, "hours ~ I(age > 40.5)").marginal_effects()
