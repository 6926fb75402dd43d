"""Names, labels, types and libraries change no number; nor does the caller, after the fit."""

import pickle
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MODELS, WEIGHTED, close, quietly, same_fit, simulated

import tobitkit as tk

every_model = pytest.mark.parametrize("model", MODELS)

RESERVED = ["C", "I", "np", "1", "0", ".", "Intercept", "sigma", "class", "__other__", "a'b", 'a"b']
TEXT = st.text(min_size=1, max_size=5) | st.sampled_from(RESERVED)


def written(name):
    return f"Q({name!r})" if "`" in name else f"`{name}`"


def folded(text):
    return unicodedata.normalize("NFKC", text)


@settings(max_examples=50)
@given(
    st.sampled_from(list(MODELS)),
    st.lists(
        TEXT.filter(lambda name: name not in ("y", "d", "w", "z")),
        min_size=3,
        max_size=3,
        unique=True,
    ),
    st.lists(
        TEXT.filter(lambda level: folded(level).strip() not in ("", ".")),
        min_size=3,
        max_size=3,
        unique_by=folded,
    ),
)
def test_renaming_columns_and_levels_changes_no_number(model, names, levels):
    data, terms = simulated(150), "{0} + scale({1}) + I(center({0}) * {1}) + C({2})"
    renamed = data.assign(group=pd.Categorical(data.group).rename_categories(levels))
    renamed = renamed.rename(columns=dict(zip(["x", "age", "group"], names, strict=True)))
    with quietly():
        clean = MODELS[model](data, terms.format("x", "age", "group"))
        fit = MODELS[model](renamed, terms.format(*map(written, names)))
        same_fit(fit, clean)
        close(fit.predict(renamed[:7]), clean.predict(data[:7]))
        close(*(each.marginal_effects(kind="latent").estimate for each in (fit, clean)))


def typed(dtype):
    return lambda column: column.astype(dtype)


REALS = [
    *map(typed, ["float64", "float32", "Float64", "Float32", "double[pyarrow]", object]),
    lambda column: column.map(Decimal),
    lambda column: column.map(repr),
]
WHOLES = REALS + [typed(dtype) for dtype in ("int8", "uint64", "Int16", "int32[pyarrow]")]
TRUTHS = [typed(dtype) for dtype in ("int64", "float32", bool, "boolean", "bool[pyarrow]")]
LABELS = [
    *map(typed, [object, "string[python]", "string[pyarrow]", "category"]),
    typed(pd.ArrowDtype(pa.string())),
    typed(pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))),
    lambda column: column.astype("category").cat.as_ordered(),
]
LIBRARIES = [
    lambda frame: frame,
    pl.from_pandas,
    pa.Table.from_pandas,
    lambda frame: dict(frame.items()),
    lambda frame: {name: column.to_numpy() for name, column in frame.items()},
    lambda frame: {name: column.tolist() for name, column in frame.items()},
    lambda frame: pl.from_pandas(frame).to_dict(),
]
STORAGE = {"x": REALS, "y": REALS, "age": WHOLES, "k": WHOLES, "d": TRUTHS, "group": LABELS}


@settings(max_examples=80)
@given(
    st.sampled_from(list(MODELS)),
    st.fixed_dictionaries({name: st.sampled_from(ways) for name, ways in STORAGE.items()}),
    st.sampled_from(LIBRARIES),
    st.sampled_from(LIBRARIES),
)
def test_types_and_libraries_change_no_number(model, storage, library, other):
    data = simulated(200).assign(k=lambda d: d.age % 3)
    data[["x", "y"]] = np.ceil(data[["x", "y"]] * 4096) / 4096
    data.loc[:3, "group"] = [" ", "", ".", ""]
    stored = data.assign(**{name: way(data[name]) for name, way in storage.items()})
    terms = "x + I(age**2) + group + C(k)"
    with quietly():
        fit, clean = MODELS[model](library(stored), terms), MODELS[model](data[4:], terms)
        same_fit(fit, clean)
        close(fit.predict(other(stored))[4:], clean.predict())


@every_model
def test_long_identifiers_stay_apart(model):
    data = simulated().assign(k=lambda d: d.age % 3, cell=lambda d: d.age % 20)
    options = {"cluster": "cell"} if model in WEIGHTED else {}
    clean = MODELS[model](data, "x + C(k)", **options)
    long = data.assign(k=data.k + 2**60, cell=data.cell + 2**60)
    for frame in long, long.astype({"k": "UInt64", "cell": object}), pl.from_pandas(long):
        same_fit(MODELS[model](frame, "x + C(k)", **options), clean)
    gapped = pl.from_pandas(long).with_columns(
        pl.when(pl.int_range(400) > 0).then(pl.col("k")).alias("k")
    )
    same_fit(MODELS[model](gapped, "x + C(k)"), MODELS[model](data[1:], "x + C(k)"))


@every_model
def test_one_label_typed_in_several_ways_is_one_level(model):
    data = simulated().assign(k=lambda d: d.age % 3, cell=lambda d: d.age % 20)
    options = {"cluster": "cell"} if model in WEIGHTED else {}
    clean = MODELS[model](data, "x + C(k) + group", **options)
    odd = data.index % 2 == 0
    mixed = data.assign(
        k=data.k.astype(object).mask(odd, data.k.astype(str)),
        cell=data.cell.astype(object).mask(odd, data.cell.astype(str)),
        group=np.where(
            odd,
            data.group.replace({"north": "no\u0308rth", "west": "\uff57est"}),
            data.group.replace({"north": "n\u00f6rth"}),
        ),
    )
    same_fit(MODELS[model](mixed, "x + C(k) + group", **options), clean)


@pytest.mark.parametrize("twin", ["north.", "n\u00f6rth", "north\u200b", "'north'", "NORTH\u00a0"])
def test_labels_that_are_probably_one(twin):
    data = simulated().assign(group=lambda d: d.group.replace("west", twin))
    for frame in data, data.astype({"group": "category"}), pl.from_pandas(data):
        with pytest.warns(tk.DataWarning, match="differ only in"):
            tk.tobit(frame, "y ~ group")


def test_a_declared_order_says_which_label_is_one():
    data = simulated()
    ordered = data.assign(d=pd.Categorical.from_codes(data.d, ["out", "in"], ordered=True))
    arrow = pa.Table.from_pandas(ordered)
    enum = pl.from_pandas(ordered.astype({"d": str})).cast({"d": pl.Enum(["out", "in"])})
    backwards = data.assign(d=pd.Categorical(data.d, [1, 0]))
    for frame in ordered, arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype), enum, backwards:
        same_fit(tk.probit(frame, "d ~ x"), tk.probit(data, "d ~ x"))


@pytest.mark.parametrize("model", WEIGHTED)
def test_too_few_clusters(model):
    with pytest.warns(tk.EstimationWarning, match="only 2 clusters of 'psu'"):
        MODELS[model](simulated().assign(psu=lambda d: d.age % 2), "x", cluster="psu")


@every_model
@pytest.mark.parametrize(
    "library", [dict, lambda arrays: pd.DataFrame(arrays, copy=False), pl.DataFrame]
)
def test_a_fit_outlives_changes_to_the_callers_arrays(model, library):
    data = simulated().assign(k=lambda d: d.age % 3 * 1.0)
    arrays = {name: np.array(column) for name, column in data.items()}
    fit = MODELS[model](library(arrays), "x + group + C(k)")
    for array in arrays.values():
        array[:] = array[::-1].copy()
    clean = MODELS[model](data, "x + group + C(k)")
    close(fit.predict(), clean.predict())
    close(fit.residuals().dropna(), clean.residuals().dropna())
    if model == "tobit":
        close(*(each.test("omitted", variables="z", reps=0).statistic for each in (fit, clean)))


def test_a_large_frame_that_was_not_copied_is_refused_once_changed():
    data = simulated(200_000)[["y", "x", "z"]]
    arrays = {name: np.array(column) for name, column in data.items()}
    copied, lent = tk.tobit(arrays, "y ~ x"), tk.tobit(pl.DataFrame(arrays), "y ~ x")
    before = copied.predict()
    arrays["x"] += 1
    arrays["z"] += 1
    close(copied.predict(), before)
    for call in lent.predict, lambda: copied.test("omitted", variables="z", reps=0):
        with pytest.raises(tk.DataError, match="changed since the fit"):
            call()


@every_model
def test_a_pickle_leaves_unused_columns_behind(model):
    data = simulated().assign(note="confidential", nested=[[1, 2]] * 400)
    fit = MODELS[model](data, "x + group")
    assert b"confidential" not in pickle.dumps(fit)
    close(pickle.loads(pickle.dumps(fit)).predict(), fit.predict())


def test_unused_columns_stop_nothing():
    data = simulated().assign(nested=[[1, 2]] * 400, record=[{"a": 1}] * 400)
    for frame in data, pl.from_pandas(data), pa.Table.from_pandas(data):
        fit = tk.tobit(frame, "y ~ x")
        close(tk.designs.from_fit(fit).sample(0).z, data.z)
        with pytest.raises(tk.FormulaError, match="pickle"):
            pickle.loads(pickle.dumps(fit)).test("omitted", variables="z")
        for name in "nested", "record":
            with pytest.raises(tk.DataError, match=f"'{name}'.* one number or label a row"):
                tk.tobit(frame, f"y ~ {name}")


@every_model
def test_tuples_other_byte_orders_and_other_digits(model):
    data = simulated()
    clean = MODELS[model](data, "x + age + group")
    pairs = data.assign(group=[(label, 1) for label in data.group])
    swapped = {**data, "x": data.x.to_numpy(">f8"), "age": data.age.to_numpy(">i4")}
    for frame in pairs, swapped, pd.DataFrame(swapped):
        fit = MODELS[model](frame, "x + age + group")
        same_fit(fit, clean)
        close(*(each.marginal_effects(kind="latent").estimate for each in (fit, clean)))
    for zero in 0xFF10, 0x0660:
        digits = {ord("0") + j: zero + j for j in range(10)}
        text = data.assign(age=[str(age).translate(digits) for age in data.age])
        with pytest.warns(tk.DataWarning, match="numbers as text"):
            same_fit(MODELS[model](text, "x + age + group"), clean)
