"""Tests, covariances and designs under clusters, sampling weights and strata."""

import json
import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats
from support import MODELS, WEIGHTED, close, quietly, same_fit

import tobitkit as tk

TESTED = ["tobit", "hettobit", "probit", "twostep"]
OPTIONS = [{"cluster": "psu"}, {"weights": "wt"}, {"cluster": "psu", "weights": "wt"}]
FORMULA = "y ~ x + z"


def survey(n=900, clusters=45, correlation=0.3, seed=0):
    """The columns of `MODELS`, with clusters scattered over the rows, strata and weights."""
    rng = np.random.default_rng(seed)
    psu = rng.permutation(n) % clusters
    shared, own = rng.normal(size=(4, clusters))[:, psu], rng.normal(size=(4, n))
    x, z, u, e = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    y = np.maximum(0.5 + x + 0.8 * z + u, 0)
    w = np.where(y > 0, 1 + 0.5 * x + 0.4 * u + e, np.nan)
    columns = {"y": y, "d": (y > 0).astype(int), "w": w, "x": x, "z": z, "psu": psu}
    return pd.DataFrame(columns).assign(
        wt=np.exp(0.3 * x + 0.3 * rng.normal(size=n)), stratum=psu % 5, row=range(n)
    )


def statistics(fit):
    table = fit.diagnose(reps=0, remedies=False).table
    return table.statistic.drop(["symmetry", "hausman"], errors="ignore")


def by_definition(moments, products, scores, weights, groups):
    """Both forms, from each row's moments and their expected products, the scores first."""
    information = np.einsum("i,ijk->jk", weights, products)
    passed = linalg.solve(information[:scores, :scores], information[:scores, scores:])
    free = np.vstack([-passed, np.eye(passed.shape[1])])
    rows = weights[:, None] * moments @ free
    own = free.T @ np.einsum("i,ijk->jk", weights**2, products) @ free
    sums, total = pd.DataFrame(rows).groupby(groups).sum().to_numpy(), rows.sum(axis=0)
    extra, axes = linalg.eigh(sums.T @ sums - rows.T @ rows, own)
    return {
        "expected": ((total @ axes) ** 2 / (1 + extra.clip(min=0))).sum(),
        "robust": total @ linalg.solve(sums.T @ sums, total),
    }


def tobit_blocks(fit, data, blocks):
    """A Tobit's moments, with expected products by quadrature. A block is (order, regressors)."""
    x = np.column_stack([np.ones(len(data)), data.x, data.z])
    cut = -x @ fit.params.iloc[:3] / fit.params["sigma"]
    nodes, masses = np.polynomial.legendre.leggauss(80)

    def rule(low, high):
        points = low[:, None] + (high - low)[:, None] * (nodes + 1) / 2
        return points, (high - low)[:, None] / 2 * masses * stats.norm.pdf(points)

    def centred(errors):
        return errors[..., None] ** np.arange(1, 5) - [0, 1, 0, 3]

    (below, thin), (above, thick) = rule(cut - 14, cut), rule(cut, cut + 18)
    censored = np.einsum("in,ink->ik", thin, centred(below)) / thin.sum(axis=1)[:, None]
    expected = np.einsum("in,inj,ink->ijk", thick, centred(above), centred(above))
    expected += np.einsum("i,ij,ik->ijk", thin.sum(axis=1), censored, censored)
    y = data.y.to_numpy()
    observed = np.where(y[:, None] > 0, centred(y / fit.params["sigma"] + cut), censored)
    blocks = [(1, x), (2, x[:, :1]), *blocks(x, cut[:, None])]
    orders = np.concatenate([[order - 1] * columns.shape[1] for order, columns in blocks])
    columns = np.hstack([columns for _, columns in blocks])
    products = expected[:, orders][:, :, orders] * columns[:, :, None] * columns[:, None, :]
    return observed[:, orders] * columns, products


BLOCKS = {
    "normality": lambda x, _: [(3, x[:, :1]), (4, x[:, :1])],
    "heteroskedasticity": lambda x, _: [(2, x[:, 1:])],
    "reset": lambda _, cut: [(1, cut ** [2, 3])],
}


@pytest.mark.parametrize("options", [{}, *OPTIONS])
@pytest.mark.parametrize("name", BLOCKS)
def test_statistics_match_their_definitions(name, options):
    data = survey()
    fit = tk.tobit(data, FORMULA, **options)
    weights = data.wt.to_numpy() if "weights" in options else np.ones(len(data))
    groups = data[options.get("cluster", "row")]
    expected = by_definition(*tobit_blocks(fit, data, BLOCKS[name]), 4, weights, groups)
    for method, value in expected.items():
        close(fit.test(name, method=method, reps=0).statistic, value)


def test_a_wide_test_matches_its_definition():
    data = survey()
    powers = np.column_stack([data.x**i * data.z**j for i in range(4) for j in range(3)])[:, 1:]
    data[names := [f"p{k}" for k in range(11)]] = powers
    fit = tk.tobit(data, FORMULA, cluster="psu", weights="wt")
    blocks = tobit_blocks(fit, data, lambda *_: [(2, powers)])
    for method, value in by_definition(*blocks, 4, data.wt.to_numpy(), data.psu).items():
        found = fit.test("heteroskedasticity", method=method, variables="+".join(names), reps=0)
        close(found.statistic, value, 1e-6)


def test_the_test_of_the_weights_matches_its_definition():
    data = survey()
    weights = data.wt.to_numpy()[:, None]
    blocks = tobit_blocks(
        tk.tobit(data, FORMULA), data, lambda x, _: [(1, weights * x), (2, weights)]
    )
    fit = tk.tobit(data, FORMULA, cluster="psu", weights="wt")
    for method, value in by_definition(*blocks, 4, np.ones(len(data)), data.psu).items():
        result = fit.test("weights", method=method, reps=0)
        close([result.statistic, result.df], [value, 4])


@pytest.mark.parametrize("model", TESTED)
def test_single_rows_and_equal_weights_are_no_survey(model):
    data = survey().assign(equal=0.1)
    plain = MODELS[model](data, "x")
    fit = MODELS[model](data, "x", cluster="row", weights="equal")
    ours, theirs = (f.test("normality", reps=39, seed=1) for f in (fit, plain))
    close([ours.statistic, *ours.draws], [theirs.statistic, *theirs.draws], 1e-9)
    # Barely a survey, so that the same numbers come from the other code.
    data.loc[0, "equal"] += 1e-9
    barely, expected = statistics(MODELS[model](data, "x", weights="equal")), statistics(plain)
    close(barely[expected.index], expected, 1e-6)


@pytest.mark.parametrize("model", TESTED)
@settings(max_examples=4)
@given(seed=st.integers(0, 1000), factor=st.floats(1e-6, 1e6))
def test_scale_of_weights_labels_and_order_change_nothing(model, seed, factor):
    data = survey(seed=seed)
    relabelled = data.assign(
        wt=data.wt * factor, psu=[f"unit {code * 7 % 45}" for code in data.psu]
    )
    first, second, shuffled = (
        MODELS[model](frame, "x", cluster="psu", weights="wt")
        for frame in (data, relabelled, relabelled.sample(frac=1, random_state=seed))
    )
    close(statistics(shuffled), statistics(first), 1e-6)
    close(*(fit.test("normality", reps=5, seed=0).draws for fit in (first, second)), 1e-5)


@pytest.mark.parametrize("model", TESTED)
def test_frequency_weights_are_repeated_rows(model):
    data = survey().assign(count=lambda d: 1 + d.row % 3)
    repeated = data.loc[data.index.repeat(data["count"])]
    for options in {}, {"cluster": "psu"}, {"cluster": "row"}:
        fits = (
            MODELS[model](data, "x", freq_weights="count", **options),
            MODELS[model](repeated, "x", **options),
        )
        for method, reps in (None, 0), ("robust", 0), (None, 9):
            ours, theirs = (fit.test("normality", method=method, reps=reps, seed=0) for fit in fits)
            close([ours.statistic, *ours.draws], [theirs.statistic, *theirs.draws], 1e-6)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("tobit", ["normality", "reset", "ruud", "nelson", "lin_schmidt", "deaton_irish"]),
        ("hettobit", ["normality", "reset", "heteroskedasticity"]),
        ("hetprobit", ["normality", "heteroskedasticity"]),
        ("twostep", ["normality", "selection.normality"]),
        ("truncreg", ["distribution", "heteroskedasticity"]),
        ("two_part", ["distribution", "selection.reset"]),
    ],
)
def test_copies_within_a_cluster_add_no_evidence(model, names):
    data = survey(correlation=0)
    fits = MODELS[model](pd.concat([data] * 3), "x", cluster="row"), MODELS[model](data, "x")
    for name in names:
        close(*(fit.test(name, method="robust", reps=0).statistic for fit in fits), 1e-6)


@pytest.mark.parametrize("model", TESTED)
def test_the_forms_agree_in_a_large_sample(model):
    # A wrong correction for the estimates would show in the robust form, and not in the other.
    fit = MODELS[model](
        survey(200_000, 20_000, 0.6),
        "x" if model == "twostep" else "x + z",
        cluster="psu",
        weights="wt",
    )
    default, robust = (fit.test("normality", method=m, reps=0).statistic for m in (None, "robust"))
    close(default, robust, 0.15)


@pytest.mark.parametrize("model", ["tobit", "probit", "twostep"])
def test_the_bootstrap_recovers_the_correlation(model):
    terms = "x" if model == "twostep" else "x + z"
    fit = MODELS[model](survey(30_000, 3000, 0.4), terms, cluster="psu", weights="wt")
    result = fit.test("normality", reps=1, seed=0)
    close(result.correlation, 0.4, atol=0.05)
    assert f"{result.correlation:.3f}" in str(result.summary())


@pytest.mark.parametrize("options", OPTIONS)
def test_the_result_says_what_was_done(options):
    result = tk.tobcm(survey(), FORMULA, reps=19, seed=0, **options)
    assert result.method == "robust"
    assert result.bootstrap == ("clustered" if "cluster" in options else "parametric")
    assert not result.approximate
    same = result.fit.test("normality", method="robust", reps=19, seed=0, threads=1)
    close(same.draws, result.draws, 0)
    assert pickle.loads(pickle.dumps(result)).fit.test("reset", reps=0).bootstrap is None
    with pytest.raises(tk.NotApplicableError, match="independent rows"):
        result.fit.test("normality", method="ad")


def oversampled(seed=0):
    data = survey(4000, 100, seed=seed)
    return data[(data.y == 0) | (data.row % 4 == 0)].assign(wt=lambda d: np.where(d.y > 0, 4, 1))


@pytest.mark.parametrize("model", WEIGHTED)
def test_the_test_of_the_weights_finds_sampling_on_the_outcome(model):
    data = survey(3000, 100)
    data["wt"] /= np.exp(0.3 * data.x)
    harmless = MODELS[model](data, "x", cluster="psu", weights="wt")
    assert harmless.test("weights", reps=0).pvalue > 0.01
    data["wt"] *= np.exp(0.2 * (data.y + data.w.fillna(0)).clip(-5, 5))
    assert (
        MODELS[model](data, "x", cluster="psu", weights="wt").test("weights", reps=0).pvalue < 1e-3
    )


def test_weights_that_depend_on_the_outcome_are_redrawn_and_flagged():
    for model, redrawn in ("tobit", True), ("probit", True), ("twostep", False):
        fit = MODELS[model](oversampled(), "x", weights="wt")
        result = fit.test("normality", reps=19, seed=0)
        assert result.approximate
        assert "approximate" in " ".join(result.notes)
        assert result.bootstrap.endswith("weights redrawn") == redrawn
        assert result.failed == 0


def test_the_test_of_the_weights_needs_some():
    data = survey().assign(one=1)
    for options, words in ({}, "pass `weights`"), ({"weights": "one"}, "equal"):
        with pytest.raises(tk.NotApplicableError, match=words):
            tk.tobit(data, FORMULA, **options).test("weights")
    with pytest.raises(tk.NotApplicableError, match="whole model"):
        MODELS["twostep"](data, "x", weights="wt").test("selection.weights")
    fit = tk.tobit(data.assign(wt=1 + data.stratum), "y ~ C(stratum)", weights="wt")
    assert fit.test("weights", reps=0).df == 1


def external_cases():
    folder = os.environ.get("TOBITKIT_REFERENCE")
    cases = json.loads(Path(folder, "extended", "survey.json").read_text()) if folder else []
    return [pytest.param(Path(folder, "data"), case, id=case["id"]) for case in cases]


@pytest.mark.parametrize(("folder", "case"), external_cases())
def test_against_the_survey_package(folder, case):
    data = pd.read_csv(folder / f"{case['data']}.csv")
    fit = getattr(tk, case["function"])(data, *case["args"], **case["kwargs"])
    for member in "params", "std_errors":
        close(getattr(fit, member)[list(case[member])], list(case[member].values()), case["rtol"])


def sandwich_by_definition(scores, bread, units, strata):
    sums = pd.DataFrame(scores).groupby([strata, units]).sum()
    filling = sum(len(own) * own.cov().to_numpy() for _, own in sums.groupby(level=0))
    return bread @ filling @ bread


@pytest.mark.parametrize("cluster", [None, "psu"])
def test_strata_match_the_definition(cluster):
    data = survey().assign(psu=lambda d: d.psu // 5)
    fit = tk.probit(data, "d ~ x + z", cluster=cluster, strata="stratum", weights="wt")
    x, sign = np.column_stack([np.ones(len(data)), data.x, data.z]), 2 * data.d.to_numpy() - 1
    index, weights = sign * (x @ fit.params), data.wt.to_numpy()
    ratio = stats.norm.pdf(index) / stats.norm.cdf(index)
    hessian = x.T * (weights * ratio * (ratio + index)) @ x
    scores = x * (weights * sign * ratio)[:, None]
    expected = sandwich_by_definition(
        scores, linalg.inv(hessian), data[cluster or "row"], data.stratum
    )
    close(fit.cov, expected)
    close(fit._estimation.design_effect(), np.trace(expected @ hessian) / 3 / weights.mean())
    assert "within 5 strata of stratum" in str(fit.summary())


@pytest.mark.parametrize("model", WEIGHTED)
def test_strata_in_every_model(model):
    data = survey().assign(one="all", count=lambda d: 1 + d.row % 2)
    fit = MODELS[model]
    same_fit(fit(data, "x", strata="one", cluster="psu"), fit(data, "x", cluster="psu"))
    nested = fit(data.assign(psu=data.psu // 5), "x", strata="stratum", cluster="psu")
    same_fit(nested, fit(data, "x", strata="stratum", cluster="psu"))
    repeated = data.loc[data.index.repeat(data["count"])]
    same_fit(
        fit(data, "x", strata="stratum", freq_weights="count"),
        fit(repeated, "x", strata="stratum"),
        1e-6,
    )


def test_bad_strata_and_codes():
    data = survey()
    lonely = data.assign(stratum=np.where(data.psu == 3, "island", data.stratum.astype(str)))
    with pytest.raises(tk.DataError, match="stratum 'island' of 'stratum' has only one cluster"):
        tk.tobit(lonely, FORMULA, cluster="psu", strata="stratum")
    with pytest.raises(tk.DataError, match="only one row"):
        tk.tobit(data, FORMULA, strata="row")
    with pytest.raises(tk.OptionError, match="strata"):
        tk.tobit(data, FORMULA, strata="stratum", cov_type="oim")
    holes = data.assign(
        stratum=data.stratum.where(data.row > 6), psu=data.psu.where(data.row < 897)
    )
    fit = tk.tobit(holes, FORMULA, cluster="psu", strata="stratum")
    same_fit(fit, tk.tobit(data[7:897], FORMULA, cluster="psu", strata="stratum"))
    assert all(f"missing {name}" in str(fit.summary()) for name in ("psu", "stratum"))


def test_thin_surveys_draw_a_warning():
    data = survey()
    for formula, options, words in (
        (FORMULA, {"cluster": data.psu % 9}, "only 9 clusters"),
        ("y ~ x + C(row % 11)", {"cluster": data.psu % 10}, "rank of at most 9, for 13"),
        (FORMULA, {"cluster": data.psu.clip(upper=20)}, "holds 56% of the rows"),
        (FORMULA, {"weights": data.wt.where(data.row > 0, 80)}, "One weight"),
    ):
        with pytest.warns(tk.EstimationWarning, match=words):
            fit = tk.tobit(data, formula, **options)
        assert words in " ".join(str(fit.summary()).split())


def test_the_robust_form_needs_more_clusters_than_degrees_of_freedom():
    data = survey(clusters=2)
    for model in TESTED:
        with quietly():
            fit = MODELS[model](data, "x", cluster="psu")
        with pytest.raises(tk.NotApplicableError, match="more clusters than its 2 degrees"):
            fit.test("normality", method="robust")
        assert "rough" in " ".join(fit.test("normality", reps=0).notes)


@pytest.mark.parametrize("model", ["tobit", "probit", "twostep", "truncreg", "two_part"])
def test_a_design_keeps_the_clusters(model):
    terms = "x" if model == "twostep" else "x + z"
    fit = MODELS[model](survey(20_000, 2000, 0.4), terms, cluster="psu")

    def found(design):
        return float(design.description.partition("correlated ")[2].split()[0])

    sample = tk.designs.from_fit(fit, correlation=0.7).sample(seed=0)
    close(found(tk.designs.from_fit(MODELS[model](sample, terms, cluster="psu"))), 0.7, atol=0.05)


@pytest.mark.parametrize("errors", ["normal", "t5", "chi2_5"])
def test_a_study_allows_for_the_survey(errors):
    options = {"left": None, "cluster": "psu", "weights": "wt"}
    fit = tk.tobit(survey(20_000, 2000), FORMULA, **options)
    design = tk.designs.from_fit(fit, errors=errors, correlation=0.5)
    sample = design.sample(seed=3)
    noise = (sample.y - fit.predict(kind="latent")) / fit.params["sigma"]
    between = noise.groupby(sample.psu).mean().var()
    close([noise.var(), (10 * between - 1) / 9], [1, 0.47], atol=0.08)
    study = tk.monte_carlo(design, ["reset"], ["ml"], reps=1, seed=3)
    refit = tk.tobit(sample, FORMULA, **options)
    close(study.statistics.iloc[0], refit.test("reset", reps=0).statistic)
    close(study.std_errors["ml"].iloc[0], refit.std_errors)


def test_a_correlation_needs_clusters(tobit):
    with pytest.raises(tk.OptionError, match="cluster"):
        tk.designs.from_fit(tobit, correlation=0.2)
    with pytest.raises(tk.OptionError, match="correlation"):
        tk.designs.from_fit(tk.tobit(survey(), FORMULA, cluster="psu"), correlation=1.5)
