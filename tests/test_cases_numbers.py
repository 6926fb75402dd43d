"""Numbers that trip up other programs, in every model that they touch."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import MODELS, WEIGHTED, WITH_LIMITS, close, quietly, same_fit, simulated

import tobitkit as tk

every_model = pytest.mark.parametrize("model", MODELS)
with_limits = pytest.mark.parametrize("model", WITH_LIMITS)
censored = pytest.mark.parametrize("model", [name for name in WITH_LIMITS if name != "truncreg"])


def statistics(model, fit):
    has_tests = model in (
        "tobit",
        "hettobit",
        "probit",
        "hetprobit",
        "twostep",
        "heckman_ml",
        "scls",
    )
    return fit.diagnose(reps=0).table.statistic if has_tests else []


@every_model
def test_a_year_its_square_and_extreme_units(model):
    data = simulated()
    tidy = MODELS[model](data.assign(t=data.age % 12 - 6), "x + t + I(t**2)")
    for unit in 1e-6, 1e9:
        raw = MODELS[model](data.assign(t=2004 + data.age % 12, x=data.x * unit), "x + t + I(t**2)")
        close(raw.params[["x", "I(t ** 2)"]] * [unit, 1], tidy.params[["x", "I(t ** 2)"]], 1e-6)
        close(
            raw.std_errors[["x", "I(t ** 2)"]] * [unit, 1],
            tidy.std_errors[["x", "I(t ** 2)"]],
            1e-6,
        )
        close(statistics(model, raw), statistics(model, tidy), 1e-6)


@pytest.mark.parametrize("model", [*WITH_LIMITS, "twostep", "heckman_ml"])
def test_an_outcome_shifted_with_its_limit(model):
    data = simulated()
    options = {"left": 1e6} if model in WITH_LIMITS else {}
    shifted, tidy = (
        MODELS[model](data.assign(y=data.y + 1e6, w=data.w + 1e6), "x", **options),
        MODELS[model](data, "x"),
    )
    close(shifted.params[1:], tidy.params[1:], 1e-6)
    close(shifted.std_errors, tidy.std_errors, 1e-6)
    close(statistics(model, shifted), statistics(model, tidy), 1e-6)


def test_a_row_far_on_the_wrong_side():
    rng = np.random.default_rng(0)
    x = rng.normal(size=30_000)
    y = np.maximum(x + rng.normal(size=len(x)), 0)
    x[0], y[0] = 70, 0
    for fit in tk.tobit({"x": x, "y": y}, "y ~ x"), tk.probit({"x": x, "y": y > 0}, "y ~ x"):
        index = fit.predict(kind="latent").to_numpy() / getattr(fit, "sigma", 1)
        assert index[0] > 40
        above = (
            y / fit.sigma - index
            if hasattr(fit, "sigma")
            else np.exp(stats.norm.logpdf(index) - stats.norm.logcdf(index))
        )
        residuals = np.where(
            y > 0, above, -np.exp(stats.norm.logpdf(index) - stats.norm.logsf(index))
        )
        close([residuals.sum(), residuals @ x], [0, 0], atol=1e-6)
        assert np.isfinite([*fit.std_errors, *fit.diagnose(reps=0).table.statistic[:5]]).all()


@pytest.mark.parametrize("model", [name for name in MODELS if not name.startswith("iv")])
def test_collinear_constant_and_empty_columns(model):
    data = simulated()
    messy = data.assign(
        twice=2 * data.x - 1,
        five=5.0,
        group=pd.Categorical(data.group, ["east", "north", "south", "west"]),
    )
    with pytest.warns(tk.DataWarning, match="'twice', 'five'"):
        fit = MODELS[model](messy, "x + twice + five + group")
    same_fit(fit, MODELS[model](data, "x + group"))
    assert {"twice", "five", "group[T.east]"} <= set(fit.omitted)
    assert "Omitted as collinear" in fit.summary()
    assert list(fit.marginal_effects(kind="latent").index) == [
        "x",
        "group[T.south]",
        "group[T.west]",
    ]


@pytest.mark.parametrize("model", [name for name in MODELS if name != "truncreg"])
def test_a_dummy_or_combination_whose_rows_are_all_censored(model):
    data = simulated()
    data["never"] = (data.y == 0) & (data.index % 9 == 0)
    data["b"] = data.age + data.never
    with pytest.raises(tk.SeparationError, match=rf"term 'never'.* {data.never.sum()} "):
        MODELS[model](data, "x + never")
    with pytest.raises(tk.SeparationError, match="combination of 'age', 'b'"):
        MODELS[model](data, "x + age + b")


def test_complete_separation_and_near_misses():
    data = simulated()
    with pytest.raises(tk.SeparationError, match=r"'x', 'z' .* 400 of 400 rows \(complete"):
        tk.probit(data, "I(x + z > 0.3) ~ age + x + z")
    tied = data.assign(d=np.where(data.age == 40, data.d, data.age > 40))
    with pytest.raises(tk.SeparationError, match=r"term 'age'.*quasi-complete"):
        tk.probit(tied, "d ~ x + age")
    with pytest.raises(tk.SeparationError, match=r"group\[T.south\]', 'group\[T.west\]"):
        tk.probit(data.assign(d=data.d.where(data.group != "north", 1)), "d ~ x + group")
    overlapping = data.assign(d=(data.x > 0).astype(int))
    overlapping.loc[[data.x[data.x > 0].idxmin(), data.x[data.x < 0].idxmax()], "d"] = [0, 1]
    close(
        tk.probit(overlapping, "d ~ x").params,
        sm.Probit(overlapping.d, sm.add_constant(data.x)).fit(disp=0, tol=1e-12).params,
        1e-6,
    )
    data.loc[data.d.idxmax(), "x"] = 1e7
    same_fit(tk.probit(data, "d ~ x"), tk.probit(data.drop(data.d.idxmax()), "d ~ x"), 1e-6)


@every_model
def test_samples_that_identify_nothing(model):
    data = simulated()
    with pytest.raises(tk.DataError, match="no rows"):
        MODELS[model](data[:0], "x")
    with pytest.raises(tk.DataError, match="400"):
        MODELS[model](data.assign(y=0.0, d=0), "x")
    # Open bands can identify an interval regression on their own, unless they are separated.
    few = pd.concat([data[data.y == 0], data[data.y > 0][: 2 if model != "intreg" else 0]])
    with pytest.raises(tk.IdentificationError), quietly():
        MODELS[model](few.assign(d=few.d if "probit" not in model else few.x > 0), "x + age + z")


@pytest.mark.parametrize("model", ["tobit", "hettobit", "truncreg", "kw", "twostep", "heckman_ml"])
def test_a_perfect_fit(model):
    data = simulated()
    with pytest.raises(tk.IdentificationError, match="exactly"):
        MODELS[model](data.assign(y=(0.3 + data.x).clip(0), w=0.3 + data.x), "x")


def test_no_row_at_the_limit():
    data = simulated().assign(y=lambda d: d.y + 5)
    with pytest.warns(tk.DataWarning, match="pile up at its minimum: did you mean left=5.0"):
        fit = tk.tobit(data, "y ~ x")
    close(fit.params[:2], sm.OLS(data.y, sm.add_constant(data.x)).fit().params)
    with pytest.raises(tk.NotApplicableError, match="no row is censored"):
        fit.test("ruud")


@censored
def test_values_past_the_limit(model):
    data = simulated()
    with pytest.warns(tk.DataWarning, match=f"in {(data.y < 0.5).sum()} rows"):
        fit = MODELS[model](data, "x", left=0.5)
    same_fit(fit, MODELS[model](data.assign(y=data.y.clip(0.5)), "x", left=0.5))


@with_limits
@pytest.mark.parametrize(
    ("limit", "stored"),
    [
        (0.1, np.float32(0.1)),
        (0.7, np.float32(0.7)),
        (25, 24.999999999999996),
        (25, 25.000000000000004),
        (0, 0.1 + 0.2 - 0.3),
    ],
)
def test_a_value_within_rounding_is_at_the_limit(model, limit, stored):
    data = simulated().assign(y=lambda d: d.y + limit)
    rounded = data.assign(y=data.y.where(data.d == 1, float(stored)))
    same_fit(MODELS[model](rounded, "x", left=limit), MODELS[model](data, "x", left=limit))


@pytest.mark.parametrize("model", ["tobit", "truncreg"])
def test_limits_in_the_wrong_order(model):
    for options in {"left": 2, "right": 1}, {"right": 0}, {"left": "x", "right": "z"}:
        with pytest.raises(tk.OptionError, match="must be below"):
            MODELS[model](simulated(), "age", **options)


@pytest.mark.parametrize("model", ["tobit", "probit", "twostep"])
def test_bootstrap_samples_that_cannot_be_fitted(model):
    data = simulated(60)
    data["rare"] = data.index.isin([*data.index[data.y == 0][:1], *data.index[data.y > 0][:1]])
    with quietly():
        fit = MODELS[model](data, "x + rare")
    with pytest.warns(tk.EstimationWarning, match="could not be fitted"):
        result = fit.test("normality", reps=199, seed=0)
    assert 0 < result.failed == 199 - len(result.draws)
    assert result.pvalue == (1 + (result.draws >= result.statistic).sum()) / (1 + len(result.draws))


def test_clad_on_ties_and_dummies():
    affairs = tk.datasets.load("affairs")
    with pytest.warns(tk.EstimationWarning, match="not identified"):
        fit = tk.clad(affairs, "naffairs ~ male + kids")
    assert fit.objective == affairs.naffairs.sum()
    assert fit.std_errors.isna().all()
    data = simulated().assign(y=lambda d: d.y.round())
    with quietly():
        medians = tk.clad(data, "y ~ group")
    close(medians.objective, (data.y - data.groupby("group").y.transform("median")).abs().sum())


@pytest.mark.parametrize("model", WEIGHTED)
def test_bad_weights_and_clusters(model):
    data = simulated().assign(one=1)
    for options, words in (
        ({"weights": "x"}, "negative"),
        ({"freq_weights": data.age / 7}, "whole"),
        ({"cluster": "one"}, "one cluster"),
    ):
        with pytest.raises(tk.DataError, match=words):
            MODELS[model](data, "x", **options)


@pytest.mark.parametrize("model", ["tobit", "hettobit", "probit", "twostep"])
def test_tests_after_weights_and_clusters(model):
    data = simulated().assign(count=lambda d: 1 + d.index % 3)
    weighted, repeated = (
        MODELS[model](data, "x", freq_weights="count"),
        MODELS[model](data.loc[data.index.repeat(data["count"])], "x"),
    )
    for reps in 0, 19:
        ours, theirs = (
            fit.diagnose(reps=reps, seed=0).table[["statistic", "pvalue"]]
            for fit in (weighted, repeated)
        )
        close(ours, theirs, 1e-6)
    for options in {"weights": "count"}, {"cluster": "age"}:
        fit = MODELS[model](data, "x", **options)
        assert 0 < fit.diagnose(reps=19, seed=0).pvalue <= 1
