"""Censored quantiles."""

import itertools
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import stats
from support import HOURS, REGRESSORS, close, quietly, simulated

import tobitkit as tk

REFERENCE = Path(os.environ.get("TOBITKIT_REFERENCE", "absent"))
FILE = REFERENCE / "extended" / "quantiles.json"


def check_loss(misses, quantile):
    return misses * (quantile - (misses < 0))


@pytest.mark.parametrize(
    "case", json.loads(FILE.read_text()) if FILE.exists() else [], ids=lambda case: case["id"]
)
def test_no_worse_than_the_best_of_many_starts_in_quantreg(case):
    data = pd.read_csv(REFERENCE / "data" / f"{case['data']}.csv")
    fit = tk.clad(data, *case["args"], **case["kwargs"])
    assert fit.objective <= case["objective"] * (1 + case["rtol"])
    close(check_loss(fit.residuals("response"), fit.quantile).sum(), fit.objective)


@given(st.integers(0, 10_000), st.sampled_from([0.3, 0.6, 0.9]), st.booleans(), st.booleans())
def test_equals_full_enumeration(seed, quantile, tied, weighted):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(30), rng.normal(size=(30, 2))])
    y = np.maximum(0.8 + x[:, 1] - 0.5 * x[:, 2] + rng.normal(size=30), 0)
    weights = rng.uniform(0.1, 3, 30) if weighted else np.ones(30)
    if tied:
        x, y = x.round(), y.round()
    rows = np.array(list(itertools.combinations(range(30), 3)))
    rows = rows[np.abs(np.linalg.det(x[rows])) > 1e-9]
    vertices = np.linalg.solve(x[rows], y[rows][..., None])[..., 0]
    best = (check_loss(y - np.maximum(vertices @ x.T, 0), quantile) @ weights).min()
    data = {"y": y, "a": x[:, 1], "b": x[:, 2]}
    with quietly():
        fit = tk.clad(data, "y ~ a + b", quantile=quantile, weights=weights if weighted else None)
    close(fit.objective, best, 1e-9)


@pytest.mark.parametrize("quantile", [0.25, 0.8])
def test_a_large_sample_has_the_estimates_and_errors_of_the_theory(quantile):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(30_000), rng.uniform(0, 2, 30_000)])
    scale, z = x @ [1, 0.5], stats.norm.ppf(quantile)
    y = np.maximum(x @ [-0.2, 2] + scale * rng.normal(size=30_000), 0)
    fit = tk.clad({"y": y, "x": x[:, 1]}, "y ~ x", quantile=quantile)
    truth = np.array([-0.2 + z, 2 + 0.5 * z])
    assert (np.abs(fit.params - truth) < 3.3 * fit.std_errors).all()
    active = x.T * (x @ truth > 0)
    bread = np.linalg.inv(active * stats.norm.pdf(z) / scale @ x)
    theory = quantile * (1 - quantile) * bread @ active @ x @ bread
    close(fit.std_errors, np.sqrt(np.diag(theory)), 0.12)


def test_a_right_limit_mirrors_the_quantile():
    data = simulated()
    mirrored, limit = data.assign(y=7 - data.y), {"left": None, "right": 7}
    plain = tk.clad(data, "y ~ x + z", quantile=0.75)
    fit = tk.clad(mirrored, "y ~ x + z", quantile=0.25, **limit)
    close([7 - fit.params.iloc[0], *-fit.params[1:]], plain.params)
    close([fit.objective, *fit.std_errors], [plain.objective, *plain.std_errors])
    close(fit.predict(kind="quantile"), 7 - plain.predict().clip(lower=0))
    for method in "model", "sample":
        close(
            tk.hausman(tk.tobit(mirrored, "y ~ x + z", **limit), fit, method=method).statistic,
            tk.hausman(tk.tobit(data, "y ~ x + z"), plain, method=method).statistic,
            1e-6,
        )


def test_it_is_named_and_predicts_only_its_own_quantile(mroz):
    fits = [tk.clad(mroz, HOURS, quantile=quantile) for quantile in (0.5, 0.75)]
    assert "quantile 0.75" in fits[1].summary()
    assert "quantile 0.75" in str(tk.compare(fits))
    close(fits[0].predict(kind="quantile"), fits[0].predict(kind="median"))
    effects = fits[1].marginal_effects(kind="quantile", variables=["nwifeinc"])
    close(effects.estimate, [fits[1].params.nwifeinc * (fits[1].predict() > 0).mean()], 0.01)
    with pytest.raises(tk.NotApplicableError, match=r"0\.75 quantile"):
        fits[1].predict(kind="median")
    with pytest.raises(tk.NotApplicableError, match="Without an intercept"):
        tk.hausman(
            tk.tobit(mroz, "hours ~ 0 + educ"), tk.clad(mroz, "hours ~ 0 + educ", quantile=0.8)
        )
    for wrong in 0, 1, 75, np.nan, "0.5", [0.25, 0.75], True, None:
        with pytest.raises(tk.OptionError, match="`quantile`"):
            tk.clad(mroz, HOURS, quantile=wrong)


def test_a_quantile_that_is_not_identified_says_so(mroz):
    with pytest.warns(tk.EstimationWarning, match="43% of all are censored. Use a higher"):
        tk.clad(mroz, "hours ~ educ + age", quantile=0.1)
    with pytest.warns(tk.EstimationWarning, match="Use a lower `quantile`"):
        tk.clad(mroz, "I(-hours) ~ educ + age", quantile=0.9, left=None, right=0)
    with pytest.warns(tk.EstimationWarning, match="only about 15 rows in its tail"):
        tk.clad(mroz, HOURS, quantile=0.98)
    for extreme in 1e-300, 1 - 1e-16:
        with pytest.warns(tk.EstimationWarning, match="not identified"):
            assert tk.clad(mroz, "hours ~ educ", quantile=extreme).std_errors.isna().all()


def test_a_category_at_the_limit_is_not_passed_off_as_estimated():
    data = simulated().assign(rare=lambda d: d.index < 30)
    data.loc[1:29, "y"] = 0
    data.loc[0, ["x", "y"]] = 5, 0.2
    with pytest.warns(tk.EstimationWarning, match="rest on a single row"):
        tk.clad(data, "y ~ x + z + rare")


def test_the_plot_has_the_fits_own_slopes_and_marks_what_is_not_identified(mroz):
    formula, count = "hours ~ educ + age", (1 + mroz.kidsge6).to_numpy()
    fit = tk.clad(mroz, formula, quantile=0.75, weights=count)
    ax = fit.plot("quantiles", variables="educ", quantiles=[0.75, 0.1, 0.6])
    lines = {line.get_label(): line for line in ax.lines}
    other = tk.clad(mroz, formula, quantile=0.6, weights=count)
    close(lines["educ"].get_ydata()[1:], [other.params.educ, fit.params.educ])
    assert list(lines["Not identified"].get_xdata()) == [0.1]
    panels = tk.clad(mroz, HOURS).plot("quantiles", quantiles=[0.5, 0.7]).figure.axes
    assert [panel.get_title() for panel in panels] == REGRESSORS
    assert "effects" in fit.plot().get_title()
    with pytest.raises(tk.NotApplicableError, match="None of these quantiles"):
        fit.plot("quantiles", quantiles=0.05)
    with pytest.raises(tk.OptionError, match="educ"):
        fit.plot("quantiles", variables="edu")
    pyplot.close("all")
