"""Columns of text or mixed objects: numbers, labels, or too ambiguous to be either."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import DataError, DataWarning, count, listing, warn
from .._types import Floats, Positions
from .labels import as_float, as_text, is_number, normal_form

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|(?a:inf|infinity))", re.I)
# Digits with separators, units or bounds, whose meaning depends on who wrote them.
_NUMBER_LIKE = re.compile(r"[^\w]*\d[\d.,'\u2019\s]*([eE][+-]?\d+)?\s*[^\w\s+]?")
_BAND_LIKE = re.compile(r"\d.*(\+|([-\u2013]| to ).*\d)|[(\[].*,.*[)\]]")
_BOUND = ("<", ">", "\u2264", "\u2265")
# Blank, Stata's missing values, and what R, spreadsheets and databases write.
MISSING = re.compile(r"|\.[a-z]?|NA|N/A|n/a|#N/A|NaN|nan|NULL|null|None|<NA>")


def tidy(cell: object) -> str:
    return normal_form(as_text(cell)).strip().replace("\u2212", "-")


def read_numbers(name: str, codes: Positions, cells: Sequence[Any]) -> Floats | None:
    """The column as numbers, or None if it holds labels."""
    # The extra place at the end is where the code -1, for a missing cell, points.
    parsed, unread, texts = np.full(len(cells) + 1, np.nan), [], 0
    for position, cell in enumerate(cells):
        if is_number(cell):
            parsed[position] = as_float(cell)
        elif _NUMBER.fullmatch(text := tidy(cell)):
            parsed[position], texts = float(text), texts + 1
        elif MISSING.fullmatch(text):
            texts += 1
        else:
            unread.append(position)
    if not unread:
        result: Floats = parsed[codes]
        if texts:
            warn(
                f"Column {name!r} holds numbers as text, and was read as numbers with "
                f"{count(np.isnan(result).sum(), 'missing value')}. Write C({name}) if they are "
                "categories.",
                DataWarning,
            )
        return result
    numeric = ~np.isnan(parsed[:-1])
    numeric[unread] = [bool(_NUMBER_LIKE.fullmatch(tidy(cells[i]))) for i in unread]
    words = [position for position in unread if not numeric[position]]
    sizes = np.bincount(codes[codes >= 0], minlength=len(cells))
    if numeric.sum() <= len(words) and sizes[numeric].sum() < sizes[words].sum():
        return None
    raise _ambiguous(name, [as_text(cells[i]) for i in unread], int(sizes[unread].sum()))


def _ambiguous(name: str, cells: list[str], rows: int) -> DataError:
    message = (
        f"Column {name!r} looks like numbers, but {count(rows, 'cell')} cannot be read as one "
        f"without guessing: {listing(cells, 4)}. Convert them (read_csv has `decimal`, `thousands` "
        f"and `na_values`; in polars, `decimal_comma` and `null_values`), or write C({name}) if "
        "they are categories."
    )
    if name in cells:
        message += " The header is among the rows: drop that row, or skip it with `skiprows`."
    if any(tidy(cell).startswith(_BOUND) for cell in cells):
        message += (
            " A cell such as '<0.5' is censored at 0.5, and tk.intreg reads an outcome written so."
            " For this model, store 0.5 as its value, put each row's "
            'limit in a column of its own, and pass that as left="limit" (right= for ">").'
            " Or keep the signs in a column, and pass that as `censored`."
        )
    elif any(_BAND_LIKE.fullmatch(tidy(cell)) for cell in cells):
        message += " For an outcome known in bands, use tk.intreg."
    return DataError(message)
