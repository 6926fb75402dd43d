"""The reader of bands: what it reads, it reads rightly, and the rest it refuses."""

import math
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import close, same_fit

import tobitkit as tk
from tobitkit._data.band_text import read_band

OPEN = math.inf


@pytest.mark.parametrize(
    ("cells", "ends"),
    [
        (["0.8", " .8 ", "8e-1", "+0.8", "\uff10.\uff18", 0.8, "[0.8, 0.8]", b"0.8"], (0.8, 0.8)),
        (["<0.5", "< 0.5", "<=0.5", "\u22640.5", "\uff1c0.5", "Under 0.5"], (-OPEN, 0.5)),
        (["0.5 or less", "(-inf, 0.5]", "(-Inf,0.5]", pd.Interval(-OPEN, 0.5)], (-OPEN, 0.5)),
        ([">100", "100+", "100 +", "\u2265 100", "100 and over", "[100, inf)"], (100, OPEN)),
        (["10-20", "10 - 20", "10\u201320", "10 to 20", "10\u00a0TO\t20"], (10, 20)),
        (["(10, 20]", "[10,20)", "(1e+01,2e+01]", "(10,20)", pd.Interval(10, 20)], (10, 20)),
        (["-5--2", "-5 to -2", "\u22125 - \u22122", "(-5,-2]"], (-5, -2)),
        (["1e-5-2e-5"], (1e-5, 2e-5)),
        (["1e-5"], (1e-5, 1e-5)),
    ],
)
def test_spellings(cells, ends):
    assert [read_band(cell) for cell in cells] == [ends] * len(cells)


@pytest.mark.parametrize(
    "cell",
    [
        *["n.d.", "<LOD", "<", "-", "+", "to", "inf", "<inf", "(-inf, inf)", "1e999", "<1e999"],
        *["1,234", "12,5", "<0,5", "1,000-2,000", "(1,234)", "(1,000, 2,000]", "1 000", "1_000"],
        *[
            "10-",
            "10-20-30",
            "-30 -20",
            "10- 20",
            "10-20+",
            "<10-20",
            "<>5",
            "5<",
            "~5",
            "5\u00b11",
        ],
        *["$10", "10k+", "5%", "<0.5 mg/L", "10\u00b2", "\u00bd", "1/2", "1.2.3", "(5, 5]", "(5)"],
        pd.Timestamp("2020-01-01"),
        pd.Interval(pd.Timestamp("2020-01-01"), pd.Timestamp("2021-01-01")),
    ],
    ids=ascii,
)
def test_what_gives_no_bound_or_could_mean_two_things_is_not_read(cell):
    assert read_band(cell) is None


NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(10**6), 10**6)


@settings(max_examples=300)
@given(NUMBERS, NUMBERS, st.sampled_from(["{!r}", "{:.17e}", "{:+.17g}"]), st.data())
def test_any_band_that_is_written_is_read_back(a, b, style, data):
    low, high = sorted([a, b])
    forms = {"{0}": (low, low), "<{1}": (-OPEN, high), ">= {0}": (low, OPEN), "{0}+": (low, OPEN)}
    forms |= dict.fromkeys(["{0}-{1}", "{0} - {1}", "{0} to {1}", "[{0},{1}]"], (low, high))
    form = data.draw(st.sampled_from(list(forms)))
    assert read_band(form.format(style.format(low), style.format(high))) == forms[form]


PIECES = [*"0125.,-+e<>=()[] ", "10", "000", " to ", "inf", "\u2264", "\u2013", "k", "%", "/"]


@settings(max_examples=600)
@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=8).map("".join) | st.text(max_size=6))
@example("1" * 5000 + "x")
def test_whatever_is_read_accounts_for_every_character(text):
    """Cut the text anywhere: its ends must be whole pieces, and the rest only punctuation."""
    ends = read_band(text)
    if ends is None or math.isnan(ends[0]) or not text.isascii():
        return

    def value(piece):
        try:
            return float(piece)
        except ValueError:
            return None

    def rests(text, wanted):
        if not wanted:
            yield text
        for start in range(len(text) if wanted else 0):
            for stop in range(start + 1, len(text) + 1):
                if value(text[start:stop]) == wanted[0]:
                    yield from (f"{text[:start]}#{rest}" for rest in rests(text[stop:], wanted[1:]))

    low, high = ends
    assert math.isfinite(low) or math.isfinite(high)
    readings = [([low, high], r"#(-|to)#|[(\[]#,#[)\]]")]
    readings += [([low], "#")] * (low == high) + [([high], "<=?#")] * (low == -OPEN)
    readings += [([low], r">=?#|#\+")] * (high == OPEN)
    assert any(
        re.fullmatch(shape, "".join(rest.split()))
        for wanted, shape in readings
        for rest in rests(text, wanted)
    )


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    band = pd.cut(20 + 6 * x + 9 * rng.normal(size=300), [-OPEN, 10, 20, 30, OPEN])
    ends = pd.IntervalIndex(band)
    return pd.DataFrame({"x": x, "band": band, "lo": ends.left, "hi": ends.right})


def test_every_container_gives_one_fit(data):
    clean = tk.intreg(data, "lo + hi ~ x")
    words = data.band.cat.rename_categories(["<10", "10-20", "20 to 30", "30+"])
    for column in [
        data.band,
        data.band.astype(object),
        pd.arrays.IntervalArray(data.band),
        data.band.astype(str),
        words.cat.add_categories("refused"),
        words.astype("string[pyarrow]"),
    ]:
        same_fit(tk.intreg(data.assign(band=column), "band ~ x"), clean)
    same_fit(tk.intreg(pl.DataFrame({"x": data.x, "band": list(words)}), "band ~ x"), clean)
    gaps = data[["lo", "hi", "x"]].replace([-OPEN, OPEN], np.nan)
    for frame in gaps, gaps.astype({"lo": "Int8", "hi": "float32"}), pl.from_pandas(gaps):
        same_fit(tk.intreg(frame, "lo + hi ~ ."), clean)
    same_fit(tk.intreg(gaps.rename(columns={"lo": "a + b"}), "`a + b` + I(hi + 0) ~ x"), clean)


def test_a_row_with_neither_end_is_missing(data):
    text = data.band.astype(str).astype(object)
    text[:4] = [None, "", "NA", "."]
    data.loc[:3, ["lo", "hi"]] = [[np.nan, np.nan], [-OPEN, OPEN], [np.nan, OPEN], [-OPEN, np.nan]]
    for fit in tk.intreg(data, "lo + hi ~ x"), tk.intreg(data.assign(band=text), "band ~ x"):
        assert fit.dropped == 4
        same_fit(fit, tk.intreg(data[4:], "lo + hi ~ x"))


def test_ends_that_differ_only_by_their_storage_are_exact(data):
    data.loc[:99, "lo"] = data.loc[:99, "hi"] = 20 + data.x[:100].round(1)
    fit, clean = (tk.intreg(d, "lo + hi ~ x") for d in (data.astype({"lo": "float32"}), data))
    assert fit.n_interval == clean.n_interval
    close(fit.loglik, clean.loglik)


def test_refusals_quote_the_cells(data):
    text = data.band.astype(str).astype(object)
    text[:3] = ["n.d.", "1,234", "n.d."]
    with pytest.raises(tk.DataError, match=r"'band' has 3 cells.*'n\.d\.'.*'1,234'"):
        tk.intreg(data.assign(band=text), "band ~ x")
    text[:3] = "20-10"
    with pytest.raises(tk.DataError, match="above its upper one in 3 rows, such as 20 to 10"):
        tk.intreg(data.assign(band=text), "band ~ x")
    with pytest.raises(tk.DataError, match="lower end above"):
        tk.intreg(data, "hi + lo ~ x")
    with pytest.raises(tk.DataError, match="infinite or too large"):
        tk.intreg(data, "hi ~ x")
    with pytest.raises(tk.DataError, match="not a number"):
        tk.intreg(data, "np.sqrt(lo - 15) + hi ~ x")
    for left in "lo + hi + x", "lo +", "", "hi - lo":
        with pytest.raises(tk.FormulaError, match="outcome must be"):
            tk.intreg(data, f"{left} ~ x")


def test_bands_that_do_not_meet_are_pointed_out(data):
    data["band"] = data.band.cat.rename_categories(["<10", "10-19", "20-29", "30+"])
    with pytest.warns(tk.DataWarning, match="2 gaps such as 19 to 20"):
        tk.intreg(data, "band ~ x")


def test_other_models_point_here(data):
    for cells in ["<0.5", "0.8", "1.2"], ["10-20", "20-30", "30+"], data.band[:3].tolist():
        with pytest.raises(tk.DataError, match=r"tk\.intreg"):
            tk.tobit(data.assign(y=cells * 100), "y ~ x")
    with pytest.raises(tk.FormulaError, match=r"tk\.intreg"):
        tk.tobit(data, "lo + hi ~ x")
