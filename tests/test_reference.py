"""Against R, gretl and an independent implementation; each case names its source.

The figures for the bundled data are in tests/reference. With TOBITKIT_REFERENCE set to a folder
with data/ and values/, every case there runs too.
"""

import json
import os
from pathlib import Path

import pandas as pd
import pytest
from support import close, quietly

import tobitkit as tk

BUNDLED = Path(__file__).parent / "reference"
EXTERNAL = os.environ.get("TOBITKIT_REFERENCE")
FOLDERS = {"bundled": BUNDLED} | ({"external": Path(EXTERNAL) / "values"} if EXTERNAL else {})
AFFAIRS_NAMES = {
    "naffairs": "affairs",
    "affair": "anyaffair",
    "yrsmarr": "yearsmarried",
    "kids": "children",
    "relig": "religiousness",
    "educ": "education",
    "occup": "occupation",
    "ratemarr": "rating",
}


def load(origin, name):
    if origin == "external":
        return pd.read_csv(Path(EXTERNAL) / "data" / f"{name}.csv")
    data = tk.datasets.load(name)
    if name == "affairs":
        # The textbook stores the shortest marriages' lengths in 32 bits.
        return data.rename(columns=AFFAIRS_NAMES).assign(
            affairs4=data.naffairs.clip(upper=4), yearsmarried=data.yrsmarr.round(3)
        )
    hours = data.hours
    return data.assign(
        wt=1 + data.kidsge6,
        hours3000=hours.clip(upper=3000),
        hours500=hours.clip(lower=500),
        neghours=-hours,
    )


def cases(*models):
    return [
        pytest.param(origin, file.stem, case, id=f"{origin}-{case['id']}")
        for origin, folder in FOLDERS.items()
        for file in sorted(folder.glob("*.json"))
        if file.stem not in ("robust", "release")
        for case in json.loads(file.read_text())
        if case["model"] in models
    ]


def fit_case(data, case, **options):
    model, formula = case["model"], case["formula"]
    if model.startswith("heckman"):
        with quietly():  # some cases have no exclusion restriction
            return tk.heckman(
                data, formula, case["selection"], method=model.partition("_")[2], **options
            )
    if "scale" in case:
        options["scale"] = case["scale"]
    if "weights" in case and "weights" not in options:
        options["freq_weights"] = case["weights"]
    if "cluster" in options and data[options["cluster"]].nunique() < 10:
        with pytest.warns(tk.EstimationWarning, match="clusters"):
            return fit_plain_case(data, case, **options)
    return fit_plain_case(data, case, **options)


def fit_plain_case(data, case, **options):
    model, formula = case["model"], case["formula"]
    if model.endswith("probit"):
        return tk.probit(data, formula, **options)
    function = getattr(tk, model.removeprefix("het"))
    return function(data, formula, left=case.get("left"), right=case.get("right"), **options)


def gather(case, key, scalar_suffix):
    values = dict(case[key])
    for role in "selection", "scale":
        own = case.get(key.replace("params", f"{role}_params").replace("bse", f"{role}_bse"), {})
        values |= {f"{role}.{name}": value for name, value in own.items()}
    return values | {
        name: case[name + scalar_suffix]
        for name in ("sigma", "rho", "mills")
        if name + scalar_suffix in case
    }


def agree(actual, expected, rtol):
    close(actual[list(expected)], list(expected.values()), rtol)


def test_the_external_folder_is_read_when_it_is_named():
    assert {case.values[0] for case in cases("tobit")} == set(FOLDERS)


@pytest.mark.parametrize(
    ("origin", "name", "case"),
    cases("tobit", "probit", "hettobit", "hetprobit", "truncreg", "heckman_twostep", "heckman_ml"),
)
def test_estimates_and_covariances(origin, name, case):
    data, rtol = load(origin, name), 1e-5 if case["model"].startswith("heckman") else 1e-6
    fit = fit_case(data, case)
    agree(fit.params, gather(case, "params", ""), rtol)
    agree(fit.std_errors, gather(case, "bse", "_bse"), rtol)
    for key, member in ("llf", "loglik"), ("llnull", "loglik_null"):
        if case.get(key) is not None:
            close(getattr(fit, member), case[key], 1e-9)
    assert fit.nobs == case.get("sum_weights", case["nobs"])
    for member in (
        {"n_left", "n_right", "n_selected"} & case.keys() if "weights" not in case else ()
    ):
        assert getattr(fit, member) == case[member]

    def check(expected, **options):
        agree(fit_case(data, case, **options).std_errors, expected, rtol)

    for kind in "opg", "robust":
        for key in {f"bse_{kind}", f"bse_{kind}_fweights"} & case.keys():
            check(gather(case, key, "-"), cov_type=kind, small_sample=False)
        if kind in case:
            check(gather(case[kind], "bse", "_bse"), cov_type=kind, small_sample=False)
    if "cluster" in case:
        check(gather(case["cluster"], "bse", "_bse"), cluster=case["cluster"]["groups"])
    if "weights" in case:
        check(case["bse_robust_pweights"], weights=case["weights"], small_sample=False)


@pytest.mark.parametrize(
    ("origin", "name", "case"),
    [c for c in cases("tobit", "probit", "hettobit", "hetprobit") if c.values[2]["tests"]],
)
def test_statistics(origin, name, case):
    data = load(origin, name)
    fit = fit_case(data, case)
    for key, expected in case["tests"].items():
        test, method = (
            key.replace("heterosc", "heteroskedasticity").replace("gretl", "opg").split("_")
        )
        if test == "lr":
            result = tk.lr_test(
                fit_case(data, {k: v for k, v in case.items() if k != "scale"}), fit
            )
        else:
            result = fit.test(test, method=method, reps=0)
        # statspai differentiates numerically, and is good to 2e-4.
        rtol = 2e-4 if "statspai" in expected["source"] and method == "ad" else 1e-5
        close(
            result.statistic,
            expected["statistic_autodiff" if expected.get("suspect") else "statistic"],
            rtol,
        )
        assert result.df == expected["df"]


@pytest.mark.parametrize(
    ("origin", "name", "case"), [c for c in cases("tobit", "probit") if "margeff" in c.values[2]]
)
def test_marginal_effects(origin, name, case):
    fit = fit_case(load(origin, name), case)
    for key, at in ("margeff", "mean"), ("margeff_average", "average"):
        if key in case:
            effects = fit.marginal_effects(at=at, discrete=False)
            agree(effects.estimate, case[key]["effects"], 1e-6)
            agree(effects.std_error, case[key]["bse"], 1e-6)


@pytest.mark.parametrize(("origin", "name", "case"), cases("clad", "scls"))
def test_powell_estimators(origin, name, case):
    fit = fit_case(load(origin, name), case)
    assert fit.objective <= case.get("best_found", case)["objective"] * (1 + 1e-11)
    if case["model"] == "scls":
        agree(fit.params, case["params"], 1e-5)
        agree(fit.std_errors, case["bse"], 1e-5)
        assert fit.n_active == case["n_index_positive"]


ROBUST = {
    (origin, name): study
    for origin, folder in FOLDERS.items()
    for name, study in json.loads((folder / "robust.json").read_text()).items()
    if name != "notes"
}


def robust_problem(origin, name):
    study = ROBUST[origin, name]
    return load(origin, name), f"{study['response']} ~ {' + '.join(study['columns'][1:])}"


@pytest.mark.parametrize(
    ("origin", "name", "key"),
    [
        (*where, key)
        for where, study in ROBUST.items()
        for key in study["estimators"]
        if key != "ML"
    ],
)
def test_robust_estimators_and_hausman_tests(origin, name, key):
    (data, formula), expected = (
        robust_problem(origin, name),
        ROBUST[origin, name]["estimators"][key],
    )
    estimator, _, rule = key.lower().partition("/")
    if rule:
        fit = tk.bounded_influence(data, formula, estimator=estimator, rule=rule)
        close(fit.params, [*expected["params"], expected["sigma"]], 1e-5)
        close(
            [fit.bound, fit.efficiency, fit.weights.mean(), fit.weights.min()],
            [expected[k] for k in ("c", "efficiency", "mean_weight", "min_weight")],
            1e-5,
        )
        assert (fit.weights < 1).sum() == expected["n_downweighted"]
    else:
        with quietly():  # few fitted values of Tobacco are positive
            fit = getattr(tk, estimator)(data, formula)
        assert fit.objective <= expected["objective"] * (1 + 1e-11)
        close(fit.params, expected["params"], 1e-5)
        assert fit.n_active == expected["n_active"]
    close(fit.std_errors, expected["se"], 1e-3)
    for method, test in expected["hausman_vs_ml"].items():
        result = tk.hausman(tk.tobit(data, formula), fit, method=method)
        close(result.statistic, test["statistic"], 1e-4)
        assert result.df == test["df"]


@pytest.mark.parametrize(("origin", "name"), ROBUST)
def test_peracchi_table_3(origin, name):
    fit = tk.tobit(*robust_problem(origin, name))
    for test, forms in ROBUST[origin, name]["tests"].items():
        for method in forms.keys() - {"bootstrap_tails_999"}:
            result = fit.test(
                test.replace("bera_jarque_lee", "normality"),
                method=method.replace("clad_vs_scls", "hausman"),
                reps=0,
            )
            close(result.statistic, forms[method]["statistic"], 1e-5)
            close(result.pvalue, forms[method]["pvalue"], 2e-3)
            assert result.df == forms[method]["df"]
