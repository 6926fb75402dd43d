"""Endogenous regressors, against likelihoods and tests written out in NumPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from support import HOURS, INLF, close, extended_cases, matches_case, quietly, same_fit

import tobitkit as tk

both = pytest.mark.parametrize("binary", [False, True], ids=["tobit", "probit"])
methods = pytest.mark.parametrize("method", ["ml", "twostep"])
ONE, TWO = "a ~ z1 + z2 + z3", "a + b ~ z1 + z2 + z3"


def sample(n=500, strength=1.0, seed=0):
    """a and b are endogenous, and the structural error has a variance of 1."""
    rng = np.random.default_rng(seed)
    x, z1, z2, z3, v, w, e = rng.normal(size=(7, n))
    a = 1 + 0.3 * x + strength * (z1 + 0.4 * z2) + 1.5 * v
    b = strength * (0.8 * z3 - 0.5 * z2) + 0.5 * v + w
    y = (0.2 + 0.4 * a + 0.5 * x - 0.3 * b + 0.48 * v - 0.36 * w + 0.8 * e).clip(0)
    columns = {"y": y, "d": y > 0, "a": a, "b": b, "x": x, "z1": z1, "z2": z2, "z3": z3}
    return pd.DataFrame(columns).assign(one=1.0, site=np.arange(n) % 40)


def fit_to(data, binary, instruments=ONE, terms="a + x + b", **options):
    function, outcome = (tk.ivprobit, "d") if binary else (tk.ivtobit, "y")
    return function(data, f"{outcome} ~ {terms}", instruments, **options)


def plain(data, binary, terms, **options):
    function, outcome = (tk.probit, "d") if binary else (tk.tobit, "y")
    return function(data, f"{outcome} ~ {terms}", **options)


@pytest.mark.parametrize("case", extended_cases("iv"))
def test_reference_values(case):
    close(matches_case(case).test("exogeneity").statistic, case["exogeneity"] ** 2, case["rtol"])


def censored_rows(data, binary, mean, sigma):
    above = stats.norm.logcdf(mean / sigma) if binary else stats.norm.logpdf(data.y, mean, sigma)
    return np.where(data.d, above, stats.norm.logcdf(-mean / sigma))


def joint_rows(data, binary, p):
    """Each row's log-likelihood with two endogenous regressors, in the reported parameters."""
    z = data[["one", "x", "z1", "z2", "z3"]].to_numpy()
    v = data[["a", "b"]].to_numpy() - z @ p[4:14].reshape(2, 5).T
    spreads, sigma, rho = p[14:16], 1.0 if binary else p[16], p[-3:]
    first = np.outer(spreads, spreads) * [[1, rho[2]], [rho[2], 1]]
    loadings = np.linalg.solve(first, shared := rho[:2] * spreads * sigma)
    mean = data[["one", "a", "x", "b"]].to_numpy() @ p[:4] + v @ loadings
    outcome = censored_rows(data, binary, mean, np.sqrt(sigma**2 - shared @ loadings))
    return outcome + stats.multivariate_normal(cov=first).logpdf(v)


@both
def test_two_endogenous_regressors_against_their_likelihood(binary):
    data = sample(300)
    fit = fit_to(data, binary, TWO)
    assert list(fit.params.index[4:6]) == ["first.a.Intercept", "first.a.x"]
    assert list(fit.params.index[-3:]) == ["rho.a", "rho.b", "rho.a.b"]
    p = fit.params.to_numpy()
    scores = approx_fprime(p, lambda p: joint_rows(data, binary, p), centered=True)
    bread = np.linalg.inv(-approx_hess(p, lambda p: joint_rows(data, binary, p).sum()))
    close(fit.loglik, joint_rows(data, binary, p).sum(), 1e-12)
    close(scores.sum(axis=0), 0, atol=1e-5)
    totals = pd.DataFrame(scores).groupby(data.site).sum().to_numpy()
    for options, expected in [
        ({}, bread),
        ({"cov_type": "opg"}, np.linalg.inv(scores.T @ scores)),
        ({"cov_type": "robust"}, bread @ scores.T @ scores @ bread * 300 / 299),
        ({"cluster": "site"}, bread @ totals.T @ totals @ bread * 40 / 39),
    ]:
        close(fit_to(data, binary, TWO, **options).cov, expected, 1e-3, 1e-6)


@both
def test_two_steps_against_their_stacked_equations(binary):
    data = sample()
    z = data[["one", "x", "b", "z1", "z2", "z3"]].to_numpy()
    first = sm.OLS(data.a, z).fit()
    second = plain(data.assign(v=first.resid), binary, "a + x + b + v")

    def second_rows(q, residuals):
        mean = np.column_stack([data[["one", "a", "x", "b"]], residuals]) @ q[:5]
        return censored_rows(data, binary, mean, 1.0 if binary else q[5])

    def equations(q):
        v = data.a.to_numpy() - z @ q[:6]
        own = approx_fprime(q[7:], second_rows, 1e-4, args=(v,), centered=True)
        return np.column_stack([z * v[:, None], v**2 - q[6] ** 2, own])

    def reported(q):
        sigma = np.hypot(1.0 if binary else q[12], q[11] * q[6])
        slopes = q[7:11] / (sigma if binary else 1)
        return np.r_[slopes, q[:7], [] if binary else [sigma], q[11] * q[6] / sigma]

    q = np.r_[first.params, first.resid.std(ddof=0), second.params]
    jacobian = approx_fprime(q, lambda q: equations(q).sum(axis=0), 1e-4, centered=True)
    influence = equations(q) @ (approx_fprime(q, reported) @ np.linalg.inv(jacobian)).T
    fit = fit_to(data, binary, method="twostep", cov_type="robust", small_sample=False)
    close(fit.params, reported(q), 1e-9)
    close(fit.cov, influence.T @ influence, 1e-4, 1e-8)
    close(fit.test("exogeneity", reps=0).df, 1)
    usual = fit_to(data, binary, method="twostep")
    close(usual.test("exogeneity").statistic, second.zvalues["v"] ** 2)
    close(usual.std_errors, fit.std_errors, 0.15)
    assert not hasattr(fit, "loglik")
    with pytest.raises(tk.NotApplicableError, match="needs a likelihood"):
        fit_to(data, binary, method="twostep", cov_type="opg")


@both
@pytest.mark.parametrize("instruments", ["a ~ z1", "a + b ~ z1 + z3"])
@pytest.mark.parametrize("options", [{}, {"cluster": "site"}])
def test_the_methods_agree_with_one_instrument_a_regressor(binary, instruments, options):
    fits = [fit_to(sample(), binary, instruments, method=m, **options) for m in ("ml", "twostep")]
    same_fit(*fits, 1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_without_censoring_it_is_liml_however_weak_the_instruments(seed):
    data = sample(200, 0.05, seed)
    y = (data.y + np.random.default_rng(seed).normal(size=200)).to_numpy()
    with quietly():
        fit = tk.ivtobit(data.assign(y=y), "y ~ a + x", ONE, left=None)
    pair = np.column_stack([y, data.a])
    short, long = (
        sm.OLS(pair, data[["one", "x", *more]].to_numpy()).fit().resid
        for more in ([], ["z1", "z2", "z3"])
    )
    roots, vectors = np.linalg.eig(np.linalg.solve(long.T @ long, short.T @ short))
    least = vectors[:, roots.argmin()]
    close(fit.params["a"], -least[1] / least[0], 1e-6)


def test_the_first_stages_strength():
    data, names = sample(), ["z1", "z2", "z3"]
    model = sm.OLS(data.a, data[["one", "x", "b", *names]])
    test = fit_to(data, False).test("weak_instruments")
    close(test.statistic, model.fit().f_test("z1 = z2 = z3 = 0").fvalue)
    close(test.critical_values[0.05], stats.chi2.isf(0.05, 3) / 3)
    apart = sm.OLS(data[names].to_numpy(), data[["one", "x", "b"]].to_numpy()).fit().resid
    gram = apart.T @ apart
    for ours, theirs in [
        ({"cov_type": "robust"}, {"cov_type": "HC1"}),
        ({"cluster": "site"}, {"cov_type": "cluster", "cov_kwds": {"groups": data.site}}),
    ]:
        first = model.fit(**theirs)
        slopes, cov = first.params[names], first.cov_params().loc[names, names]
        effective = slopes @ gram @ slopes / np.trace(cov @ gram)
        close(fit_to(data, True, **ours).test("weak_instruments").statistic, effective)
    short, long = (
        sm.OLS(data[["a", "b"]].to_numpy(), data[["one", "x", *more]].to_numpy()).fit().resid
        for more in ([], names)
    )
    roots = np.linalg.eigvals(np.linalg.solve(long.T @ long, short.T @ short)) - 1
    close(fit_to(data, False, TWO).test("weak_instruments").statistic, roots.min() * 495 / 3)


def reduced_form(data, binary, endogenous):
    """The Anderson-Rubin statistic as a function of the coefficients, and its parts."""
    names = ["z1", "z2", "z3"]
    exogenous = [name for name in ("x", "b") if name not in endogenous]
    z = data[["one", *exogenous, *names]].to_numpy()
    first = sm.OLS(data[endogenous].to_numpy(), z).fit()
    v, slopes = first.resid.reshape(len(z), -1), first.params.reshape(z.shape[1], -1)[-3:]
    residuals = {f"v{j}": column for j, column in enumerate(v.T)}
    free = plain(data.assign(**residuals), binary, " + ".join([*exogenous, *names, *residuals]))

    def variance(beta):
        gap = free.params[list(residuals)].to_numpy() - beta
        spread = gap @ v.T @ v @ gap / (len(z) - z.shape[1])
        return free.cov.loc[names, names] + spread * np.linalg.inv(z.T @ z)[-3:, -3:]

    def statistic(beta, weighted_at=None):
        miss = free.params[names].to_numpy() - slopes @ beta
        return miss @ np.linalg.solve(variance(beta if weighted_at is None else weighted_at), miss)

    return statistic, residuals


@both
@pytest.mark.parametrize(("instruments", "endogenous"), [(ONE, ["a"]), (TWO, ["a", "b"])])
def test_anderson_rubin_and_overidentification(binary, instruments, endogenous):
    data = sample()
    fit, zero = fit_to(data, binary, instruments), np.zeros(len(endogenous))
    statistic, residuals = reduced_form(data, binary, endogenous)
    close(fit.test("anderson_rubin").statistic, statistic(zero))
    second = plain(data.assign(**residuals), binary, " + ".join(["a + x + b", *residuals]))
    least = optimize.minimize(statistic, zero, args=(second.params[endogenous].to_numpy(),))
    test = fit.test("overidentification")
    close(test.statistic, least.fun, 1e-6)
    assert test.df == 3 - len(endogenous)
    data = sample(5000)
    invalid = fit_to(data.assign(x=data.x + data.z2), binary, instruments)
    assert invalid.test("overidentification").pvalue < 1e-4


@given(st.integers(0, 1000), st.sampled_from([0.0, 0.1, 0.25, 1.0, 30.0]))
def test_a_tobits_set_is_what_the_test_accepts(seed, strength):
    data = sample(200, strength, seed)
    with quietly():
        pieces = fit_to(data, False, method="twostep").conf_set("a", 0.9)
    statistic, critical = reduced_form(data, False, ["a"])[0], stats.chi2.isf(0.1, 3)
    for end in filter(np.isfinite, np.ravel(pieces)):
        close(statistic(np.array([end])), critical, 1e-6)
    for value in 0.4 + np.sinh(np.linspace(-9, 9, 25)) / 50:
        inside = any(low <= value <= high for low, high in pieces)
        assert inside == (statistic(np.array([value])) <= critical)


def test_the_shapes_of_a_set():
    shapes = set()
    for seed in range(25):
        with quietly():
            pieces = fit_to(sample(200, 0.15, seed), False, "a ~ z1").conf_set("a")
        shapes.add(tuple(np.isfinite(pieces).ravel().tolist()))
    assert shapes == {(True, True), (False, False), (False, True, True, False)}
    data = sample()
    assert fit_to(data.assign(z2=data.z2 + data.y), False).conf_set("a") == []


def test_a_set_minimises_over_the_other_endogenous_regressor():
    data = sample()
    statistic, _ = reduced_form(data, False, ["a", "b"])
    (ends,) = fit_to(data, False, TWO).conf_set("b")
    for end in ends:
        least = optimize.minimize_scalar(
            lambda a, b: statistic(np.array([a, b])), (0, 1), args=(end,)
        )
        close(least.fun, stats.chi2.isf(0.05, 2), 1e-6)


@both
@pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}])
@pytest.mark.parametrize("instruments", ["a ~ z1", "a + b ~ z1 + z3"])
def test_with_strong_instruments_the_set_is_walds_interval(binary, options, instruments):
    fit = fit_to(sample(40_000), binary, instruments, **options)
    (ends,) = fit.conf_set("a")
    close(np.diff(ends), np.diff(fit.conf_int().loc["a"]), 2e-3)
    close(ends, fit.conf_int().loc["a"], atol=0.05 * fit.std_errors["a"])


def test_a_probits_set_has_zero_when_the_test_accepts_it(mroz):
    fit = tk.ivprobit(mroz, INLF, "nwifeinc ~ huseduc + city")
    level = 1 - fit.test("anderson_rubin").pvalue
    assert (
        fit.conf_set("nwifeinc", level - 1e-4)[-1][1]
        < 0
        < fit.conf_set("nwifeinc", level + 1e-4)[-1][1]
    )


@both
def test_predictions_and_residuals_are_structural(binary):
    data = sample()
    fit = fit_to(data, binary)
    p, sigma = fit.params, getattr(fit, "sigma", 1.0)
    index = data[["one", "a", "x", "b"]].to_numpy() @ p[:4]
    close(fit.predict(data[["a", "x", "b"]], kind="probability"), stats.norm.cdf(index / sigma))
    effects = fit.marginal_effects(kind="probability")
    assert list(effects.index) == ["a", "x", "b"]
    close(effects.estimate, stats.norm.pdf(index / sigma).mean() / sigma * p[1:4], 1e-6)
    v = data.a - data[["one", "x", "b", "z1", "z2", "z3"]].to_numpy() @ p[4:10]
    known, own = fit.rho * sigma * v / p["first.sigma"], sigma * np.sqrt(1 - fit.rho**2)
    t = (index + known) / own
    above = known + own * stats.norm.pdf(t) / stats.norm.cdf(t) if binary else data.y - index
    below = known - own * stats.norm.pdf(t) / stats.norm.sf(t)
    close(fit.residuals(), np.where(data.d, above, below), 1e-7, 1e-10)


@both
@methods
def test_the_diagnosis(binary, method):
    data = sample()
    fit = pickle.loads(pickle.dumps(fit_to(data, binary, TWO, method=method)))
    diagnosis = fit.diagnose(reps=199, seed=1)
    second = plain(data, binary, "a + x + b + z1 + z2 + z3").test("normality", reps=199, seed=1)
    close(
        diagnosis.table.loc["normality", ["statistic", "pvalue"]], [second.statistic, second.pvalue]
    )
    assert diagnosis.tests["exogeneity"].pvalue < 1e-3
    assert "no clear fault" in diagnosis.reading
    assert diagnosis.plot().axes[0].lines
    assert "overidentification" in fit_to(data, binary, "a ~ z1").diagnose(reps=0).skipped


def test_the_diagnosis_names_an_invalid_instrument():
    data = sample(2000)
    fit = fit_to(data.assign(x=data.x + data.z2), False)
    assert "instruments disagree" in fit.diagnose(reps=199, seed=1).reading


@both
def test_a_rejected_fit_is_offered_the_squares_of_its_exogenous_regressors(binary):
    z, x, v, e = np.random.default_rng(0).normal(size=(4, 3000))
    y = np.maximum(0.3 * (z + v) + x + 0.5 * x**2 - 1 + 0.5 * v + e, 0)
    data = pd.DataFrame({"y": y > 0 if binary else y, "w": z + v, "x": x, "z": z})
    fit = (tk.ivprobit if binary else tk.ivtobit)(data, "y ~ w + x", "w ~ z")
    (call,) = (line for line in fit.diagnose(reps=0).reading.splitlines() if "tk." in line)
    wider = eval(call.strip(), {"tk": tk, "df": data})
    assert wider.pvalues["I(x ** 2)"] < 1e-6 and "I(w ** 2)" not in wider.params


def test_terms_of_an_endogenous_variable_and_factors_as_instruments():
    data = sample(1500).assign(band=lambda d: pd.cut(d.z1, [-9, -1, 0, 1, 9], labels=list("pqrs")))
    made = data.assign(aa=data.a**2, **pd.get_dummies(data.band, dtype=float))
    same_fit(
        fit_to(data, False, "a ~ band", "a + x + I(a**2)"),
        fit_to(made, False, "a + aa ~ q + r + s", "a + x + aa"),
    )


@both
@methods
def test_weights_clusters_and_strata(binary, method):
    data = sample().assign(count=lambda d: 1 + d.index % 3, row=lambda d: d.index)
    repeated = data.loc[data.index.repeat(data["count"])]
    for ours, theirs in [
        ({"freq_weights": "count"}, {}),
        ({"freq_weights": "count", "cov_type": "robust"}, {"cov_type": "robust"}),
        ({"weights": "count", "small_sample": False}, {"cluster": "row", "small_sample": False}),
    ]:
        fit = fit_to(data, binary, method=method, **ours)
        other = fit_to(repeated, binary, method=method, **theirs)
        same_fit(fit, other, 1e-6)
        close(fit.conf_set("a"), other.conf_set("a"), 1e-6)
        own = ["exogeneity", "weak_instruments", "overidentification", "anderson_rubin"]
        close(*([each.test(name).statistic for name in own] for each in (fit, other)), 1e-6)
    assert "weights" in fit.diagnose(reps=0).tests
    same_fit(
        *(fit_to(data, binary, method=method, cluster="site", strata=s) for s in ("one", None)),
        0.01,
    )


@both
def test_collinear_and_separating_regressors_are_left_out(binary):
    data = sample().assign(twice=lambda d: 2 * d.x, never=lambda d: ~d.d & (d.site < 5))
    with pytest.warns(tk.DataWarning, match="predict perfectly"):
        fit = fit_to(data, binary, TWO, "never + a + x + twice + b", separation="drop")
    assert {"never", "twice"} <= set(fit.omitted)
    same_fit(pickle.loads(pickle.dumps(fit)), clean := fit_to(data[~data.never], binary, TWO))
    close(pickle.loads(pickle.dumps(fit)).conf_set("b"), clean.conf_set("b"), 1e-5)


def test_warnings(mroz):
    with pytest.warns(tk.EstimationWarning, match=r"weak \(First-stage F = .*conf_set\('nwifeinc'"):
        tk.ivtobit(mroz, HOURS, "nwifeinc ~ unem")
    data = sample()
    with pytest.warns(tk.EstimationWarning, match="'a' takes two values"):
        fit_to(data.assign(a=3 + (data.a > 1)), True)
    with pytest.warns(tk.DataWarning, match="first.twice"):
        fit = fit_to(data.assign(twice=2 * data.z1 + data.x), False, ONE + " + twice")
    same_fit(fit, fit_to(data, False))


@both
@pytest.mark.parametrize(
    ("instruments", "message"),
    [
        ("a + b ~ z1", r"fewer instruments \(1\) than endogenous regressors \(2"),
        ("a + b ~ z1 + I(2 * z1)", "fewer instruments.*Collinear"),
        ("a ~ 1", "no instrument for 'a'"),
        ("a ~ z1 + x", "'x' is also a regressor"),
        ("a ~ I(x - b)", "collinear with the regressors"),
        ("a ~ z1 + I(x - b)", "'I.x - b.' is constant, or collinear"),
        ("a ~ z1 + one", "'one' is constant"),
        ("a ~ copy", "'copy' is constant, or collinear"),
        ("a ~ z1 + rest", "fit 'a' exactly"),
        ("a ~ z1 + I(a**2)", "made from"),
        ("a ~ orthogonal", "explain nothing"),
        ("z1 ~ z2", "'z1' is not in the formula"),
        ("~ z1", "on the left"),
        ("z1 + z2", "must have the form"),
        (["z1"], "must be text"),
        ("a ~ zz1", "no column 'zz1'"),
    ],
)
def test_instruments_that_are_refused(binary, instruments, message):
    data = sample()
    orthogonal = sm.OLS(data.z1, data[["one", "a", "x", "b"]]).fit().resid
    data = data.assign(copy=2 * data.a, rest=data.a - data.z1, orthogonal=orthogonal)
    with pytest.raises(tk.TobitkitError, match=message):
        fit_to(data, binary, instruments)


def test_requests_that_are_refused(tobit):
    data = sample()
    fit = fit_to(data, False, "a ~ z1")
    for call, message in [
        (lambda: fit.conf_set("x"), "conf_int"),
        (lambda: fit.conf_set("aa"), "Choose from 'a'"),
        (lambda: fit.conf_set("a", 95), "level"),
        (lambda: tobit.conf_set("educ"), "ivtobit"),
        (lambda: fit.test("overidentification"), "more instruments"),
        (lambda: fit.test("exogeneity", reps=99), "no parametric bootstrap"),
        (lambda: fit_to(data, False, method="2sls"), "method"),
        (lambda: tk.lr_test(fit_to(data, False, "b ~ z3"), fit_to(data, False)), "endogenous"),
        (lambda: tk.designs.from_fit(fit), "cannot be simulated"),
    ]:
        with pytest.raises(tk.TobitkitError, match=message):
            call()


def test_an_instrument_that_predicts_perfectly_stops_only_the_reduced_form():
    data = sample()
    fit = fit_to(data.assign(rare=data.d & (data.site == 0)), True, ONE + " + rare")
    assert np.isfinite(fit.std_errors).all()
    with pytest.raises(tk.NotApplicableError, match="predicts some outcomes perfectly"):
        fit.conf_set("a")
