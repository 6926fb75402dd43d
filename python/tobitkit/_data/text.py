"""Columns of text or mixed objects: numbers, labels, or too ambiguous to be either."""

import numbers
import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, DataWarning, count, listing, warn
from .._types import Floats

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|inf|infinity)", re.ASCII | re.I)
# Digits with separators, units or bounds, whose meaning depends on who wrote them.
_NUMBER_LIKE = re.compile(r"[^\w]*\d[\d.,'\u2019\s]*([eE][+-]?\d+)?\s*[^\w\s+]?")
_BOUND = ("<", ">", "\u2264", "\u2265")
# Blank, Stata's missing values, and what R, spreadsheets and databases write.
_MISSING = re.compile(r"|\.[a-z]?|NA|N/A|n/a|#N/A|NaN|nan|NULL|null|None|<NA>")


def _is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Real | Decimal | np.bool_)


def _factorize(name: str, values: Any) -> tuple[Any, list[Any]]:
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        raise DataError(
            f"Column {name!r} holds lists or other containers. Give it one number or label a row."
        ) from None
    return codes, list(distinct)


def _as_float(cell: Any) -> float:
    try:
        return float(cell)
    except OverflowError:
        return np.inf


def read_numbers(name: str, values: Any) -> Floats | None:
    """The column as numbers, or None if it holds labels."""
    codes, cells = _factorize(name, values)
    # The extra place at the end is where the code -1, for a missing cell, points.
    parsed, unread, texts = np.full(len(cells) + 1, np.nan), [], 0
    for position, cell in enumerate(cells):
        if _is_number(cell):
            parsed[position] = _as_float(cell)
        elif _NUMBER.fullmatch(text := str(cell).strip()):
            parsed[position], texts = float(text), texts + 1
        elif _MISSING.fullmatch(text):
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
    numeric[unread] = [bool(_NUMBER_LIKE.fullmatch(str(cells[i]).strip())) for i in unread]
    words = [position for position in unread if not numeric[position]]
    sizes = np.bincount(codes[codes >= 0], minlength=len(cells))
    if numeric.sum() <= len(words) and sizes[numeric].sum() < sizes[words].sum():
        return None
    raise _ambiguous(name, [str(cells[i]) for i in unread], int(sizes[unread].sum()))


def _ambiguous(name: str, cells: list[str], rows: int) -> DataError:
    message = (
        f"Column {name!r} looks like numbers, but {count(rows, 'cell')} cannot be read as one "
        f"without guessing: {listing(cells, 4)}. Convert them (read_csv has `decimal`, `thousands` "
        f"and `na_values`), or write C({name}) if they are categories."
    )
    if any(cell.strip().startswith(_BOUND) for cell in cells):
        message += (
            " A cell such as '<0.5' is censored at 0.5: store 0.5 as its value, put each row's "
            'limit in a column of its own, and pass that as left="limit" (right= for ">").'
        )
    return DataError(message)


def read_labels(name: str, values: Any) -> pd.Categorical:
    """The column as categories in sorted order. Blank text is missing."""
    codes, cells = _factorize(name, values)
    filled = [i for i, cell in enumerate(cells) if str(cell).strip() not in ("", ".")]
    try:
        filled.sort(key=cells.__getitem__)
    except TypeError:
        filled.sort(key=lambda i: str(cells[i]))
    ranks = np.full(len(cells) + 1, -1)
    ranks[filled] = np.arange(len(filled))
    levels = pd.Index([cells[i] for i in filled], dtype=object, tupleize_cols=False)
    return pd.Categorical.from_codes(ranks[codes], levels)


def check_labels(name: str, labels: pd.Categorical) -> None:
    """Warn of levels that are probably one, or probably missing."""
    spellings: dict[str, list[str]] = {}
    for level in labels.categories:
        if isinstance(level, str):
            spellings.setdefault(" ".join(level.casefold().split()), []).append(level)
    if twins := [level for group in spellings.values() if len(group) > 1 for level in group]:
        warn(
            f"Column {name!r} has labels that differ only in case or spaces: {listing(twins)}. "
            "They count as different levels; use .str.strip().str.lower() to merge them.",
            DataWarning,
        )
    if "NA" in spellings.get("na", ()):
        warn(
            f"Column {name!r} has the label 'NA', which counts as a level. Replace it with None "
            "if it means missing.",
            DataWarning,
        )
