"""Rows at a limit stay censored however they were stored, and a limit that misses is named."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import MODELS, WITH_LIMITS, close, quietly, same_fit, simulated

import tobitkit as tk

with_limits = pytest.mark.parametrize("model", WITH_LIMITS)


def laboratory(limits, dtype):
    """Concentrations that `dtype` holds exactly, but for the non-detects, and their true limits."""
    data = simulated()
    lod = np.resize(limits, len(data))
    detected = (lod * np.exp(data.y + 0.02)).astype(dtype).astype(float)
    return data.assign(lod=lod, conc=detected.where(data.y > 0, lod))


@pytest.mark.parametrize("dtype", ["float32", "float16"])
@pytest.mark.parametrize("limits", [[0.6], [0.7], [1.1], [0.003], [0.6, 0.7, 2.3]])
@pytest.mark.parametrize("transform", [np.log, np.log10, np.sqrt, np.positive])
def test_narrow_storage_meets_a_transform(dtype, limits, transform):
    data = laboratory(limits, dtype)
    data = data[data.conc < 6e4]
    formula, exact = f"np.{transform.__name__}(conc) ~ x", transform(data.lod)
    narrow, narrow_limit = data.astype({"conc": dtype}), transform(data.lod.astype(dtype))
    if len(limits) == 1:
        exact, narrow_limit = exact.iloc[0], narrow_limit.iloc[0]
    clean = tk.tobit(data, formula, left=exact)
    assert clean.n_left == (data.y == 0).sum()
    for frame in narrow, narrow.astype({"conc": float}):
        same_fit(tk.tobit(frame, formula, left=exact), clean)
    beforehand = data.assign(conc=transform(narrow.conc))
    for fit in (
        tk.tobit(data, formula, left=narrow_limit),
        tk.tobit(narrow, formula, left=narrow_limit),
        tk.tobit(beforehand, "conc ~ x", left=exact),
    ):
        assert fit.n_left == clean.n_left


@with_limits
def test_narrow_storage_in_every_model(model):
    data = laboratory([0.6], "float32").assign(y=lambda d: np.log(d.conc))
    clean = MODELS[model](data, "x", left=np.log(0.6))
    narrow = data.assign(y=np.log(data.conc.astype("float32")))
    same_fit(MODELS[model](narrow, "x", left=np.log(0.6)), clean, 1e-4)


def test_rows_that_are_merely_near_a_limit_stay_uncensored():
    data = simulated().assign(y=lambda d: d.y + 0.5)
    data.loc[data.y == 0.5, "y"] = 0.5001
    with pytest.warns(tk.DataWarning, match="did you mean left=0.5001"):
        assert tk.tobit(data, "y ~ x", left=0.5).n_left == 0
    # A limit set just below the least amount, as is usual for a logarithm.
    amounts = data.assign(y=np.ceil(100 * simulated().y).replace(2, 1))
    with pytest.warns(tk.DataWarning, match="below the left limit"):
        fit = tk.tobit(amounts, "np.log(y) ~ x", left=-1e-8)
    assert fit.n_left == (amounts.y == 0).sum()


@with_limits
def test_a_flag_is_not_taken_for_a_limit(model):
    data = simulated().assign(flag=lambda d: d.y == 0)
    for frame in data, data.astype({"flag": object}), pl.from_pandas(data):
        with pytest.raises(tk.OptionError, match="`censored`"):
            MODELS[model](frame, "x", left="flag")
    with pytest.raises(tk.OptionError, match="`censored`"):
        MODELS[model](data, "x", left=data.flag.tolist())
    with pytest.raises(tk.DataError, match="`censored`"):
        MODELS[model](data.assign(flag=np.where(data.flag, "<", "=")), "x", left="flag")


def test_a_flag_of_zeros_and_ones_is_warned_of():
    data = simulated().assign(flag=lambda d: 1 * (d.y == 0), y=lambda d: d.y + 0.5)
    with pytest.warns(tk.DataWarning) as caught:
        tk.tobit(data, "y ~ x", left="flag")
    assert "`censored`" in str(caught[0].message)


@pytest.mark.parametrize("model", ["tobit", "hettobit", "truncreg"])
def test_a_limit_that_just_misses(model):
    data = simulated().assign(y=lambda d: (700 * d.y).clip(upper=2000) + 884.61 * (d.y > 0))
    with pytest.warns(tk.DataWarning, match="right=2884.61"):
        MODELS[model](data, "x", right=2885)
    data.loc[data.y.idxmax(), "y"] = 2885
    with pytest.warns(tk.DataWarning, match="right=2884.61"):
        MODELS[model](data, "x", right=2885)
    odd = data.index % 2 == 0
    by_year = data.assign(y=data.y.mask(odd, data.y.clip(upper=2500)))
    with pytest.warns(tk.DataWarning, match="right=2884.61"):
        MODELS[model](by_year, "x", right=np.where(odd, 2500, 2885))


def test_a_pile_far_from_an_idle_limit():
    data = simulated().assign(y=lambda d: d.y.clip(upper=3))
    with pytest.warns(tk.DataWarning, match="at the right limit.*right=3.0"):
        tk.tobit(data, "y ~ x", right=10)
    with pytest.warns(tk.DataWarning, match="at the left limit.*left=1.0"):
        tk.tobit(data.assign(y=data.y + 1), "y ~ x", right=4)


def test_an_outcome_infinitely_far_past_its_limit(mroz):
    limit, clipped = np.log(10), mroz.assign(hours=mroz.hours.clip(10))
    for model in tk.tobit, tk.truncreg, tk.two_part, tk.scls, tk.clad, tk.bounded_influence:
        with quietly():
            same_fit(*(model(d, "np.log(hours) ~ exper", left=limit) for d in (mroz, clipped)))
    with pytest.warns(tk.DataWarning, match="in 325 rows, which count as censored"):
        assert tk.tobit(mroz, "I(1 / hours) ~ educ", left=None, right=0.1).n_right == 325
    with pytest.raises(tk.DataError, match=r"325 rows.*give it as `left`"):
        tk.tobit(mroz, "np.log(hours) ~ educ", left=None)


@with_limits
def test_limits_of_any_type(model):
    data = simulated()
    for limit in 10**400, -(10**400), np.nan, 1j, {}, [[0, 1], [2]], np.zeros((400, 2)), pd.NA:
        with pytest.raises(tk.TobitkitError, match="`left`"):
            MODELS[model](data, "x", left=limit)
    for limit in np.float16(0), np.array(0), [0] * 400, pl.Series([0] * 400):
        close(MODELS[model](data, "x", left=limit).params, MODELS[model](data, "x").params)
