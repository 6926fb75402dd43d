"""Values with a flag, limits known on the censored rows alone, and rows that are all censored."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from support import HOURS, close, quietly, same_fit, simulated

import tobitkit as tk
from tobitkit._data.unknown_limits import imputed

FORMULA = "y ~ x + z"


def laboratory(n=400, limits=(-0.5, 0.2, 0.9), seed=0):
    rng = np.random.default_rng(seed)
    x, z, e = rng.normal(size=(3, n))
    latent, lod = 0.5 + x + 0.5 * z + e, rng.choice(limits, n)
    return pd.DataFrame(
        {"y": np.maximum(latent, lod), "nd": latent <= lod, "lod": lod, "x": x, "z": z}
    )


def test_every_spelling_of_a_flag_gives_the_fit_with_all_limits():
    data = laboratory()
    clean = tk.tobit(data, FORMULA, left="lod")
    for yes, no in (True, False), (1, 0), (1.0, 0.0), ("Yes", "no"), ("<", "="), (" <", None):
        frame = data.assign(nd=np.where(data.nd, yes, no))
        for table in frame, pl.from_pandas(frame):
            fit = tk.tobit(table, FORMULA, censored="nd")
            same_fit(fit, clean)
            assert (fit.n_left, fit.n_right, fit.dropped) == (clean.n_left, 0, 0)
    same_fit(tk.tobit(data, FORMULA, censored=data.nd.to_numpy()), clean)
    same_fit(tk.tobit(data.drop(columns="lod"), "y ~ .", censored="nd"), clean)
    mirrored = tk.tobit(data.assign(y=-data.y), FORMULA, censored="nd", left=None)
    close(mirrored.params * [-1, -1, -1, 1], clean.params)
    assert mirrored.n_right == clean.n_left


def test_codes_give_each_rows_side():
    data = laboratory().assign(top=lambda d: np.where(d.index % 2, 2.0, 2.5))
    data["code"] = np.select([data.nd, data.y >= data.top], ["<", ">"], "")
    data["y"] = np.minimum(data.y, data.top)
    fit = tk.tobit(data, FORMULA, censored="code")
    same_fit(fit, tk.tobit(data, FORMULA, left="lod", right="top"))
    assert fit.diagnose(reps=19, seed=0).table.statistic.notna().all()


def test_flags_that_cannot_be_read():
    data = laboratory()
    with pytest.raises(tk.DataError, match="'lod' holds"):
        tk.tobit(data, FORMULA, censored="lod")
    with pytest.raises(tk.OptionError, match="left=None"):
        tk.tobit(data, FORMULA, censored="nd", right=9)
    with pytest.warns(tk.DataWarning, match="No row of 'y' is flagged"):
        tk.tobit(data.assign(nd=0), FORMULA, censored="nd")
    gapped = data.assign(nd=data.nd.astype("boolean").mask(data.index < 3))
    assert tk.tobit(gapped, FORMULA, censored="nd").dropped.reasons == {"missing nd": 3}


def test_a_single_limit_holds_for_all(mroz, tobit):
    fit = tk.tobit(mroz, HOURS, censored=mroz.hours == 0)
    close(fit.marginal_effects(), tobit.marginal_effects())
    close(*(each.diagnose(reps=19, seed=0).table.pvalue for each in (fit, tobit)))
    data = laboratory(limits=[0.6]).assign(y=lambda d: np.exp(d.y).astype("float32"))
    fit, clean = (
        tk.tobit(data, "np.log(y) ~ x", **option) for option in ({"censored": "nd"}, {"left": 0.6})
    )
    close(fit.predict(), clean.predict(), 1e-6)


@pytest.mark.parametrize("limits", [[0.0], [0.5], [-0.5, 0.0, 0.5]])
def test_a_row_at_its_limit_that_is_not_flagged_is_uncensored(limits):
    data = laboratory(limits=limits).assign(y=lambda d: (2 * d.y).round() / 2)
    assert (~data.nd & (data.y == data.lod)).sum() > 10
    clean = tk.tobit(data, FORMULA, left=data.lod.where(data.nd, -np.inf))
    for options in {}, {"left": "lod"}:
        fit = tk.tobit(data, FORMULA, censored="nd", **options)
        same_fit(fit, clean)
        assert fit.n_left == data.nd.sum()


def test_a_limit_column_beside_the_flag():
    data = laboratory()
    clean = tk.tobit(data, FORMULA, left="lod")
    blank = tk.tobit(data.assign(y=data.y.mask(data.nd)), FORMULA, censored="nd", left="lod")
    close(blank.marginal_effects(), clean.marginal_effects())
    close(*(each.diagnose(reps=0).table.statistic for each in (blank, clean)))
    with pytest.warns(tk.DataWarning, match="censored at that limit"):
        same_fit(
            tk.tobit(data.assign(y=data.y - data.nd), FORMULA, censored="nd", left="lod"), clean
        )
    with pytest.warns(tk.DataWarning, match="censored at that value"):
        same_fit(tk.tobit(data, FORMULA, censored="nd", left=-0.5), clean)
    with pytest.warns(tk.DataWarning, match="does not flag"):
        same_fit(tk.tobit(data, FORMULA, censored="nd", left=data.lod.where(data.nd, 0.9)), clean)
    same_fit(tk.tobit(data, FORMULA, censored="nd", left=data.lod.where(data.nd)), clean)


def test_what_needs_the_unknown_limits_is_refused_or_flagged():
    data = laboratory()
    fit, clean = tk.tobit(data, FORMULA, censored="nd"), tk.tobit(data, FORMULA, left="lod")
    for kind in "observed", "uncensored", "probability", "median":
        for use in fit.predict, fit.marginal_effects:
            with pytest.raises(tk.NotApplicableError, match="limits of all rows"):
                use(kind=kind)
    with pytest.warns(tk.EstimationWarning, match="latent outcome"):
        close(fit.predict(), clean.predict(kind="latent"))
    close(fit.marginal_effects(kind="latent"), clean.marginal_effects(kind="latent"))
    close(fit.residuals(), clean.residuals())
    for use in (
        lambda: fit.test("ruud"),
        lambda: tk.hausman(fit, tk.scls(data, FORMULA, left="lod")),
        lambda: tk.designs.from_fit(fit),
    ):
        with pytest.raises(tk.NotApplicableError, match="limits of all rows"):
            use()
    small = tk.tobit(data, "y ~ x", censored="nd")
    close(tk.lr_test(small, fit).statistic, 2 * (fit.loglik - small.loglik))


@pytest.mark.parametrize("placeholder", [-np.inf, -999.0])
def test_placeholders_for_the_limits_of_uncensored_rows(placeholder):
    data = laboratory().assign(lod=lambda d: d.lod.where(d.nd, placeholder))
    fit, flagged = tk.tobit(data, FORMULA, left="lod"), tk.tobit(data, FORMULA, censored="nd")
    close(*(each.diagnose(reps=19, seed=0).table.pvalue for each in (fit, flagged)))
    with pytest.warns(tk.EstimationWarning, match="placeholders"):
        fit.marginal_effects()
    with pytest.warns(tk.EstimationWarning, match="placeholders"):
        tk.scls(data.replace(-np.inf, -9), FORMULA, left="lod")


def test_statistics_are_near_those_with_all_limits_in_any_order_of_the_rows():
    data = laboratory(2000).assign(y=lambda d: d.y.round(1), count=lambda d: 1 + d.index % 2)

    def statistics(frame, **options):
        fit = pickle.loads(pickle.dumps(tk.tobit(frame, FORMULA, censored="nd", **options)))
        return fit.diagnose(reps=0).table.statistic[["normality", "heteroskedasticity", "reset"]]

    close(statistics(data), statistics(data, left="lod"), 0.03)
    close(statistics(data), statistics(data.sample(frac=1, random_state=0)), 1e-8)
    repeated = data.loc[data.index.repeat(data["count"])]
    close(statistics(data, freq_weights="count"), statistics(repeated), 1e-8)


def test_imputed_limits_follow_the_kaplan_meier_law():
    rng = np.random.default_rng(0)
    event, limit = rng.exponential(size=(2, 3000)).round(1)
    y, unknown = np.minimum(event, limit), event <= limit
    limits = imputed(y, np.where(unknown, np.nan, y), unknown, 1, None, [])
    assert (limits[unknown] > y[unknown]).all()
    # An event at t says that the limit is at least t, and so above anything just short of t.
    law = stats.ecdf(stats.CensoredData(y[~unknown], right=y[unknown] - 0.01)).cdf
    grid = np.arange(0.05, 2, 0.1)
    close([(limits <= t).mean() for t in grid], law.evaluate(grid), 0, 0.003)


def test_rows_all_censored_at_varying_limits_are_a_probit_with_a_scale():
    data = laboratory(limits=np.linspace(-1, 2, 7))
    data = data.assign(y=data.lod, code=np.where(data.nd, "<", ">"))
    probit = sm.Probit(~data.nd, sm.add_constant(data[["x", "z", "lod"]])).fit(disp=0, tol=1e-12)
    sigma = -1 / probit.params["lod"]
    columns = {"left": data.lod.where(data.nd, -np.inf), "right": data.lod.mask(data.nd, np.inf)}
    for options in {"censored": "code"}, columns:
        fit = tk.tobit(data, FORMULA, **options)
        close(fit.params, [*probit.params[:3] * sigma, sigma], 1e-6)
        close(fit.std_errors["sigma"], probit.bse["lod"] * sigma**2, 1e-6)
        close(fit.loglik, probit.llf)
        with pytest.raises(tk.NotApplicableError, match="limits of all rows"):
            fit.test("normality")
    backwards = data.assign(code=np.where(data.nd, ">", "<"))
    for frame, terms in (data, "x + lod"), (backwards, "x"), (data.assign(y=1.0), "x"):
        with pytest.raises(tk.IdentificationError, match="400"):
            tk.tobit(frame, f"y ~ {terms}", censored="code")


def test_few_uncensored_rows_among_varying_limits():
    data = laboratory(limits=np.linspace(-1, 2, 7))
    sides = np.where(data.nd, -1, 1) * (data.index != (~data.nd).idxmax())
    data = data.assign(y=data.lod.where(sides != 0, data.y), code=np.array(["=", ">", "<"])[sides])

    def minus_loglik(params):
        r = (data.y - params[0] - params[1] * data.x) / params[2]
        seen = stats.norm.logpdf(r) - np.log(params[2])
        return -np.where(sides == 0, seen, stats.norm.logsf(sides * r)).sum()

    best = optimize.minimize(minus_loglik, [0.5, 1, 1], method="Nelder-Mead", tol=1e-9)
    close(tk.tobit(data, "y ~ x", censored="code").params, best.x, 1e-6)


def test_an_idle_default_limit_is_named():
    data = simulated().assign(y=lambda d: 20 - d.y)
    fit, plain = tk.tobit(data, "y ~ x", right=20), tk.tobit(data, "y ~ x", left=None, right=20)
    same_fit(fit, plain)
    skipped = fit.diagnose(reps=0).skipped
    assert len(skipped) == 6
    assert all("left=None" in reason for reason in skipped.values())
    with quietly():
        clad = tk.clad(data, "y ~ x", left=None, right=20)
    for use in lambda: fit.test("nelson"), lambda: tk.hausman(fit, clad):
        with pytest.raises(tk.NotApplicableError, match="left=None"):
            use()


@pytest.mark.parametrize("options", [{"errors": "logistic"}, {"transform": "log"}, {"scale": "z"}])
def test_flags_combine_with_the_wider_models(options):
    data = laboratory().assign(y=lambda d: np.exp(d.y), lod=lambda d: np.exp(d.lod))
    fit = tk.tobit(data, FORMULA, censored="nd", **options)
    same_fit(fit, tk.tobit(data, FORMULA, left="lod", **options))
