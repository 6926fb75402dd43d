"""Faults that arise after a fit: lost digits, a row that decides, and options taken wrongly."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import HOURS, INLF, MODELS, WAGE, close, quietly, simulated

import tobitkit as tk

CUBIC = "x + {0} + I({0}**2) + I({0}**3)"


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("fraction", [0, 0.37])
def test_a_cubic_in_the_year_has_the_centred_years_errors(model, fraction):
    data = simulated(600)
    data["t"] = np.random.default_rng(1).integers(-3, 4, len(data)) + fraction
    data["year"] = 2011 + data.t
    options = {"rule": "bound", "target": np.inf} if model == "kw" else {}
    raw, centred = (MODELS[model](data, CUBIC.format(v), **options) for v in ("year", "t"))
    for call in (
        lambda fit: fit.predict(data[:20], interval=True),
        lambda fit: fit.marginal_effects(),
        lambda fit: fit.marginal_effects(at="mean"),
    ):
        ours, theirs = call(raw), call(centred)
        close(ours.std_error, theirs.std_error, 1e-4)
        assert (abs(ours.estimate.values - theirs.estimate) < 1e-4 * theirs.std_error).all()
    ours, theirs = (
        fit.wald_test(f"{v} = I({v}**2) = I({v}**3) = 0")
        for fit, v in ((raw, "year"), (centred, "t"))
    )
    close([ours.statistic, ours.df], [theirs.statistic, 3], 1e-4)


def test_a_wald_test_counts_only_what_the_covariance_can_tell(mroz):
    with quietly():
        few = tk.tobit(mroz.assign(g=mroz.index % 4), HOURS, cluster="g")
    assert few.wald_test("educ = age = exper = nwifeinc = kidslt6 = 0").df == 3
    assert few.wald_test("educ = 0, age = 0, educ + age = 0").df == 2
    heckman = tk.heckman(mroz, WAGE, INLF, method="ml")
    assert heckman.wald_test("sigma = 1, rho = 0, mills = 0").df == 2


def test_a_kink_in_a_year_keeps_its_slopes():
    data = simulated().assign(year=lambda d: 2000 + d.age / 7)
    fit = tk.tobit(data, "y ~ year + np.maximum(year - 2005.5, 0)")
    slope = fit.params.iloc[1] + fit.params.iloc[2] * (data.year > 2005.5).mean()
    close(fit.marginal_effects(kind="latent").estimate, [slope], 1e-6)


def test_a_row_at_the_medians_kink_does_not_inflate_its_errors():
    data = simulated()
    fit = tk.clad(data, "y ~ x")
    rows = pd.DataFrame({"x": [2.0, -fit.params["Intercept"] / fit.params["x"]]})
    close(fit.marginal_effects(kind="median", at=rows).std_error, 0.75 * fit.std_errors["x"])


@pytest.mark.parametrize("model", ["tobit", "probit"])
def test_a_far_row_in_the_scale_is_named(mroz, model):
    data = mroz.set_index(mroz.index + 1000)
    data.loc[1700, "educ"] = 500
    formula = "hours ~ exper + age" if model == "tobit" else "inlf ~ exper + age"
    with pytest.warns(tk.EstimationWarning, match=r"Row 1700 .*'scale.educ'"):
        fit = getattr(tk, model)(data, formula, scale="~ educ")
    assert "Row 1700" in fit.summary()


def test_a_row_that_makes_an_average_effect_is_named():
    data = simulated()
    data.loc[data.y.idxmin(), "x"] = 30
    fit = MODELS["lognormal"](data, "x + z")
    with pytest.warns(tk.EstimationWarning, match=rf"Row {data.y.idxmin()} .*extreme in '.*x'"):
        fit.marginal_effects()


@pytest.mark.parametrize("model", [tk.clad, tk.scls])
def test_a_row_that_decides_a_powell_estimate_is_named(mroz, model):
    data = mroz.copy()
    data.loc[7, "educ"] = 5000
    with pytest.warns(tk.EstimationWarning, match=r"Row 7 alone decides .*'educ'"):
        model(data, "hours ~ educ + exper + age")


def test_categories_and_steps_have_no_slope(mroz):
    with quietly():
        hashed = tk.tobit(mroz, "hours ~ educ + hashed(kidsge6, levels=2)")
    with pytest.raises(tk.NotApplicableError, match="no slope"):
        hashed.marginal_effects()
    assert hashed.marginal_effects(variables="educ").index.tolist() == ["educ"]
    data = simulated()
    # One row lies just beside the step, and not on it.
    data.loc[0, "x"] = 1 + 6e-6
    with pytest.raises(tk.NotApplicableError, match="jumps"):
        tk.tobit(data, "y ~ x + I(x > 1)").marginal_effects()


@pytest.mark.parametrize("model", ["tobit", "hetprobit", "heckman_ml", "two_part", "clad"])
def test_at_sets_columns_in_every_row(model):
    data = simulated()
    fit = MODELS[model](data, "x * group + I(age**2)")
    settings = {"age": 30, "group": "west"}
    close(fit.marginal_effects(at=settings), fit.marginal_effects(at=data.assign(**settings)))


def test_at_sets_a_limit_and_keeps_the_weights():
    data = simulated().assign(floor=0.0, n=lambda d: 1 + d.index % 3)
    fit = tk.tobit(data, "y ~ x + z", left="floor", freq_weights="n")
    repeated = data.loc[data.index.repeat(data.n)].assign(floor=1.0, x=0.5)
    close(fit.marginal_effects(at={"floor": 1, "x": 0.5}), fit.marginal_effects(at=repeated))


@pytest.mark.parametrize(
    "at",
    [
        {"ag": 1},
        {"z": 1},
        {"x": "a"},
        {"x": np.nan},
        {"x": None},
        {"group": "east"},
        {"group": None},
        {"x": 1, "group": ["west"]},
        {},
    ],
)
def test_at_refuses_what_it_cannot_set(at):
    with pytest.raises(tk.TobitkitError):
        tk.tobit(simulated(), "y ~ x + group").marginal_effects(at=at)


def test_threads_change_no_digit():
    data = simulated(60_000)
    fit = tk.tobit(data, "y ~ x * z + group + np.log(age)", scale="~ z")
    for call in (
        lambda threads: fit.predict(interval=True, threads=threads),
        lambda threads: fit.marginal_effects(threads=threads),
        lambda threads: fit.marginal_effects(at="mean", threads=threads),
    ):
        assert call(1).equals(call(3))
    with pytest.raises(tk.OptionError, match="threads"):
        fit.predict(threads=0)


def test_a_table_of_effects(tobit, probit):
    table = tk.compare([tobit, probit], what="effects", kind="probability", digits=9, stars=False)
    cells = table.to_frame()
    assert "Intercept" not in cells.index
    expected = [
        fit.marginal_effects(kind="probability").estimate["educ"] for fit in (tobit, probit)
    ]
    close(cells.loc["educ"], expected)
    assert "effects (probability)" in table.to_latex()
    assert "Tobit: observed" in tk.compare([tobit, probit], what="effects").summary()
    for options in {"what": "effect"}, {"kind": "latent"}:
        with pytest.raises(tk.OptionError):
            tk.compare([tobit], **options)


def test_a_series_of_scales_is_aligned(mroz, tobit):
    scale = np.exp(0.1 * (mroz.educ - 12))
    expected = tk.designs.from_fit(tobit, scale=scale.to_numpy()).sample(1)
    assert tk.designs.from_fit(tobit, scale=scale[::-1]).sample(1).equals(expected)
    with pytest.raises(tk.OptionError, match="index"):
        tk.designs.from_fit(tobit, scale=scale.set_axis(mroz.index + 1))


def test_an_array_of_axes(tobit):
    figure, axes = pyplot.subplots(1, 2)
    assert tobit.plot(ax=axes[1:]) is axes[1]
    with pytest.raises(tk.OptionError, match=r"axes\[0\]"):
        tobit.plot(ax=axes)
    pyplot.close(figure)


def test_every_peak_that_a_start_at_zero_reaches_is_listed():
    """Exponential amounts take rho to the boundary, often past a shallow peak."""
    inside = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        x, u = rng.normal(size=(2, 1000))
        data = pd.DataFrame({"x": x, "d": 0.5 + x + u > 0, "y": 1 + rng.exponential(size=1000)})
        with quietly():
            searched = tk.heckman(data, "y ~ x", "d ~ x", method="ml")
            climbed = tk.heckman(data, "y ~ x", "d ~ x", method="ml", start_rho=0)
        peaks = searched.peaks
        close(peaks.iloc[0], [searched.rho, searched.loglik], 1e-5)
        close(peaks.loc[(peaks.rho - climbed.rho).abs().idxmin()], climbed.peaks.iloc[0], atol=1e-4)
        if searched.at_boundary and not climbed.at_boundary:
            inside += 1
            assert "start_rho=" in searched.summary()
    assert inside > 5


def test_start_rho_is_honoured_or_refused(mroz):
    assert not hasattr(tk.heckman(mroz, WAGE, INLF), "peaks")
    for options in {"start_rho": 0.1}, {"method": "ml", "start_rho": 1}:
        with pytest.raises(tk.OptionError, match="start_rho"):
            tk.heckman(mroz, WAGE, INLF, **options)


def test_a_kept_call_runs_again_on_the_same_rows_and_prints():
    df = simulated()
    df.loc[3, "x"], weights = np.nan, 1.0 + df.index % 3
    fit = pickle.loads(pickle.dumps(tk.tobit(df, "y ~ x", weights=weights.to_numpy())))._estimation
    call = fit.call.changed(scale="~ x")
    assert str(call) == 'tk.tobit(df, "y ~ x", scale="~ x", weights=weights)'
    close(fit.refit(call).params, eval(str(call)).params)
