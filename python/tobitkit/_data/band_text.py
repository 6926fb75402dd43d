"""One cell that gives a band: a number, a pandas Interval, or text such as '<0.5' and '10-20'."""

import math
import re
from typing import TypeAlias

import pandas as pd

from .labels import as_float, is_number
from .text import MISSING, tidy

Ends: TypeAlias = tuple[float, float]

_FINITE = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_ENDLESS = r"(?:inf|infinity|\u221e)"
_LOW, _HIGH = rf"(?P<low>{_FINITE})", rf"(?P<high>{_FINITE})"
_ANY_LOW, _ANY_HIGH = rf"(?:{_LOW}|-{_ENDLESS})", rf"(?:{_HIGH}|\+?{_ENDLESS})"
_FORMS = [
    re.compile(form)
    for form in (
        rf"(?:<=?|[\u2264\u2266]|under|below|less than|fewer than|up to|at most) ?{_HIGH}",
        rf"(?:>=?|[\u2265\u2267]|over|above|more than|greater than|at least) ?{_LOW}",
        rf"{_HIGH} (?:or|and) (?:less|fewer|under|below)",
        rf"{_LOW}(?: ?\+| (?:or|and) (?:more|over|above))",
        # A dash has a space on both sides or on neither: in '-30 -20' it may be a sign.
        rf"{_ANY_LOW}(?: to |(?P<space> ?)[-\u2013\u2014](?P=space)){_ANY_HIGH}",
        rf"[(\[] ?{_ANY_LOW} ?, ?{_ANY_HIGH} ?[)\]]",
    )
]
_EXACT = re.compile(_FINITE)
# How accountants write a negative amount.
_DEBIT = re.compile(r"\( ?[1-9]\d{0,2},\d{3}(\.\d*)? ?\)")


def _read_text(text: str) -> Ends | None:
    if _EXACT.fullmatch(text):
        return (value, value) if math.isfinite(value := float(text)) else None
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if match is None or _DEBIT.fullmatch(text):
        return None
    given = {end: float(found) for end in ("low", "high") if (found := match.groupdict().get(end))}
    if not given or not all(map(math.isfinite, given.values())):
        return None
    low, high = given.get("low", -math.inf), given.get("high", math.inf)
    is_empty = low == high and (text[0] == "(" or text[-1] == ")")
    return None if is_empty else (low, high)


def read_band(cell: object) -> Ends | None:
    """The two ends as written: infinite where open, and NaN for a missing cell.

    None if the cell gives no bound, or could be read in more than one way.
    """
    if isinstance(cell, pd.Interval):
        is_numeric = is_number(cell.left) and not cell.is_empty
        return (as_float(cell.left), as_float(cell.right)) if is_numeric else None
    if is_number(cell):
        return as_float(cell), as_float(cell)
    if not isinstance(cell, str | bytes):
        return None
    if MISSING.fullmatch(text := tidy(cell)):
        return math.nan, math.nan
    return _read_text(" ".join(text.lower().split()))
