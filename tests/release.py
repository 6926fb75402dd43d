"""What a release promises, as plain values. Run under that release's build, this records them.

python tests/release.py > tests/reference/release.json
"""

import inspect
import json

import numpy as np
import pandas as pd
from support import HOURS, INLF, MODELS, WAGE, WEIGHTED, quietly, simulated

import tobitkit as tk

KINDS = ["latent", "observed", "uncensored", "probability", "median", "selected", "mills"]
SCALARS = [
    *("nobs", "dropped", "omitted", "cov_type", "loglik", "loglik_null", "aic", "bic", "sigma"),
    *("rho", "at_boundary", "n_left", "n_right", "n_selected", "bound", "efficiency"),
    *("objective", "n_active"),
]
TESTS = {
    **dict.fromkeys(["normality", "skewness", "kurtosis", "reset"], ("expected", "opg", "ad")),
    **dict.fromkeys(["ruud", "nelson", "lin_schmidt", "deaton_irish"], ("expected", "opg")),
    "heteroskedasticity": ("expected", "opg", "ad", "hessian", "hessian_exp"),
}


def interface():
    """Every public name, with the parameters of those that can be called."""

    def describe(member):
        if not inspect.isfunction(member):
            return None
        parameters = inspect.signature(member).parameters.values()
        return [[p.name, p.kind.name, repr(p.default)] for p in parameters]

    found = {}
    for module in tk, tk.designs, tk.datasets:
        for name in module.__all__:
            member, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = describe(member)
            if inspect.isclass(member) and issubclass(member, BaseException):
                found |= {f"{path} is a {base.__name__}": None for base in member.__mro__}
            elif inspect.isclass(member):
                for inner in {*dir(member), *inspect.get_annotations(member)}:
                    if not inner.startswith("_") or inner.startswith("__maketables"):
                        found[f"{path}.{inner}"] = describe(getattr(member, inner, None))
    return found | {
        f"{kind.__name__}()": describe(kind.__init__) for kind in (tk.Test, tk.Estimator)
    }


def plain(value):
    """A frame as its labelled cells."""
    if isinstance(value, pd.DataFrame):
        return {str(label): plain(column) for label, column in value.items()}
    if isinstance(value, pd.Series):
        return {str(label): plain(cell) for label, cell in value.items()}
    if isinstance(value, list | tuple):
        return [plain(cell) for cell in value]
    if value is None or pd.isna(value):
        return None
    return float(f"{value:.12g}") if isinstance(value, float | int | np.number) else value


def offered(calls):
    """The results of the calls that this release does not refuse."""
    results = {}
    for label, call in calls.items():
        try:
            results[label] = plain(call())
        except (AttributeError, tk.NotApplicableError, tk.OptionError):
            continue
    return results


def verdict(result):
    names = ["name", "method", "statistic", "df", "pvalue", "pvalue_asymptotic", "failed"]
    return pd.Series({name: getattr(result, name) for name in names})


def figures(model):
    data = simulated()
    fit = MODELS[model](data, "x + I(age**2) + group")
    calls = {name: lambda name=name: getattr(fit, name) for name in SCALARS}
    for kind in None, *KINDS:
        calls[f"predict {kind}"] = lambda k=kind: fit.predict(data[:2], kind=k, interval=True)
        calls[f"effects {kind}"] = lambda k=kind: fit.marginal_effects(kind=k)
    for kind in "generalized", "standardized", "response":
        calls[f"residuals {kind}"] = lambda k=kind: fit.residuals(k)[:4]
    calls |= {
        "tidy": fit.tidy,
        "weights": lambda: fit.weights[:4],
        "effects at the means": lambda: fit.marginal_effects(at="mean"),
        "wald": lambda: verdict(fit.wald_test("x = 1")),
        "independence": lambda: verdict(fit.independence_test()),
        "against the Tobit": lambda: verdict(fit.tobit_test()),
        "compare": lambda: list(tk.compare([fit]).to_frame().reset_index().to_numpy().flat),
    }
    counted = data.assign(count=1 + data.index % 3, school=data.index % 25)
    for option in [
        *({"cov_type": name} for name in ("opg", "robust")),
        *({name: "count"} for name in ("weights", "freq_weights")),
        {"cluster": "school"},
    ]:
        if model in WEIGHTED:
            calls[str(option)] = lambda o=option: MODELS[model](counted, "x", **o).std_errors
    return offered(calls)


def tested_fit(name):
    mroz = tk.datasets.load("mroz")
    return {
        "tobit": lambda: tk.tobit(mroz, HOURS),
        "two limits": lambda: tk.tobit(mroz, HOURS, right=3000),
        "right limit": lambda: tk.tobit(mroz, "I(-hours) ~ educ + age", left=None, right=0),
        "counted": lambda: tk.tobit(mroz.assign(n=1 + mroz.city), HOURS, freq_weights="n"),
        "hettobit": lambda: tk.tobit(mroz, HOURS, scale="~ educ + age"),
        "probit": lambda: tk.probit(mroz, INLF),
        "hetprobit": lambda: tk.probit(mroz, INLF, scale="~ educ"),
        "twostep": lambda: tk.heckman(mroz, WAGE, INLF),
        "heckman_ml": lambda: MODELS["heckman_ml"](simulated(), "x"),
    }[name]()


def seeded(name):
    fit, options = tested_fit(name), {"reps": 99, "seed": 7}
    calls = {
        f"{test} {method}": lambda t=test, m=method: verdict(fit.test(t, method=m, **options))
        for test, methods in TESTS.items()
        for method in (*methods, "gmm", "pseudo_score")
    }
    design, tests = tk.designs.from_fit, ["normality"]
    uneven = {"errors": "t5", "scale": {"educ" if name != "heckman_ml" else "x": 0.05}}
    calls |= {
        "omitted": lambda: verdict(
            fit.test("omitted", variables="age" if name == "heckman_ml" else "city", **options)
        ),
        "symmetry": lambda: verdict(fit.test("symmetry")),
        "diagnosis": lambda: fit.diagnose(**options).table,
        "battery": lambda: fit.diagnose(**options).pvalue,
        "sample": lambda: design(fit).sample(7, 1)[design(fit).formula.split()[0]][:4],
        "study": lambda: tk.monte_carlo(design(fit), tests, reps=3, bootstrap=19, seed=7).pvalues,
        "study of a fault": lambda: (
            tk.monte_carlo(design(fit, **uneven), tests, reps=3, seed=7).statistics
        ),
        "study of estimates": lambda: tk.monte_carlo(
            design(fit), estimators="ml", reps=3, seed=7
        ).accuracy()[["truth", "bias", "mean_std_error"]],
    }
    return offered(calls)


def study(name):
    design, tests, estimators = {
        "drukker": (tk.designs.drukker(80, errors="chi2_5"), ["normality", "reset"], ["ml"]),
        "holden": (tk.designs.holden(150, a=0.2, model="probit"), ["heteroskedasticity"], ["ml"]),
        "pfaffermayr": (
            tk.designs.pfaffermayr(300, dgp=2),
            ["selection.reset", "normality"],
            ["twostep", "ml"],
        ),
        "peracchi": (
            tk.designs.peracchi(120, contamination=0.02),
            [tk.Test("hausman", estimator="scls"), tk.Test("omitted", variables="I(x1**2)")],
            ["kw", "clad"],
        ),
    }[name]
    result = tk.monte_carlo(design, tests, estimators, reps=3, bootstrap=19, seed=7)
    frames = ["statistics", "pvalues", "estimates", "failed"]
    calls = {frame: lambda f=frame: getattr(result, f) for frame in frames}
    calls |= {"rates": result.rejection_rates, "sample": lambda: design.sample(7, 2)[:3]}
    return offered(calls | {"accuracy": lambda: list(result.accuracy().columns)})


def contrasts(name):
    data = simulated(200)
    tobit, other = MODELS["tobit"](data, "x + z"), MODELS[name](data, "x + z")
    calls = {
        f"hausman {method}": lambda m=method: verdict(
            tk.hausman(tobit, other, method=m, reps=9, seed=7)
        )
        for method in ("model", "sample")
    }
    calls["likelihood ratio"] = lambda: verdict(tk.lr_test(tobit, other))
    calls["tobcm"] = lambda: verdict(tk.tobcm(data, "y ~ x + z", seed=7))
    calls["resampled"] = lambda: (
        tk.clad(data, "y ~ x + z", cov_type="bootstrap", reps=9, seed=7).std_errors
    )
    return offered(calls)


CASES = {
    f"{function.__name__}: {name}": lambda f=function, n=name: f(n)
    for function, names in [
        (figures, ["tobit", "hettobit", "probit", "hetprobit", "twostep", "heckman_ml"]),
        (figures, ["truncreg", "two_part", "lognormal", "kw", "clad", "scls"]),
        (seeded, ["tobit", "two limits", "right limit", "counted", "hettobit"]),
        (seeded, ["probit", "hetprobit", "twostep", "heckman_ml"]),
        (study, ["drukker", "holden", "pfaffermayr", "peracchi"]),
        (contrasts, ["kw", "clad", "scls", "two_part", "hettobit"]),
    ]
    for name in names
}

if __name__ == "__main__":
    with quietly():
        record = {"interface": interface()} | {name: case() for name, case in CASES.items()}
    lines = (f"{json.dumps(k)}: {json.dumps(v, sort_keys=True)}" for k, v in record.items())
    print("{\n" + ",\n".join(lines) + "\n}")
