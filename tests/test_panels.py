"""Random intercepts, against integrals on a fine grid."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from support import close, extended_cases, matches_case, quietly, same_fit

import tobitkit as tk

both = pytest.mark.parametrize("binary", [False, True], ids=["tobit", "probit"])


def sample(groups=60, rows=4, sigma_u=1.0, seed=0, correlated=0.0):
    """Groups of uneven size, in no order, some of one row."""
    rng = np.random.default_rng(seed)
    firm = rng.integers(groups, size=groups * rows)
    u, w = rng.normal(size=(2, groups))[:, firm]
    x, e = rng.normal(size=(2, len(firm)))
    x += correlated * u
    y = (0.3 + 0.7 * x - 0.4 * w + sigma_u * u + e).clip(0)
    return pd.DataFrame({"y": y, "d": y > 0, "x": x, "w": w, "firm": firm, "region": firm // 3})


def fit_to(data, binary, terms="x + w", **options):
    function, outcome = (tk.panel_probit, "d") if binary else (tk.panel_tobit, "y")
    return function(data, f"{outcome} ~ {terms}", **{"group": "firm"} | options)


def pooled(data, binary, terms="x + w", **options):
    function, outcome = (tk.probit, "d") if binary else (tk.tobit, "y")
    return function(data, f"{outcome} ~ {terms}", **options)


@pytest.mark.parametrize("case", extended_cases("panel"))
def test_reference_values(case):
    with quietly():
        matches_case(case)


def group_logliks(p, data, binary, step=0.1):
    """By the trapezoidal rule, exact to rounding for a step below the integrand's width."""
    z, sigma = np.arange(-8, 8, step), 1.0 if binary else p[4]
    mean = (p[0] + p[1] * data.x + p[2] * data.w).to_numpy()[:, None] + p[3] * z
    y, t = data.y.to_numpy()[:, None], mean / sigma
    rows = special.log_ndtr(np.where(y > 0, t, -t))
    if not binary:
        rows = np.where(
            y > 0, -0.5 * (y / sigma - t) ** 2 - np.log(sigma * (2 * np.pi) ** 0.5), rows
        )
    groups = pd.DataFrame(rows).groupby(data.firm.to_numpy()).sum().to_numpy()
    return special.logsumexp(groups + stats.norm.logpdf(z), axis=1) + np.log(step)


@both
def test_the_maximum_and_every_covariance(binary):
    data = sample()
    fit = fit_to(data, binary)
    p = fit.params.to_numpy()
    scores = approx_fprime(p, group_logliks, args=(data, binary), centered=True)
    bread = np.linalg.inv(-approx_hess(p, lambda p: group_logliks(p, data, binary).sum()))
    close(fit.loglik, group_logliks(p, data, binary).sum(), 1e-10)
    close(scores.sum(axis=0), 0, atol=1e-6)
    totals, count = (
        pd.DataFrame(scores).groupby(np.unique(data.firm) // 3).sum().to_numpy(),
        len(scores),
    )
    assert fit.n_groups == count
    for options, expected in [
        ({}, bread),
        ({"cov_type": "opg"}, np.linalg.inv(scores.T @ scores)),
        ({"cov_type": "robust"}, bread @ scores.T @ scores @ bread * count / (count - 1)),
        ({"cluster": "region"}, bread @ totals.T @ totals @ bread * 20 / 19),
    ]:
        other = fit_to(data, binary, **options)
        close(other.cov, expected, 1e-4, 1e-7)
        assert other.cov_type == options.get("cov_type", "cluster" if options else "oim")


@both
@pytest.mark.parametrize(("groups", "rows", "sigma_u"), [(60, 6, 6), (12, 100, 3), (3, 1000, 0.5)])
def test_long_groups_and_large_intercepts(binary, groups, rows, sigma_u):
    data = sample(groups, rows, sigma_u)
    fit = fit_to(data, binary)
    arguments = data, binary, 0.5 / (sigma_u * rows**0.5)
    close(fit.loglik, group_logliks(fit.params.to_numpy(), *arguments).sum(), 1e-9)
    slopes = approx_fprime(fit.params.to_numpy(), group_logliks, args=arguments, centered=True)
    close(slopes.sum(axis=0) * fit.std_errors, 0, atol=2e-6)


@both
def test_points_that_are_given_are_used_and_checked(binary):
    data = sample(100, 8, 3)
    exact = fit_to(data, binary)
    with pytest.warns(tk.EstimationWarning, match="not accurate with 7 points"):
        rough = fit_to(data, binary, points=7)
    assert rough.points == 7 < exact.points
    assert 1e-4 < abs(rough.sigma_u / exact.sigma_u - 1) < 0.2
    same_fit(fit_to(data, binary, points=601), exact, 1e-6)


@both
def test_a_sigma_u_of_zero_gives_the_pooled_fit(binary):
    data = sample(sigma_u=0)
    data["firm"] = data.y.rank(method="first").astype(int) % 60
    for ours, theirs in ({}, {}), ({"cov_type": "robust"}, {"cluster": "firm"}):
        with pytest.warns(tk.EstimationWarning, match="sigma_u = 0.*pooled"):
            fit = fit_to(data, binary, **ours)
        plain = pooled(data, binary, **theirs)
        close(fit.tidy().drop("sigma_u").iloc[:, :2], plain.tidy().iloc[:, :2])
        close(fit.marginal_effects(), plain.marginal_effects(), 1e-6)
    assert fit.at_boundary and fit.sigma_u == 0 and np.isnan(fit.std_errors["sigma_u"])
    test = fit.test("random_effects")
    assert (test.statistic, test.pvalue, fit.loglik) == (0, 1, plain.loglik)
    assert "pooled" in fit.summary()


@given(st.integers(0, 10_000), st.booleans(), st.sampled_from([0.0, 0.3, 2.0]))
def test_small_samples_reach_a_maximum_whatever_the_order_and_labels(seed, binary, sigma_u):
    data = sample(40, 4, sigma_u, seed)
    shuffled = data.sample(frac=1, random_state=0).assign(firm=lambda d: d.firm.astype(str))
    with quietly():
        fit = fit_to(data, binary)
        close(fit_to(shuffled, binary).params, fit.params, 1e-6, 1e-7)
    nearby = fit.params + 0.05 * (fit.params.index == "sigma_u")
    assert fit.loglik > group_logliks(nearby.to_numpy(), data, binary, 0.04).sum()
    assert fit.loglik >= pooled(data, binary).loglik


@both
def test_random_effects(binary):
    data = sample(200, sigma_u=0.5)
    fit = fit_to(data, binary)
    test = fit.test("random_effects")
    close(test.statistic, 2 * (fit.loglik - pooled(data, binary).loglik))
    close(test.pvalue, stats.chi2.sf(test.statistic, 1) / 2)
    close(test.critical_values[0.05], stats.chi2.isf(0.1, 1))
    with pytest.raises(tk.NotApplicableError, match="likelihood ratio"):
        fit_to(data, binary, cluster="region").test("random_effects")


@both
def test_mundlak(binary):
    data = sample(150, correlated=1)
    data.loc[:4, "y"], data["d"] = np.nan, data.d.astype("boolean").mask(data.index < 5)
    made = data[5:].assign(m=lambda d: d.groupby("firm").x.transform("mean"))
    fit, by_hand = fit_to(data, binary, mundlak=True), fit_to(made, binary, "x + w + m")
    assert list(fit.params.index[:5]) == ["Intercept", "x", "w", "mean.x", "sigma_u"]
    same_fit(fit, by_hand)
    for at in "average", "mean":
        close(fit.marginal_effects(at=at), by_hand.marginal_effects(at=at).drop("m"), 1e-6)
    for each in fit, fit_to(data, binary):
        close(each.test("mundlak").statistic, by_hand.zvalues["m"] ** 2, 1e-6)
    fit = pickle.loads(pickle.dumps(fit))
    close(fit.predict()[5:], by_hand.predict())
    close(fit.predict(made[:9].assign(x=1.0)), by_hand.predict(made[:9].assign(x=1.0)))
    new = pd.DataFrame({"x": [1, 3, np.nan, 0], "w": 0.0, "firm": [-1, -1, -1, np.nan]})
    close(fit.predict(new)[:2], by_hand.predict(new.assign(m=2.0))[:2])
    assert fit.predict(new)[2:].isna().all()
    with pytest.raises(tk.FormulaError, match="each row's group"):
        fit.predict(new.drop(columns="firm"))


def test_a_balanced_panels_periods_get_no_means():
    data = sample().assign(firm=np.arange(240) // 4, year=np.arange(240) % 4)
    with quietly():
        fit = fit_to(data, False, "x + C(year)", mundlak=True)
    assert [name for name in fit.params.index if "mean" in name] == ["mean.x"]
    assert fit.omitted == []


@both
def test_effects_average_over_the_intercept(binary):
    data = sample()
    fit = fit_to(data, binary)

    def effect(p):
        spread = np.hypot(p[3], 1.0 if binary else p[4])
        return (
            stats.norm.pdf((p[0] + p[1] * data.x + p[2] * data.w) / spread).mean() * p[1] / spread
        )

    slopes = approx_fprime(fit.params.to_numpy(), effect, centered=True)
    close(
        fit.marginal_effects(kind="probability").loc["x", ["estimate", "std_error"]],
        [effect(fit.params.to_numpy()), np.sqrt(slopes @ fit.cov @ slopes)],
        1e-6,
    )


@both
def test_weights(binary):
    data = sample().assign(count=lambda d: 1 + d.index % 3, weight=lambda d: 1 + d.firm % 3)
    repeated = data.loc[data.index.repeat(data["count"])]
    options = {"mundlak": True, "cov_type": "robust"}
    same_fit(
        fit_to(data, binary, freq_weights="count", **options),
        fit_to(repeated, binary, **options),
        1e-6,
    )
    copies = data.loc[data.index.repeat(data.weight)]
    copies = copies.assign(copy=copies.firm * 3 + copies.groupby(level=0).cumcount())
    weighted = fit_to(data, binary, weights="weight")
    same_fit(weighted, whole := fit_to(copies, binary, group="copy", cluster="firm"), 1e-6)
    close(weighted.loglik, whole.loglik)
    assert "random_effects" in weighted.diagnose(reps=0).skipped
    data["half"] = data.firm % 2
    same_fit(*(fit_to(data, binary, strata="half", cluster=c) for c in (None, "firm")))


@both
def test_rows_that_are_predicted_perfectly_leave_the_means_too(binary):
    data = sample(150).assign(never=lambda d: ~d.d & (d.index < 40))
    with pytest.warns(tk.DataWarning, match="predict perfectly"):
        fit = fit_to(data, binary, "x + w + never", mundlak=True, separation="drop")
    same_fit(fit, fit_to(data[~data.never], binary, mundlak=True), 1e-6)


@both
def test_the_diagnosis(binary):
    data = sample(200, 5)
    diagnosis = fit_to(data, binary).diagnose(reps=199, seed=1)
    test = pooled(data, binary, cluster="firm").test("reset", reps=199, seed=1)
    close(diagnosis.table.loc["reset", ["statistic", "pvalue"]], [test.statistic, test.pvalue])
    assert "clusters of firm" in " ".join(diagnosis.summary().split())
    assert diagnosis.plot().axes[0].lines
    assert diagnosis.tests["random_effects"].pvalue < 1e-6
    assert "no clear fault" in diagnosis.reading
    data = sample(200, 5, correlated=1)
    assert "mundlak=True" in fit_to(data, binary).diagnose(reps=199, seed=1).reading


@both
def test_a_study_draws_new_intercepts(binary):
    fit = fit_to(sample(1500, 5), binary)
    drawn = tk.designs.from_fit(fit).sample(seed=1)
    assert (abs(fit_to(drawn, binary).params - fit.params) < 4 * fit.std_errors).all()


@both
def test_a_study_runs_the_moment_tests(binary):
    design = tk.designs.from_fit(fit_to(sample(), binary))
    study = tk.monte_carlo(design, ["reset"], reps=2, seed=1)
    test = fit_to(design.sample(seed=1), binary).test("reset", reps=0)
    close(study.statistics["reset"][0], test.statistic, 1e-6)
    with pytest.raises(tk.NotApplicableError, match="cannot run"):
        tk.monte_carlo(design, ["mundlak"], reps=2)
    with pytest.raises(tk.NotApplicableError, match="default covariance"):
        tk.designs.from_fit(fit_to(sample(), binary, cov_type="robust"))


@both
def test_groups_that_are_missing_or_given_as_an_array(binary):
    data = sample()
    fit = fit_to(data.assign(firm=data.firm.mask(data.index < 3)), binary)
    assert fit.dropped.reasons == {"missing firm": 3}
    same_fit(fit, other := fit_to(data[3:], binary, group=data.firm[3:].to_numpy()))
    close(other.test("mundlak").statistic, fit.test("mundlak").statistic)


@both
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "row"}, "240 groups of 'row' has one row"),
        ({"group": "one"}, "one group"),
        ({"group": None}, "names each row's group"),
        ({"group": ["firm", "row"]}, "one column"),
        ({"group": "frim"}, "no column 'frim'"),
        ({"cluster": "row"}, "cut across .* groups of 'firm'"),
        ({"weights": "row"}, "vary within"),
        ({"points": 1}, "`points` must be a whole number from 3"),
        ({"mundlak": "yes"}, "True or False"),
        ({"mundlak": True, "terms": "w"}, "No regressor varies within"),
    ],
)
def test_input_that_is_refused(binary, options, message):
    with pytest.raises(tk.TobitkitError, match=message):
        fit_to(sample().assign(row=np.arange(1, 241), one=1), binary, **options)


@both
def test_an_outcome_that_never_changes_within_a_group(binary):
    data = sample()
    data[["y", "d"]] = data.groupby("firm")[["y", "d"]].transform("first")
    with pytest.raises(tk.TobitkitError, match="within"):
        fit_to(data, binary)
