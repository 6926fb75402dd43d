"""Frames and formulas as people really have them, in every model."""

import time
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import (
    HOURS,
    INLF,
    MODELS,
    WAGE,
    WEIGHTED,
    WITH_LIMITS,
    close,
    quietly,
    same_fit,
    simulated,
)

import tobitkit as tk

every_model = pytest.mark.parametrize("model", MODELS)


@every_model
def test_missing_values_of_every_kind(model):
    data = simulated().assign(low=0.0, count=2, cell=lambda d: d.age.astype(str))
    rows = data.index[data.y > 0][:7]
    messy = data.astype({"age": "Int64", "group": object, "count": float, "d": float})
    holes = [("x", np.nan), ("age", pd.NA), ("group", None), (["y", "d"], np.nan)]
    options = {"left": "low"} if model in WITH_LIMITS else {}
    holes += [("low", np.nan)] * bool(options)
    if model in WEIGHTED:
        options |= {"weights": "count", "cluster": "cell"}
        holes += [("count", np.nan), ("cell", None)]
    for row, (column, value) in zip(rows, holes, strict=False):
        messy.loc[row, column] = value
    clean = MODELS[model](data.drop(rows[: len(holes)]), "center(x) + age + group", **options)
    polars = pl.from_pandas(messy).with_columns(pl.col("x").fill_null(np.nan))
    for frame in messy, polars:
        fit = MODELS[model](frame, "center(x) + age + group", **options)
        same_fit(fit, clean)
        assert fit.dropped - clean.dropped == len(holes)
        assert "1 missing group" in " ".join(fit.summary().split())
        assert fit.residuals().isna()[rows[: len(holes)]].all()


@every_model
def test_infinities_name_the_term(model):
    data = simulated()
    with pytest.raises(tk.DataError, match=r"np.log\(age - 20\).* \d+ rows"):
        MODELS[model](data, "x + np.log(age - 20)")
    data.loc[data.d.idxmax(), "x"] = np.inf
    with pytest.raises(tk.DataError, match=r"'x'.* 1 row"):
        MODELS[model](data, "x")


@every_model
def test_narrow_nullable_arrow_and_decimal_types(model):
    data = simulated().assign(x=lambda d: (d.x * 64).round() / 64)
    clean = MODELS[model](data, "x + I(age**2)")
    for types in (
        {"age": "int8", "x": "float32"},
        {"age": "UInt8", "x": "Float32"},
        {"age": "int8[pyarrow]", "x": "float[pyarrow]"},
    ):
        same_fit(MODELS[model](data.astype(types), "x + I(age**2)"), clean)
    decimals = data.assign(x=data.x.map(Decimal))
    for frame in (
        decimals,
        pl.from_pandas(decimals),
        decimals.convert_dtypes(dtype_backend="pyarrow"),
    ):
        same_fit(MODELS[model](frame, "x + I(age**2)"), clean)


@pytest.mark.parametrize("model", ["probit", "hetprobit", "twostep", "heckman_ml"])
def test_binary_outcomes(model):
    data = simulated()
    clean, words = MODELS[model](data, "x"), data.d.map({0: "no", 1: "yes"})
    codings = [
        (data.d == 1, "1"),
        (words, "yes"),
        (pd.Categorical(words, ["yes", "no"]), "yes"),
        (pd.Categorical.from_codes(data.d, ["out", "in"]), "in"),
    ]
    for values, level in codings:
        fit = MODELS[model](data.assign(d=values), "x")
        same_fit(fit, clean)
        assert f"d is {level}." in fit.summary()
    with pytest.warns(tk.DataWarning, match="2 counts as 1"):
        same_fit(MODELS[model](data.assign(d=data.d + 1), "x"), clean)
    for values in data.group, data.age:
        with pytest.raises(tk.DataError, match="two levels"):
            MODELS[model](data.assign(d=values), "x")


@every_model
def test_numbers_as_text(model):
    data = simulated()
    text = data.assign(x=data.x.map(repr), age=data.age.map(" {} ".format))
    text.loc[[0, 1, 2], "x"] = ["", ".", "NA"]
    with pytest.warns(tk.DataWarning, match="numbers as text"):
        same_fit(MODELS[model](text, "x + age"), MODELS[model](data[3:], "x + age"))
    assert (
        "C(band)[T.2]"
        in MODELS[model](data.assign(band=(data.age % 3).astype(str)), "x + C(band)").params
    )


@every_model
@pytest.mark.parametrize("cell", ["1,234", "12,5", "<0.5", "n.d.", "$12", "5%"])
def test_ambiguous_text(model, cell):
    data = simulated()
    for x in [cell, *data.x[1:]], [cell, *data.x[1:].astype(str)], data.age.map("{},5".format):
        with pytest.raises(tk.DataError, match="'x' looks like numbers") as caught:
            MODELS[model](data.assign(x=x), "x")
        assert cell in str(caught.value) or ",5" in str(caught.value)
    with pytest.raises(tk.DataError, match='left="limit"'):
        tk.tobit(data.assign(y=data.y.astype(object).where(data.y > 0.5, "<0.5")), "y ~ x")


@every_model
def test_labels_that_differ_in_case_or_spaces(model):
    data = simulated()
    with pytest.warns(tk.DataWarning, match="'North ', 'north'"):
        MODELS[model](data.assign(group=data.group.replace("west", "North ")), "x + group")


@every_model
def test_powers_that_would_pass_silently(model):
    data = simulated()
    for term in "age^2", "I(age^2)", "age**2", "np.log(age) ** 2", "(age)^2":
        with pytest.raises(tk.FormulaError, match=r"I\((age|np.log\(age\)|\(age\))\*\*2\)"):
            MODELS[model](data, f"x + {term}")
    assert "x:age" in MODELS[model](data, "(x + age)**2").params


@every_model
def test_misspelt_and_duplicated_columns(model):
    data = simulated()
    for terms in "Age", "x + np.log(agee)", "x:AGE":
        with pytest.raises(tk.FormulaError, match="Did you mean 'age'"):
            MODELS[model](data, terms)
    with pytest.raises(tk.DataError, match="several columns called 'x'"):
        MODELS[model](pd.concat([data, data.x], axis=1), "x")
    with pytest.raises(tk.DataError, match="Data come first"):
        MODELS[model]("y ~ x", data)


@pytest.mark.parametrize(
    "formula",
    [
        "y",
        "~ x",
        "y ~",
        "y ~ x ~ z",
        "y + z ~ x",
        "y ~ x +",
        "y ~ x | z",
        "y ~ 0",
        "y ~ (x",
        "y ~ f(x)",
        "1 ~ x",
        "y ~ np.log(group)",
        None,
    ],
)
def test_malformed_formulas(formula):
    with pytest.raises(tk.FormulaError):
        tk.tobit(simulated(), formula)


@every_model
@pytest.mark.parametrize(
    "name", ["net income", "net.income", "año", "收入", "sigma", "rho", "C", "lambda", "a<b>&_|$x$"]
)
def test_unusual_names(model, name):
    data = simulated()
    clean = MODELS[model](data, "x + C(group)")
    fit = MODELS[model](
        data.rename(columns={"x": name}),
        f"{name if name.isidentifier() else f'`{name}`'} + C(group)",
    )
    same_fit(fit, clean)
    assert fit.params[name] == fit.params.iloc[1]
    assert ("/" + name in fit.params) == (name in clean.params)
    assert "a<b>" not in fit._repr_html_()
    assert name in fit.marginal_effects(kind="latent").index


def test_formula_conveniences():
    data = simulated()[["y", "x", "z", "age"]]
    clean = tk.tobit(data, "y ~ x + z + age")
    same_fit(tk.tobit(data, "y ~ ."), clean)
    same_fit(
        tk.tobit(
            data.rename(columns={"y": "my y", "x": "my x"}), "`my y` ~ I(`my x`) + {z} + Q('age')"
        ),
        clean,
    )
    same_fit(tk.tobit(data, "y ~ x - 1"), tk.tobit(data, "y ~ 0 + x"))
    assert list(
        tk.tobit(data.assign(k=data.age % 2), "y ~ C(k, contr.treatment(1)) + k:x").params.index
    )[1].endswith("[T.0]")
    secret = data.x  # noqa: F841
    with pytest.raises(tk.FormulaError, match="no column 'secret'"):
        tk.tobit(data, "y ~ I(secret)")


@every_model
def test_indexes_strides_and_empty_rows(model):
    data = simulated()
    clean = MODELS[model](data, "x + group")
    padded = data.reindex(range(403))
    for index in (
        np.zeros(403, int),
        np.arange(403)[::-1],
        pd.MultiIndex.from_product([range(31), list("abcdefghijklm")]),
    ):
        frame = padded.set_axis(index)
        before = frame.copy()
        fit = MODELS[model](frame, "x + group")
        same_fit(fit, clean)
        assert fit.predict().index.equals(frame.index)
        assert fit.residuals().index.equals(frame.index)
        close(fit.predict().iloc[:400], clean.predict())
        pd.testing.assert_frame_equal(frame, before)
    arrays = {name: np.repeat(column.to_numpy(), 2)[::2] for name, column in data.items()}
    for array in arrays.values():
        array.flags.writeable = False
    same_fit(MODELS[model](arrays, "x + group"), clean)


@every_model
def test_new_data(model):
    data = simulated().assign(band=lambda d: d.age % 3)
    fit = MODELS[model](data, "center(x) + group + C(band) + C(age // 20)")
    close(fit.predict(pl.from_pandas(data[5:6])), fit.predict()[5:6])
    holed = data[:3].assign(x=[np.nan, 0, 0], group=["west", None, "west"])
    assert fit.predict(holed).isna().tolist() == [True, True, False]
    for change in {"group": "east"}, {"band": 7}, {"age": 99}:
        with pytest.raises(tk.DataError, match="never saw"):
            fit.predict(data[:3].assign(**change))


@every_model
def test_an_identifier_as_a_factor_is_refused_at_once(model):
    data = simulated(60_000).assign(id=lambda d: d.index)
    start = time.process_time()
    with pytest.raises(tk.DataError, match=r"5,000 columns.*'id'"):
        MODELS[model](data, "x + C(id)")
    # Building it would take minutes and 27 GiB.
    assert time.process_time() - start < 10


@pytest.mark.parametrize("reader", ["pandas", "polars", "polars with NA", "stata", "excel"])
def test_mroz_from_files(mroz, tmp_path, reader):
    mroz.loc[[3, 600], "educ"] = np.nan
    labelled = mroz.assign(
        inlf=pd.Categorical.from_codes(mroz.inlf, ["at home", "working"]),
        city=pd.Categorical.from_codes(mroz.city, ["rural", "urban"]),
    )
    file = tmp_path / "mroz"
    if reader == "stata":
        labelled.astype({"exper": "int8", "age": "int8", "nwifeinc": "float32"}).to_stata(
            file, write_index=False
        )
        data = pd.read_stata(file)
    elif reader == "excel":
        labelled.to_excel(file.with_suffix(".xlsx"), index=False)
        data = pd.read_excel(file.with_suffix(".xlsx"))
    else:
        labelled.to_csv(file, index=False, na_rep="NA" if "NA" in reader else "")
        data = (
            pd.read_csv(file) if reader == "pandas" else pl.read_csv(file, infer_schema_length=None)
        )

    def fits(frame):
        hours = HOURS.replace("expersq", "I(exper**2)") + " + city"
        return tk.tobit(frame, hours), tk.probit(frame, INLF), tk.heckman(frame, WAGE, INLF)

    with quietly():
        for fit, clean in zip(fits(data), fits(mroz), strict=True):
            same_fit(fit, clean, 1e-6)
            assert fit.dropped == 2
