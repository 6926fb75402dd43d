"""A formula gives the fit of the same columns computed beforehand, or says why it cannot."""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import formulaic
import numpy as np
import pandas as pd
import pytest
from support import MODELS, close, quietly, same_fit, simulated

import tobitkit as tk

every_model = pytest.mark.parametrize("model", MODELS)


@pytest.mark.parametrize(
    "terms",
    [
        "group * h",
        "0 + group:h + x",
        "group / x",
        "(x + z + h)**3",
        "C(group, contr.sum) * h",
        "C(group, contr.helmert) + C(k, contr.poly)",
        "C(group, Treatment('west')):x + C(k, levels=[2, 0, 1])",
        "C(group, {'u': [1, 0, -1], 'v': [1, -2, 1]})",
        "poly(x, 3):h + bs(z, df=4)",
        "0 + cr(x, df=4) + scale(z)",
        "C(k):C(h):x + I(x > 0):group",
        "2.5:x + {x * z}",
    ],
)
def test_columns_and_their_names_are_formulaics(terms):
    data = simulated().assign(k=lambda d: d.age % 3, h=lambda d: np.where(d.age % 2, "a", "b"))
    matrix = formulaic.model_matrix(terms, data)
    columns = {f"c{j}": column for j, (_, column) in enumerate(matrix.items())}
    fit = tk.tobit(data, f"y ~ {terms}")
    assert list(fit.params.index[:-1]) == list(matrix.columns)
    same_fit(fit, tk.tobit({**columns, "y": data.y}, "y ~ 0 + " + " + ".join(columns)))


@every_model
@pytest.mark.parametrize(
    "term",
    [
        "C(group.map({'north': 'N', 'south': 'S'}))",
        "C(np.where(group == 'west', None, group))",
        "I(group.where(group != 'west'))",
        "C(group, levels=['north', 'south'])",
    ],
)
def test_a_computed_category_that_is_missing(model, term):
    data = simulated()
    west = data.group == "west"
    fit, clean = MODELS[model](data, f"x + {term}"), MODELS[model](data[~west], "x + group")
    same_fit(fit, clean)
    assert fit.dropped - clean.dropped == west.sum()
    assert fit.predict().isna().equals(west)
    with pytest.raises(tk.DataError, match="never saw"):
        fit.predict(data)


@every_model
def test_names_that_formulaic_rewrites_or_reserves(model):
    data = simulated()
    clean = MODELS[model](data, "scale(x) + scale(age) + group")
    odd = data.rename(columns={"x": "inc ($)", "age": "inc (%)", "group": "class"})
    odd["class"] = odd["class"].replace({"south": "s", "north": "A", "west": "__other__"})
    fit = MODELS[model](odd, "scale(`inc ($)`) + scale(`inc (%)`) + C(`class`)")
    close(fit.predict(odd[:9]), clean.predict(data[:9]), 1e-6)
    assert "C(`class`)[T.__other__]" in fit.params
    odd = data.rename(columns={"x": "wife's pay", "age": "wife's pay ratio"})
    same_fit(
        MODELS[model](odd, "I(`wife's pay` * `wife's pay ratio`) + `wife's pay`"),
        MODELS[model](data, "I(x * age) + x"),
    )


def test_a_dot_keeps_columns_of_any_name():
    data = simulated()[["y", "x", "z", "age"]]
    clean = tk.tobit(data, "y ~ .")
    for names in [0, 1, 2], ["Intercept", "a`b", "."], [("a", 1), 1.5, "lambda"]:
        same_fit(tk.tobit(data.set_axis(["y", *names], axis=1), "y ~ ."), clean)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        (". - agee", "removes nothing.*Did you mean 'age'"),
        ("x - z", r"I\(a - b\)"),
        ("x*x", r"I\(x\*\*2\)"),
        ("age + age:age", r"I\(age\*\*2\)"),
        ("x * (x + z)", r"I\(x\*\*2\)"),
        ("x / age", r"I\(a / b\)"),
    ],
)
def test_a_formula_that_does_not_mean_what_it_says(terms, words):
    with pytest.warns(tk.DataWarning, match=words):
        tk.tobit(simulated()[["y", "x", "z", "age"]], f"y ~ {terms}")


@every_model
def test_conditions_add_up_to_a_count(model):
    data = simulated().assign(old=lambda d: d.age > 40)
    clean = MODELS[model](data.assign(n=1 * (data.x > 0) + 1 * data.old), "n")
    for term in "I((x > 0) + (age > 40))", "{old + x.gt(0)}", "np.add(x > 0, age > 40)":
        same_fit(MODELS[model](data, term), clean)


def test_filling_in_a_regressor_comes_too_late_and_says_so():
    data = simulated().assign(x=lambda d: d.x.where(d.index > 9))
    with pytest.warns(tk.DataWarning, match="lack 'x' are left out"):
        assert tk.tobit(data, "y ~ x.fillna(0)").dropped == 10
    holed = simulated().assign(y=lambda d: d.y.where(d.y > 0))
    same_fit(tk.tobit(holed, "y.fillna(0) ~ x"), tk.tobit(simulated(), "y ~ x"))


@every_model
def test_state_reaches_predictions(model):
    data = simulated().assign(flag=lambda d: d.age > 40)
    fit = MODELS[model](data, "x + I(center(x) * center(x)) + C(flag)")
    close(fit.predict(data[5:9]), fit.predict()[5:9])
    gapped = data.assign(flag=data.flag.astype(object).where(data.index > 0))
    close(fit.predict(gapped)[1:], fit.predict()[1:])
    fit = MODELS[model](gapped, "x + C(flag)")
    close(fit.predict(data)[1:], fit.predict()[1:])


def test_numbers_made_text_are_categories():
    data = simulated().assign(k=lambda d: d.age % 3)
    for term in "I(k.astype(str))", "k.astype('string')", "k.astype('category')":
        same_fit(tk.tobit(data, f"y ~ {term}"), tk.tobit(data, "y ~ C(k)"))


def test_threads_refuse_an_unseen_level_whatever_the_warnings_filters():
    data = simulated()
    fit, new = tk.tobit(data, "y ~ x + C(age // 20)"), data[:3].assign(age=99)

    def is_refused(_):
        try:
            fit.predict(new)
        except tk.DataError:
            return True
        return False

    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(4) as pool:
        filters = list(warnings.filters)
        assert all(pool.map(is_refused, range(200)))
        assert warnings.filters == filters


@pytest.mark.parametrize(
    "terms",
    [
        "poly(x, 6000)",
        "poly(x, degree=100):poly(z, degree=100)",
        "bs(x, df=20000)",
        "cr(x, 9000)",
        "hashed(age, levels=20000)",
        "C(age, levels=range(10**9))",
        "C(np.round(x, 6))",
        "C(np.round(x, 2)):C(np.round(z, 2))",
        "(" + " + ".join(f"I(x + {j})" for j in range(30)) + ")**9",
    ],
)
def test_oversized_terms_are_refused_before_they_are_built(terms):
    data, start = simulated(60_000), time.process_time()
    with pytest.raises(tk.DataError, match="5,000 columns"):
        tk.tobit(data, f"y ~ {terms}")
    # Building any of them would take far longer, and gigabytes.
    assert time.process_time() - start < 5


@pytest.mark.parametrize("method", ["twostep", "ml"])
@pytest.mark.parametrize(
    "left", ["", "lwage.notna()", "I(~np.isnan(lwage))", "np.isfinite(lwage)", "I(lwage == lwage)"]
)
def test_selection_by_a_missing_outcome(mroz, method, left):
    def fit(indicator):
        return tk.heckman(mroz, "lwage ~ educ", f"{indicator} ~ educ + kidslt6", method=method)

    same_fit(fit(left), fit("inlf"))
    assert (fit(left).nobs, fit(left).n_selected) == (753, 428)
    assert len(tk.designs.from_fit(fit(left)).sample(0)) == 753


def test_a_refusal_says_which_rows_were_left_out(mroz):
    with pytest.raises(tk.IdentificationError, match="325 missing wage"):
        tk.heckman(mroz, "lwage ~ educ", "I(wage > 0) ~ educ + kidslt6")
    with pytest.raises(tk.IdentificationError, match="every row"), quietly():
        tk.heckman(mroz.dropna(), "lwage ~ educ", "~ educ + kidslt6")
    data = simulated().assign(low=lambda d: pd.Series(0.0, d.index).where(d.y == 0))
    with pytest.raises(tk.IdentificationError, match=f"{data.d.sum()} missing low"):
        tk.tobit(data, "y ~ x", left="low")
