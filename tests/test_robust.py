"""Bounded influence, CLAD, SCLS and the Hausman test."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import HOURS, MODELS, ROBUST, close, quietly, same_fit, simulated

import tobitkit as tk

BOUNDED = ["bi0", "bi1", "bi2", "hk", "kw"]


@pytest.mark.parametrize("estimator", BOUNDED)
def test_an_infinite_bound_gives_maximum_likelihood(mroz, estimator):
    fit = tk.bounded_influence(mroz, HOURS, estimator=estimator, rule="bound", target=np.inf)
    same_fit(fit, tk.tobit(mroz, HOURS, cov_type="robust", small_sample=False))
    close([fit.efficiency, fit.weights.min()], [1, 1])


def test_limits_by_row_and_without_a_constant_give_maximum_likelihood_too():
    data = simulated().assign(low=lambda d: 0.4 * (d.index % 3))
    data["y"] = data.y.clip(data.low)
    for formula in "y ~ x + z", "y ~ 0 + x + age":
        fit = tk.bounded_influence(data, formula, left="low", rule="bound", target=np.inf)
        same_fit(fit, tk.tobit(data, formula, left="low", cov_type="robust", small_sample=False))


@pytest.mark.parametrize("estimator", ["bi2", "kw"])
def test_units_do_not_matter(mroz, estimator):
    plain = tk.bounded_influence(mroz, HOURS, estimator=estimator)
    moved = mroz.assign(hours=mroz.hours / 1000, educ=(mroz.educ - 12) * 100)
    fit = tk.bounded_influence(moved, HOURS, estimator=estimator)
    close(fit.weights, plain.weights)
    close(fit.zvalues[1:-1], plain.zvalues[1:-1])


@pytest.mark.parametrize("model", ROBUST)
def test_mirroring_and_shifting(model):
    data = simulated()
    plain, fit = (
        MODELS[model](data, "x + z"),
        MODELS[model](data.assign(y=7 - data.y), "x + z", left=None, right=7),
    )
    close([7 - fit.params.iloc[0], *-fit.params[1:3]], plain.params[:3])
    close(fit.std_errors, plain.std_errors)
    mirrored = tk.tobit(data.assign(y=7 - data.y), "y ~ x + z", left=None, right=7)
    for method in "model", "sample":
        close(
            tk.hausman(mirrored, fit, method=method).statistic,
            tk.hausman(tk.tobit(data, "y ~ x + z"), plain, method=method).statistic,
            1e-6,
        )
    close(
        mirrored.test("symmetry").statistic, tk.tobit(data, "y ~ x + z").test("symmetry").statistic
    )


@pytest.mark.parametrize("change", [{"y": 1e6}, {"y": 0, "x1": 1e6}, {"y": 1, "x1": 1e6}])
@pytest.mark.parametrize("estimator", ["kw", "bi0", "bi1", "bi2"])
def test_one_wild_row_barely_moves_the_estimates(change, estimator):
    data = tk.designs.peracchi(200).sample(0)
    clean = tk.bounded_influence(data, "y ~ x1 + x2", estimator=estimator)
    data.loc[5, list(change)] = list(change.values())
    fit = tk.bounded_influence(data, "y ~ x1 + x2", estimator=estimator)
    assert ((fit.params - clean.params).abs() < 0.5 * clean.std_errors).all()
    close(fit.std_errors, clean.std_errors, 0.2)
    assert fit.weights.idxmin() == 5
    assert fit.summary().partition("Most downweighted")[2].splitlines()[2].startswith("5 ")


def test_infeasible_bounds_and_failures_say_what_to_try(mroz):
    for estimator, target in ("kw", 2.99), ("hk", 1e-3):
        with pytest.raises(tk.NotApplicableError, match="must exceed"):
            tk.bounded_influence(mroz, HOURS, estimator=estimator, rule="bound", target=target)
    with pytest.raises(tk.ConvergenceError, match='estimator="kw"'):
        tk.bounded_influence(
            tk.designs.peracchi(200).sample(0),
            "y ~ x1 + x2",
            estimator="hk",
            rule="bound",
            target=2.6,
        )
    for options in (
        {"target": 1.5},
        {"rule": "mean"},
        {"estimator": "huber"},
        {"right": 3000},
        {"left": None},
    ):
        with pytest.raises(tk.OptionError):
            tk.bounded_influence(mroz, HOURS, **options)


@given(st.integers(0, 10_000), st.sampled_from([-0.4, 0.5]), st.booleans())
def test_clad_equals_full_enumeration(seed, constant, tied):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(30), rng.normal(size=(30, 2))])
    y = np.maximum(constant + x[:, 1] - 0.5 * x[:, 2] + rng.normal(size=30), 0)
    if tied:
        x, y = x.round(), y.round()
    rows = np.array(list(itertools.combinations(range(30), 3)))
    rows = rows[np.abs(np.linalg.det(x[rows])) > 1e-9]
    vertices = np.linalg.solve(x[rows], y[rows][..., None])[..., 0]
    best = np.abs(y - np.maximum(vertices @ x.T, 0)).sum(axis=1).min()
    try:
        with quietly():
            fit = tk.clad({"y": y, "a": x[:, 1], "b": x[:, 2]}, "y ~ a + b")
    except tk.IdentificationError:
        assert (y > 0).sum() < 8
    else:
        close(fit.objective, best, 1e-9)


@pytest.mark.parametrize("function", [tk.clad, tk.scls])
def test_too_few_positive_fits_are_named(function):
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    with pytest.warns(tk.EstimationWarning, match="fitted beyond the limit"):
        fit = function({"x": x, "y": np.maximum(-1.2 + 0.2 * x + rng.normal(size=500), 0)}, "y ~ x")
    assert fit.n_active < 20
    assert "fitted beyond the limit," in fit.summary()


@pytest.mark.parametrize("function", [tk.clad, tk.scls])
def test_a_large_sample_is_screened_and_still_right(function):
    design = tk.designs.peracchi(20_000)
    fit = function(design.sample(0), design.formula)
    assert ((fit.params - design.truth[:3]).abs() < 3.5 * fit.std_errors).all()
    close(function(design.sample(0), design.formula, seed=1).objective, fit.objective, 1e-7)


def test_clads_bootstrap_equals_full_searches_on_resampled_frames():
    design, rng = tk.designs.peracchi(200), np.random.default_rng(0)
    data = design.sample(0)
    draws = pd.DataFrame(
        [tk.clad(data.iloc[rng.integers(0, 200, 200)], design.formula).params for _ in range(400)]
    )
    squares = (draws - draws.mean()) ** 2
    fit = tk.clad(data, design.formula, cov_type="bootstrap", reps=4000)
    assert ((fit.std_errors**2 - squares.mean()).abs() < 3.3 * squares.sem()).all()
    assert "200 draws" in tk.clad(data, design.formula, cov_type="bootstrap").summary()


def test_hausman_bootstrap_and_refusals(mroz, tobit):
    kw = tk.bounded_influence(mroz, HOURS)
    result = tk.hausman(tobit, kw, reps=49, seed=0)
    assert (result.method, result.failed, tk.hausman(tobit, tk.scls(mroz, HOURS)).method) == (
        "model",
        0,
        "sample",
    )
    assert result.draws.mean() == pytest.approx(8, abs=2.5)
    for pair in (kw, tobit), (tk.tobit(mroz, "hours ~ educ"), kw), (tk.tobit(mroz[1:], HOURS), kw):
        with pytest.raises(tk.NotApplicableError):
            tk.hausman(*pair)


# The figures below come from an independent NumPy implementation on the same design.
def test_bias_and_coverage_at_the_model():
    estimators = [*(tk.Estimator(name, rule="sample_weight") for name in BOUNDED), "scls"]
    accuracy = tk.monte_carlo(
        tk.designs.peracchi(500), estimators=estimators, reps=300, seed=0
    ).accuracy()
    bounded = accuracy.drop("scls")
    assert (bounded.bias.abs() < 0.0034 + 3 * bounded.sd / 300**0.5).all()
    error = 3 * np.sqrt(0.942 * 0.058 / 300)
    assert bounded.coverage.between(0.942 - error, 0.958 + error).all()
    close(accuracy.sd.xs("x1", level=1), [0.06] * 5 + [0.094], 0.14)
    close(accuracy.coverage["scls"], np.full(3, 0.93), 0, 0.05)


@pytest.mark.parametrize(
    ("kind", "slope", "sigma"),
    [("vertical", [0.43, 0.03], [1.94, 0.19]), ("leverage", [-0.76, -0.22], [0.32, 0.13])],
)
def test_bias_under_contamination(kind, slope, sigma):
    design = tk.designs.peracchi(500, contamination=0.05, kind=kind)
    accuracy = tk.monte_carlo(design, estimators=["ml", "kw"], reps=200, seed=0).accuracy()
    for name, expected in ("x1", slope), ("sigma", sigma):
        rows = accuracy.xs(name, level=1)
        assert ((rows.bias - expected).abs() < 0.005 + 3 * rows.sd / 10).all()
