"""Options and models that meet: each with what a user does after the fit."""

import numpy as np
import pandas as pd
import pytest
from support import close, quietly

import tobitkit as tk

MROZ = tk.datasets.load("mroz")
TERMS = "educ + exper + kidslt6"


@pytest.mark.parametrize(
    ("model", "options"), [(tk.tobit, {"errors": "logistic"}), (tk.truncreg, {}), (tk.two_part, {})]
)
def test_a_study_tests_the_law_of_its_own_model_by_default(model, options):
    with quietly():
        design = tk.designs.from_fit(model(MROZ, f"hours ~ {TERMS}", **options))
    study = tk.monte_carlo(design, reps=3, seed=1)
    assert list(study.pvalues) == ["distribution"] and study.pvalues.notna().all().all()


@pytest.mark.parametrize(("model", "outcome"), [(tk.tobit, "hours"), (tk.probit, "inlf")])
def test_absorbed_fits_drop_separated_rows_and_plot(model, outcome):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    rows = np.arange(len(MROZ))
    data = MROZ.assign(g=rows % 6, rare=1.0 * ((MROZ.hours == 0) & (rows % 7 == 0)))
    data.loc[data.index[-3:], "g"] = 9  # a level with no finite intercept
    formula = f"{outcome} ~ {TERMS} + rare"
    with pytest.warns(tk.DataWarning, match="predict perfectly"):
        fit = model(data, formula, absorb="g", separation="drop")
    with quietly():
        dummies = model(data, f"{formula} + C(g)", separation="drop")
    assert fit.nobs == dummies.nobs and list(fit.omitted) == ["rare"]
    close(fit.params, dummies.params[fit.params.index], 1e-6)
    close(fit.predict().dropna(), dummies.predict().dropna(), 1e-6)
    assert fit.plot(ax=figure.add_subplot()).lines
    assert "latent" in fit.plot("effects", ax=figure.add_subplot()).get_xlabel()


def test_a_latent_mean_far_beyond_the_data_is_doubted():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    y = np.exp(0.3 * x + 1.5 * rng.normal(size=1500))
    limit = rng.choice([0.2, 0.4], 1500)
    data = pd.DataFrame({"x": x, "y": np.maximum(y, limit), "flag": y < limit})

    def reason(frame):
        return tk.tobit(frame, "y ~ x", censored="flag").diagnose(reps=0).remedies.reason["log"]

    assert reason(data) == ""
    # The logarithm of an outcome with a short upper tail has a law that overshoots it.
    short = np.exp(0.3 * x) * rng.gamma(0.3, 1, 1500)
    tiny = limit * 1e-4
    assert "at most" in reason(data.assign(y=np.maximum(short, tiny), flag=short < tiny))


@pytest.mark.parametrize(
    ("model", "options", "remedy"),
    [(tk.tobit, {"absorb": "city"}, "C.city."), (tk.scls, {}, "tk.tobit")],
)
def test_a_fit_without_a_test_of_its_weights_says_where_to_find_one(model, options, remedy):
    with quietly():
        fit = model(MROZ, f"hours ~ {TERMS}", weights="age", **options)
    with pytest.raises(tk.NotApplicableError, match=remedy):
        fit.test("weights")


@pytest.mark.parametrize("inference", [{}, {"cov_type": "robust"}, {"cluster": "block"}])
def test_a_rejected_panel_points_to_a_call_that_finds_the_cause(inference):
    rng, firm = np.random.default_rng(0), np.arange(1200) // 4
    x, e = rng.normal(size=(2, 1200))
    y = np.maximum(1 + x + rng.normal(0, 0.5, 300)[firm] + np.exp(0.5 * x) * e, 0)
    data = pd.DataFrame({"y": y, "x": x, "firm": firm, "block": firm // 3})
    reading = tk.panel_tobit(data, "y ~ x", group="firm", **inference).diagnose(reps=0).reading
    (call,) = [line for line in reading.splitlines() if line.endswith(".diagnose()")]
    pooled = eval(call.removesuffix(".diagnose()"), {"tk": tk, "df": data})
    assert pooled.cov_type == "cluster"
    assert "scale" in pooled.diagnose(reps=0).remedies.index[0]


def test_where_no_remedy_helps_the_reading_says_what_to_try():
    rng = np.random.default_rng(0)
    band = rng.integers(0, 4, 4000)
    index = np.array([-1.0, 0.2, -0.6, 0.6])[band]
    data = pd.DataFrame({"band": band, "d": index + rng.normal(size=4000) > 0})
    assert "C(name)" in tk.probit(data, "d ~ band").diagnose(reps=0).reading
