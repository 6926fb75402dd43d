"""When two cells are the same label, and when they only look it."""

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataWarning, listing, warn
from .._types import Positions

_WIDTHS = {
    code: unicodedata.normalize("NFKC", chr(code)) for code in (0x3000, *range(0xFF01, 0xFFEF))
}
_DASHES_AND_QUOTES = str.maketrans("\u2010\u2013\u2014\u2212\u2018\u2019\u201c\u201d", "----''\"\"")
# Accents, characters without width, and a full stop after a letter.
_UNSEEN = re.compile(r"[\u0300-\u036f\u00ad\u200b-\u200f\u2060\ufeff\x00]|(?<=[^\W\d])\.")
_JOINER = re.compile(r"(?<=[^\W\d_])[-_](?=[^\W\d_])")
_MISSING = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>")


def is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Real | Decimal | np.bool_)


def as_float(cell: Any) -> float:
    try:
        return float(cell)
    except OverflowError:
        return math.inf if cell > 0 else -math.inf


def normal_form(text: str) -> str:
    """With accents composed, and letters and digits of the usual width."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_WIDTHS))


def as_text(cell: object) -> str:
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)


def identity(cell: Any) -> Hashable:
    """Equal for cells that are one label, such as 1, 1.0, True and "1". None for a blank."""
    if isinstance(cell, str | bytes):
        text = normal_form(as_text(cell))
        return None if text.strip() in ("", ".") else text
    if isinstance(cell, datetime.date | np.datetime64):
        return pd.Timestamp(cell)
    if isinstance(cell, np.timedelta64):
        return pd.Timedelta(cell)
    if not is_number(cell):
        return cell  # type: ignore[no-any-return]
    if math.isnan(value := as_float(cell)):
        return None
    return str(int(cell)) if math.isfinite(value) and cell == int(cell) else repr(value)


def as_index(levels: Iterable[Any]) -> "pd.Index[Any]":
    return pd.Index(np.fromiter(levels, dtype=object), dtype=object, tupleize_cols=False)


def categorise(
    codes: Positions, cells: Sequence[Any], *, sort: bool, ordered: bool = False
) -> pd.Categorical:
    """Each label as one level, under its plainest spelling. Blank text is missing."""
    identities = [identity(cell) for cell in cells]
    spellings: dict[Hashable, Any] = {}
    for key, cell in zip(identities, cells, strict=True):
        known = spellings.setdefault(key, cell)
        if is_number(cell) or (isinstance(cell, str) and cell == key and not is_number(known)):
            spellings[key] = cell
    keys = [key for key in spellings if key is not None]
    if sort:
        try:
            keys = sorted(keys, key=spellings.__getitem__)
        except TypeError:
            keys = sorted(keys, key=lambda key: str(spellings[key]))
    places = {key: place for place, key in enumerate(keys)}
    # The extra place at the end is where the code -1, for a missing cell, points.
    recoded = np.array([*(places.get(key, -1) for key in identities), -1])[codes]
    return pd.Categorical.from_codes(recoded, as_index(spellings[key] for key in keys), ordered)


def codes_among(levels: "pd.Index[Any]", labels: pd.Categorical) -> Any:
    """Each row's place among `levels`; -1 if it is missing or has another label."""
    if labels.categories is levels:
        return labels.codes
    if levels.dtype == labels.categories.dtype and levels.equals(labels.categories):
        return labels.codes
    places = {identity(level): place for place, level in enumerate(levels)}
    found = [places.get(identity(label), -1) for label in labels.categories]
    return np.array([*found, -1])[labels.codes]


def _likeness(level: object) -> str:
    text = as_text(level).casefold()
    if text.isascii() and text.isalnum():
        return text
    text = _UNSEEN.sub("", unicodedata.normalize("NFKD", text)).translate(_DASHES_AND_QUOTES)
    text = " ".join(_JOINER.sub(" ", text).split()).strip("'\" ").rstrip(".,;:!\u3002 ")
    return text.removesuffix(".0") or str(level)


def check_labels(name: str, labels: pd.Categorical) -> None:
    """Warn of levels that are probably one, or probably missing."""
    if labels.categories.dtype != object:
        return
    spellings: dict[str, list[Any]] = {}
    for level in labels.categories:
        spellings.setdefault(_likeness(level), []).append(level)
    if twins := [level for group in spellings.values() if len(group) > 1 for level in group]:
        warn(
            f"Column {name!r} has labels that differ only in case, spaces, accents or punctuation:"
            f" {listing(twins)}. They count as different levels; use .str.strip().str.lower() or"
            " .replace() to merge them.",
            DataWarning,
        )
    if blanks := [text for text in _MISSING if text in labels.categories]:
        warn(
            f"Column {name!r} has the label {listing(blanks)}, which counts as a level. Replace it"
            " with None if it means missing.",
            DataWarning,
        )
