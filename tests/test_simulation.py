"""The simulation laboratory, with a few cells of each paper."""

import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats
from support import HOURS, close, quietly

import tobitkit as tk

OPG = tk.Test("normality", method="opg")


def assert_rates(study, expected, their_reps):
    """Within three standard errors of the difference, at 5%."""
    rates, expected = study.rejection_rates([0.05])[0.05].to_numpy(), np.array(expected)
    error = np.sqrt(expected * (1 - expected) * (1 / study.reps + 1 / their_reps))
    assert (np.abs(rates - expected) < 3 * error).all(), rates


@pytest.mark.parametrize(
    ("n", "errors", "bootstrap", "published"),
    [
        (100, "normal", 0, 0.301),
        (1000, "normal", 0, 0.108),
        (500, "t5", 0, 0.7465),
        (500, "mixture", 0, 0.8755),
        (100, "chi2_5", 0, 0.897),
        (100, "normal", 499, 0.051),
        (100, "t1", 499, 0.8315),
        (100, "chi2_1", 499, 0.969),
    ],
)
def test_drukker(n, errors, bootstrap, published):
    with quietly():
        study = tk.monte_carlo(
            tk.designs.drukker(n, errors=errors),
            [OPG],
            reps=500 if bootstrap else 2000,
            bootstrap=bootstrap,
            seed=0,
        )
    assert_rates(study, [published], 2000)


@pytest.mark.parametrize(
    ("model", "published"),
    [("tobit", [0.0504, 0.1124, 0.0532]), ("probit", [0.0508, 0.0952, 0.08]), ("latent", [0.0472])],
)
def test_holden(model, published):
    tests = [
        tk.Test("heteroskedasticity", method=method)
        for method in ("expected", "opg", "ad")[: len(published)]
    ]
    assert_rates(
        tk.monte_carlo(tk.designs.holden(150, beta0=-0.68, model=model), tests, reps=2500, seed=0),
        published,
        2500,
    )


@pytest.mark.parametrize(
    ("dgp", "expected"), [(1, 0.043), (2, 0.69), (4, 0.97), (5, 0.05), (7, 0.08)]
)
def test_pfaffermayr(dgp, expected):
    design = tk.designs.pfaffermayr(1000, dgp=dgp)
    assert_rates(
        tk.monte_carlo(design, [tk.Test("normality", method="pseudo_score")], reps=1000, seed=0),
        [expected],
        1000,
    )
    assert 1 - tk.designs.pfaffermayr(50_000, dgp=dgp).sample(0).selected.mean() == pytest.approx(
        0.37, abs=0.015
    )


@pytest.mark.parametrize(
    ("errors", "law"),
    [
        ("normal", stats.norm()),
        ("t5", stats.t(5, scale=0.6**0.5)),
        ("chi2_1", stats.chi2(1, -(0.5**0.5), 0.5**0.5)),
        ("chi2_5", stats.chi2(5, -(2.5**0.5), 0.1**0.5)),
    ],
)
def test_error_laws(errors, law):
    fit = tk.tobit({"y": np.tile([-1.0, 1.0], 20_000)}, "y ~ 1", left=None)
    assert stats.kstest(tk.designs.from_fit(fit, errors=errors).sample(0).y, law.cdf).pvalue > 0.001


def test_a_replication_is_the_ordinary_fit_of_its_sample():
    design = tk.designs.peracchi(300, contamination=0.02)
    tests = [
        "ruud",
        "symmetry",
        "hausman",
        tk.Test("omitted", variables="I(x1**2) + x1:x2"),
        tk.Test("hausman", estimator="scls"),
    ]
    study = tk.monte_carlo(design, tests, ["ml", "kw", "clad"], reps=3, seed=4)
    data = design.sample(4, 2)
    fit, kw = tk.tobit(data, design.formula), tk.bounded_influence(data, design.formula)
    results = [
        fit.test("ruud", reps=0),
        fit.test("symmetry"),
        tk.hausman(fit, kw),
        fit.test("omitted", variables="I(x1**2) + x1:x2", reps=0),
        tk.hausman(fit, tk.scls(data, design.formula)),
    ]
    close(study.statistics.loc[2], [result.statistic for result in results])
    close(study.pvalues.loc[2], [result.pvalue for result in results], 1e-6)
    close(study.estimates.loc[2], [*fit.params, *kw.params, *tk.clad(data, design.formula).params])
    assert "95% coverage" in study.summary()


def test_designs_from_fits(mroz, tobit, probit, heckman):
    for fit, function in (tobit, tk.tobit), (probit, tk.probit), (heckman, tk.heckman):
        design = tk.designs.from_fit(fit)
        study = tk.monte_carlo(
            design, ["normality"], ["twostep" if fit is heckman else "ml"], reps=400, seed=0
        )
        again = function(design.sample(0), *filter(None, (design.formula, design.selection)))
        close(study.estimates.loc[0], again.params)
        close(study.accuracy().coverage, np.full(len(fit.params), 0.95), 0, 0.04)
    for scale in {"educ": 0.15}, np.exp(0.15 * (mroz.educ - 12)), "~ educ + exper + kidslt6":
        test = tk.Test("heteroskedasticity", variables="educ + exper + kidslt6 + city")
        assert (
            tk.monte_carlo(tk.designs.from_fit(tobit, scale=scale), test, reps=200, seed=0)
            .rejection_rates()
            .iloc[0, 1]
            > 0.5
        )
    scaled = tk.tobit(mroz, HOURS, scale="~ educ")
    accuracy = tk.monte_carlo(
        tk.designs.from_fit(scaled), estimators="ml", reps=200, seed=0
    ).accuracy()
    assert (accuracy.bias.abs() < 0.4 * accuracy.sd).all()


def test_failures_are_counted():
    with pytest.warns(tk.EstimationWarning, match="replications failed"):
        study = tk.monte_carlo(tk.designs.holden(20, beta0=-1.28), reps=300, seed=0)
    assert 0 < study.failed["normality"] == study.pvalues.normality.isna().sum()
    rate = (study.pvalues.normality.dropna() <= 0.05).mean()
    close(study.rejection_rates().loc["normality", 0.05], rate)
    close(
        study.simulation_errors().loc["normality", 0.05],
        np.sqrt(rate * (1 - rate) / study.pvalues.normality.count()),
    )


def test_what_cannot_be_studied_is_refused(tobit):
    drukker = tk.designs.drukker(50)
    calls = [
        lambda: tk.monte_carlo(tobit),
        lambda: tk.monte_carlo(drukker, "normalty"),
        lambda: tk.monte_carlo(drukker, "symmetry", bootstrap=9),
        lambda: tk.monte_carlo(drukker, estimators="twostep"),
        lambda: tk.monte_carlo(drukker, reps=0),
        lambda: tk.monte_carlo(drukker, executor=4),
        lambda: tk.monte_carlo(drukker, tk.Test("omitted", variables="np.exp(x1)")),
        lambda: tk.monte_carlo(tk.designs.holden(50, model="probit"), "ruud"),
        lambda: tk.designs.drukker(10**12),
        lambda: tk.designs.pfaffermayr(100, rho=1),
        lambda: tk.designs.from_fit(tobit, scale=[1, 2]),
    ]
    for call in calls:
        with pytest.raises((tk.OptionError, tk.NotApplicableError)):
            call()


def run(design, **options):
    study = tk.monte_carlo(
        design, [OPG, "reset"], ["ml"], **({"reps": 60, "bootstrap": 19, "seed": 2} | options)
    )
    return np.hstack([study.statistics, study.pvalues, study.estimates])


def test_threads_and_executors_give_the_same_numbers(tobit):
    design = tk.designs.from_fit(tobit, errors="t5")
    local = run(design, threads=1)
    assert np.array_equal(local, run(design, threads=3))
    for executor in ThreadPoolExecutor(2), ProcessPoolExecutor(2, get_context("spawn")):
        with executor:
            assert np.array_equal(local, run(design, executor=executor))


def test_a_dask_cluster_that_loses_a_worker():
    from distributed import Client, LocalCluster

    design, options = tk.designs.drukker(300), {"reps": 400, "bootstrap": 499}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=50,
        ) as cluster,
        Client(cluster) as client,
    ):
        victim, killed = next(iter(cluster.workers.values())), []

        def kill_when_busy():
            for _ in range(3000):
                if client.processing().get(victim.worker_address):
                    victim.process.process._process.kill()
                    return killed.append(True)
                time.sleep(0.01)

        killer = threading.Thread(target=kill_when_busy)
        killer.start()
        remote = run(design, executor=client, **options)
        killer.join()
    assert killed
    assert np.array_equal(remote, run(design, **options))


def test_an_executor_that_is_a_class_or_is_closed():
    design = tk.designs.drukker(50)
    with pytest.raises(tk.OptionError, match="not its class"):
        tk.monte_carlo(design, executor=ThreadPoolExecutor)
    with ThreadPoolExecutor(1) as pool:
        threading.Timer(0.2, pool.shutdown, kwargs={"cancel_futures": True}).start()
        for _ in range(2):
            with pytest.raises(tk.TobitkitError, match="could not finish"):
                tk.monte_carlo(design, reps=10**6, bootstrap=999, executor=pool)


def test_tasks_that_are_handed_back_unfinished_give_the_same_numbers(monkeypatch):
    monkeypatch.setattr("tobitkit._simulation.executors._TURN", 0)
    design = tk.designs.drukker(200)
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(run(design, bootstrap=499), run(design, bootstrap=499, executor=pool))
