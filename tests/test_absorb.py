"""Absorbed fixed effects, and the quick fit of a wide factor, against the dense dummies."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import close, quietly

import tobitkit as tk

INFERENCE = [
    {},
    {"cov_type": "opg"},
    {"cov_type": "robust"},
    {"cluster": "block"},
    {"weights": "n"},
    {"freq_weights": "n", "cov_type": "robust"},
    {"weights": "n", "cluster": "block", "strata": "half"},
]
MODELS = [(tk.tobit, "y", {}), (tk.tobit, "capped", {"right": 2}), (tk.probit, "d", {})]


def panel(levels=45, size=40):
    rng, rows = np.random.default_rng(0), levels * size
    g = rng.permutation(np.arange(rows) % levels)
    effect, (x, e) = rng.normal(0, 0.4, levels)[g], rng.normal(size=(2, rows))
    data = pd.DataFrame({"g": g, "x": x + effect, "year": rng.integers(2000, 2020, rows)})
    data["y"] = np.maximum(0.5 * data.x + effect + 0.02 * (data.year - 2005) + e, 0)
    data["n"], data["block"] = rng.integers(1, 4, rows), rng.integers(0, 150, rows)
    return data.assign(capped=data.y.clip(upper=2), d=data.y > 0, half=data.block % 2)


def written_out(data):
    """Dummies as plain columns, which take the dense path."""
    dummies = pd.get_dummies(data.g, prefix="g", drop_first=True, dtype=float)
    return data.join(dummies), " + ".join(dummies)


@pytest.mark.parametrize("options", INFERENCE, ids=str)
@pytest.mark.parametrize(("model", "outcome", "limits"), MODELS)
def test_both_give_the_fit_of_the_dummies(model, outcome, limits, options):
    data, dummies = written_out(panel())
    dense = model(data, f"{outcome} ~ x + {dummies} + year", **limits, **options)
    factored = model(data, f"{outcome} ~ x + C(g) + year", **limits, **options)
    close(factored.params, dense.params, 1e-8, 1e-10)
    close(factored.cov, dense.cov, 1e-6, 1e-10)
    close(factored.loglik, dense.loglik, 1e-12)
    absorbed = model(data, f"{outcome} ~ x + year", absorb="g", **limits, **options)
    names = absorbed.params.index
    close(absorbed.params, dense.params[names], 1e-8)
    close(absorbed.cov, dense.cov.loc[names, names], 1e-6)
    close([absorbed.loglik, absorbed.aic], [dense.loglik, dense.aic], 1e-12)
    close(absorbed.absorbed, dense.params["Intercept"] + np.r_[0, dense.params.iloc[2:46]], 1e-8)


def test_a_wide_factor_has_every_member_of_the_dense_fit():
    data, dummies = written_out(panel())
    dense, factored = (tk.tobit(data, f"y ~ x + {terms}") for terms in (dummies, "C(g)"))
    close(factored.predict(interval=True), dense.predict(interval=True), 1e-7)
    close(
        factored.test("reset", reps=9, seed=0).draws,
        dense.test("reset", reps=9, seed=0).draws,
        1e-3,
    )
    assert factored.summary().split()[:40] == dense.summary().split()[:40]
    free = tk.tobit(data, "y ~ 0 + C(g) + x")
    close(free.params.iloc[:45], tk.tobit(data, "y ~ x", absorb="g").absorbed, 1e-8)


def test_a_wide_factor_still_names_what_is_amiss():
    data = panel()
    with pytest.warns(tk.DataWarning, match="Omitted.*'within'"):
        tk.tobit(data.assign(within=np.sin(data.g)), "y ~ x + C(g) + within")
    with pytest.raises(tk.SeparationError, match=r"C\(g\)\[T.7\]"):
        tk.tobit(data.assign(y=data.y.where(data.g != 7, 0)), "y ~ x + C(g)")


def test_levels_with_no_finite_intercept_are_dropped_and_counted():
    data = panel()
    data.loc[data.g < 3, "d"], data.loc[data.g == 3, "d"] = False, True
    data["g"] = data.g.map("level {:02}".format).mask(data.index < 5)
    fit = tk.probit(data, "d ~ x", absorb="g")
    kept = data[data.g > "level 03"]
    close(fit.params, tk.probit(kept, "d ~ x + g").params[["x"]], 1e-8)
    assert (fit.nobs, fit.dropped, len(fit.absorbed)) == (len(kept), len(data) - len(kept), 41)
    assert "in 4 levels" in fit.summary()
    assert fit.predict().dropna().index.equals(kept.index)


def test_predictions_residuals_and_latent_effects():
    data = panel()
    fit = pickle.loads(pickle.dumps(tk.tobit(data, "y ~ x + I(x**2)", absorb="g")))
    dense = tk.tobit(data, "y ~ x + I(x**2) + C(g)")
    close(fit.predict(data[::7]), dense.predict(data[::7]))
    close(fit.residuals(), dense.residuals(), 1e-6, 1e-9)
    effects = (f.marginal_effects(kind="latent", variables="x") for f in (fit, dense))
    close(*effects, 1e-6)
    with pytest.raises(tk.DataError, match="never saw"):
        fit.predict(data.assign(g=99))
    smaller = tk.tobit(data, "y ~ x", absorb="g")
    assert tk.lr_test(smaller, fit).df == 1


def test_what_needs_the_intercepts_errors_is_refused_with_the_reason():
    data = panel()
    fit = tk.tobit(data, "y ~ x", absorb="g")
    calls = fit.marginal_effects, fit.diagnose, lambda: fit.test("normality")
    for call in *calls, lambda: fit.predict(interval=True), lambda: fit.plot("curves"):
        with pytest.raises(tk.NotApplicableError, match=r"C\(g\)"):
            call()
    with pytest.raises(tk.OptionError, match="does not combine with `errors`"):
        tk.tobit(data, "y ~ x", absorb="g", errors="t")


def test_short_groups_and_constant_terms_draw_warnings():
    data = panel(200, 5)
    with pytest.warns(tk.EstimationWarning, match="biases sigma"):
        tk.tobit(data, "y ~ x", absorb="g")
    with quietly():
        assert tk.tobit(data.assign(w=np.sin(data.g)), "y ~ x + w", absorb="g").omitted == ["w"]
    with pytest.raises(tk.ConvergenceError, match="no finite maximum"):
        tk.probit(panel().assign(rare=lambda f: f.d & (f.x > 2)), "d ~ x + rare", absorb="g")
