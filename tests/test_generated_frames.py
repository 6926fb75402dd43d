"""Whatever the frame, every entry point gives a sound answer or a TobitkitError."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MODELS, WEIGHTED, quietly, simulated

import tobitkit as tk

CELLS = st.sampled_from(
    [
        np.nan,
        np.inf,
        -np.inf,
        0.0,
        -1.0,
        1e-300,
        1e-12,
        1e9,
        1e90,
        1e300,
        None,
        "",
        "x",
        "1,5",
        "2",
        True,
    ]
)
CHANGES = {
    "constant": lambda column: 0 * column + 1,
    "zero": lambda column: 0 * column,
    "rounded": lambda column: column.round(),
    "sign": lambda column: column > 0,
    "rare": lambda column: column.index == 1,
    "tiny": lambda column: column * 1e-60,
    "huge": lambda column: column * 1e60,
    "shifted": lambda column: column + 1e9,
    "cubed": lambda column: column**9,
    "missing": lambda column: column.where(column.index % 3 > 0),
    "text": lambda column: column.astype(str),
    "categories": lambda column: column.round().astype("category"),
    "dates": lambda column: pd.Timestamp("2020") + pd.to_timedelta(column.index, "D"),
}


@st.composite
def frames(draw):
    data = simulated(
        draw(st.sampled_from([0, 1, 2, 3, 5, 8, 13, 20, 40, 40, 90, 90])), draw(st.integers(0, 50))
    )
    columns = st.sampled_from(["y", "d", "w", "x", "z", "age"])
    for name, change in draw(
        st.dictionaries(columns, st.sampled_from(list(CHANGES)), max_size=2)
    ).items():
        data[name] = CHANGES[change](data[name].astype(float))
    for name, cell in draw(st.lists(st.tuples(columns, CELLS), max_size=2 if len(data) else 0)):
        data[name] = data[name].astype(object)
        data.loc[draw(st.integers(0, len(data) - 1)), name] = cell
    return data


def uses(fit, data):
    """Each is a call that gives numbers which must be finite."""
    yield lambda: fit.predict().dropna()
    yield lambda: fit.predict(data, interval=True).estimate.dropna()
    yield lambda: fit.residuals().dropna()
    yield lambda: fit.marginal_effects().estimate
    yield lambda: fit.marginal_effects(at="mean").estimate
    yield lambda: [fit.wald_test("x = 0").statistic]
    yield lambda: [fit.test("omitted", variables="z", method="ad", reps=5, seed=0).statistic]
    yield lambda: [fit.test("heteroskedasticity", method="hessian", reps=5, seed=0).statistic]
    yield lambda: [tk.hausman(tk.tobit(data, fit._estimation.call.text()), fit).statistic]
    yield lambda: [tk.lr_test(tk.tobit(data, "y ~ 1"), fit).statistic]
    yield lambda: tk.monte_carlo(tk.designs.from_fit(fit), reps=3, seed=0).pvalues.dropna()

    def diagnosed():
        diagnosis = fit.diagnose(reps=9, seed=0)
        assert diagnosis.summary()
        return [diagnosis.pvalue, *diagnosis.table.statistic, *diagnosis.table.pvalue]

    yield diagnosed


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=60)
@given(
    frames(),
    st.sampled_from(["x", "x + age", "1", "0 + x", "x * group", "np.log(age) + I(x**2)"]),
    st.sampled_from(
        [
            {},
            {},
            {},
            {"weights": "age"},
            {"cluster": "group"},
            {"freq_weights": "age"},
            {"cov_type": "opg"},
        ]
    ),
)
def test_a_sound_answer_or_a_clear_error(model, data, terms, options):
    with quietly():
        try:
            fit = MODELS[model](data, terms, **(options if model in WEIGHTED else {}))
        except tk.TobitkitError as error:
            assert "internal error" not in str(error)
            return
        summary = " ".join(fit.summary().split())
        assert np.isfinite(fit.params).all()
        assert np.isfinite(fit.std_errors).all() or "no standard errors" in summary
        assert tk.compare([fit]).to_latex()
        for use in uses(fit, data):
            with contextlib.suppress(
                tk.DataError,
                tk.FormulaError,
                tk.OptionError,
                tk.NotApplicableError,
                tk.ConvergenceError,
            ):
                assert np.isfinite(np.asarray(use(), dtype=float)).all()
