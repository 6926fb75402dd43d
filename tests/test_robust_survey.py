"""The robust estimators and their tests under clusters, strata and weights."""

import numpy as np
import pandas as pd
import pytest
from support import close, quietly, same_fit

import tobitkit as tk

FORMULA = "y ~ x + z"
ESTIMATORS = {
    "kw": tk.bounded_influence,
    "bi2": lambda *given, **options: tk.bounded_influence(*given, estimator="bi2", **options),
    "paper": lambda *given, **options: tk.bounded_influence(
        *given, estimator="hk", rule="sample_weight", **options
    ),
    "clad": tk.clad,
    "quantile": lambda *given, **options: tk.clad(*given, quantile=0.7, **options),
    "scls": tk.scls,
}
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)


def survey(clusters=40, size=10, correlation=0.3, seed=0):
    rng = np.random.default_rng(seed)
    school = rng.permutation(np.repeat(np.arange(clusters), size))

    def shared(share):
        own = rng.normal(size=len(school))
        return share**0.5 * rng.normal(size=clusters)[school] + (1 - share) ** 0.5 * own

    x, z = shared(0.5), shared(0)
    y = np.maximum(0.8 + x - 0.5 * z + shared(correlation), 0)
    count = rng.integers(1, 4, len(y))
    return pd.DataFrame(
        {"y": y, "x": x, "z": z, "school": school, "region": school % 4, "count": count}
    ).assign(weight=np.exp(0.7 * z))


def statistics(data, estimator, **options):
    fits = tk.tobit(data, FORMULA, **options), estimator(data, FORMULA, **options)
    return [tk.hausman(*fits, method=method, reps=0).statistic for method in ("model", "sample")]


def symmetry(fit):
    return [fit.test("symmetry", method=method).statistic for method in ("moment", "hausman")]


@each_estimator
@pytest.mark.parametrize("options", [{}, {"cluster": "school"}], ids=str)
def test_counts_are_repeated_rows(estimator, options):
    data = survey()
    repeated = data.loc[data.index.repeat(data["count"])].reset_index(drop=True)
    fit = estimator(data, FORMULA, freq_weights="count", **options)
    expected = estimator(repeated, FORMULA, **options)
    close(fit.params, expected.params, 1e-7)
    close(fit.std_errors, expected.std_errors, 1e-6)
    for member in "nobs", "n_left", "n_active", "objective", "bound", "efficiency":
        close(getattr(fit, member, 0), getattr(expected, member, 0), 1e-7)
    close(
        statistics(data, estimator, freq_weights="count", **options),
        statistics(repeated, estimator, **options),
        1e-6,
    )


@pytest.mark.parametrize(
    "options",
    [
        {"cluster": "school"},
        {"cluster": "school", "weights": "weight"},
        {"cluster": "school", "freq_weights": "count"},
        {"cluster": "school", "strata": "region", "weights": "weight"},
        {"strata": "region", "weights": "weight"},
        {"strata": "region", "freq_weights": "count"},
    ],
    ids=str,
)
def test_an_infinite_bound_gives_the_tobit_with_the_same_options(options):
    data = survey()
    fit = tk.bounded_influence(data, FORMULA, rule="bound", target=np.inf, **options)
    same_fit(fit, tk.tobit(data, FORMULA, **options))


@each_estimator
def test_one_row_a_cluster_and_equal_weights_change_only_the_factor(estimator):
    data = survey().assign(row=np.arange(400), equal=3.7)
    plain = estimator(data, FORMULA)
    same_fit(estimator(data, FORMULA, weights="equal"), plain)
    close(estimator(data, FORMULA, cluster="row").cov, plain.cov * 400 / 399)
    close(statistics(data, estimator, cluster="row", weights="equal"), statistics(data, estimator))


@each_estimator
def test_labels_order_and_the_weights_unit_do_not_matter(estimator):
    data, options = survey(), {"cluster": "school", "weights": "weight"}
    other = data.sample(frac=1, random_state=0)
    other = other.assign(school="s" + (99 - other.school).astype(str), weight=other.weight * 1e4)
    fit, expected = estimator(other, FORMULA, **options), estimator(data, FORMULA, **options)
    close(fit.params, expected.params, 1e-7)
    close(fit.std_errors, expected.std_errors, 1e-6)
    assert "40 clusters of school" in fit.summary()
    close(statistics(other, estimator, **options), statistics(data, estimator, **options), 1e-6)


def test_scls_and_its_symmetry_test_match_their_formulas():
    data = survey()
    fit = tk.scls(data, FORMULA, cluster="school", weights="weight")
    x, y, w = np.column_stack([np.ones(400), data.x, data.z]), data.y, data.weight
    fitted = x @ fit.params.to_numpy()
    trimmed, inside = (fitted > 0) * np.minimum(y - fitted, fitted), (y > 0) & (y < 2 * fitted)

    def totals(values):
        return pd.DataFrame(x).mul(w * values, axis=0).groupby(data.school).sum().to_numpy()

    def gram(values):
        return x.T * (w * values).to_numpy() @ x

    close(totals(trimmed).sum(axis=0), np.zeros(3), 0, 1e-6)
    influence = totals(trimmed) @ np.linalg.inv(gram(inside))
    close(fit.cov, influence.T @ influence * 40 / 39)
    cubes = totals(trimmed**3)
    corrected = cubes - influence @ gram(3 * inside * trimmed**2)
    expected = cubes.sum(axis=0) @ np.linalg.solve(corrected.T @ corrected, cubes.sum(axis=0))
    close(fit.test("symmetry").statistic, expected)
    tobit = tk.tobit(data, FORMULA, cluster="school", weights="weight")
    close(symmetry(tobit), symmetry(fit))


@pytest.mark.parametrize("name", ["kw", "scls"])
def test_copies_of_a_row_in_one_cluster_add_nothing(name):
    data, estimator = survey().assign(row=np.arange(400)), ESTIMATORS[name]
    thrice = pd.concat([data] * 3, ignore_index=True)
    close(
        estimator(thrice, FORMULA, cluster="row").cov,
        estimator(data, FORMULA).cov * 400 / 399,
        1e-6,
    )
    close(statistics(thrice, estimator, cluster="row")[1], statistics(data, estimator)[1], 1e-6)


@pytest.mark.parametrize(
    ("options", "resample"),
    [
        ({"cluster": "school"}, lambda data, rng: rng.multinomial(40, [1 / 40] * 40)[data.school]),
        (
            {"weights": "weight"},
            lambda data, rng: rng.multinomial(400, [1 / 400] * 400) * data.weight,
        ),
        (
            {"freq_weights": "count"},
            lambda data, rng: rng.multinomial(
                data["count"].sum(), data["count"] / data["count"].sum()
            ),
        ),
        (
            {"cluster": "school", "strata": "pair"},
            lambda data, rng: 2.0 * (rng.integers(0, 2, 20)[data.pair] == data.school % 2),
        ),
    ],
    ids=["clusters", "weights", "counts", "strata"],
)
def test_clads_bootstrap_resamples_what_was_sampled(options, resample):
    data, rng = survey(correlation=0.6), np.random.default_rng(0)
    data = data.assign(pair=data.school // 2, y=data.y * (1 + data.school // 2 / 10))
    with quietly():
        draws = pd.DataFrame(
            [tk.clad(data, "y ~ x", weights=resample(data, rng)).params for _ in range(150)]
        )
    squares = (draws - draws.mean()) ** 2
    fit = tk.clad(data, "y ~ x", cov_type="bootstrap", reps=1000, **options)
    assert ((fit.std_errors**2 - squares.mean()).abs() < 3.3 * squares.sem()).all()


@pytest.mark.parametrize("name", ["kw", "quantile", "scls"])
def test_the_model_variance_allows_for_unequal_weights(name):
    """Under the model the statistic is chi2(3), whose mean the draws must have."""
    data = survey(clusters=60, correlation=0)
    fits = [fit(data, FORMULA, weights="weight") for fit in (tk.tobit, ESTIMATORS[name])]
    draws = tk.hausman(*fits, method="model", reps=100, seed=0).draws
    assert abs(draws.mean() - 3) < 3.3 * np.sqrt(6 / 100)


def test_the_hausman_bootstrap_draws_clusters():
    data = survey(clusters=12, size=40, correlation=0.5)
    fits = [fit(data, FORMULA, cluster="school") for fit in (tk.tobit, tk.bounded_influence)]
    result = tk.hausman(*fits, seed=0)
    assert (result.reps, result.failed) == (199, 0)
    close(tk.hausman(*fits, seed=0, threads=1).draws, result.draws, 0)
    assert "cluster" in result.summary()


def test_refusals():
    data = survey().assign(three=lambda d: d.school % 3, many=10**6)
    tobit = tk.tobit(data, FORMULA, cluster="school")
    for options in {"cluster": "count"}, {"cluster": "school", "weights": "weight"}:
        with pytest.raises(tk.NotApplicableError, match="The fits differ"), quietly():
            tk.hausman(tobit, tk.scls(data, FORMULA, **options))
    with pytest.warns(tk.TobitkitWarning, match="clusters"):
        few = [fit(data, FORMULA, cluster="three") for fit in (tk.tobit, tk.scls)]
    for test in (lambda: tk.hausman(*few, method="sample")), (lambda: few[1].test("symmetry")):
        with pytest.raises(tk.NotApplicableError, match="more clusters than its 3"):
            test()
    with pytest.raises(tk.NotApplicableError, match="too many to resample"):
        tk.clad(data, FORMULA, freq_weights="many", cov_type="bootstrap")
