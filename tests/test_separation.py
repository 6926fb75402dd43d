"""separation="drop" gives the fit without the rows that are predicted perfectly."""

import pickle

import numpy as np
import pytest
from support import MODELS, WEIGHTED, close, quietly, same_fit, simulated

import tobitkit as tk

likelihoods = pytest.mark.parametrize("model", [name for name in WEIGHTED if name != "truncreg"])


def with_tiny_levels():
    data = simulated().assign(k=lambda d: d.age % 3, cell=lambda d: d.age % 20)
    zeros = data.index[data.y == 0]
    data.loc[zeros[:3], "group"] = "zoo"
    data.loc[zeros[3:5], "k"] = 7
    return data.assign(never=data.index.isin(zeros[5:9])), zeros[:9]


@likelihoods
@pytest.mark.parametrize("options", [{}, {"weights": "age", "cluster": "cell"}])
def test_terms_and_rows_are_left_out_and_listed(model, options):
    data, rows = with_tiny_levels()
    terms = "center(x) + group + C(k)"
    with pytest.raises(tk.SeparationError, match='separation="drop"'):
        MODELS[model](data, f"{terms} + never", **options)
    with pytest.warns(tk.DataWarning, match="Left out 9 rows"):
        fit = MODELS[model](data, f"{terms} + never", separation="drop", **options)
    clean = MODELS[model](data.drop(rows), terms, **options)
    same_fit(fit, clean)
    if model != "twostep":
        close(fit.loglik, clean.loglik)
    assert {"group[T.zoo]", "C(k)[T.7]", "never"} <= {
        name.removeprefix("selection.") for name in fit.omitted
    }
    assert fit.dropped.reasons == {"predicted perfectly": 9}
    assert fit.predict()[rows].isna().all()
    close(pickle.loads(pickle.dumps(fit)).predict().drop(rows), clean.predict())
    close(fit.marginal_effects(), clean.marginal_effects())
    with pytest.raises(tk.DataError, match="never saw"):
        fit.predict(data)


@likelihoods
def test_a_base_level_or_a_combination(model):
    data, rows = with_tiny_levels()
    data = data.assign(group=data.group.replace("zoo", "a"), b=data.age + data.never)
    with quietly():
        fit = MODELS[model](data, "group + age + b", separation="drop")
    same_fit(fit, MODELS[model](data.drop(np.delete(rows, [3, 4])), "group + age"))


def test_tests_run_on_the_rows_that_remain():
    data, rows = with_tiny_levels()
    with quietly():
        fit = tk.probit(data, "d ~ x + never", separation="drop")
    clean = tk.probit(data.drop(rows[5:]), "d ~ x")
    close(*(each.test("normality", reps=19, seed=0).draws for each in (fit, clean)))


@pytest.mark.parametrize("model", WEIGHTED)
def test_the_option_is_checked_and_changes_no_sound_fit(model):
    data = simulated()
    same_fit(MODELS[model](data, "x", separation="drop"), MODELS[model](data, "x"), 0)
    with pytest.raises(tk.OptionError, match="'refuse', 'drop'"):
        MODELS[model](data, "x", separation="omit")


def test_complete_separation_is_still_refused():
    with pytest.raises(tk.SeparationError, match="would leave no row"):
        tk.probit(simulated(), "I(x > 0.3) ~ x", separation="drop")


@pytest.mark.parametrize("errors", ["logistic", "t", "sinh_arcsinh"])
def test_under_other_error_laws(errors):
    data, rows = with_tiny_levels()
    with quietly():
        fit = tk.tobit(data, "y ~ x + group", errors=errors, separation="drop")
        clean = tk.tobit(data.drop(rows[:3]), "y ~ x + group", errors=errors)
    close(fit.params, clean.params)
    # Here df is infinite, and has no standard error.
    close(fit.std_errors.dropna(), clean.std_errors.dropna())
